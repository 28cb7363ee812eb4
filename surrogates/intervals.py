"""Prediction intervals by split conformal calibration."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from dielast.surrogates.data.domain import Output
from dielast.surrogates.data.norms import time_weights

LEVEL = 0.9


def spread(values: Tensor, output: Output) -> Tensor:
    """The scale of the error of predicted `values` (…, time), which is taken to be their peak so far."""
    if output.unpowered is not None:
        return torch.cummax((values - values[..., :1]).abs(), dim=-1).values + 0.1 * (
            output.effect or output.scale
        )
    peak = torch.cummax((values - output.rest).abs(), dim=-1).values
    # An odd output and its error vanish together. Others pass through zero with an error that does not.
    return peak if output.is_odd else peak + output.scale


def half_width(times: Sequence[NDArray[np.float64]], scores: Sequence[NDArray[np.float64]]) -> float | None:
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
