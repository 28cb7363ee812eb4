"""The baseline for data with inertia or a circuit: a linear state-space model, identified from the training cases."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.progress import Progress
from dielast.simulate.cases.history import History
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.norms import curve_norm, time_weights
from dielast.surrogates.evaluation.linear_system import LinearSystem, Observed, Runs
from dielast.surrogates.protocol import Prediction, Question

type Array = NDArray[np.float64]
# What a system gives: an odd curve, an even one whole, or the two summands of an even one.
type _Part = Literal["odd", "whole", "effect", "unpowered"]
_DYNAMIC_KEYS = (".density", ".mass", ".damping", ".resistance", ".leakage")
_MOST_MODES, _MOST_FEATURES, _MOST_CASES = 3, 140, 3000
_WORTHWHILE = 0.97  # times the error so far, for one more mode to be kept
_EVEN_ROWS = 65  # beside a case's own, since the square of a ramp is not linear


def is_dynamic(domain: Domain) -> bool:
    return any(key.endswith(_DYNAMIC_KEYS) and highest for key, (_, highest) in domain.ranges.items())


class StateSpace:
    """One `LinearSystem` for each curve. Its order and its schedule are chosen on the network's tuning cases."""

    def __init__(self, domain: Domain, train: Sequence[Example], tuning: Sequence[Example]) -> None:
        self.domain, train = domain, train[:_MOST_CASES]
        self._varied = domain.varied
        self._systems: dict[tuple[str, _Part], LinearSystem] = {}
        wanted: list[tuple[str, _Part]] = []
        for name, output in domain.outputs.items():
            is_split = all(2 * sum(name in e.effects for e in each) > len(each) for each in (train, tuning))
            parts: list[_Part] = (
                ["odd"] if output.is_odd else ["effect", "unpowered"] if is_split else ["whole"]
            )
            wanted += [(name, part) for part in parts if output.scale]
        with Progress("Fitting a linear state-space model", len(wanted)) as progress:
            for key in wanted:
                observed, judge = (self._observed(each, *key) for each in (train, tuning))
                if observed and judge:
                    self._systems[key] = self._identified(observed, judge)
                progress.advance()

    def answer(self, questions: Sequence[Question]) -> list[Prediction]:
        return list(map(self._predicted, questions))

    def _predicted(self, question: Question) -> Prediction:
        curves, effects = dict[str, Array](), dict[str, Array]()
        for (name, part), system in self._systems.items():
            runs = self._runs(question.numbers, question.history, question.time, part)
            values = np.interp(question.time, runs.time, system.response(runs))
            curves[name] = curves.get(name, self.domain.outputs[name].rest) + values
            effects |= {name: values} if part == "effect" else {}
        return Prediction(curves, effects=effects)

    def _features(self, parameters: Mapping[str, float]) -> Array:
        """1, the parameters scaled to -1 … 1, and their products."""
        scaled = [2 * each.share_of(parameters[each.key]) - 1 for each in self._varied]
        return np.array([1.0, *scaled, *(a * b for a, b in combinations_with_replacement(scaled, 2))])

    def _runs(self, parameters: Mapping[str, float], history: History, rows: Array, part: _Part) -> Runs:
        domain, time = self.domain, np.union1d(rows, np.linspace(rows[0], rows[-1], _EVEN_ROWS))
        loads, others = history.at(time).loads, []
        odd = np.column_stack([loads[each.name] for each in domain.odd_loads])
        if part != "odd":
            odd *= domain.field_factor(parameters)
        if part in ("whole", "unpowered"):
            others = [np.ones_like(time), *(loads[c.name] - c.rest for c in domain.applied if not c.is_odd)]
        powers = () if part in ("odd", "unpowered") else (2, 4) if domain.is_symmetric else (1, 2, 4)
        features = self._features(parameters)[None]
        return Runs(np.array([len(time)]), features, time, odd, powers, np.reshape(others, (-1, len(time))).T)

    def _observed(self, examples: Sequence[Example], name: str, part: _Part) -> Observed | None:
        """The cases in which this part of the curve is known and not zero, if there are any."""
        runs, values, weights = [], [], []
        for example in examples:
            curves = {"effect": example.effects, "unpowered": example.unpowered}.get(
                part, example.result.curves
            )
            if name not in curves:
                continue
            curve = curves[name] - (0.0 if part == "effect" else self.domain.outputs[name].rest)
            if size := curve_norm(example.result.time, curve):
                runs.append(self._runs(example.parameters, example.history, example.result.time, part))
                own, time = np.searchsorted(runs[-1].time, example.result.time), runs[-1].time
                values.append(np.interp(time, example.result.time, curve))
                weights.append(np.bincount(own, np.sqrt(time_weights(example.result.time)) / size, len(time)))
        return Observed(Runs.joined(runs), np.concatenate(values), np.concatenate(weights)) if runs else None

    def _identified(self, observed: Observed, tuning: Observed) -> LinearSystem:
        """Modes are added while they help, and then the schedule goes from linear to quadratic if that helps."""

        def error(system: LinearSystem) -> float:
            return float(np.median(tuning.errors(system.response(tuning.runs))))

        cases, quadratic = observed.runs.features.shape
        linear = 1 + len(self._varied)
        size = linear if cases >= 2 * linear else 1
        # From a period of the longest history to the Nyquist frequency of the usual row, as logarithms of rad/s.
        spans = np.diff(observed.runs.time)
        slow, fast = (
            np.log(2 * np.pi / self.domain.duration),
            np.log(np.pi / np.percentile(spans[spans > 0], 25)),
        )
        relaxations = [] if observed.runs.is_odd else [slow, (slow + fast) / 2]
        none = np.empty((0, size))
        best = _grown(observed, none, ([0.0, lag, *relaxations] for lag in np.linspace(slow, fast, 5)))
        for _ in range(0 if observed.runs.is_odd else _MOST_MODES):
            grown = _grown(observed, best.poles, ([each, -1.5] for each in np.arange(slow, fast, 0.35)))
            if error(grown) > _WORTHWHILE * error(best):
                break
            best = grown
        if size < quadratic <= min(_MOST_FEATURES, cases / 2):
            best = min(best, observed.fitted(np.pad(best.poles, ((0, 0), (0, quadratic - size)))), key=error)
        return best


def _grown(observed: Observed, poles: Array, candidates: Iterator[list[float]]) -> LinearSystem:
    """The fit from `poles` (pole, feature) and the best of the `candidates` for further ones, at first unscheduled."""
    starts = [np.vstack([poles, np.outer(each, np.eye(poles.shape[1])[0])]) for each in candidates]
    evenly = np.ones(len(observed.runs.counts))
    return observed.fitted(
        min(starts, key=lambda start: observed.errors(observed.with_best_gains(start, evenly)[1]).mean())
    )
