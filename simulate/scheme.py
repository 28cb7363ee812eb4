"""TR-BDF2 and its step control, shared by the point and the finite elements.

A step is a trapezoidal stage to the fraction GAMMA and a BDF2 stage to its end. Each solves
y = base + DIAGONAL h ẏ. The method is second order, L-stable, and needs no history across a corner.
"""

from math import ceil, sqrt
from typing import Any

from dielast.simulate.jit import inlined, kernel

GAMMA = 2 - sqrt(2)
DIAGONAL = GAMMA / 2
FROM_MIDDLE = 1 / (GAMMA * (2 - GAMMA))  # the second base is FROM_MIDDLE y(γ) + (1 - FROM_MIDDLE) y(0)
_W = sqrt(2) / 4
QUADRATURE = ((1 - _W) / 3, (3 * _W + 1) / 3, DIAGONAL / 3)  # third order, at 0, GAMMA and 1
ERROR = (_W - QUADRATURE[0], _W - QUADRATURE[1], DIAGONAL - QUADRATURE[2])
RESTING_ENERGY = 1e-13  # times the shear modulus: below this an energy is round-off
MAX_GROWTH = 5.0
RUNAWAY_STRETCH = 30.0  # no rubber survives it


@kernel
def step_factor(error: float) -> float:
    """The next step over the last one, whose error was `error` times the tolerance."""
    return min(MAX_GROWTH, max(0.1, 0.9 * max(error, 1e-12) ** (-1 / 3)))


@kernel
def fit_step(step: float, remaining: float) -> float:
    """About `step`, but such that equal steps end on the next corner and leave no sliver."""
    return step if remaining > 1e15 * step else remaining / max(1.0, ceil(remaining / step - 0.1))


@kernel
def has_collapsed(step: float, elapsed: float, length: float, tolerance: float) -> bool:
    """Whether steps are too short to go on, `elapsed` into a smooth piece of the load of this `length`."""
    return step < max(min(1e-5, tolerance / 100) * elapsed, 1e-20 * min(length, 1.0))


@kernel
def most_attempts(tolerance: float) -> int:
    """How many steps may be tried in one smooth piece of the load, so that no solve crawls on for ever."""
    return int(1000 * max(1.0, 1e-3 / tolerance) ** (1 / 3))


@kernel
def is_running_away(last_speed: float, mean_speed: float) -> bool:
    """Whether steps collapsed at a limit point, where the speed grows as the inverse root of the time left."""
    return last_speed > 10 * mean_speed > 0


@kernel
def relative_error(error: float, mechanical: float, electric: float, scales: Any) -> float:
    """The largest relative error of a step, from that of its dissipation and the energies of its errors.

    `scales` are the peak mechanical and electric energies so far.
    """
    electric_error = sqrt(electric / scales[1]) if scales[1] > 0 else 0.0
    return max(sqrt(mechanical / scales[0]), electric_error, abs(error) / (5 * (scales[0] + scales[1])))


@inlined
def weights(s: float) -> tuple[float, float, float]:
    """Weights of the three nodes of a step in the parabola through them, at the fraction `s`."""
    return (s - GAMMA) * (s - 1) / GAMMA, s * (s - 1) / (GAMMA * (GAMMA - 1)), s * (s - GAMMA) / (1 - GAMMA)


@kernel
def work_until(s: float, force: Any, first_move: float, second_move: float) -> float:
    """∫ f dx to the fraction `s` of a step, from f at its nodes and x(γ) - x(0), x(1) - x(0)."""
    total = 0.0
    for gauss in (0.5 - sqrt(3) / 6, 0.5 + sqrt(3) / 6):
        at = s * gauss
        w = weights(at)
        speed = first_move * (2 * at - 1) / (GAMMA * (GAMMA - 1)) + second_move * (2 * at - GAMMA) / (
            1 - GAMMA
        )
        total += s / 2 * (w[0] * force[0] + w[1] * force[1] + w[2] * force[2]) * speed
    return total


@kernel
def dissipated_until(s: float, step: float, power: Any) -> float:
    """∫ power dt to the fraction `s` of a step, from the power at its nodes. It never falls with `s`."""

    def area(until: float) -> float:
        early, late = min(until, GAMMA), max(until - GAMMA, 0.0)
        rising = early * (power[0] + (power[1] - power[0]) * early / (2 * GAMMA))
        return rising + late * (power[1] + (power[2] - power[1]) * late / (2 * (1 - GAMMA)))

    whole = step * (QUADRATURE[0] * power[0] + QUADRATURE[1] * power[1] + QUADRATURE[2] * power[2])
    return whole * area(s) / area(1.0) if whole != 0 else 0.0


@inlined
def load_at(time: Any, values: Any, first: int, last: int, elapsed: float) -> float:
    """A piecewise linear load, `elapsed` after its row `first` and no later than its row `last`.

    Counting from the row keeps the digits of a microsecond that comes after hours.
    """
    origin = time[first]
    while last - first > 1:
        middle = (first + last) // 2
        if time[middle] - origin <= elapsed:
            first = middle
        else:
            last = middle
    share = (elapsed - (time[first] - origin)) / (time[last] - time[first])
    return values[first] + share * (values[last] - values[first])
