"""Inertia and damping. Their state in time is the displacement and the velocity."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from dielast.simulate.fe.discretisation import cell_matrices
from dielast.simulate.fe.terms.solid import Solid
from dielast.simulate.fe.terms.term import Account, Array, Role, Stage, StepError, Term
from dielast.simulate.fe.terms.tied import RigidPart
from dielast.simulate.integration.tr_bdf2 import DIAGONAL, ERROR_CONSTANT

KILOGRAMS_PER_GRAM, CUBIC_METRES_PER_MM3 = 1e-3, 1e-9  # a kg times mm/s² is a mN
# Errors in a vibration add up over its periods. With this weight a period takes 40 steps or more at the default
# tolerance, and loses under 2e-4 of its energy.
_ACCUMULATION = 16.0
_LEAST_WEIGHT = 2.0  # for a light part of a heavy body, whose own vibrations hold little of the energy
_LEAST_MOTION = 1e-4  # of the body's size; errors are not measured against less


@dataclass(frozen=True, eq=False)
class Motion(Term, ABC):
    """The forces W (m a + c v), where W spreads a unit of mass. In a stage of no duration the body is at rest.

    Its internal variables are u and v, as (2, unknown).
    """

    role = Role.BODY

    mass: float  # m, kg
    damping: float  # c, mN s/mm

    @abstractmethod
    def _spread(self, x: Array) -> Array:
        """W x (unknown,)."""

    @abstractmethod
    def _add_spread(self, upper: Array, factor: float) -> None:
        """Add W times a `factor` to the cells' upper triangles."""

    def _product(self, a: Array, b: Array) -> float:
        return self.space.dot(a, self._spread(b))

    def _rates(self, x: Array, stage: Stage, base: Array) -> tuple[Array, Array]:
        velocity = (x[: self.space.size] * self.space.is_displacement - base[0]) / stage.step
        return velocity, (velocity - base[1]) / stage.step

    def residual(self, x: Array, stage: Stage, base: Array) -> Array | float:
        if not stage.step:
            return 0.0
        velocity, acceleration = self._rates(x, stage, base)
        return self._spread(self.mass * acceleration + self.damping * velocity)

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        if stage.step:
            self._add_spread(upper, (self.mass / stage.step + self.damping) / stage.step)

    def account(self, x: Array, stage: Stage, base: Array, reactions: Array) -> Account:
        rates = np.array(self._rates(x, stage, base)) if stage.step else np.zeros((2, len(x)))
        square = self._product(rates[0], rates[0])
        return Account(
            internal=np.array([x * self.space.is_displacement, rates[0]]),
            rates=rates,
            kinetic_energy=self.mass * square / 2,
            power=self.damping * square,
        )

    def size(self, now: Account, first: Account) -> float:
        moved = now.internal[0] - first.internal[0]
        return max(sqrt(self._product(moved, moved)), _LEAST_MOTION * self.space.extent)

    def error_load(self, errors: Array, step: float) -> Array:
        return -self._spread((self.mass * (errors[0] / step + errors[1]) + self.damping * errors[0]) / step)

    def error_size(self, error: StepError, now: Account) -> float:
        (in_u, in_v), response, step, whole_mass = error
        # The error in u vanishes twice in a period. A harmonic motion has u‴² + |u″ u⁗| constant, which keeps
        # the steps even. What the stage leaves of the error tells how much of it is in modes that are resolved.
        in_a = ERROR_CONSTANT * (step / DIAGONAL) ** 3 * now.rates[1]
        even = self._product(in_u, in_u) + (abs(self._product(in_a, in_v)) if self.mass else 0.0)
        given = in_u + step * in_v * self.mass / (self.mass + step * self.damping)
        left, whole = self._product(response, response), self._product(given, given)
        weight = max(_LEAST_WEIGHT, _ACCUMULATION * sqrt(self.mass / (whole_mass or 1.0)))
        return weight * sqrt(even * left / whole if left < whole else even)


@dataclass(frozen=True, eq=False)
class PartMass(Motion):
    """The mass of a rigid `part`, and a damper between it and the ground."""

    part: RigidPart

    def _spread(self, x: Array) -> Array:
        return self.part.value(x) * self.part.shares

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
    def _matrix(self) -> Any:
        from scipy.sparse import csr_array  # SciPy is slow to load

        dofs = self.space.displacement_dofs[self.space.cell_nodes]
        shares, rows, columns = np.broadcast_arrays(self.shares[..., None], dofs[:, :, None], dofs[:, None])
        return csr_array((shares.ravel(), (rows.ravel(), columns.ravel())), shape=(self.space.size,) * 2)

    def _spread(self, x: Array) -> Array:
        return self.space.accumulate(self._matrix @ x)

    def _add_spread(self, upper: Array, factor: float) -> None:
        cell_matrices.add_on_each_axis(self.space, upper, factor * self.shares)
