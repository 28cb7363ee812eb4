"""What lies beyond a critical point: the verdict on a path that ends, and the branch on which a body buckles."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dielast.simulate.constitutive.lanes import WIDTH
from dielast.simulate.constitutive.tensors import COLUMNS
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.newton import EXACT, Converged, Hold, Newton
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium, StepFailure
from dielast.simulate.fe.equilibrium.stability import Stability
from dielast.simulate.fe.terms.term import Array, Stage

# Amplitudes are the largest change of a component of F.
_FIRST_AMPLITUDE, _NEARBY, _FARTHEST = 0.003, 0.5, 6.0
_WAVES = np.array([[1.1, 0.3, 0.8], [0.5, 1.3, 0.2], [0.7, 0.4, 0.9]])
_KRYLOV, _BISECTIONS = 12, 4
_SOFTENED = 0.01  # of the volume; if the field has softened more, an instability is a pull-in
_LEANING = 0.05  # a cosine; a path that has less of the mode does not choose its sign


def reason_to_stop(solver: Iteration, stability: Stability, last: Array, stage: Stage, ahead: Stage) -> str:
    """Why nothing follows the iterate `last`, the equilibrium of `stage`. The stage `ahead` is very little later."""
    state = Equilibrium.of(solver.problem, stage, last, solver.forces(last, stage)[0])
    kind = instability(state)
    if stability.unstable_modes < 0 or (
        stability.met_negative_permittivity and state.solid.has_negative_permittivity
    ):
        return "negative_permittivity"
    if stability.passed_event:
        return stability.passed_event
    if not (
        stability.unstable_modes or (isinstance(solver, Newton) and _turns_back(solver, last, stage, ahead))
    ):
        return "no_convergence"
    return stability.near_event or kind


def instability(state: Equilibrium) -> str:
    """What to call an instability in this `state`."""
    return "pull_in" if state.solid.softened_share > _SOFTENED else "limit_load"


def _turns_back(solver: Newton, last: Array, stage: Stage, ahead: Stage) -> bool:
    """Whether the path goes on to an unstable equilibrium that carries less than the load.

    It is followed by the strain that grows fastest, with the load as an unknown. That is so even in a single cell.
    """
    space, size = solver.space, solver.space.size
    with suppress(StepFailure):
        solver.forces(last, stage)
        is_past = solver.factorise(stage) > 0  # within the tolerance, it may be; then the tangent points back
        moved = np.append(last[:size] + solver.problem.mismatch(last[:size], ahead.load_factors), last[size:])
        drive = solver.residual(last, stage) - solver.residual(moved, ahead)
        direction = solver.linear.solve(-drive)
        L, growth = (
            each[size:].reshape(-1, 6, WIDTH) for each in (last, solver.with_linear_strains(direction))
        )
        rates = np.append(np.zeros(size), np.abs(growth) / L[:, COLUMNS])
        fastest = (np.arange(len(rates)) == rates.argmax()) * (rates == space.largest(rates.max()))
        for sign in (-1, 1) if is_past else (1,):
            solver.forces(last, stage)
            solver.factorise(stage)
            for held in _held_along(solver, stage, last, sign * direction, Hold(fastest, drive), _NEARBY):
                if held.push < 0 and solver.factorise(stage, is_verdict=True) > 0:
                    return True
    return False


def buckled(solver: Newton, stage: Stage, guess: Array, start: Array) -> Array:
    """An iterate close to the equilibrium beside the unstable one near `guess`, or `StepFailure`.

    The path to that one began at `start`. The body is held at growing amplitudes of its unstable mode, until it
    no longer needs holding back.
    """
    solver.discard_tangent()
    straight = solver.converge(stage, guess, EXACT).iterate
    solver.factorise(stage)
    mode = unstable_mode(solver, straight - start)
    force, amplitude = mode * solver.linear.is_moving, np.zeros(len(straight))
    amplitude[: solver.space.owned] = force[: solver.space.owned]
    hold, within = Hold(amplitude, force), straight
    for held in _held_along(solver, stage, straight, mode, hold, _FARTHEST):
        if held.push > 0:
            break
        within = held.iterate
    else:
        raise StepFailure
    beyond = held.iterate
    # The mode is so soft that a body which is let go far off swings back past its shape.
    for _ in range(_BISECTIONS):
        solver.discard_tangent()
        held = solver.converge(stage, (within + beyond) / 2, 10 * EXACT, hold)
        within, beyond = (within, held.iterate) if held.push > 0 else (held.iterate, beyond)
    return beyond


def _held_along(
    solver: Newton, stage: Stage, iterate: Array, direction: Array, hold: Hold, farthest: float
) -> Iterator[Converged]:
    """Equilibria under a `hold`, ever farther from `iterate`, which they leave in this `direction` (unknown,)."""
    if not (size := solver.steepest(direction)):
        return
    amplitude, step, slope = 0.0, _FIRST_AMPLITUDE, solver.with_linear_strains(direction / size)
    while amplitude + step < farthest and step > amplitude / 30:
        solver.discard_tangent()
        try:
            held = solver.converge(stage, iterate + step * slope, 10 * EXACT, hold)
        except StepFailure:
            step *= 0.25 if amplitude else 3  # right at a critical point, other modes may be singular too
            continue
        slope, iterate = (held.iterate - iterate) / step, held.iterate
        amplitude, step = amplitude + step, 2 * step
        yield held


def uneven_forces(space: Space) -> Array:
    """Forces (unknown,) with no symmetry, which depend neither on the numbering of the nodes nor on chance."""
    forces, size = np.zeros(space.size), space.largest(np.abs(space.points).max(initial=0.0))
    forces[space.displacement_dofs] = np.cos(space.points @ _WAVES / size)
    return forces


def unstable_mode(solver: Newton, motion: Array) -> Array:
    """An unstable mode (unknown,) of the latest tangent. It points along the `motion` so far, if that has enough of it.

    Stable modes may be softer, so it is the Ritz vector with the most negative compliance.
    """
    space, is_moving = solver.space, solver.linear.is_moving
    motion, bias = motion[: space.size] * is_moving, uneven_forces(space) * is_moving
    loads, responses = np.zeros((2, _KRYLOV, space.size))
    for i in range(_KRYLOV):
        load = responses[i - 1] * is_moving if i else bias.copy()
        for _ in range(2):  # once leaves round-off along the earlier ones
            load -= space.dot(loads, load) @ loads
        loads[i] = load / np.sqrt(space.dot(load, load))
        responses[i] = solver.linear.solve(-loads[i])
    compliances, vectors = np.linalg.eigh([space.dot(loads, each) for each in responses])
    if not compliances[0] < 0:
        raise StepFailure
    mode = vectors[:, 0] @ responses / compliances[0]
    leaning = space.dot(motion, mode)
    if leaning**2 <= _LEANING**2 * space.dot(motion, motion):
        leaning = space.dot(bias, mode)
    return np.copysign(1, leaning) * mode
