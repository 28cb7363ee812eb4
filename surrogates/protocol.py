"""What networks, baselines and the solver have in common: each answers questions with predictions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.history import History
from dielast.simulate.result import Fields, Status
from dielast.surrogates.data.inputs import split_config

type Arrays = Mapping[str, NDArray[np.float64]]


@dataclass(frozen=True)
class Question:
    """What the material and the specimen of a `Case.config()` do under `history`, at `time` (n,) in s."""

    config: Mapping[str, Any]
    history: History
    time: NDArray[np.float64]
    unpowered: History | None = None  # the same without its odd loads, if their effects are wanted
    like: Fields | None = None  # its frames and nodes are those at which fields are wanted
    case: Case | None = None  # the solver needs it, since `config` has only the hash of a mesh

    @cached_property
    def inputs(self) -> tuple[dict[str, float], dict[str, str]]:
        """Its numbers and its labels, by dotted key."""
        return split_config(self.config)

    @property
    def numbers(self) -> dict[str, float]:
        return self.inputs[0]


@dataclass(frozen=True)
class Prediction:
    """Curves (n,) of one case by name, as in a `Result`, and the bounds of their 90% intervals.

    The bounds are NaN if the dataset had too few cases to calibrate them. `outside` has a sentence for
    each input beyond the training set. If the case is foreseen to lose its stability, `critical_time` (s) and
    `critical_voltage` (kV) say where, and the predicted curves and bounds are NaN after that. A model that knows
    stability adds the curves `criticality` and `criticality_upper`, and says if the case `is_near_limit`.
    """

    curves: Arrays
    lower: Arrays = field(default_factory=dict)
    upper: Arrays = field(default_factory=dict)
    outside: Mapping[str, str] = field(default_factory=dict)
    critical_time: float | None = None
    critical_voltage: float | None = None
    is_near_limit: bool = False
    effects: Arrays = field(default_factory=dict)  # (n,), the changes of curves that the odd loads cause
    nodal: Arrays = field(default_factory=dict)  # (frame, node, …), as in `Fields`
    status: Status = "ok"
    message: str = ""  # why the curves end early, if the solver says


class Predictor(Protocol):
    def answer(self, questions: Sequence[Question]) -> list[Prediction]:
        """One for each question. It leaves out the curves, effects and fields that it cannot give."""
        ...


def with_effects(
    answer: Callable[[Sequence[Question]], list[Prediction]], questions: Sequence[Question]
) -> list[Prediction]:
    """The predictions of `answer`, with the wanted effects as differences from its answers to the unpowered loads."""
    predictions = answer(questions)
    idle = {k: replace(q, history=q.unpowered, like=None) for k, q in enumerate(questions) if q.unpowered}
    for k, other in zip(idle, answer([*idle.values()]), strict=True):
        effects = {name: values - other.curves[name] for name, values in predictions[k].curves.items()}
        predictions[k] = replace(predictions[k], effects=effects)
    return predictions
