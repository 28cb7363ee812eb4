"""One time step of the cube, and the cube at any time within that step."""

from math import log
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.layout import Materials
from dielast.simulate.constitutive.tensors import Vector
from dielast.simulate.integration import step_size, tr_bdf2
from dielast.simulate.integration.tr_bdf2 import DIAGONAL, ERROR, FROM_MIDDLE, GAMMA
from dielast.simulate.jit import inlined, routine
from dielast.simulate.point.cube import EQUIBIAXIAL, FOUND, Instant, Support, equilibrium, field

# The rows of a `Workspace`: the three time levels of a step, and one for anything else.
START, MIDDLE, END, SPARE = range(4)


class Workspace(NamedTuple):
    """The law's arrays (row, component), which are allocated once. `SPARE` of `internal` is a stage's base."""

    flows: NDArray[np.float64]
    internal: NDArray[np.float64]
    rates: NDArray[np.float64]


def workspace(materials: Materials) -> Workspace:
    sizes = materials.flows_size, materials.internal_size, materials.internal_size
    return Workspace(*(np.zeros((SPARE + 1, size)) for size in sizes))


@inlined
def copy_row(values: NDArray, source: int, target: int) -> None:
    for i in range(values.shape[1]):
        values[target, i] = values[source, i]


@inlined
def _combine(values: NDArray, weights: tuple[float, float, float]) -> None:
    """Fill the row `SPARE` with a weighted sum of the time levels."""
    for i in range(values.shape[1]):
        values[SPARE, i] = t.dot(weights, (values[START, i], values[MIDDLE, i], values[END, i]))


@inlined
def distance(before: Instant, after: Instant) -> float:
    """The largest change of a logarithmic stretch."""
    return max(abs(log(after.stretch / before.stretch)), abs(log(after.width / before.width)))


@inlined
def raised_peaks(m: Any, now: Instant, peaks: tuple[float, float]) -> tuple[float, float]:
    """The peak mechanical and electric energies in µJ, with those of `now` taken into account."""
    _, mechanical, electric = law.energies(m, now.state, law.INCOMPRESSIBLE)
    return max(peaks[0], mechanical), max(peaks[1], electric)


@routine
def keep_level(m: Any, now: Instant, work: Workspace, level: int) -> float:
    """Store the internal variables of a time level and their rates. Returns the dissipated power in µJ/s."""
    law.fill_internal(m, now.state, work.flows[level], work.internal[level])
    return law.fill_rates(m, now.state, law.INCOMPRESSIBLE, work.flows[level], work.rates[level])


@routine
def frozen(
    m: Any, branches: NDArray, support: Support, load: Any, near: Instant, Ee: Vector, work: Workspace
) -> tuple[Instant, int]:
    """Equilibrium under `load`, for the lagging field `Ee` and the viscous strains in the row `SPARE`."""
    law.set_lag(work.internal[SPARE], field(support.mode, load[1]), Ee)
    copy_row(work.flows, START, SPARE)
    return equilibrium(m, branches, support, load, near, work.internal[SPARE], 0.0, work.flows[SPARE])


@routine
def adaptive_step(
    m: Any, branches: NDArray, support: Support, start: Instant, h: float,
    middle_load: Any, end_load: Any, peaks: Any, work: Workspace,
) -> Any:  # fmt: skip
    """Try a TR-BDF2 step. Returns its time levels, the power dissipated at each, a verdict, and its error."""
    flows, internal, rates = work
    stage, base, power0 = DIAGONAL * h, internal[SPARE], keep_level(m, start, work, START)
    for i in range(len(base)):
        base[i] = internal[START, i] + stage * rates[START, i]
    copy_row(flows, START, MIDDLE)
    middle, verdict = equilibrium(m, branches, support, middle_load, start, base, stage, flows[MIDDLE])
    if verdict != FOUND:
        return (start, start, start), (0.0, 0.0, 0.0), verdict, np.inf
    power1 = keep_level(m, middle, work, MIDDLE)
    _combine(internal, (1 - FROM_MIDDLE, FROM_MIDDLE, 0.0))
    copy_row(flows, MIDDLE, END)
    end, verdict = equilibrium(m, branches, support, end_load, middle, base, stage, flows[END])
    if verdict != FOUND:
        return (start, start, start), (0.0, 0.0, 0.0), verdict, np.inf
    power = (power0, power1, keep_level(m, end, work, END))
    _combine(rates, (h * ERROR[0], h * ERROR[1], h * ERROR[2]))
    mechanical, electric = law.error_energies(m, end.state, flows[END], rates[SPARE], stage)
    error = step_size.relative_error(
        h * t.dot(ERROR, power), mechanical, electric, raised_peaks(m, end, peaks)
    )
    # An elastic cube has no error in Cv, yet the integral of its work needs short steps too.
    return (start, middle, end), power, FOUND, max(error, (distance(start, end) / 2) ** 3)


@routine
def between(
    m: Any, branches: NDArray, support: Support, levels: Any, weights: Vector, load: Any, work: Workspace
) -> tuple[Instant, int]:
    """The cube within a step. Internal variables are interpolated with `weights`, and the rest is solved."""
    a, b, c = levels
    _combine(work.internal, weights)
    Ee = t.mix_vectors(
        1.0, t.mix_vectors(weights[0], a.state.Ee, weights[1], b.state.Ee), weights[2], c.state.Ee
    )
    return frozen(m, branches, support, load, b, Ee, work)


@routine
def euler_step(
    m: Any, branches: NDArray, support: Support, start: Instant, h: float, end_load: Any, work: Workspace
) -> Any:
    """A backward Euler step, returned like `adaptive_step`, with the middle level on the chord."""
    flows, internal, _ = work
    keep_level(m, start, work, START)
    copy_row(flows, START, END)
    end, verdict = equilibrium(m, branches, support, end_load, start, internal[START], h, flows[END])
    if verdict != FOUND:
        return (start, start, start), (0.0, 0.0, 0.0), verdict, np.inf
    power = keep_level(m, end, work, END)
    load = t.mix_vectors(
        1 - GAMMA, (start.stretch, start.voltage, 0.0), GAMMA, (end.stretch, end.voltage, 0.0)
    )
    middle, _ = between(m, branches, support, (start, start, end), (1 - GAMMA, 0.0, GAMMA), load[:2], work)
    copy_row(flows, SPARE, MIDDLE)
    keep_level(m, middle, work, MIDDLE)
    return (start, middle, end), (power, power, power), FOUND, 0.0


@routine
def work_until(s: float, support: Support, levels: Any) -> float:
    """The mechanical and electric work in µJ, from the start of a step to its fraction `s`."""
    a, b, c = levels
    forces, voltages = (a.force, b.force, c.force), (a.voltage, b.voltage, c.voltage)
    pulled = tr_bdf2.work_until(s, forces, b.stretch - a.stretch, c.stretch - a.stretch)
    charged = tr_bdf2.work_until(s, voltages, b.charge - a.charge, c.charge - a.charge)
    return (2 if support.mode == EQUIBIAXIAL else 1) * pulled + charged
