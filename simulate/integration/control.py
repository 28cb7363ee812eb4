"""The controller of step sizes, for the point and for the finite elements.

Each function takes a `Control` and returns the next. Python calls them as they stand, and kernels compile them in.
Times are in s. `elapsed` counts from the breakpoint at which a segment of this `length` began, and errors are
multiples of the tolerance.
"""

from math import inf
from typing import NamedTuple

from numba.extending import register_jitable

from dielast.simulate.integration import step_size


class Control(NamedTuple):
    """The state of the controller."""

    proposed: float = inf  # the next step
    step: float = inf  # the one that was last planned
    failures: int = 0  # steps in a row that found no equilibrium
    rejections: int = 0  # for their error, in this segment
    attempts: int = 0  # since the milestone
    milestone: float = 0.0


@register_jitable
def entered(control: Control) -> Control:
    """At the start of a segment."""
    return Control(control.proposed, control.step, control.failures, 0, 0, 0.0)


@register_jitable
def proposing(control: Control, step: float) -> Control:
    return Control(
        step, control.step, control.failures, control.rejections, control.attempts, control.milestone
    )


@register_jitable
def planned(control: Control, elapsed: float, length: float, headway: float) -> tuple[Control, float]:
    """With the next step, and the time at which that ends. Attempts count afresh after this share of `headway`."""
    proposed, _, failures, rejections, attempts, milestone = control
    if elapsed > milestone + headway * length:
        milestone, attempts = elapsed, 0
    step = step_size.fit_step(proposed, length - elapsed)
    until = length if step == length - elapsed else elapsed + step
    return Control(proposed, step, failures, rejections, attempts + 1, milestone), until


@register_jitable
def judged(control: Control, error: float, is_accepted: bool) -> Control:
    """After a step that found its equilibria."""
    _, step, failures, rejections, attempts, milestone = control
    failures, rejections = (0, rejections) if is_accepted else (failures, rejections + 1)
    return Control(step * step_size.step_factor(error), step, failures, rejections, attempts, milestone)


@register_jitable
def failed(control: Control, cut: float) -> Control:
    """After a step that found no equilibrium. The next one is shorter by the factor `cut`."""
    _, step, failures, rejections, attempts, milestone = control
    return Control(step / cut, step, failures + 1, rejections, attempts, milestone)
