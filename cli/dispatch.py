"""Hand a command to Hydra."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from dielast.cli.compose import explained, plain
from dielast.cli.job import Job
from dielast.cli.overrides import from_stored_case, quote_text
from dielast.cli.preview import Preview, is_multirun_by_file
from dielast.cli.user_folder import searching
from dielast.simulate.errors import InputError
from dielast.simulate.parallel import world_size
from dielast.simulate.readers.yaml_file import yaml_text
from hydra_plugins.dielast_launcher import PLUGINS, Composer, grid

_PACKAGE, _VERSION = "dielast.conf", "1.3"


def dispatch(options: argparse.Namespace) -> int:
    """Run the verb once or as a multirun, or show its configuration. Returns the exit status."""
    verb, name = options.verb, options.config_name or options.verb
    for plugin in PLUGINS:  # Hydra's own scan does not see into an editable install
        Plugins.instance().register(plugin)
    with searching(options.config_path, options.config_dir), explained(verb, options.overrides):
        with hydra.initialize_config_module(_PACKAGE, job_name=verb, version_base=_VERSION):
            loader = GlobalHydra.instance().config_loader()
            swept, single = _quoted(options, True), _quoted(options, False)
            # What a comma means depends on the mode, which a file may set.
            sweeps = options.multirun or (swept != single and is_multirun_by_file(loader, name, swept))
            preview = Preview(loader, verb, name, swept if sweeps else single, options.multirun)
            if options.show_config:
                return _show_jobs(loader, verb, name, preview)
            if world_size() > 1 and (verb != "simulate" or preview.is_multirun):
                raise InputError("only a single `dielast simulate` runs under mpiexec: start this without it")
            raises = preview.is_multirun or preview.has_callbacks
            job = Job(verb, preview.overrides, raises=raises, has_folders=preview.has_folders)
            flags = _queries(options) or ["--multirun"] * preview.is_multirun
            if not flags:  # `hydra.main` would compose it once more, only to learn its mode
                program: Any = GlobalHydra.instance().hydra
                program.run(name, job, preview.overrides)
                return job.status
        return run_hydra(job, name, [*preview.overrides, *flags]) or job.status


def run_hydra(task: Callable[[DictConfig], Any], name: str | None, arguments: Sequence[str]) -> int:
    """Run Hydra's own program on `arguments`. It raises its errors, and prints none."""
    argv, sys.argv = sys.argv, ["dielast", *arguments]
    theirs = os.environ.get("HYDRA_FULL_ERROR")
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(f"pkg://{_PACKAGE}", name, version_base=_VERSION)(task)()
        return 0
    except SystemExit as stop:
        return 2 if stop.code else 0
    finally:
        sys.argv = argv
        del os.environ["HYDRA_FULL_ERROR"]
        os.environ.update({} if theirs is None else {"HYDRA_FULL_ERROR": theirs})


def _quoted(options: argparse.Namespace, is_multirun: bool) -> list[str]:
    # A sweep of `simulate` fills one dataset, so a comma there is part of its name.
    whole = "dataset=" if options.verb == "simulate" else "="
    quoted = [
        quote_text(text, options.verb, may_sweep=is_multirun and not text.startswith(whole))
        for text in options.overrides
    ]
    return from_stored_case(quoted) if options.verb == "simulate" else quoted


def _queries(options: argparse.Namespace) -> list[str]:
    """The options with which Hydra only prints something."""
    values = {"--cfg": options.cfg, "--package": options.package, "--info": options.info}
    flags = {"--resolve": options.resolve, "--hydra-help": options.hydra_help}
    return [*(f"{key}={value}" for key, value in values.items() if value), *filter(flags.get, flags)]


def _show_jobs(loader: Any, verb: str, name: str, preview: Preview) -> int:
    mode = RunMode.MULTIRUN if preview.is_multirun else RunMode.RUN
    master = loader.load_configuration(name, preview.overrides, mode)
    if preview.is_multirun:
        arguments: Any = OmegaConf.to_container(master.hydra.overrides.task)
        composer, jobs = Composer(loader, master), grid(loader, master, arguments)
        shown = [plain(composer.brief(overrides, number), verb) for number, overrides in enumerate(jobs)]
    else:
        master.hydra.runtime.output_dir = os.path.abspath(master.hydra.run.dir)
        HydraConfig.instance().set_config(master)
        shown = [plain(master, verb)]
    print("".join(f"---\n{yaml_text(job)}" for job in shown), end="")
    return 0
