"""The times between which a designed voltage is linear, and the rows at which its response is read."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dielast.surrogates.control.target import Target

type Array = NDArray[np.float64]
MOST_KNOTS = 800
_MOST_CORNERS = 500
_STEPS_OVER_RANGE = 8
_JUMP = 1e-4  # of the time in which the specimen responds; nothing is placed within a shorter interval


def knots_for(target: Target, quickest: float, straight: float) -> Array:
    """Times (knot,) in s, which crowd after each corner of the target. The specimen responds in `quickest` (s).

    A bend of less than `straight`, as a share of the target's range, is no corner.
    """
    target = target.at(np.union1d(target.time, [target.start]))
    time = target.time
    loads = np.stack([each / (np.ptp(each) or 1.0) for each in (target.values, *target.loads.values())])
    corners = sorted({0, *np.flatnonzero(target.counts)[[0, -1]].tolist(), len(time) - 1})
    while len(corners) < _MOST_CORNERS:
        bends = np.abs([each - np.interp(time, time[corners], each[corners]) for each in loads]).max(axis=0)
        if bends.max() < straight:
            break
        corners = sorted([*corners, int(bends.argmax())])
    between, before = [np.empty(0)], 0.0
    for a, b in pairwise(corners):
        span, change = time[b] - time[a], np.abs(loads[:, b] - loads[:, a]).max()
        # A response grows with the square of the voltage, so a ramp from rest starts like a square root.
        first = span / 64 if change > straight and loads[0, a] == loads[0, 0] else max(quickest, before / 8)
        even = np.linspace(
            0, span, max(int(np.ceil(_STEPS_OVER_RANGE * change)), int(8 * span / np.ptp(time)), 1) + 1
        )
        graded = first * 1.5 ** np.arange(80)
        graded = graded[graded < min(2 * even[1], 0.8 * span)]
        if span > _JUMP * quickest and time[a] < target.end:
            between.append(
                time[a] + np.append(graded, even[1:-1][even[1:-1] > 1.2 * graded.max(initial=0.0)])
            )
        before = span
    inner = np.concatenate(between)
    return np.union1d(time[corners], inner[:: 1 + len(inner) // (MOST_KNOTS - len(corners))])


def rows_for(knots: Array, quickest: float, most: int) -> Array:
    """Times (row,) in s: the knots, and about `most` between them, or fewer if they are `quickest` apart.

    A jump has none inside, since a response is not linear along it as the target is.
    """
    spans, spacing = np.diff(knots), max(quickest, np.ptp(knots) / most)
    parts = np.where(spans > _JUMP * quickest, np.ceil(spans / spacing).clip(min=2), 1).astype(int)
    starts = (
        np.linspace(a, b, count, endpoint=False) for (a, b), count in zip(pairwise(knots), parts, strict=True)
    )
    return np.concatenate([*starts, knots[-1:]])


def refined(knots: Array, time: Array, misses: Array, quickest: float) -> Array:
    """`knots` with more of them around each `time` (n,) in s at which `misses` (n,) exceeds 1, the worst first."""
    worst = np.zeros(len(knots) + 1)
    np.maximum.at(worst, np.searchsorted(knots, time), misses)
    # A miss may stem from the interval before its own, and on a knot it belongs to the next one as well.
    need = np.where(
        np.diff(knots) > _JUMP * quickest, np.max([worst[:-2], worst[1:-1], worst[2:]], axis=0), 0.0
    )
    halved = np.argsort(-need)[: min(int((need > 1).sum()), MOST_KNOTS - len(knots))]
    return np.union1d(knots, (knots[halved] + knots[halved + 1]) / 2)
