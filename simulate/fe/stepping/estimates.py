"""Estimates of the errors of a step: in the internal variables, and in the interpolated outputs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.kernels.outputs import error_energies
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.integration import step_size
from dielast.simulate.integration.tr_bdf2 import DIAGONAL, ERROR, GAMMA

# The peak of s (s - γ) (s - 1) bounds the error of a parabola; outputs use a cubic, which halves it at least.
_INTERPOLATION_CONSTANT = 0.056 * 0.5


def integration_error(
    solver: Iteration, step: Sequence[TimeLevel], energy_peaks: NDArray[np.float64]
) -> float:
    """The relative error in the internal variables of the three levels that `solver` has just found."""
    h, space = step[-1].elapsed - step[0].elapsed, solver.space
    errors = sum(h * weight * level.state.rates for weight, level in zip(ERROR, step, strict=True))
    energies = error_energies(
        solver.problem.elements, solver.problem.materials, solver.trial, errors, DIAGONAL * h
    )
    dissipation = h * np.dot(ERROR, [level.state.power for level in step])
    return step_size.relative_error(dissipation, *space.total(np.array(energies)), tuple(energy_peaks))


def output_norms(
    problem: Problem, levels: Sequence[TimeLevel], weights: Sequence[float]
) -> NDArray[np.float64]:
    """Norms (3,) of the stress, the displacement and the nodal charges in a weighted sum of `levels`."""
    space, pairs = problem.space, list(zip(weights, levels, strict=True))
    stress = sum(weight * level.state.stress for weight, level in pairs)
    own = np.flatnonzero(space.potential_dofs < space.owned)
    u = sum(weight * level.state.unknowns[space.displacement_dofs[own]] for weight, level in pairs)
    charges = sum(weight * level.state.forces[space.potential_dofs[own]] for weight, level in pairs)
    squares = [
        (space.elements.volumes @ np.square(stress)).sum(),
        np.square(u).sum(),
        np.square(charges).sum(),
    ]
    return np.sqrt(space.total(np.array(squares)))


def interpolation_error(levels: Sequence[TimeLevel], h: float, peaks: NDArray[np.float64]) -> float:
    """The relative error of outputs within a step of length `h`, from the third difference of four levels."""
    times = np.array([level.elapsed for level in levels]) / h
    weights = [_INTERPOLATION_CONSTANT / np.prod(np.delete(at - times, i)) for i, at in enumerate(times)]
    return _relative(output_norms(levels[0].problem, levels, weights), peaks)


def curvature(step: Sequence[TimeLevel], peaks: NDArray[np.float64]) -> float:
    """How far the middle of a step lies from its chord, relative to `peaks`."""
    return _relative(output_norms(step[0].problem, step, (GAMMA - 1, 1.0, -GAMMA)), peaks)


def _relative(norms: NDArray[np.float64], peaks: NDArray[np.float64]) -> float:
    return float(np.divide(norms, peaks, out=np.zeros(3), where=peaks > 0).max())
