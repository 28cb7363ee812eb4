"""Prediction intervals, and the upper bound of the criticality, by split conformal calibration."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.norms import time_weights

LEVEL = 0.9
CRITICAL_LEVEL = 0.95
LEAST_FACTOR = 1.03  # on the criticality; the mesh alone can move a critical voltage by as much
_POLE = 1.05  # the criticality at which an interval would be infinite
_POWERS = np.linspace(0, 2, 21)

type Series = Sequence[NDArray[np.float64]]  # (time,) for each case


def spread(values: Tensor, domain: Domain, name: str) -> Tensor:
    """The scale of the error of an output's predicted `values` (…, time), which is taken to be their peak so far."""
    output = domain.outputs[name]
    if output.unpowered is not None:
        return torch.cummax((values - values[..., :1]).abs(), dim=-1).values + 0.1 * (
            output.effect or output.scale
        )
    peak = torch.cummax((values - output.rest).abs(), dim=-1).values
    # Under one odd load, an odd output and its error vanish together. Others pass through zero with an error.
    return peak if output.is_odd and len(domain.odd_loads) == 1 else peak + output.scale


def nearness(criticality: NDArray[np.float64]) -> NDArray[np.float64]:
    """How near the limit a case has come (time,), from 1 far from it to 21. A power of it widens an interval."""
    return _POLE / (_POLE - np.maximum.accumulate(criticality).clip(max=1))


def widening(times: Series, scores: Series, nearnesses: Series) -> float:
    """The power of the nearness that the `LEVEL` quantile of the `scores` follows best, by quantile regression."""
    weights = np.concatenate([time_weights(time) for time in times])
    logs, near = np.log(np.concatenate(scores) + 1e-30), np.log(np.concatenate(nearnesses))

    def pinball(power: float) -> float:
        left = logs - power * near
        left = left - np.quantile(left, LEVEL, weights=weights, method="inverted_cdf")
        return weights @ np.maximum(LEVEL * left, (LEVEL - 1) * left)

    return round(float(min(_POWERS, key=pinball)), 1)


def half_width(times: Series, scores: Series) -> float | None:
    """The multiple of `spread` that contains the true value for `LEVEL` of a new case's time, on average.

    `scores` are errors over spreads, of cases kept apart for this. Cases are exchangeable and times are not,
    so the finite-sample correction counts cases (Angelopoulos and others, Conformal Risk Control, 2024).
    None if there are too few.
    """
    needed = LEVEL * (len(scores) + 1)
    if needed > len(scores):
        return None
    pooled, weights = np.concatenate(scores), np.concatenate([time_weights(time) for time in times])
    order = np.argsort(pooled)
    return float(pooled[order][min(int(np.searchsorted(np.cumsum(weights[order]), needed)), len(order) - 1)])


def critical_factor(peaks: Sequence[float]) -> float | None:
    """The factor that lifts the criticality to 1 in time for `CRITICAL_LEVEL` of new unstable cases.

    `peaks` are the highest criticalities of unstable cases that were kept apart, up to their true end. If they are
    too few for that level it is at least `LEVEL`, and if they are too few for this too there is None.
    """
    if LEVEL * (len(peaks) + 1) > len(peaks):
        return None
    rank = max(1, math.floor((1 - CRITICAL_LEVEL) * (len(peaks) + 1) + 1e-9))
    return max(LEAST_FACTOR, 1 / sorted(peaks)[rank - 1])
