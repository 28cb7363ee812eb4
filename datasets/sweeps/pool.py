"""Hand cases to a dask cluster a few at a time, and take each result back as it is done."""

import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from distributed import Client, Future, KilledWorker

from dielast.datasets.errors import SweepStopped
from dielast.datasets.storage.versions import versions
from dielast.datasets.sweeps.solver_process import end_sweep, run_on_worker
from dielast.simulate.cases.case import Case
from dielast.simulate.result import Result

_CASES_PER_THREAD = 3  # enough that no worker waits while the driver writes
_CENSUS_INTERVAL = 1.0  # s
_LOST = "the connection to the dask scheduler was lost"
_Finished = tuple[Case, Result, Mapping[str, str]]


class Pool:
    """One sweep's use of a client. Only the cases in flight are held, so memory does not grow.

    It gives up after `patience` (s) with no worker, and tells `on_workers` how many there are.
    """

    def __init__(
        self, client: Client, time_limit: float | None, patience: float, on_workers: Callable[[int], None]
    ) -> None:
        self._client, self._time_limit = client, time_limit
        self._patience, self._on_workers = patience, on_workers
        self._name = uuid.uuid4().hex
        self._running: dict[Future, Case] = {}
        self._done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._threads: dict[str, int] = {}
        self._counted_at, self._manned_at = -_CENSUS_INTERVAL, time.monotonic()

    def compile(self, case: Case) -> None:
        """Fill the compilers' caches on one machine, whose disk the others may share, then on the others."""
        while not self._count_threads():
            time.sleep(0.1)
        first, *others = {address.rpartition(":")[0]: address for address in self._threads}.values()
        for workers in ([first], others):
            for worker in workers:
                self._submit(case, only_compile=True, workers=[worker], allow_other_workers=True)
            while self._running:
                self._collect()

    def solve(self, cases: Iterable[Case]) -> Iterator[_Finished]:
        """Each case with its result and the versions that made it, in the order in which they finish."""
        suspects = []
        for case, result, made_by in self._stream(cases, lambda: _CASES_PER_THREAD * self._count_threads()):
            # dask also blames the cases that only queued on a dead worker, so each gets a turn alone.
            if result.reason == "worker_lost":
                suspects.append(case)
            else:
                yield case, result, made_by
        yield from self._stream(suspects, lambda: 1)

    def close(self) -> None:
        """Drop what is in flight and stop the solvers, which leaves a shared cluster as it was."""
        if self._client.status == "running":
            with suppress(Exception):  # the cluster may be what failed
                self._client.cancel(list(self._running))
                self._client.run(end_sweep, self._name, on_error="ignore", callback_timeout=10)

    def _stream(self, cases: Iterable[Case], in_flight: Callable[[], int]) -> Iterator[_Finished]:
        waiting = enumerate(cases)
        while True:
            for number, case in islice(waiting, max(0, max(1, in_flight()) - len(self._running))):
                self._submit(case, only_compile=False, priority=-number)
            if not self._running:
                return
            if finished := self._collect():
                yield finished

    def _submit(self, case: Case, *, only_compile: bool, **placement: Any) -> None:
        # Pickled here, so that dask neither searches nor hashes a table or a mesh.
        arguments = (self._name, pickle.dumps(case), self._time_limit, only_compile)
        self._check_connection()
        future = self._client.submit(run_on_worker, *arguments, pure=False, **placement)
        self._running[future] = case
        future.add_done_callback(self._done.put)

    def _collect(self) -> _Finished | None:
        try:
            future = self._done.get(timeout=_CENSUS_INTERVAL)
        except queue.Empty:
            self._count_threads()
            return None
        try:
            result, made_by = pickle.loads(future.result(timeout=_CENSUS_INTERVAL))
        except TimeoutError:  # its worker died with the result, and dask is solving it again
            future.add_done_callback(self._done.put)
            self._count_threads()
            return None
        except KilledWorker:
            message = "each worker that took this case died"
            result, made_by = Result("failed", "worker_lost", message), versions()
        except (CancelledError, OSError):
            raise SweepStopped(_LOST) from None
        except Exception as error:
            raise SweepStopped(
                f"the cluster cannot run a case ({type(error).__name__}: {error}): "
                "its scheduler and workers need the same dielast as this machine"
            ) from None
        if result.reason == "missing_package":
            raise SweepStopped(result.message)
        for name in ("dielast", "solver_revision"):
            if made_by.get(name) != versions()[name]:
                raise SweepStopped(f"a worker has {name} {made_by.get(name, 1)}, not {versions()[name]}")
        case = self._running.pop(future)
        future.release()
        return case, result, made_by

    def _count_threads(self) -> int:
        now = time.monotonic()
        if now - self._counted_at >= _CENSUS_INTERVAL or not self._threads:
            self._check_connection()
            try:
                self._threads, self._counted_at = self._client.nthreads(), now
            except OSError:
                raise SweepStopped(_LOST) from None
            self._on_workers(sum(self._threads.values()))
            if self._threads:
                self._manned_at = now
            elif now - self._manned_at > self._patience:
                raise SweepStopped(f"the cluster has had no worker for {self._patience:g} s (cluster.wait)")
        return sum(self._threads.values())

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise SweepStopped(_LOST)
