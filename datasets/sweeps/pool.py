"""Hand cases to a dask cluster a few at a time, and take each result back as it is done."""

import pickle
import queue
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import Any

from distributed import Future, KilledWorker

from dielast.datasets.clusters.census import CONNECTION_LOST, INTERVAL, Census
from dielast.datasets.clusters.connection import connect
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.errors import SweepStopped
from dielast.datasets.progress import Progress
from dielast.datasets.storage.versions import versions
from dielast.datasets.sweeps.solver_process import LOST, MACHINE_FAULT, Task, end_sweep, run_on_worker
from dielast.simulate.cases.case import Case
from dielast.simulate.result import Result

_CASES_PER_THREAD = 3  # enough that no worker waits while the driver writes
type _Finished[Owner] = tuple[Case, Owner, Result, Mapping[str, str]]


class Pool[Owner]:
    """One sweep's use of a client. Only the cases in flight are held, so memory does not grow.

    Each case travels with its owner. `on_wait` is called now and then, while the cases are solved.
    """

    def __init__(self, census: Census, time_limit: float | None, on_wait: Callable[[], None]) -> None:
        self._census, self._client = census, census.client
        self._time_limit, self._on_wait = time_limit, on_wait
        self._name = uuid.uuid4().hex
        self._running: dict[Future, tuple[Case, Any]] = {}
        self._done: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def compile(self, case: Case) -> None:
        """Fill the compilers' caches on one machine, whose disk the others may share, then on the others."""
        while not (threads := self._census.threads()):
            self._on_wait()
            time.sleep(0.1)
        first, *others = {address.rpartition(":")[0]: address for address in threads}.values()
        for workers in ([first], others):
            futures = {self._submit(case, None, "compile", workers=[each]): each for each in workers}
            while self._running:
                self._collect()
                # dask would keep the task of a dead worker waiting for ever. Its successor compiles by itself.
                for future in list(self._running):
                    if futures[future] not in self._census.threads():
                        del self._running[future]
                        future.cancel()

    def solve(self, cases: Iterable[tuple[Case, Owner]], task: Task = "solve") -> Iterator[_Finished[Owner]]:
        """Each case with its result and the versions that made it, in the order in which they finish."""
        suspects, lost = [], []
        for case, owner, result, made_by in self._stream(
            cases, task, lambda: _CASES_PER_THREAD * self._count_threads()
        ):
            # dask also blames the cases that only queued on a dead worker, and the others may have taken
            # the memory, so each gets a turn alone.
            if result.reason == LOST:
                suspects.append((case, owner))
            else:
                yield case, owner, result, made_by
        for case, owner, result, made_by in self._stream(suspects, task, lambda: 1):
            if result.reason == LOST:
                lost.append(f"case {case.id} was lost twice: {result.message}")
            else:
                yield case, owner, result, made_by
        if lost:
            raise SweepStopped(lost[0] + f" ({len(lost)} cases in all)" * (len(lost) > 1))

    def close(self) -> None:
        """Drop what is in flight and stop the solvers, which leaves a shared cluster as it was."""
        if self._client.status == "running":
            with suppress(Exception):  # the cluster may be what failed
                self._client.cancel(list(self._running))
                self._client.run(end_sweep, self._name, on_error="ignore", callback_timeout=10)

    def _stream(
        self, cases: Iterable[tuple[Case, Owner]], task: Task, in_flight: Callable[[], int]
    ) -> Iterator[_Finished[Owner]]:
        waiting = enumerate(cases)
        while True:
            for number, (case, owner) in islice(waiting, max(0, max(1, in_flight()) - len(self._running))):
                self._submit(case, owner, task, priority=-number)
            if not self._running:
                return
            if finished := self._collect():
                yield finished

    def _submit(self, case: Case, owner: Owner | None, task: Task, **placement: Any) -> Future:
        # Pickled here, so that dask neither searches nor hashes a table or a mesh.
        arguments = (self._name, pickle.dumps(case), self._time_limit, task)
        self._census.check_connection()
        future = self._client.submit(run_on_worker, *arguments, pure=False, **placement)
        self._running[future] = case, owner
        future.add_done_callback(self._done.put)
        return future

    def _collect(self) -> _Finished[Owner] | None:
        try:
            future = self._done.get(timeout=INTERVAL)
        except queue.Empty:
            self._count_threads()
            return None
        if future not in self._running:
            return None
        try:
            result, made_by = pickle.loads(future.result(timeout=INTERVAL))
        except TimeoutError:  # its worker died with the result, and dask is solving it again
            future.add_done_callback(self._done.put)
            self._count_threads()
            return None
        except KilledWorker:
            message = "each worker that took it died, as when memory or a job's time runs out"
            result, made_by = Result("failed", LOST, message), versions()
        except (CancelledError, OSError):
            raise SweepStopped(CONNECTION_LOST) from None
        except Exception as error:
            raise SweepStopped(
                f"the cluster cannot run a case ({type(error).__name__}: {error}): "
                "its scheduler and workers need the same dielast as this machine"
            ) from None
        if result.reason == MACHINE_FAULT:
            raise SweepStopped(result.message)
        for name in ("dielast", "solver_revision"):
            if made_by.get(name) != versions()[name]:
                raise SweepStopped(f"a worker has {name} {made_by.get(name, 1)}, not {versions()[name]}")
        case, owner = self._running.pop(future)
        future.release()
        self._census.finished += result.reason != LOST
        return case, owner, result, made_by

    def _count_threads(self) -> int:
        threads = self._census.threads()
        self._on_wait()
        return sum(threads.values())


@contextmanager
def working(
    title: str,
    count: int,
    cluster: Cluster,
    time_limit: float | None,
    to_compile: Collection[Case],
    remark: Callable[[], str] = str,
) -> Iterator[tuple[Pool[Any], Progress]]:
    """A pool that is ready for `count` cases like those `to_compile`, and their progress, which shows a `remark`."""

    def show_workers() -> None:
        progress.update(note=census.note + remark())

    with connect(cluster, count) as census, closing(Pool[Any](census, time_limit, show_workers)) as pool:
        with Progress("Loading the solver, or compiling it once", len(to_compile)) as progress:
            for case in to_compile:
                pool.compile(case)
        with Progress(title, count) as progress:
            yield pool, progress
