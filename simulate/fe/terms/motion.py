"""Inertia and damping. Their state in time is the displacement and the velocity."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation import cell_matrices
from dielast.simulate.fe.kernels.motion import fill_motion, inertial_forces, mass_product
from dielast.simulate.fe.terms.solid import Solid
from dielast.simulate.fe.terms.term import Account, Array, Role, Stage, StepError, Term
from dielast.simulate.fe.terms.tied import RigidPart
from dielast.simulate.integration.tr_bdf2 import DIAGONAL, ERROR_CONSTANT

KILOGRAMS_PER_GRAM, CUBIC_METRES_PER_MM3 = 1e-3, 1e-9  # a kg times mm/s² is a mN
# With this weight a period takes 40 steps or more at the default tolerance. What `extrapolation` leaves of their
# errors then adds up to no more than the tolerance in hundreds of periods.
_ACCUMULATION = 16.0
_LEAST_WEIGHT = 2.0  # for a light part of a heavy body, whose own vibrations hold little of the energy


@dataclass(frozen=True, eq=False)
class Motion(Term, ABC):
    """The forces W (m a + c v), where W spreads a unit of mass. In a stage of no duration the body is at rest.

    Its internal variables are u and v, as (2, unknown).
    """

    role = Role.BODY

    mass: float  # m, kg
    damping: float  # c, mN s/mm

    @property
    @abstractmethod
    def _matrix(self) -> tuple[NDArray[np.int32], Array]:
        """This rank's part of W, as the kernels take it."""

    @abstractmethod
    def _add_spread(self, upper: Array, factor: float) -> None:
        """Add W times a `factor` to the cells' upper triangles."""

    def _product(self, a: Array, b: Array) -> float:
        return self.space.total(mass_product(*self._matrix, a, b))

    def _forces(self, x: Array, base: Array, step: float) -> Array:
        forces = np.zeros(self.space.size)
        inertial_forces(*self._matrix, x, base, step, self.mass, self.damping, forces)
        return self.space.accumulate(forces)

    def start(self) -> Array:
        return np.zeros((2, self.space.size))

    def residual(self, x: Array, stage: Stage, base: Array) -> Array | float:
        return self._forces(x, base, stage.step) if stage.step else 0.0

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        if stage.step:
            self._add_spread(upper, (self.mass / stage.step + self.damping) / stage.step)

    def account(self, x: Array, stage: Stage, base: Array, reactions: Array) -> Account:
        internal, rates = np.zeros(base.shape), np.zeros(base.shape)
        fill_motion(self._matrix[0], x, base, stage.step, internal, rates)
        square = self._product(rates[0], rates[0])
        return Account(
            internal=internal,
            rates=rates,
            kinetic_energy=self.mass * square / 2,
            power=self.damping * square,
        )

    def size(self, now: Account, first: Account) -> float:
        moved = now.internal[0] - first.internal[0]
        return sqrt(self._product(moved, moved))

    def error_load(self, errors: Array, step: float) -> Array:
        return self._forces(np.zeros(self.space.size), errors, step)

    def left_of(self, error: StepError) -> Array:
        """The errors in u and v (2, unknown) at the end of a stage that has this `error` in its base."""
        left, rates = np.zeros(error.internal.shape), np.empty(error.internal.shape)
        fill_motion(self._matrix[0], error.response, error.internal, error.step, left, rates)
        return left

    def square(self, errors: Array, step: float) -> float:
        """Of `errors` in u and v, by its mass, in kg mm². The second counts as its way in a `step` (s)."""
        return self.mass * (
            self._product(errors[0], errors[0]) + step**2 * self._product(errors[1], errors[1])
        )

    def error_size(self, error: StepError, now: Account) -> float:
        in_u, in_v, (_, response, step, whole_mass) = error.internal[0], error.internal[1], error
        # The error in u vanishes twice in a period. A harmonic motion has u‴² + |u″ u⁗| constant, which keeps
        # the steps even. What the stage leaves of the error tells how much of it is in modes that are resolved.
        turning = (
            ERROR_CONSTANT * (step / DIAGONAL) ** 3 * self._product(now.rates[1], in_v) if self.mass else 0.0
        )
        even = self._product(in_u, in_u) + abs(turning)
        given = in_u + step * self.mass / (self.mass + step * self.damping) * in_v
        left, whole = self._product(response, response), self._product(given, given)
        weight = max(_LEAST_WEIGHT, _ACCUMULATION * sqrt(self.mass / (whole_mass or 1.0)))
        return weight * sqrt(even * left / whole if left < whole else even)


@dataclass(frozen=True, eq=False)
class PartMass(Motion):
    """The mass of a rigid `part`, and a damper between it and the ground."""

    part: RigidPart

    @cached_property
    def _matrix(self) -> tuple[NDArray[np.int32], Array]:
        dofs = np.flatnonzero(self.part.shares[: self.space.owned]).astype(np.int32)  # they move as one
        return dofs.reshape(-1, 1, 1), self.part.shares[dofs].reshape(-1, 1, 1)

    def _add_spread(self, upper: Array, factor: float) -> None:
        self.part.stiffen(upper, factor)


@dataclass(frozen=True, eq=False)
class RubberMass(Motion):
    """The consistent mass of the cells."""

    shares: Array  # (cell, node, node), of the whole mass

    @classmethod
    def of(cls, solid: Solid) -> tuple["RubberMass", ...]:
        """The term for the densities of `solid`, or none if it has none."""
        space, densities = solid.space, CUBIC_METRES_PER_MM3 * solid.materials.constants["density"]
        if not (mass := space.total(densities @ space.cell_volumes)):
            return ()
        return (cls(space, mass, 0.0, cell_matrices.overlaps(space) * (densities / mass)[:, None, None]),)

    @cached_property
    def _matrix(self) -> tuple[NDArray[np.int32], Array]:
        space = self.space
        return space.displacement_dofs[space.cell_nodes, : space.elements.dimension].swapaxes(
            1, 2
        ).copy(), self.shares

    def _add_spread(self, upper: Array, factor: float) -> None:
        cell_matrices.add_on_each_axis(self.space, upper, factor * self.shares)
