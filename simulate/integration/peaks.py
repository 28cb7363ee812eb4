"""The peaks of curves on the whole path, which the solvers know at their time levels and interpolate between them.

The `records` of a curve are the times in s and the values (n, 2) that were of its largest magnitude so far.
"""

from math import copysign, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.jit import inlined, kernel

type Records = NDArray[np.float64]
NO_RATE = -1


class CurvePath(NamedTuple):
    """Some curves at successive time levels."""

    times: NDArray[np.float64]  # (level,), s
    spans: NDArray[np.float64]  # (level - 1,), s between them; they keep the digits that `times` lose
    corners: NDArray[np.int64]  # the levels between which the curves are smooth, from the first to the last
    values: NDArray[np.float64]  # (level, curve)
    is_straight: NDArray[np.bool_]  # (curve,), whether it is linear between levels, and not a cubic
    rates_of: NDArray[np.int64]  # (curve,), another whose derivative by time is added to it, or `NO_RATE`


def records_on(path: CurvePath, largest: NDArray[np.float64] | None = None) -> list[Records]:
    """Those of each curve. If the path goes on from another, they exceed its `largest` (curve,), and raise it."""
    levels, curves = path.values.shape
    records, counts = np.empty((curves, 2 * levels, 2)), np.zeros(curves, np.int64)
    _fill_records(*path, np.zeros(curves) if largest is None else largest, records, counts)
    return [each[:count].copy() for each, count in zip(records, counts.tolist(), strict=True)]


def records_of_load(time: NDArray[np.float64], values: NDArray[np.float64], end: float) -> Records:
    """Those of a load that is linear between its rows (n,), up to the `end` in s."""
    sizes = np.abs(values[: time.searchsorted(end, "right")])
    (rows,) = (sizes[1:] > np.maximum.accumulate(sizes[:-1])).nonzero()
    return np.array([time[rows + 1], values[rows + 1]]).T


@inlined
def _cubic(
    spans: NDArray, values: Any, early: int, first: int, last: int
) -> tuple[float, float, float, float]:
    """The coefficients of 1, s, s² and s³, for the share s of the way from the level `early` to the next.

    It passes through up to four levels around those, of the ones from `first` to `last`.
    """
    start, rise = values[early], values[early + 1] - values[early]
    if last - first < 2:
        return start, rise, 0.0, 0.0
    third = early - 1 if early > first else early + 2
    x = -spans[third] / spans[early] if third < early else 1 + spans[early + 1] / spans[early]
    bend, twist = (values[third] - start - rise * x) / (x * (x - 1)), 0.0
    if last - first > 2:
        if third > early:
            fourth, y = early + 3, x + spans[early + 2] / spans[early]
        elif early + 2 <= last:
            fourth, y = early + 2, 1 + spans[early + 1] / spans[early]
        else:
            fourth, y = early - 2, x - spans[early - 2] / spans[early]
        twist = ((values[fourth] - start - rise * y) / (y * (y - 1)) - bend) / (y - x)
    return start, rise - bend + twist * x, bend - twist * (1 + x), twist


@inlined
def _extreme(a: float, b: float, c: float, d: float, end: float) -> tuple[float, float]:
    """The s in (0, 1] at which a + b s + c s² + d s³ is largest in magnitude, and its value. It is `end` at 1."""
    share, value, square = 1.0, end, c * c - 3 * b * d
    if square > 0:
        q = -(c + copysign(sqrt(square), c))
        for s in (b / q, q / (3 * d) if d else 1.0):
            found = a + s * (b + s * (c + s * d))
            if 0 < s < 1 and abs(found) > abs(value):
                share, value = s, found
    return share, value


@kernel
def _fill_records(
    times: NDArray, spans: NDArray, corners: NDArray, values: NDArray, is_straight: NDArray, rates_of: NDArray,
    largest: NDArray, records: NDArray, counts: NDArray,
) -> None:  # fmt: skip
    for curve in range(len(largest)):
        own, count = values[:, curve], 0
        for piece in range(len(corners) - 1):
            first, last = corners[piece], corners[piece + 1]
            for early in range(first, last):
                around = (early, early + 1) if is_straight[curve] else (first, last)
                (a, b, c, d), end = _cubic(spans, own, early, *around), own[early + 1]
                if rates_of[curve] != NO_RATE:
                    _, e, f, g = _cubic(spans, values[:, rates_of[curve]], early, first, last)
                    h = spans[early]
                    a, b, c, end = a + e / h, b + 2 * f / h, c + 3 * g / h, end + (e + 2 * f + 3 * g) / h
                for share, value in ((0.0, a), _extreme(a, b, c, d, end)):
                    if abs(value) > largest[curve]:
                        records[curve, count, 0] = (1 - share) * times[early] + share * times[early + 1]
                        records[curve, count, 1], largest[curve], count = value, abs(value), count + 1
        counts[curve] = count
