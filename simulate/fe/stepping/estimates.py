"""Estimates of the errors of a step: in the internal variables, and in the interpolated outputs."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.kernels.residual import ROUGH
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.terms.term import Array, StepError
from dielast.simulate.integration import step_size
from dielast.simulate.integration.tr_bdf2 import DIAGONAL, ERROR, GAMMA

# The peak of s (s - γ) (s - 1) bounds the error of a parabola; outputs use a cubic, which halves it at least.
_INTERPOLATION_CONSTANT = 0.056 * 0.5


class Scales(NamedTuple):
    """What errors are measured against."""

    energies: Array  # (2,), the peak mechanical and electric ones so far, µJ
    outputs: Array  # (3,), the peaks of `output_norms`
    units: Array  # (3,), the norms of the outputs at a strain of 1
    sizes: Array  # (term,), the peaks of `Term.size`
    first: TimeLevel  # at t = 0; after a relaxed start, the mechanical ones count from it

    @classmethod
    def at_start(cls, solver: Iteration, level: TimeLevel) -> "Scales":
        space, moduli = solver.space, solver.solid.materials.constants["shear_modulus"]
        points = space.points[space.potential_dofs < space.owned]
        arms = points - space.total(points.sum(axis=0)) / space.total(len(points))
        units = np.sqrt(space.total(np.array([space.cell_volumes @ moduli**2, np.square(arms).sum(), 0])))
        sizes = np.zeros(len(level.problem.terms))
        return cls(np.array([solver.resting_energy, 0.0]), np.zeros(3), units, sizes, level).raised(
            solver, level
        )

    def raised(self, solver: Iteration, level: TimeLevel) -> "Scales":
        """With those of `level`, which `solver` has just found."""
        rough, energies = solver.peaks[ROUGH.strain], level.state.solid.energy_scales
        norms = output_norms(level.problem, [level], [1.0])
        if solver.solid.origin is not None:
            energies = np.array([rough / 2, energies[1]])
            norms[:2] = output_norms(level.problem, [level, self.first], [1.0, -1.0])[:2]
        # A free actuator has no stress, so the outputs count as no less than the strain implies.
        norms = np.maximum(norms, np.sqrt(rough / solver.unit_energy) * self.units)
        accounts = zip(level.problem.terms, level.state.accounts, self.first.state.accounts, strict=True)
        return self._replace(
            sizes=np.maximum(self.sizes, [term.size(now, first) for term, now, first in accounts]),
            energies=np.maximum(self.energies, energies),
            outputs=np.maximum(self.outputs, norms),
        )


def integration_error(step: Sequence[TimeLevel], energy_peaks: Array) -> float:
    """The relative error in the solid's internal variables, of the three levels that were just found."""
    h = step[-1].elapsed - step[0].elapsed
    energies = step[0].problem.solid.error_energies(_errors_in(0, step), DIAGONAL * h)
    dissipation = h * np.dot(ERROR, [level.state.power for level in step])
    return step_size.relative_error(dissipation, *energies, tuple(energy_peaks))


def dynamic_error(newton: Newton, step: Sequence[TimeLevel], sizes: Array) -> float:
    """The same for the other terms. The tangent filters out what stiff modes shed by themselves.

    That is the filter of Hosea and Shampine (Applied Numerical Mathematics 20, 1996).
    """
    terms, stage = newton.problem.terms, DIAGONAL * (step[-1].elapsed - step[0].elapsed)
    errors = {i: _errors_in(i, step) for i in np.flatnonzero(sizes).tolist()}
    if not errors:
        return 0.0
    response = newton.linear.solve(
        np.sum([terms[i].error_load(each, stage) for i, each in errors.items()], axis=0)
    )
    return max(
        terms[i].error_size(StepError(each, response, stage, newton.problem.mass), step[-1].state.accounts[i])
        / sizes[i]
        for i, each in errors.items()
    )


def _errors_in(term: int, step: Sequence[TimeLevel]) -> Any:
    h = step[-1].elapsed - step[0].elapsed
    return sum(
        h * weight * level.state.accounts[term].rates for weight, level in zip(ERROR, step, strict=True)
    )


def output_norms(problem: Problem, levels: Sequence[TimeLevel], weights: Sequence[float]) -> Array:
    """Norms (3,) of the stress, the displacement and the nodal charges in a weighted sum of `levels`."""
    space, pairs = problem.space, list(zip(weights, levels, strict=True))
    stress: Any = sum(weight * level.state.solid.stress for weight, level in pairs)
    if problem.mass:  # sound waves are far too fast to follow, and are only in the pressure
        stress[:, :3] -= stress[:, :3].mean(axis=1, keepdims=True)
    own = np.flatnonzero(space.potential_dofs < space.owned)
    u = sum(weight * level.state.unknowns[space.displacement_dofs[own]] for weight, level in pairs)
    charges = sum(weight * level.state.forces[space.potential_dofs[own]] for weight, level in pairs)
    squares = [
        (space.elements.volumes @ np.square(stress)).sum(),
        np.square(u).sum(),
        np.square(charges).sum(),
    ]
    return np.sqrt(space.total(np.array(squares)))


def interpolation_error(levels: Sequence[TimeLevel], h: float, peaks: Array) -> float:
    """The relative error of outputs within a step of length `h`, from the third difference of four levels."""
    times = [level.elapsed for level in levels]
    weights = [
        _INTERPOLATION_CONSTANT / prod((at - other) / h for other in times if other != at) for at in times
    ]
    return _relative(output_norms(levels[0].problem, levels, weights), peaks)


def curvature(step: Sequence[TimeLevel], peaks: Array) -> float:
    """How far the middle of a step lies from its chord, relative to `peaks`."""
    return _relative(output_norms(step[0].problem, step, (GAMMA - 1, 1.0, -GAMMA)), peaks)


def _relative(norms: Array, peaks: Array) -> float:
    return float(np.divide(norms, peaks, out=np.zeros(3), where=peaks > 0).max())
