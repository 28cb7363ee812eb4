"""Errors of one answer against the finite element result, and their statistics over cases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.result import Fields, Result
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.norms import ROUND_OFF, curve_norm, field_norm, is_round_off, time_weights
from dielast.surrogates.protocol import Arrays, Prediction

EFFECT = "effect on "  # the prefix of the change of a curve that the voltage causes
TELLING_SHARE = 1 / 3  # of the cases; a quantity that fewer of them have cannot speak for all
INHOMOGENEOUS = "inhomogeneous displacement"


@dataclass(frozen=True)
class ScoredCase:
    """One case: for each predictor its relative errors, and for each model what it predicted."""

    example: Example
    errors: Mapping[str, Mapping[str, float]]
    predictions: Mapping[str, Prediction]

    @property
    def kind(self) -> str:
        return self.example.record.config["loading"]["kind"]

    @property
    def outside(self) -> set[str]:
        return {name for prediction in self.predictions.values() for name in prediction.outside}


def _loop_area(stretch: NDArray[np.float64], force: NDArray[np.floating]) -> float | None:
    """The area between first loading and first unloading, over the stretches that both pass."""
    moves = np.sign(np.diff(stretch))
    turns = np.flatnonzero(moves[1:] != moves[:-1]) + 1
    if not len(turns):
        return None
    peak, end = turns[0], turns[1] if len(turns) > 1 else len(stretch) - 1
    up, down = slice(0, peak + 1), slice(end, peak - 1, -1)
    sign = moves[0]
    at = np.linspace(max(sign * stretch[0], sign * stretch[end]), sign * stretch[peak], 400)
    gap = np.interp(at, sign * stretch[up], force[up]) - np.interp(at, sign * stretch[down], force[down])
    return float(np.trapezoid(gap, at))


def _is_round_off(result: Result, name: str) -> bool:
    peaks = [
        np.abs(values).max()
        for other, values in result.curves.items()
        if result.units[other] == result.units[name]
    ]
    return is_round_off(np.abs(result.curves[name]).max(), max(peaks))


def errors_of(
    prediction: Prediction, example: Example, fields: Fields | None, homogeneous: Arrays
) -> dict[str, float]:
    """Relative errors by quantity. One whose reference is zero throughout, or round-off, has none.

    `homogeneous` has the fields of the homogeneous baseline, if there is one.
    """
    result, answer, ratios = example.result, prediction.curves, {}
    for name, rest in ((each.name, each.rest) for each in example.record.channels.responses):
        if name in answer and not _is_round_off(result, name):
            expected = result.curves[name]
            ratios[name] = (
                curve_norm(result.time, answer[name] - expected),
                curve_norm(result.time, expected - rest),
            )
    for name, values in prediction.nodal.items():
        assert fields is not None
        expected = getattr(fields, name)
        ratios[name] = field_norm(fields, values - expected), field_norm(fields, expected)
        if name == "displacement" and name in homogeneous:
            ratios[INHOMOGENEOUS] = ratios[name][0], field_norm(fields, expected - homogeneous[name])
    for name, change in example.effects.items():
        if name in prediction.effects:
            error = prediction.effects[name] - change
            ratios[EFFECT + name] = curve_norm(result.time, error), curve_norm(result.time, change)
    if "force" in ratios:
        peak = np.abs(result.force).max()
        ratios["peak force"] = abs(np.abs(answer["force"]).max() - peak), peak
    if "force" in ratios and example.record.config["loading"]["kind"] == "cycle":
        found, area = (_loop_area(result.stretch, force) for force in (answer["force"], result.force))
        if found is not None and area is not None:
            ratios["hysteresis area"] = abs(found - area), abs(area)
    return {name: float(error / norm) for name, (error, norm) in ratios.items() if norm > ROUND_OFF}


def statistics(cases: Sequence[ScoredCase]) -> dict[str, dict[str, dict[str, float]]]:
    """By predictor and quantity: the median, 95th percentile and worst error, and the number of cases."""
    collected: dict[str, dict[str, list[float]]] = {}
    for case in cases:
        for predictor, errors in case.errors.items():
            for name, error in errors.items():
                collected.setdefault(predictor, {}).setdefault(name, []).append(error)
    return {
        predictor: {name: summary_of(errors) for name, errors in quantities.items()}
        for predictor, quantities in collected.items()
    }


def baseline_wins(cases: Sequence[ScoredCase], model: str) -> dict[str, dict[str, Any]]:
    """By quantity, the best baseline if its median error is below that of `model`, with both medians."""
    wins: dict[str, dict[str, Any]] = {}
    for baseline in dict.fromkeys(
        name for case in cases for name in case.errors if name not in case.predictions
    ):
        for name in dict.fromkeys(name for case in cases for name in case.errors[model]):
            shared = [
                case for case in cases if name in case.errors[model] and name in case.errors.get(baseline, {})
            ]
            if not shared:
                continue
            ours, theirs = (
                summary_of([c.errors[each][name] for c in shared])["median"] for each in (model, baseline)
            )
            if theirs < min(ours, wins[name]["baseline_median"] if name in wins else np.inf):
                wins[name] = {"baseline": baseline, "baseline_median": theirs, "median": ours}
    return wins


def summary_of(errors: Sequence[float]) -> dict[str, float]:
    # An answer that is not a number is as wrong as can be, and must not drop out of a median.
    errors = [error if np.isfinite(error) else 1e30 for error in errors]
    median, p95 = np.percentile(errors, [50, 95]).tolist()
    return {"median": median, "p95": p95, "worst": max(errors), "cases": len(errors)}


def coverage(cases: Sequence[ScoredCase]) -> dict[str, dict[str, float]]:
    """By model and curve: the mean fraction of a case's time for which the interval contains the true value."""
    shares: dict[str, dict[str, list[float]]] = {}
    for case in cases:
        result = case.example.result
        for model, prediction in case.predictions.items():
            for name, lower in prediction.lower.items():
                if np.isfinite(lower).all() and not _is_round_off(result, name):
                    inside = (lower <= result.curves[name]) & (result.curves[name] <= prediction.upper[name])
                    shares.setdefault(model, {}).setdefault(name, []).append(
                        float(time_weights(result.time) @ inside)
                    )
    return {
        model: {name: float(np.mean(each)) for name, each in curves.items()}
        for model, curves in shares.items()
    }
