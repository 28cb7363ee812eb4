"""A verb as Hydra's task function, with its errors turned into one message and an exit status."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from dielast.cli.compose import explained, plain
from dielast.cli.paths import path_of
from dielast.cli.typed import with_typed
from dielast.cli.usage import module_of
from dielast.cli.verbs import JobOutcome
from dielast.datasets.errors import DamagedData, SweepStopped
from dielast.datasets.progress import Progress
from dielast.simulate.errors import InputError, InputWarning, MachineError
from dielast.simulate.parallel import is_first_rank

_MANY_JOBS = 500  # which take seconds to compose


class JobFailed(Exception):
    """Tells Hydra that a job has failed. Its message has been printed."""

    def __init__(self, status: int) -> None:
        super().__init__(status)
        self.status = status

    def __str__(self) -> str:
        return f"the job ended with exit status {self.status}"


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each `InputWarning` as one line, and only once, although the jobs of a multirun read a file often."""
    usual, said = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place, **more)
        elif str(message) not in said and is_first_rank():
            said.add(str(message))
            print(f"dielast: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def outcome_of(work: Callable[[], int | JobOutcome]) -> JobOutcome:
    """What `work` returns, or the status of the error which it raises, after one message."""
    try:
        with _plain_warnings():
            outcome = work()
        return outcome if isinstance(outcome, JobOutcome) else JobOutcome(outcome, None)
    except JobFailed as failure:
        return JobOutcome(failure.status, None)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # the flush at exit would fail again
        return JobOutcome(1, None)
    except (InputError, DamagedData, SweepStopped, MachineError, OSError) as error:
        if is_first_rank():
            names_file = isinstance(error, OSError) and error.filename and error.strerror
            cause = f"{error.filename}: {error.strerror}" if names_file else error  # type: ignore[union-attr]
            print(f"dielast: {cause}", file=sys.stderr)
        return JobOutcome(2 if isinstance(error, InputError) else 1, None)


class Job:
    """Launchers may copy it to other processes. `status` is the worst that has been counted in this one.

    If Hydra has sweepers or callbacks to tell, a failed job `raises`. `has_folders` says whether output
    folders were asked for.
    """

    def __init__(self, verb: str, overrides: Sequence[str], *, raises: bool, has_folders: bool) -> None:
        self.verb, self.overrides, self.raises, self.has_folders = verb, overrides, raises, has_folders
        self.status, self._started_in = 0, Path.cwd()

    def __call__(self, config: DictConfig) -> float:
        """Run one job, and return its error if it has one."""
        status, error = outcome_of(lambda: self._module().main(self.resolve(config)))
        if status and self.raises:
            raise JobFailed(status)
        self.status = max(self.status, status)
        return 0 if error is None else error

    def count_failure(self, error: Exception) -> None:
        """Take in what a job has raised. Anything but `JobFailed` is a fault of the program."""
        if not isinstance(error, JobFailed):
            raise error
        self.status = max(self.status, error.status)

    def resolve(self, config: DictConfig) -> dict[str, Any]:
        """The plain values that the verb takes."""
        with explained(self.verb, self.overrides):
            return with_typed(plain(config, self.verb), self.overrides)

    def counted[Item](self, jobs: Sequence[Item]) -> Iterator[tuple[int, Item]]:
        """The numbered `jobs`, with a display of how many have been composed."""
        with Progress("Composing the jobs", len(jobs)) as progress:
            if len(jobs) >= _MANY_JOBS:
                progress.say(f"The grid has {len(jobs):,} jobs.")
            for numbered in enumerate(jobs):
                yield numbered
                progress.advance()

    def check(self, configs: Iterable[DictConfig]) -> None:
        """Refuse a multirun before any job starts. A verb may add a `check(config)` of its own."""
        key, targets = "model" if self.verb == "train" else "out", set()
        check = getattr(self._module(), "check", None)
        for values in map(self.resolve, configs):
            target = None if values.get(key) is None else path_of(values, key)
            if target is not None and target in targets and self.verb != "merge":
                raise InputError(
                    f"several jobs would write to the same {key}: put a swept key in its name, "
                    f"as in '{key}=runs/${{KEY}}', or number them with '{key}=runs/${{hydra:job.num}}'"
                )
            targets.add(target)
            if check:
                check(values)

    def prepare(self, config: DictConfig) -> Any:
        """A job of `simulate`, validated for `run_together`."""
        here = Path.cwd()
        return self._module().prepare(self.resolve(config), Path() if here == self._started_in else here)

    def run_together(self, requests: Sequence[Any]) -> list[JobFailed | None]:
        """Run prepared jobs as one sweep through dask, and return the failure of each, if any."""
        return [JobFailed(status) if status else None for status in self._module().multirun(requests)]

    def _module(self) -> Any:
        return import_module(module_of(self.verb))
