"""Running the stages of a fit through dask, or in this process, with progress."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dielast.datasets.errors import SweepStopped
from dielast.datasets.progress import Progress
from dielast.datasets.sweeps.cluster import Cluster, connect

_POLL = 0.05  # s


@dataclass(frozen=True)
class Workers:
    """Work goes to `client`, which may be without a worker for `wait` seconds, or else stays here."""

    client: Any = None
    wait: float = 0.0

    def map[Item, Value](
        self, title: str, function: Callable[[Item], Value], items: Sequence[Item]
    ) -> list[Value]:
        """`function` of each item, in order."""
        with Progress(title, len(items)) as progress:
            if self.client is not None:
                return self._through_dask(function, items, progress)
            results = []
            for item in items:
                results.append(function(item))
                progress.advance()
            return results

    def _through_dask(
        self, function: Callable[[Any], Any], items: Sequence[Any], progress: Progress
    ) -> list[Any]:
        from distributed import KilledWorker

        futures = [self.client.submit(function, item, pure=False) for item in items]
        try:
            while (done := sum(future.done() for future in futures)) < len(futures):
                progress.update(done)
                self.client.wait_for_workers(1, timeout=self.wait)
                time.sleep(_POLL)
            return self.client.gather(futures)
        except (KilledWorker, TimeoutError) as error:
            raise SweepStopped(f"the cluster cannot finish the fit: {error}") from None


@contextmanager
def workers_on(cluster: Cluster | None) -> Iterator[Workers]:
    """Workers on `cluster`, which stops at the end, or with None in this process."""
    if cluster is None:
        yield Workers()
        return
    with connect(cluster) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # a long log travels with each task
        yield Workers(client, cluster.wait)
