"""What the time loop asks of a method of integration."""

from collections.abc import Sequence
from typing import Any, Protocol

from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.stability import Stability
from dielast.simulate.fe.stepping.controllers import StepPlan
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.terms.term import Stage


class Scheme(Protocol):
    """It takes steps with its `solver`, and measures their errors against scales that the loop keeps for it."""

    @property
    def solver(self) -> Iteration: ...

    def step(
        self, past: Sequence[TimeLevel], rows: tuple[int, int], plan: StepPlan, stability: Stability
    ) -> tuple[list[TimeLevel], Stage, Stability]:
        """`past` with the new levels after it, and the last stage; or `Refused`. The segment lies between `rows`."""

    def first_scales(self, level: TimeLevel) -> Any:
        """The scales at t = 0."""

    def errors(self, levels: Sequence[TimeLevel], scales: Any, plan: StepPlan) -> tuple[Any, float, float]:
        """The next scales, and the two errors of a `Trial`, for the step just taken."""

    def after_rejection(self, scales: Any, tried: Any) -> Any:
        """The `scales` to go on with, once a step that had those `tried` is rejected."""

    def closer(self, scales: Any) -> "Scheme | None":
        """The scheme for another march, if one has ended with `scales` that are too small for this one to resolve."""
