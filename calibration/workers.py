"""Running the stages of a fit through dask, or in this process, with progress."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dielast.datasets.clusters.census import Census
from dielast.datasets.clusters.connection import connect
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.errors import SweepStopped
from dielast.datasets.progress import Progress

_POLL = 0.05  # s


@dataclass(frozen=True)
class Workers:
    """Work goes to the cluster of `census`, or else stays here."""

    census: Census | None = None

    def map[Item, Value](
        self, title: str, function: Callable[[Item], Value], items: Sequence[Item]
    ) -> list[Value]:
        """`function` of each item, in order."""
        with Progress(title, len(items)) as progress:
            if self.census is not None:
                return _through_dask(self.census, function, items, progress)
            results = []
            for item in items:
                results.append(function(item))
                progress.advance()
            return results


def _through_dask(
    census: Census, function: Callable[[Any], Any], items: Sequence[Any], progress: Progress
) -> list[Any]:
    from distributed import KilledWorker

    futures, before = [census.client.submit(function, item, pure=False) for item in items], census.finished
    try:
        while (done := sum(future.done() for future in futures)) < len(futures):
            census.finished = before + done
            census.threads()
            progress.update(done, note=census.note)
            time.sleep(_POLL)
        return census.client.gather(futures)
    except KilledWorker as error:
        raise SweepStopped(f"the cluster cannot finish the fit: {error}") from None


@contextmanager
def workers_on(cluster: Cluster | None) -> Iterator[Workers]:
    """Workers on `cluster`, which stops at the end, or with None in this process."""
    if cluster is None:
        yield Workers()
        return
    with connect(cluster) as census, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # a long log travels with each task
        yield Workers(census)
