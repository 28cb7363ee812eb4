"""Where steps must land: the corners of a tabulated load."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.jit import kernel
from dielast.simulate.scheme import load_at

_SMALLEST_FEATURE = 1e-5  # of a load's range; the chords of a sine stay below it
_BALANCE_DEPTH = 24


def find_corners(
    time: NDArray[np.float64], loads: NDArray[np.float64], tolerance: float
) -> NDArray[np.int64]:
    """Rows, the first and the last among them, between which each load is smooth.

    `time` is (n,) and `loads` is (channel, n). Smooth means close to one cubic, relative to the load's
    range, so the count follows the shape of the history and not the number of its rows.
    """
    spread = np.ptp(loads, axis=1)
    varying = spread > 0
    scaled = (loads[varying] - loads[varying, :1]) / spread[varying, None]
    is_corner = np.zeros(len(time), bool)
    _split(time, np.ascontiguousarray(scaled), max(tolerance / 3, _SMALLEST_FEATURE), is_corner)
    return np.flatnonzero(is_corner)


def even_steps(time: NDArray[np.float64], corners: NDArray[np.int64], steps: int) -> NDArray[np.int64]:
    """How many of about `steps` equal steps fall between each two corners."""
    return np.maximum(1, np.round(steps * np.diff(time[corners]) / (time[-1] - time[0]))).astype(np.int64)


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
def _split(time: NDArray, loads: NDArray, tolerance: float, is_corner: NDArray) -> None:
    is_corner[0] = is_corner[-1] = True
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
            is_corner[farthest] = True
            pending.append((first, farthest, depth + 1))
            pending.append((farthest, last, depth + 1))
    # A split that was held near the middle need not be a corner.
    rows, first = np.flatnonzero(is_corner), 0
    for i in range(1, len(rows) - 1):
        is_corner[rows[i]] = False
        for values in loads:
            is_corner[rows[i]] |= not _is_smooth(time, values, first, rows[i + 1], tolerance)
        first = rows[i] if is_corner[rows[i]] else first
