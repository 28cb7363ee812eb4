"""Run a verb once, or as a Hydra multirun, and turn its errors into exit statuses."""

import argparse
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import yaml
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import RunMode
from omegaconf import DictConfig

from dielast.cli.compose import compose, explained, hydra_for, plain
from dielast.cli.overrides import quote_text
from dielast.cli.usage import module_of
from dielast.datasets.errors import DamagedData, SweepStopped
from dielast.simulate.errors import InputError
from dielast.simulate.parallel import is_first_rank, world_size
from hydra_plugins.dielast_launcher import PLUGINS


def exit_status_of(work: Callable[[], int]) -> int:
    """The status that `work` returns, or that of the error which it raises, after one message."""
    try:
        return work()
    except BrokenPipeError:
        raise
    except (InputError, DamagedData, SweepStopped, OSError) as error:
        if is_first_rank():
            print(f"dielast: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


def dispatch(options: argparse.Namespace) -> int:
    """Compose the configuration that the command line describes, and run its verb."""
    verb, name = options.verb, options.config_name or options.verb
    overrides = [
        # A sweep of `simulate` fills one dataset, so a comma there is part of its name.
        quote_text(
            text, verb, may_sweep=options.multirun and (verb, text.split("=")[0]) != ("simulate", "dataset")
        )
        for text in options.overrides
    ]
    if world_size() > 1 and (verb != "simulate" or options.multirun):
        raise InputError("only a single `dielast simulate` runs under mpiexec: start this without it")
    job = Job(verb, overrides, options.show_config)
    with hydra_for(verb, options.config_dir) as hydra, explained(verb, overrides):
        if options.multirun:
            return _multirun(hydra, name, job)
        config = compose(hydra, name, overrides)
        if config.hydra.mode == RunMode.MULTIRUN:
            return _multirun(hydra, name, job)
        HydraConfig.instance().set_config(config)
        values = job.resolve(config)
    return job.run(values)


class Job:
    """A verb as Hydra's task function, with the further steps that dielast's launchers use."""

    def __init__(self, verb: str, overrides: Sequence[str], only_show: bool) -> None:
        self.verb, self.overrides, self.only_show = verb, overrides, only_show

    def __call__(self, config: DictConfig) -> int:
        return self.run(self.resolve(config))

    def resolve(self, config: DictConfig) -> dict[str, Any]:
        """The plain values that the verb takes."""
        return plain(config, self.verb)

    def run(self, values: dict[str, Any]) -> int:
        """Run one job in this process."""
        if self.only_show:
            print(yaml.safe_dump(values, sort_keys=False, allow_unicode=True, explicit_start=True), end="")
            return 0
        return exit_status_of(lambda: import_module(module_of(self.verb)).main(values))

    def check(self, jobs: Sequence[dict[str, Any]]) -> None:
        """Refuse a multirun before any job starts. A verb may add a `check(config)` of its own."""
        if self.only_show:
            return
        key = "model" if self.verb == "train" else "out"
        targets = [values[key] for values in jobs if values.get(key) is not None]
        if len(set(targets)) < len(targets):
            raise InputError(
                f"several jobs would write to the same {key}: put a swept key in its name, "
                f"as in '{key}=runs/${{KEY}}', or number them with '{key}=runs/${{hydra:job.num}}'"
            )
        if check := getattr(import_module(module_of(self.verb)), "check", None):
            for values in jobs:
                check(values)

    def run_together(self, jobs: Sequence[dict[str, Any]]) -> int:
        """Run all jobs as one sweep through dask."""
        if self.verb != "simulate":
            raise InputError("hydra/launcher=dask runs only `dielast simulate`")
        return import_module(module_of(self.verb)).multirun(jobs)


def _multirun(hydra: Hydra, name: str, job: Job) -> int:
    for plugin in PLUGINS:  # Hydra's own scan does not see into an editable install
        Plugins.instance().register(plugin)
    launcher = "dask" if job.verb == "simulate" and not job.only_show else "serial"
    given = {override.partition("=")[0] for override in job.overrides}
    defaults = {"hydra/sweeper": "grid", "hydra/launcher": launcher}
    overrides = [*(f"{key}={value}" for key, value in defaults.items() if key not in given), *job.overrides]
    batches = hydra.multirun(name, job, overrides, with_log_configuration=False)
    return max(outcome.return_value for batch in batches for outcome in batch)
