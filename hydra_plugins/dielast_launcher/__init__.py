"""Hydra plugins for `dielast VERB -m`: `hydra/sweeper=grid` and `hydra/launcher=dask|serial`.

Unlike Hydra's own, they compose every job before any starts, and write no folders.
"""

import copy
import sys
from collections.abc import Sequence
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.plugins.launcher import Launcher
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict


class GridSweeper(Sweeper):
    """Every combination of the swept values, in one batch."""

    def __init__(self, params: dict[str, str] | None = None) -> None:
        self.params = [f"{key}={values}" for key, values in (params or {}).items()]

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: DictConfig) -> None:
        self.hydra_context, self.config = hydra_context, config
        self.launcher = Plugins.instance().instantiate_launcher(hydra_context, task_function, config)

    def sweep(self, arguments: list[str]) -> list[Sequence[JobReturn]]:
        assert self.hydra_context is not None and self.launcher is not None
        parser = OverridesParser.create(config_loader=self.hydra_context.config_loader)
        (jobs,) = BasicSweeper.split_arguments(parser.parse_overrides([*self.params, *arguments]), None)
        if not jobs:
            raise HydraException("the sweep is empty: one of its ranges holds no value")
        return [self.launcher.launch(jobs, initial_job_idx=0)]


class SerialLauncher(Launcher):
    """Runs the jobs one after another. The task function is a `dielast.cli.dispatch.Job`."""

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: DictConfig) -> None:
        self.loader, self.job, self.config = hydra_context.config_loader, task_function, config
        self._parsed: dict[str, tuple[Override, bool]] = {}
        self._bases: dict[tuple[str, ...], DictConfig] = {}

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        jobs = [
            self.job.resolve(self._compose(overrides, number))
            for number, overrides in enumerate(job_overrides, initial_job_idx)
        ]
        return [
            JobReturn(overrides=overrides, status=JobStatus.COMPLETED, _return_value=status)
            for overrides, status in zip(job_overrides, self._run(jobs, job_overrides), strict=True)
        ]

    def _run(self, jobs: list[dict[str, Any]], job_overrides: Sequence[Sequence[str]]) -> list[int]:
        self.job.check(jobs)
        statuses = []
        for number, (values, overrides) in enumerate(zip(jobs, job_overrides, strict=True), 1):
            print(f"Job {number} of {len(jobs)}: {' '.join(overrides)}", file=sys.stderr, flush=True)
            statuses.append(self.job.run(values))
        return statuses

    def _compose(self, overrides: Sequence[str], number: int) -> DictConfig:
        # A whole composition takes 0.1 s, so jobs with the same choice of groups share one.
        parsed = {text: self._parse(text) for text in overrides}
        groups = tuple(text for text, (_, is_group) in parsed.items() if is_group)
        if groups not in self._bases:
            self._bases[groups] = self.loader.load_sweep_config(self.config, list(groups))
            with open_dict(self._bases[groups]):
                del self._bases[groups]["hydra"]
        config = copy.deepcopy(self._bases[groups])
        values = [override for override, is_group in parsed.values() if not is_group]
        ConfigLoaderImpl._apply_overrides_to_config(values, config)
        if "${hydra" in str(OmegaConf.to_container(config)):
            config = self.loader.load_sweep_config(self.config, list(overrides))
            config.hydra.job.id = config.hydra.job.num = number
            HydraConfig.instance().set_config(config)
        return config

    def _parse(self, text: str) -> tuple[Override, bool]:
        if text not in self._parsed:
            (override,) = OverridesParser.create().parse_overrides([text])
            is_group = bool(self.loader.get_group_options(override.key_or_group))
            self._parsed[text] = override, is_group and not isinstance(override.value(), dict)
        return self._parsed[text]


class DaskLauncher(SerialLauncher):
    """Solves the jobs' cases as one resumable sweep on the configured dask cluster."""

    def _run(self, jobs: list[dict[str, Any]], job_overrides: Sequence[Sequence[str]]) -> list[int]:
        return [self.job.run_together(jobs)] * len(jobs)


PLUGINS = (GridSweeper, SerialLauncher, DaskLauncher)

for _group, _name, _node in (
    ("hydra/sweeper", "grid", {"_target_": f"{__name__}.GridSweeper", "params": None}),
    ("hydra/launcher", "serial", {"_target_": f"{__name__}.SerialLauncher"}),
    ("hydra/launcher", "dask", {"_target_": f"{__name__}.DaskLauncher"}),
):
    ConfigStore.instance().store(group=_group, name=_name, node=_node, provider="dielast")
