"""What the two nonlinear solvers share: the forces of an iterate, and the test of convergence."""

from abc import ABC, abstractmethod
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium, Statistics
from dielast.simulate.fe.kernels.residual import Shape
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.terms.solid import Rough
from dielast.simulate.fe.terms.term import Array, Role, Stage
from dielast.simulate.integration import step_size

_SMALL_PROBLEM = 1500  # unknowns; below this, a factorisation costs no more than a few iterations
_LEAST_DEPARTURE = 0.01  # a strain; errors are not measured against a smaller departure from a relaxed start
_LEAST_DIFFERENCE = 1e-4  # of the highest potential; the same for a voltage across the body
_LOCAL_STRAIN = 0.03  # a larger correction leaves a singular corner too far off for the next stage


class Correction(NamedTuple):
    """A change of an iterate."""

    change: Array
    measure: NDArray[np.float32]  # its strain, pressure and field; a length below 1 is within the tolerance
    length: float
    steepest: float  # the largest change of a component of F

    @property
    def size(self) -> float:
        """In tolerances. It also counts the largest strain, however small the cell in which that occurs."""
        return max(self.length, self.steepest / _LOCAL_STRAIN)


class Iteration(ABC):
    """Solves the stages of one problem."""

    def __init__(self, problem: Problem, tolerance: float, statistics: Statistics) -> None:
        self.problem = problem.with_solid(precision=max(tolerance**2, law.PRECISE))
        self.space, self.solid = problem.space, self.problem.solid
        self.tolerance, self.statistics = tolerance, statistics
        self.is_small = self.space.total(self.space.owned) < _SMALL_PROBLEM
        self.modes_of_tangents: list[int] = []  # the unstable ones of each factorisation
        volumes, constants = self.space.cell_volumes, self.solid.materials.constants
        shear_modulus = constants["shear_modulus"]
        self.unit_energy = float(self.space.total(volumes @ shear_modulus))  # of a unit strain
        softest = -self.space.largest(-shear_modulus.min(initial=np.inf))
        self.resting_energy = step_size.RESTING_ENERGY * self.unit_energy
        if self.solid.origin is not None:
            self.resting_energy = _LEAST_DEPARTURE**2 * float(softest * self.space.volume)
        # Electrodes at one potential leave only round-off between them, against which no error can be measured.
        patterns = np.abs(problem.dirichlet.patterns[:, self.space.potential_dofs]).max(axis=1, initial=0.0)
        potential = self.space.largest((patterns * np.abs(problem.factors.values).max(axis=1)).max())
        capacitance = EPSILON_0 * self.space.volume / self.space.extent**2
        self.least_charge = _LEAST_DIFFERENCE * potential * capacitance  # nC
        self.least_field_energy = self.least_charge**2 / capacitance
        self.peaks = Rough(self.resting_energy, self.least_field_energy)  # of the energies of `forces`
        # The pressure magnifies the round-off of J by the bulk modulus.
        self._round_off = 1e-28 * self.space.total(volumes @ (constants["kappa"] ** 2 / shear_modulus))
        volume, stiffness = (
            self.space.lumped_on_pressure(each) for each in (volumes, volumes * shear_modulus)
        )
        self._constraint_weights = np.divide(
            stiffness, 4 * volume**2, out=np.zeros_like(volume), where=volume > 0
        )

    @abstractmethod
    def solve(self, stage: Stage, guess: Array, looseness: float = 1.0) -> Equilibrium:
        """The equilibrium near the iterate `guess`, to `looseness` times the tolerance, or `StepFailure`."""

    def discard_tangent(self) -> None:  # noqa: B027
        """Start the next stage with a new tangent, because the body may turn too far for the last one."""

    def unstable_modes(self, stage: Stage) -> int:
        """How many it can prove of the equilibrium just found for `stage`, or `StepFailure`."""
        return 0

    def raise_peaks(self, state: Equilibrium) -> None:
        """Measure later errors against an acceptable `state` too."""
        self.peaks = self.peaks.raised(state.solid.rough)

    def forces(self, iterate: Array, stage: Stage) -> tuple[Array, Rough]:
        """The body's forces (unknown,), and its rough energies."""
        self.statistics["residuals"] += 1
        with self.statistics.timing("residual"):
            return self.problem.residual(iterate, stage, Role.BODY), self.solid.found.rough

    def imbalance(self, iterate: Array, stage: Stage, forces: Array) -> Array:
        """What the other terms leave (unknown,) of the body's `forces`."""
        left = self.problem.residual(iterate, stage, Role.LOAD, Role.SUPPORT, onto=forces)
        return left if stage.imbalance is None else left - stage.imbalance

    def completed(
        self, change: Array, tangent_at: Shape, misfits: Array,
        peaks: Rough, looseness: float,
    ) -> Correction:  # fmt: skip
        """A `change` of the unknowns, with that of the stretches. See `correction.complete`.

        A slender body turns far more than it strains, so an error in the rotation counts against the rotation.
        """
        strain, field, motion = peaks.strain, peaks.field, peaks.motion
        limit = self.limit(peaks, looseness)
        weights = (
            1 / limit,
            sqrt(strain / field) if field > 0 else 1.0,
            sqrt(strain / max(strain, motion)),
        )
        return Correction(*self.solid.completed(change, tangent_at, misfits, weights))

    def meets_constraint(self, forces: Array, stage: Stage, peaks: Rough, looseness: float) -> bool:
        """Whether the pressure that γ makes of the constraint's part in the `forces` (unknown,) is within tolerance.

        A correction can be small, and still leave a change of volume that so stiff a term magnifies.
        """
        imbalance = forces if stage.imbalance is None else forces - stage.imbalance
        magnification = law.AUGMENTATION * (1 + peaks.whole / (3 * self.unit_energy))
        energy = magnification**2 * self.space.dot(self._constraint_weights * imbalance, imbalance)
        return energy <= self.limit(peaks, looseness) ** 2

    def limit(self, peaks: Rough, looseness: float) -> float:
        return sqrt(max((looseness * self.tolerance) ** 2 * peaks.strain, self._round_off))
