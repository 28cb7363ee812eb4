"""The paper's three integrators, on its 1-D problem.

A state is (Cv11, Cv22, Ev1). As in the paper, nothing holds det Cv = Cv11 Cv22² at 1. `records` come from
`records_of`, a `wave` is (time to the peak, peak stretch, peak field), and `times` (n,) include the
peak. An integrator returns its states (n, 3) at `times`, and the number of its steps.

RK5 takes 1e8 steps, so the formulas of the plain law are compiled here for the principal values.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
from numpy.lib.recfunctions import merge_arrays
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import root

from dielast.datasets.errors import SweepStopped
from dielast.simulate.constitutive import reference
from dielast.simulate.constitutive.layout import tabulate
from dielast.simulate.constitutive.material import Material
from dielast.simulate.jit import inlined, kernel

Array = NDArray[np.float64]
State = tuple[float, float, float]
Wave = tuple[float, float, float]

AT_REST = (1.0, 1.0, 0.0)
_IMAGINARY_STEP = 1e-30  # f'(x) = Im f(x + ih)/h has no cancellation

_modulus, _viscosity = inlined(reference.parametric_modulus), inlined(reference.parametric_viscosity)
_flow_rule, _relaxation_rate = inlined(reference.flow_rule), inlined(reference.relaxation_rate)


def records_of(material: Material) -> Any:
    """One record (1,) with the constants of `material` and those of its viscous branch."""
    table = tabulate(material)
    merged = merge_arrays([table.constants, table.branches[0]], flatten=True)
    return merged.view((np.record, merged.dtype))


@inlined
def _rates(m: Any, wave: Wave, time: float, state: State) -> State:
    share = 1 - abs(time / wave[0] - 1)
    stretch, field = 1 + share * (wave[1] - 1), share * wave[2]
    C1, C2 = stretch * stretch, 1 / stretch
    Ce1, Ce2 = C1 / state[0], C2 / state[1]
    I1e = Ce1 + 2 * Ce2
    modulus = _modulus(m, I1e)
    fluidity = modulus / _viscosity(m, state[0] + 2 * state[1], (modulus * (Ce1 - Ce2)) ** 2 / 3)
    return (
        _flow_rule(fluidity, C1, state[0], I1e),
        _flow_rule(fluidity, C2, state[1], I1e),
        _relaxation_rate(m, C1, 1.0) * (field - state[2]),
    )


@kernel
def rates(time: float, state: Array, records: Any, wave: Wave) -> State:
    """The time derivative of `state` (3,)."""
    return _rates(records[0], wave, time, (state[0], state[1], state[2]))


def nominal_stress(records: Any, stretch: Array, field: Array, states: Array) -> Array:
    """S11 (n,) in kPa, for `stretch` (n,), `field` (n,) in kV/mm and `states` (n, 3)."""
    material, axis = reference.Parametric(records[0], records), reference.IDENTITY[0]

    def energy(stretch: complex, field: float, state: Array) -> complex:
        F, Cv = np.diag([stretch, stretch**-0.5, stretch**-0.5]), np.diag(state[[0, 1, 1]])
        return reference.free_energy(material, F, field * axis, [Cv], state[2] * axis)

    return np.imag(list(map(energy, stretch + 1j * _IMAGINARY_STEP, field, states))) / _IMAGINARY_STEP


@inlined
def _plus(state: State, factor: float, slope: State) -> State:
    return state[0] + factor * slope[0], state[1] + factor * slope[1], state[2] + factor * slope[2]


@kernel
def _rk5_steps(records: Any, wave: Wave, start: float, h: float, count: int, y: State) -> State:
    m = records[0]
    for step in range(count):
        t = start + step * h
        k1 = _rates(m, wave, t, y)
        k2 = _rates(m, wave, t + h / 2, _plus(y, h / 2, k1))
        k3 = _rates(m, wave, t + h / 4, _plus(y, h / 16, _plus(k2, 3.0, k1)))
        k4 = _rates(m, wave, t + h / 2, _plus(y, h / 2, k3))
        k5 = _rates(m, wave, t + 3 * h / 4, _plus(y, -3 * h / 16, _plus(_plus(k2, -2.0, k3), -3.0, k4)))
        sixth = _plus(_plus(_plus(_plus(k1, 4.0, k2), 6.0, k3), -12.0, k4), 8.0, k5)
        k6 = _rates(m, wave, t + h, _plus(y, h / 7, sixth))
        ends, quarters = _plus(k1, 1.0, k6), _plus(k3, 1.0, k5)
        y = _plus(y, 7 * h / 90, _plus(_plus(ends, 32 / 7, quarters), 12 / 7, k4))
    return y


def _fixed_steps(
    advance: Callable[[float, float, int, Any], Any], times: Array, step: float, tick: Callable[[], None]
) -> tuple[Array, int]:
    states, total = [AT_REST], 0
    for start, end in pairwise(times.tolist()):
        count = ceil((end - start) / step * (1 - 1e-9))
        states.append(advance(start, (end - start) / count, count, states[-1]))
        total += count
        tick()
    return np.array(states), total


def rk5(records: Any, wave: Wave, times: Array, step: float, tick: Callable[[], None]) -> tuple[Array, int]:
    """Explicit fifth-order Runge-Kutta with steps of at most `step` s. It calls `tick` at each time."""
    return _fixed_steps(partial(_rk5_steps, records, wave), times, step, tick)


def rk5_limit(records: Any, stretch: float) -> float:
    """The longest step in s for which RK5 damps a disturbance of Ev at a held `stretch`, by bisection."""
    held = 1e30  # at the peak of so slow a wave, the load does not move
    disturbed = (stretch**2, 1 / stretch, 1.0)
    stable, unstable = 1e-18, 1e9
    while unstable > 1.0001 * stable:
        step = (stable * unstable) ** 0.5
        Ev = _rk5_steps(records, (held, stretch, 0.0), held, step, 100, disturbed)[2]
        stable, unstable = (step, unstable) if abs(Ev) <= 1 else (stable, step)
    return stable


def backward_euler(
    records: Any, wave: Wave, times: Array, step: float, tick: Callable[[], None]
) -> tuple[Array, int]:
    """Backward Euler with steps of at most `step` s, each solved by SciPy. It calls `tick` at each time."""

    def residual(state: Array, time: float, h: float, old: Array) -> Array:
        return state - old - h * np.array(rates(time, state, records, wave))

    def advance(start: float, h: float, count: int, state: Any) -> Any:
        for time in start + h * np.arange(1, count + 1):
            solution = root(residual, state, args=(time, h, state), tol=1e-10)
            # MINPACK also gives up where round-off in the stiff row of Ev is all that is left.
            if not solution.success and not np.abs(solution.fun[:2]).max() < 1e-9:
                raise SweepStopped(f"backward Euler fails at {time:g} s: lower study.euler_step")
            state = solution.x
        return state

    return _fixed_steps(advance, times, step, tick)


def adaptive(records: Any, wave: Wave, times: Array, method: str, tolerance: float) -> tuple[Array, int]:
    """SciPy's `BDF` or `Radau` at a relative `tolerance`, restarted at the peak."""
    states, steps = [np.array(AT_REST)], 0
    options = {"args": (records, wave), "rtol": tolerance, "atol": tolerance / 100, "dense_output": True}
    for half in (times[: len(times) // 2 + 1], times[len(times) // 2 :]):
        solution = solve_ivp(rates, half[[0, -1]], states[-1], method, **options)
        if not solution.success:
            raise SweepStopped(f"SciPy's {method} fails: {solution.message}")
        states.extend(solution.sol(half[1:]).T)
        steps += len(solution.t) - 1
    return np.array(states), steps
