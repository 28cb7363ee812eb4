"""The breakpoints of a tabulated load: the rows at which it has a kink, and on which time steps must land.

The part of the load between two breakpoints is called a segment.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dielast.simulate.jit import inlined, kernel

_SMALLEST_FEATURE = 1e-5  # of a load's range; the chords of a sine stay below it
_BALANCE_DEPTH = 24
_KINK = 0.03  # of a load's range; what a change of slope adds up to within a segment


def find_breakpoints(
    time: NDArray[np.float64], loads: NDArray[np.float64], tolerance: float
) -> NDArray[np.int64]:
    """The rows between which every load is smooth. The first and the last row are always among them.

    `time` is (n,) and `loads` is (channel, n). Smooth means close to one cubic, relative to the load's
    range, so the count follows the shape of the history and not the number of its rows.
    """
    spread = np.ptp(loads, axis=1)
    varying = spread > 0
    scaled = (loads[varying] - loads[varying, :1]) / spread[varying, None]
    is_breakpoint = np.zeros(len(time), bool)
    _split(time, np.ascontiguousarray(scaled), max(tolerance / 3, _SMALLEST_FEATURE), is_breakpoint)
    return np.flatnonzero(is_breakpoint)


def find_kinks(
    time: NDArray[np.float64], loads: NDArray[np.float64], breakpoints: ArrayLike
) -> NDArray[np.bool_]:
    """Which segments (segment,) begin with a turn of a load. The others only go on with a curve, such as a sine."""
    rows, slopes = np.asarray(breakpoints), np.diff(loads) / np.diff(time)
    turns = np.abs(np.diff(slopes, prepend=0.0))[:, rows[:-1]] * np.diff(time[rows])
    return (turns > _KINK * np.ptp(loads, axis=1, keepdims=True)).any(axis=0)


def even_steps(lengths: ArrayLike, duration: float, steps: int) -> NDArray[np.int64]:
    """How many of about `steps` equal steps in the whole `duration` fall in segments of these `lengths`, in s."""
    return np.maximum(1, np.round(steps * np.asarray(lengths) / duration)).astype(np.int64)


@inlined
def load_at(time: Any, values: Any, first: int, last: int, elapsed: float) -> float:
    """A piecewise linear load, `elapsed` after its row `first` and no later than its row `last`.

    Time counts from the row, so that a microsecond keeps its digits even after hours of loading.
    """
    origin = time[first]
    while last - first > 1:
        middle = (first + last) // 2
        if time[middle] - origin <= elapsed:
            first = middle
        else:
            last = middle
    share = (elapsed - (time[first] - origin)) / (time[last] - time[first])
    return values[first] + share * (values[last] - values[first])


@kernel
def loads_at(time: NDArray, loads: NDArray, first: int, last: int, elapsed: float, values: NDArray) -> None:
    """Fill `values` (channel,) with `load_at` of each of the `loads` (channel, n)."""
    for channel in range(len(loads)):
        values[channel] = load_at(time, loads[channel], first, last, elapsed)


@kernel
def _is_smooth(time: NDArray, values: NDArray, first: int, last: int, tolerance: float) -> bool:
    length = time[last] - time[first]
    a, d = values[first], values[last]
    b, c = load_at(time, values, first, last, length / 4), load_at(time, values, first, last, 3 * length / 4)
    for row in range(first, last):
        for share in (0.0, 0.5):
            s = (time[row] - time[first] + share * (time[row + 1] - time[row])) / length
            ends = (s - 0.25) * (s - 0.75) * (d * s - a * (s - 1)) * 16 / 3
            inner = s * (s - 1) * (b * (s - 0.75) - c * (s - 0.25)) * 32 / 3
            if abs(ends + inner - values[row] - share * (values[row + 1] - values[row])) > tolerance:
                return False
    return True


@kernel
def _split(time: NDArray, loads: NDArray, tolerance: float, is_breakpoint: NDArray) -> None:
    is_breakpoint[0] = is_breakpoint[-1] = True
    pending = [(0, len(time) - 1, 0)]
    while pending:
        first, last, depth = pending.pop()
        # Splitting off one cycle at a time would take quadratic time, so deep splits stay near the middle.
        margin = max(1, (last - first) // 4) if depth > _BALANCE_DEPTH else 1
        farthest, distance = -1, -1.0
        for values in loads:
            if last - first < 2 or _is_smooth(time, values, first, last, tolerance):
                continue
            slope = (values[last] - values[first]) / (time[last] - time[first])
            for row in range(first + margin, last - margin + 1):
                from_chord = abs(values[row] - values[first] - slope * (time[row] - time[first]))
                if from_chord > distance:
                    farthest, distance = row, from_chord
        if farthest >= 0:
            is_breakpoint[farthest] = True
            pending.append((first, farthest, depth + 1))
            pending.append((farthest, last, depth + 1))
    # A split that was kept near the middle need not be a kink.
    rows, first = np.flatnonzero(is_breakpoint), 0
    for i in range(1, len(rows) - 1):
        is_breakpoint[rows[i]] = False
        for values in loads:
            is_breakpoint[rows[i]] |= not _is_smooth(time, values, first, rows[i + 1], tolerance)
        first = rows[i] if is_breakpoint[rows[i]] else first
