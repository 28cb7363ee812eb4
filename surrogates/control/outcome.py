"""The attempts at a target, and what they come to in words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.history import History
from dielast.surrogates.control.knots import MOST_KNOTS
from dielast.surrogates.control.search import VoltageSearch
from dielast.surrogates.control.target import Target
from dielast.surrogates.protocol import Prediction


@dataclass(frozen=True)
class Attempt:
    """The `voltages` (voltage, knot) in kV that a `search` found, and what comes of them on the rows of `target`."""

    search: VoltageSearch
    voltages: NDArray[np.float64]
    target: Target
    loading: History
    predicted: NDArray[np.float64]
    result: Prediction  # of finite elements

    @property
    def solved(self) -> NDArray[np.float64]:
        """The curve (row,) of finite elements, which is NaN from where they stopped."""
        return self.result.curves[self.target.name]

    @property
    def bias(self) -> NDArray[np.float64]:
        """The surrogate's error (row,), or zero where finite elements do not tell."""
        return np.nan_to_num(self.predicted - self.solved)

    @property
    def aim(self) -> Target:
        """What the surrogate should follow. Its error changes little with the voltage, so this cancels most of it."""
        return replace(self.target, values=self.target.values + self.bias)

    @property
    def misses(self) -> NDArray[np.float64]:
        """The size (row,) of its error over the scale, or zero where the target does not count."""
        return np.where(self.target.counts, np.abs(self.solved - self.target.values) / self.search.scale, 0.0)

    @property
    def error(self) -> float:
        """The largest of those; infinite if finite elements stopped early."""
        return float(self.misses.max()) if self.result.status == "ok" else np.inf

    @property
    def worst_row(self) -> dict[str, float]:
        """The time in s of that error, with the target and the value that is reached there."""
        columns = {"time": self.target.time, "target": self.target.values, "reached": self.solved}
        return {name: float(values[self.misses.argmax()]) for name, values in columns.items()}


def best_of(attempts: Sequence[Attempt]) -> Attempt:
    return min(reversed(attempts), key=lambda attempt: attempt.error)


@dataclass(frozen=True)
class Outcome:
    """All attempts in order. `obstacles` say what a missed target would need."""

    tolerance: float
    attempts: tuple[Attempt, ...]
    has_stalled: bool  # a further correction would not help
    obstacles: tuple[str, ...]
    outside: Mapping[str, str]

    @property
    def best(self) -> Attempt:
        return best_of(self.attempts)

    @property
    def scale(self) -> float:
        """The largest change that the voltage must cause. Errors are shares of it."""
        return self.best.search.scale

    @property
    def is_met(self) -> bool:
        return self.best.error <= self.tolerance

    def describe(self) -> str:
        if self.best.result.status != "ok":
            return (
                f"The target is out of reach, and the voltage is not safe to use: {self.best.result.message}"
            )
        return "\n".join(self._sentences())

    def _sentences(self) -> Iterator[str]:
        best, first = self.best, self.attempts[0]
        yield (
            f"Finite elements follow the {best.target.name} within {best.error:.2%} of its change of "
            f"{self._with_unit(self.scale)}, with up to {best.voltages.max():.4g} kV."
        )
        if best is not first and np.isfinite(first.error):
            yield f"The surrogate's first answer, before any correction, was within {first.error:.2%}."
        if not self.is_met:
            yield self._advice()
            yield self._reach()
        for name, voltage in zip(best.target.voltages, best.voltages, strict=True):
            if voltage[0]:
                yield f"The {name} starts at {voltage[0]:.3g} kV, since the target does not start at rest."
            if voltage[-1] > 1e-3 * best.voltages.max():
                yield (
                    f"The {name} ends at {voltage[-1]:.3g} kV, and holding it longer is not checked: "
                    "return_time=… brings it back to zero."
                )
        yield from (f"Beyond the training set: {each}." for each in self.outside.values())

    def _advice(self) -> str:
        tolerance = f"tolerance of {self.tolerance:.2%}"
        if self.obstacles:
            return f"The target is out of reach at a {tolerance}: it needs {', and '.join(self.obstacles)}."
        if not self.has_stalled:
            advice = "raise corrections"
        elif len(self.best.search.knots) == MOST_KNOTS:
            advice = f"the target has more detail than {MOST_KNOTS} knots can follow, so smooth or shorten it"
        else:
            advice = "further corrections do not help, so smooth the target or raise tolerance"
        return f"That misses the {tolerance}: {advice}."

    def _reach(self) -> str:
        best, row = self.best, self.best.worst_row
        sentence = (
            f"At t = {row['time']:.4g} s the target is {self._with_unit(row['target'])}, "
            f"and {self._with_unit(row['reached'])} is reached."
        )
        side, word = (1, "highest") if row["target"] > row["reached"] else (-1, "lowest")
        reached, wanted = (
            (side * each[best.target.counts]).max() for each in (best.solved, best.target.values)
        )
        noticeable = self.tolerance * self.scale
        if side * row["reached"] + noticeable < reached < wanted - noticeable:
            return f"{sentence} The {word} at any time is {self._with_unit(side * reached)}."
        return sentence

    def _with_unit(self, value: float) -> str:
        unit = self.best.target.unit
        return f"{value:.4g}" + f" {unit}" * (unit != "1")
