"""Measuring a trained network's errors, for its intervals and for the bound of its criticality."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from dielast.surrogates import intervals
from dielast.surrogates.data.examples import Example
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.predictions import curves_of


def calibrate(
    network: CurveNetwork, tuning: Sequence[Example], calibration: Sequence[Example]
) -> dict[str, Any]:
    """The keys of a `Description` for its bounds. Their shape comes from `tuning`, and their size from the rest."""
    domain, half_widths, widenings = network.domain, {}, {}
    shaping, sizing = _Errors(network, tuning), _Errors(network, calibration)
    for name in domain.outputs:
        scores = sizing.scores(name)
        if domain.knows_stability:
            widenings[name] = intervals.widening(shaping.times, shaping.scores(name), shaping.nearnesses())
            scores = [
                each / near ** widenings[name] for each, near in zip(scores, sizing.nearnesses(), strict=True)
            ]
        half_widths[name] = intervals.half_width(sizing.times, scores)
    factor = intervals.critical_factor(sizing.critical_peaks()) if domain.knows_stability else None
    return {"half_widths": half_widths, "widenings": widenings, "critical_factor": factor}


class _Errors:
    def __init__(self, network: CurveNetwork, examples: Sequence[Example]) -> None:
        self.domain, self.times = network.domain, [example.result.time for example in examples]
        answers = curves_of(
            network, [e.history for e in examples], [e.parameters for e in examples], self.times
        )
        self.pairs: list[tuple[Example, Tensor]] = list(zip(examples, answers, strict=True))

    def scores(self, name: str) -> intervals.Series:
        column = list(self.domain.outputs).index(name)
        return [
            np.abs(curves[:, column].numpy() - example.result.curves[name])
            / np.maximum(intervals.spread(curves[:, column], self.domain, name).numpy(), 1e-30)
            for example, curves in self.pairs
        ]

    def nearnesses(self) -> intervals.Series:
        return [intervals.nearness(curves[:, -1].numpy()) for _, curves in self.pairs]

    def critical_peaks(self) -> list[float]:
        return [float(curves[:, -1].max()) for example, curves in self.pairs if example.is_unstable]
