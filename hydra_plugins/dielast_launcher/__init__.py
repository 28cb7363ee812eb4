"""Hydra plugins for `dielast VERB -m`: `hydra/sweeper=grid` and `hydra/launcher=dask|serial`.

Unlike Hydra's own, they validate every job before any starts, and make folders only where those are asked for.
Their task function is a `dielast.cli.job.Job`.
"""

import sys
from collections.abc import Sequence
from itertools import batched, chain
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus, run_job
from hydra.errors import CompactHydraException
from hydra.plugins.launcher import Launcher
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from hydra_plugins.dielast_launcher._composer import Composer, grid, parameters_of

__all__ = ["PLUGINS", "Composer", "grid", "parameters_of"]


def _job_of(task_function: Any, choice: str) -> Any:
    if not hasattr(task_function, "run_together"):
        raise CompactHydraException(f"{choice} is dielast's own, and serves no other program: choose basic")
    return task_function


class GridSweeper(Sweeper):
    """Every combination of the swept values. Unless `fail_fast` is set, all jobs run, whatever becomes of the first."""

    def __init__(self, params: dict[str, str] | None = None, max_batch_size: int | None = None) -> None:
        self.max_batch_size = max_batch_size

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: DictConfig) -> None:
        self.job = _job_of(task_function, "hydra/sweeper=grid")
        self.loader, self.master = hydra_context.config_loader, config
        self.launcher = Plugins.instance().instantiate_launcher(hydra_context, task_function, config)

    def sweep(self, arguments: list[str]) -> list[Sequence[JobReturn]]:
        assert self.launcher is not None
        jobs = grid(self.loader, self.master, arguments)
        size, stops = self.max_batch_size or len(jobs), self.master.get("fail_fast") is True
        # The dask launcher validates its batch by itself, and after chdir a job's paths mean something else.
        if (
            not (isinstance(self.launcher, DaskLauncher) and size >= len(jobs))
            and not self.master.hydra.job.chdir
        ):
            composer = Composer(self.loader, self.master)
            self.job.check(composer.brief(each, number) for number, each in self.job.counted(jobs))
        if self.job.has_folders:
            folder = Path(self.master.hydra.sweep.dir)
            folder.mkdir(parents=True, exist_ok=True)
            OmegaConf.save(self.master, folder / "multirun.yaml")
        size, batches = 1 if stops and type(self.launcher) is SerialLauncher else size, []
        for index, batch in enumerate(batched(jobs, size)):
            batches.append(self.launcher.launch(batch, size * index))
            left = len(jobs) - size * (index + 1)
            if stops and left > 0 and any(outcome.status == JobStatus.FAILED for outcome in batches[-1]):
                print(
                    f"Stopped at the first failure, with {left:,} of {len(jobs):,} jobs not run",
                    file=sys.stderr,
                )
                break
        for outcome in chain.from_iterable(batches):
            if outcome.status == JobStatus.FAILED:
                self.job.count_failure(outcome._return_value)
        return batches


class SerialLauncher(Launcher):
    """Runs the jobs one after another."""

    choice = "serial"

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: DictConfig) -> None:
        self.job = _job_of(task_function, f"hydra/launcher={self.choice}")
        self.context, self.master = hydra_context, config
        self.composer = Composer(hydra_context.config_loader, config)

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        outcomes = []
        for number, overrides in enumerate(job_overrides, initial_job_idx):
            print(f"Job {number}: {' '.join(overrides)}", file=sys.stderr, flush=True)
            outcomes.append(self._run(self.job, self.composer.whole(overrides, number), self.context))
        return outcomes

    @staticmethod
    def _run(task: Any, config: DictConfig, context: HydraContext) -> JobReturn:
        return run_job(task, config, "hydra.sweep.dir", "hydra.sweep.subdir", hydra_context=context)


class DaskLauncher(SerialLauncher):
    """Solves the jobs' cases as one resumable sweep on the configured dask cluster."""

    choice = "dask"

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        numbered = ((initial_job_idx + index, each) for index, each in self.job.counted(job_overrides))
        settings, callbacks = self.master.hydra, _Unended(self.context.callbacks)
        if self.job.has_folders or settings.callbacks or settings.job.env_set:
            # Each job only prepares its case, in its own folder. It ends when the sweep does.
            context = HydraContext(self.context.config_loader, callbacks)  # type: ignore[arg-type]
            outcomes = [
                self._run(self.job.prepare, self.composer.whole(overrides, number), context)
                for number, overrides in numbered
            ]
            if refused := [outcome for outcome in outcomes if outcome.status == JobStatus.FAILED]:
                raise refused[0]._return_value
            requests = [outcome.return_value for outcome in outcomes]
        else:
            outcomes = [JobReturn(overrides=overrides) for overrides in job_overrides]
            requests = [self.job.prepare(self.composer.brief(each, number)) for number, each in numbered]
        for outcome, failure in zip(outcomes, self.job.run_together(requests), strict=True):
            outcome.status = JobStatus.FAILED if failure else JobStatus.COMPLETED
            outcome.return_value = failure or 0
        callbacks.end()
        return outcomes


class _Unended:
    """Hydra's callbacks, with the jobs' ends held back."""

    def __init__(self, callbacks: Any) -> None:
        self._callbacks, self._ends = callbacks, list[dict[str, Any]]()
        self.on_job_start = callbacks.on_job_start

    def on_job_end(self, **arguments: Any) -> None:
        self._ends.append(arguments)

    def end(self) -> None:
        for arguments in self._ends:
            self._callbacks.on_job_end(**arguments)


PLUGINS = (GridSweeper, SerialLauncher, DaskLauncher)

for _group, _name, _node in (
    (
        "hydra/sweeper",
        "grid",
        {"_target_": f"{__name__}.GridSweeper", "params": None, "max_batch_size": None},
    ),
    ("hydra/launcher", "serial", {"_target_": f"{__name__}.SerialLauncher"}),
    ("hydra/launcher", "dask", {"_target_": f"{__name__}.DaskLauncher"}),
):
    ConfigStore.instance().store(group=_group, name=_name, node=_node, provider="dielast")
