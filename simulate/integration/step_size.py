"""The rules that choose the length of a time step, and that tell when no step can succeed."""

from math import ceil, sqrt
from typing import Any

from dielast.simulate.jit import kernel

RESTING_ENERGY = 1e-13  # times the shear modulus; an energy below this is round-off
MAX_GROWTH = 5.0


@kernel
def relative_error(error: float, mechanical: float, electric: float, scales: Any) -> float:
    """The largest relative error of a step.

    `error` is that of its dissipation, `mechanical` and `electric` are the energies of the errors in the
    internal variables, and `scales` are the peak mechanical and electric energies so far.
    """
    electric_error = sqrt(electric / scales[1]) if scales[1] > 0 else 0.0
    return max(sqrt(mechanical / scales[0]), electric_error, abs(error) / (5 * (scales[0] + scales[1])))


@kernel
def step_factor(error: float) -> float:
    """The ratio of the next step to the last one, whose error was `error` times the tolerance."""
    return min(MAX_GROWTH, max(0.1, 0.9 * max(error, 1e-12) ** (-1 / 3)))


@kernel
def fit_step(step: float, remaining: float) -> float:
    """About `step`, adjusted so that equal steps end on the next breakpoint and leave no sliver."""
    return step if remaining > 1e15 * step else remaining / max(1.0, ceil(remaining / step - 0.1))


@kernel
def has_collapsed(step: float, elapsed: float, length: float, tolerance: float) -> bool:
    """Whether steps are too short to go on, at the time `elapsed` into a load segment of this `length`."""
    return step < max(min(1e-5, tolerance / 100) * elapsed, 1e-20 * min(length, 1.0))


@kernel
def most_attempts(tolerance: float) -> int:
    """How many steps may be tried in one load segment. This limit makes sure that every solve ends."""
    return int(1000 * max(1.0, 1e-3 / tolerance) ** (1 / 3))


@kernel
def is_running_away(last_speed: float, mean_speed: float) -> bool:
    """Whether steps collapsed at a limit point, where the speed grows as the inverse root of the time left."""
    return last_speed > 10 * mean_speed > 0
