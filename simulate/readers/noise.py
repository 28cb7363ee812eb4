"""The noise on a recorded load, and a polygon that follows the load without it.

Time steps land on every kink of a load. A linear filter would leave a small kink in every row, and round the real ones.
"""

from math import comb, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solveh_banded

type Vector = NDArray[np.float64]

_NEGLIGIBLE = 1e-4  # of a load's range; less noise makes no breakpoints for finite elements
_LEAST_ROWS = 100  # in a shorter table, kinks that are meant would pass for noise
_ORDER = 6  # of the differences; those of a sine with ten rows a period are 0.2% of its amplitude as noise
_SIGNIFICANT = 4.0  # standard deviations, which noise reaches in about one row of 16,000
_PLACINGS = 3  # a corner's best place depends on its neighbours, so they are placed in several passes
_LONGEST_SEARCH = 2000  # rows; a longer span is halved, which keeps the cost near linear
_FINEST = 3e-4  # of a load's range; a smaller departure from the polygon gets no corner


def noise_of(values: Vector) -> float:
    """The standard deviation of the noise on a curve (row,) that has few kinks. A short one shows none."""
    if len(values) < _LEAST_ROWS:
        return 0.0
    return 1.48 * float(np.median(np.abs(np.diff(values, _ORDER)))) / sqrt(comb(2 * _ORDER, _ORDER))


def is_noisy(values: Vector) -> bool:
    """Whether a curve (row,) has a kink in most rows. Only its maker knows if that is noise or a fast signal."""
    return bool(noise_of(values) > _NEGLIGIBLE * np.ptp(values))


def smoothed(time: Vector, values: Vector, width: float) -> Vector:
    """`values` (row,) at strictly rising times, moved onto a polygon that is fitted to them by least squares.

    It has a corner wherever their moving average over `width` in s bends by more than the noise explains. Only what
    is faster than `width` counts as noise.
    """
    if not np.ptp(values) or width < 2 * np.diff(time).min():
        return values
    averaged = _moving_average(time, values, width)
    noise = 1.48 * float(np.median(np.abs(values - averaged)))

    def corner_between(first: int, last: int, curve: Vector) -> list[int]:
        if last - first < 2 or time[last] - time[first] < width / 2:
            return []
        row, gain = _best_corner(time[first : last + 1], curve[first : last + 1])
        least = (_SIGNIFICANT * noise) ** 2 + (last - first) * (_FINEST * size) ** 2
        return [first + row] if gain > least else []

    size, corners, pending = np.ptp(values), [0], [len(time) - 1]
    while pending:
        if found := corner_between(corners[-1], pending[-1], averaged):
            # Taking one period at a time off a long wave would take quadratic time.
            is_long = pending[-1] - corners[-1] > _LONGEST_SEARCH
            pending += [(corners[-1] + pending[-1]) // 2] if is_long else found
        else:
            corners.append(pending.pop())
    # The average has rounded the kinks, so each corner is placed again by the rows themselves, if it is still needed.
    for _ in range(_PLACINGS):
        kept = [0]
        for last in corners[2:]:
            kept += corner_between(kept[-1], last, values)
        corners = [*kept, corners[-1]]
    heights = _heights(time, values, np.array(corners))
    return np.interp(time, time[corners], heights.clip(values.min(), values.max()))


def _moving_average(time: Vector, values: Vector, width: float) -> Vector:
    """The window holds as many rows before each one as after it, so it narrows at the ends."""
    sums, rows = np.append(0.0, np.cumsum(values)), np.arange(len(values))
    first, end = np.searchsorted(time, time - width / 2), np.searchsorted(time, time + width / 2, "right")
    reach = np.minimum(rows - first, end - 1 - rows)
    return (sums[rows + reach + 1] - sums[rows - reach]) / (2 * reach + 1)


def _heights(time: Vector, values: Vector, corners: NDArray[np.int64]) -> Vector:
    """The values (corner,) of the best polygon with corners at these rows."""
    side = (np.searchsorted(corners, np.arange(len(time)), "right") - 1).clip(max=len(corners) - 2)
    right = (time - time[corners[side]]) / np.diff(time[corners])[side]
    left = 1 - right

    def summed(of_first: Vector, of_second: Vector) -> Vector:
        return np.bincount(side, of_first, len(corners)) + np.bincount(side + 1, of_second, len(corners))

    bands = [summed(0 * left, left * right), summed(left**2, right**2)]
    return solveh_banded(bands, summed(left * values, right * values))


def _best_corner(time: Vector, values: Vector) -> tuple[int, float]:
    """The inner row at which a corner lowers the squared misfit of a straight line most, and by how much."""
    x = (time - time[0]) / (time[-1] - time[0])
    x -= x.mean()

    def before(terms: Vector) -> Vector:
        """The product (inner row,) of `terms` with the ramp that falls to zero at each row."""
        return (x * np.cumsum(terms) - np.cumsum(x * terms))[1:-1]

    sums, moments = before(np.ones(len(x))), before(x)
    # The squared norm of what a straight line leaves of that ramp.
    norms = x[1:-1] * sums - moments - sums**2 / len(x) - moments**2 / (x @ x)
    gains = before(values - values.mean() - x * (x @ values) / (x @ x)) ** 2 / (norms.clip(min=0) + 1e-12)
    return 1 + int(gains.argmax()), float(gains.max())
