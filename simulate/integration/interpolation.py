"""Interpolation between time levels. `levels` (level,) and `at` (row,) are times in s."""

from typing import Any

from numpy.typing import NDArray

from dielast.simulate.jit import inlined, kernel

_STENCIL = 4  # levels of the interpolating cubic


@inlined
def _before(levels: Any, time: float) -> int:
    """How many `levels` are earlier."""
    count = 0
    for level in levels:
        count += level < time
    return count


@kernel
def lagrange(levels: NDArray, at: NDArray, weights: NDArray, slopes: NDArray) -> None:
    """Fill the `weights` (row, level) of the cubic through the levels around each time, and their derivatives."""
    width = min(_STENCIL, len(levels))
    for row, time in enumerate(at):
        first = max(0, min(_before(levels, time) - 2, len(levels) - width))
        for i in range(first, first + width):
            weight, slope = 1.0, 0.0
            for j in range(first, first + width):
                if j != i:
                    # It is exactly 1 at a level.
                    factor = 1.0 if time == levels[i] else (time - levels[j]) / (levels[i] - levels[j])
                    weight, slope = weight * factor, slope * factor + weight / (levels[i] - levels[j])
            weights[row, i], slopes[row, i] = weight, slope


@kernel
def monotone(levels: NDArray, values: NDArray, rates: NDArray, at: NDArray, found: NDArray) -> None:
    """Fill `found` (row,) by Hermite interpolation of rising `values`, limited as by Fritsch and Carlson (1980)."""
    for row, time in enumerate(at):
        i = max(0, min(_before(levels, time) - 1, len(levels) - 2))
        found[row] = values[i]
        if len(levels) > 1:
            span, rise = levels[i + 1] - levels[i], values[i + 1] - values[i]
            s, early, late = (
                (time - levels[i]) / span,
                min(rates[i] * span, 3 * rise),
                min(rates[i + 1] * span, 3 * rise),
            )
            found[row] += rise * s * s * (3 - 2 * s) + s * (1 - s) * (early * (1 - s) - late * s)
