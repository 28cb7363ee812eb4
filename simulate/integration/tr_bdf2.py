"""The TR-BDF2 method, and the integrals of work and dissipation over one of its steps.

A step has three time levels: its start, the fraction GAMMA, and its end. A trapezoidal stage reaches the
second and a BDF2 stage the third. Each solves y = base + DIAGONAL h ẏ. The method is of second order and
L-stable, and it needs no earlier steps, so it restarts at a breakpoint of the load at no cost.
"""

from math import sqrt
from typing import Any

from dielast.simulate.jit import inlined, kernel

GAMMA = 2 - sqrt(2)
DIAGONAL = GAMMA / 2
FROM_MIDDLE = 1 / (GAMMA * (2 - GAMMA))  # the second base is FROM_MIDDLE y(γ) + (1 - FROM_MIDDLE) y(0)
_W = sqrt(2) / 4
QUADRATURE = ((1 - _W) / 3, (3 * _W + 1) / 3, DIAGONAL / 3)  # third-order weights of the levels
ERROR = (_W - QUADRATURE[0], _W - QUADRATURE[1], DIAGONAL - QUADRATURE[2])  # of the local error
ERROR_CONSTANT = (3 * sqrt(2) - 4) / 6  # the local error is this times h³ y‴


@inlined
def weights(s: float) -> tuple[float, float, float]:
    """Weights of the three time levels of a step in the parabola through them, at the fraction `s`."""
    return (s - GAMMA) * (s - 1) / GAMMA, s * (s - 1) / (GAMMA * (GAMMA - 1)), s * (s - GAMMA) / (1 - GAMMA)


@kernel
def work_until(s: float, force: Any, first_move: float, second_move: float) -> float:
    """∫ f dx to the fraction `s` of a step, from f at its levels and x(γ) - x(0), x(1) - x(0)."""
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
    """∫ power dt to the fraction `s` of a step, from the power at its levels. It never falls with `s`."""

    def area(until: float) -> float:
        early, late = min(until, GAMMA), max(until - GAMMA, 0.0)
        rising = early * (power[0] + (power[1] - power[0]) * early / (2 * GAMMA))
        return rising + late * (power[1] + (power[2] - power[1]) * late / (2 * (1 - GAMMA)))

    whole = step * (QUADRATURE[0] * power[0] + QUADRATURE[1] * power[1] + QUADRATURE[2] * power[2])
    return whole * area(s) / area(1.0) if whole != 0 else 0.0
