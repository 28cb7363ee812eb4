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

_POLL = 0.05  # s; short beside a solve, and long enough to leave the core to the workers


@dataclass(frozen=True)
class Workers:
    """Work goes to the cluster of `census`, or else stays here."""

    census: Census | None = None

    def map[Item, Value](
        self,
        title: str,
        function: Callable[[Item], Value],
        items: Sequence[Item],
        seen: Callable[[Value], object] | None = None,
    ) -> list[Value]:
        """`function` of each item, in order. `seen` is told each value as soon as it is known."""
        results = {}
        with Progress(title, len(items)) as progress:
            if self.census is None:
                arriving: Iterator[tuple[int, Value]] = enumerate(map(function, items))
            else:
                arriving = _through_dask(self.census, function, items, progress)
            for index, value in arriving:
                results[index] = value
                if seen:
                    seen(value)
                progress.advance()
        return [results[index] for index in range(len(items))]


def _through_dask(
    census: Census, function: Callable[[Any], Any], items: Sequence[Any], progress: Progress
) -> Iterator[tuple[int, Any]]:
    """The index and the value of each item, as they arrive."""
    from distributed import KilledWorker

    waiting = {index: census.client.submit(function, item, pure=False) for index, item in enumerate(items)}
    try:
        while waiting:
            if done := [index for index, future in waiting.items() if future.done()]:
                census.finished += len(done)
                yield from zip(
                    done, census.client.gather([waiting.pop(index) for index in done]), strict=True
                )
            else:
                census.threads()
                progress.update(note=census.note)
                time.sleep(_POLL)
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
