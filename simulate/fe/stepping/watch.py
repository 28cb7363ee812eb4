"""What the time loop tells those who watch its accepted steps."""

from collections.abc import Mapping, Sequence
from typing import Any

from dielast.simulate.fe.equilibrium.outcomes import Stop
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.terms.term import Array


class Watch:
    """It takes its state and returns the next one, so that the loop can go back. It overrides what it needs."""

    def begin(self, level: TimeLevel) -> Any:
        """The state at t = 0."""

    def after(self, state: Any, step: Sequence[TimeLevel], is_final: bool) -> Any:
        """The state after the three levels of a `step`, which the solver has just found."""

    def push(self, state: Any) -> Array | None:
        """Forces (unknown,) that the next step is to bear besides its loads."""
        return None

    def stop(self, state: Any) -> Stop | None:
        """Why the solve must end with the last step, if it must."""
        return None

    def statistics(self, state: Any, has_stopped: bool) -> Mapping[str, float]:
        """What it has found by the end."""
        return {}
