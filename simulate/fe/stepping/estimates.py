"""Estimates of the errors of a step: in the internal variables, and in the interpolated outputs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.kernels.residual import ROUGH
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.terms.term import NO_ACCOUNT, Array
from dielast.simulate.integration import step_size
from dielast.simulate.integration.tr_bdf2 import DIAGONAL, ERROR, GAMMA

# The peak of s (s - γ) (s - 1) bounds the error of a parabola; outputs use a cubic, which halves it at least.
_INTERPOLATION_CONSTANT = 0.056 * 0.5


class Scales(NamedTuple):
    """What errors are measured against."""

    energies: Array  # (2,), the peak mechanical and electric ones so far, µJ
    outputs: Array  # (3,), the peaks of `output_norms`
    units: Array  # (3,), the norms of the outputs at a strain of 1
    origin: TimeLevel | None  # a relaxed start, from which the mechanical ones then count

    @classmethod
    def at_start(cls, solver: Iteration, level: TimeLevel) -> "Scales":
        space, moduli = solver.space, solver.solid.materials.constants["shear_modulus"]
        points = space.points[space.potential_dofs < space.owned]
        arms = points - space.total(points.sum(axis=0)) / space.total(len(points))
        units = np.sqrt(space.total(np.array([space.cell_volumes @ moduli**2, np.square(arms).sum(), 0])))
        origin = None if solver.solid.origin is None else level
        return cls(np.array([solver.resting_energy, 0.0]), np.zeros(3), units, origin).raised(solver, level)

    def raised(self, solver: Iteration, level: TimeLevel) -> "Scales":
        """With those of `level`, which `solver` has just found."""
        rough, energies = solver.peaks[ROUGH.strain], level.state.solid.energy_scales
        norms = output_norms(level.problem, [level], [1.0])
        if self.origin is not None:
            energies = np.array([rough / 2, energies[1]])
            norms[:2] = output_norms(level.problem, [level, self.origin], [1.0, -1.0])[:2]
        # A free actuator has no stress, so the outputs count as no less than the strain implies.
        norms = np.maximum(norms, np.sqrt(rough / solver.unit_energy) * self.units)
        return self._replace(
            energies=np.maximum(self.energies, energies), outputs=np.maximum(self.outputs, norms)
        )


def integration_error(step: Sequence[TimeLevel], energy_peaks: Array) -> float:
    """The relative error in the internal variables of the three levels that were just found."""
    h, energies = step[-1].elapsed - step[0].elapsed, np.zeros(2)
    for term, *accounts in zip(step[0].problem.terms, *(level.state.accounts for level in step), strict=True):
        if accounts[0] is not NO_ACCOUNT:
            errors = sum(h * weight * account.rates for weight, account in zip(ERROR, accounts, strict=True))
            energies += term.error_energies(errors, DIAGONAL * h)
    dissipation = h * np.dot(ERROR, [level.state.power for level in step])
    return step_size.relative_error(dissipation, *energies, tuple(energy_peaks))


def output_norms(problem: Problem, levels: Sequence[TimeLevel], weights: Sequence[float]) -> Array:
    """Norms (3,) of the stress, the displacement and the nodal charges in a weighted sum of `levels`."""
    space, pairs = problem.space, list(zip(weights, levels, strict=True))
    stress = sum(weight * level.state.solid.stress for weight, level in pairs)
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
    times = np.array([level.elapsed for level in levels]) / h
    weights = [_INTERPOLATION_CONSTANT / np.prod(np.delete(at - times, i)) for i, at in enumerate(times)]
    return _relative(output_norms(levels[0].problem, levels, weights), peaks)


def curvature(step: Sequence[TimeLevel], peaks: Array) -> float:
    """How far the middle of a step lies from its chord, relative to `peaks`."""
    return _relative(output_norms(step[0].problem, step, (GAMMA - 1, 1.0, -GAMMA)), peaks)


def _relative(norms: Array, peaks: Array) -> float:
    return float(np.divide(norms, peaks, out=np.zeros(3), where=peaks > 0).max())
