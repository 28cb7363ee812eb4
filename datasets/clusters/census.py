"""Keep count of a cluster's workers while work waits for them."""

import time
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from dielast.datasets.errors import SweepStopped
from dielast.datasets.storage.tally import count_of

if TYPE_CHECKING:
    from distributed import Client

INTERVAL = 1.0  # s
CONNECTION_LOST = "the connection to the dask scheduler was lost"
# Given the workers' names and the number of finished tasks, it sees to the jobs, and says what they wait for.
Tend = Callable[[Collection[str], int], str]


class Census:
    """The workers of `client`. It gives up after `patience` (s) with none."""

    def __init__(self, client: "Client", patience: float, tend: Tend | None = None) -> None:
        self.client, self._patience, self._tend = client, patience, tend
        self.finished = 0  # tasks, as counted by whoever collects them
        self.note = ""  # for a line of progress
        self._threads: dict[str, int] = {}
        self._counted_at, self._manned_at = -INTERVAL, time.monotonic()

    def threads(self) -> dict[str, int]:
        """The number of threads at each worker's address. Raises `SweepStopped` if none will come."""
        now = time.monotonic()
        if now - self._counted_at < INTERVAL and self._threads:
            return self._threads
        self.check_connection()
        try:
            self._threads, self._counted_at = self.client.nthreads(), now
        except OSError:
            raise SweepStopped(CONNECTION_LOST) from None
        waiting = ""
        if self._tend:
            workers = self.client.cluster.scheduler_info["workers"]
            waiting = self._tend([str(worker["name"]) for worker in list(workers.values())], self.finished)
        count = sum(self._threads.values())
        self.note = ", ".join(
            filter(None, [count_of(count, "worker") if count else "waiting for a worker", waiting])
        )
        if count:
            self._manned_at = now
        elif now - self._manned_at > self._patience:
            raise SweepStopped(
                f"the cluster has had no worker for {self._patience:g} s (cluster.wait)"
                + f": {waiting}" * bool(waiting)
            )
        return self._threads

    def check_connection(self) -> None:
        """Raise `SweepStopped` if the scheduler is gone."""
        if self.client.status != "running":
            raise SweepStopped(CONNECTION_LOST)
