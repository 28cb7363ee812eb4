"""The L2 norms in which errors are trained and reported."""

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.volumes import volume_weights
from dielast.simulate.result import Fields

SHEAR_WEIGHTS = np.array([1, 1, 1, 2, 2, 2.0])  # each shear stress occurs twice in the tensor
ROUND_OFF = 1e-9


def is_round_off(size: float, largest: float) -> bool:
    """Whether a quantity of this `size` is only round-off, beside the `largest` one of its unit or beside 1."""
    return size <= ROUND_OFF * max(1.0, largest)


def time_weights(time: NDArray[np.float64]) -> NDArray[np.float64]:
    """Trapezoidal weights (n,) that sum to one."""
    if len(time) == 1:
        return np.ones(1)
    spans = np.diff(time) / (time[-1] - time[0])
    return (np.append(spans, 0) + np.append(0, spans)) / 2


def curve_norm(time: NDArray[np.float64], values: NDArray[np.floating]) -> float:
    """The root mean square over time of `values` (n,)."""
    return float(np.sqrt(time_weights(time) @ np.square(values)))


def field_norm(fields: Fields, values: NDArray[np.floating]) -> float:
    """The root mean square over time and volume of `values` (frame, node) or (frame, node, component)."""
    squares = np.square(values, dtype=float).reshape(*values.shape[:2], -1)
    total = squares @ SHEAR_WEIGHTS if squares.shape[2] == 6 else squares.sum(axis=2)
    return float(np.sqrt(time_weights(fields.time) @ total @ volume_weights(fields)))
