"""Unknowns that are tied into one: a rigid part, with a spring on it, and a conductor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation import cell_matrices
from dielast.simulate.fe.discretisation.ties import Tied
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term


@dataclass(frozen=True, eq=False)
class Tie(Term):
    """Some `unknowns` that have one value."""

    role = Role.SUPPORT

    unknowns: NDArray[np.bool_]  # (unknown,)
    shares: Array  # (unknown,), which sum to 1 over them

    def tied(self) -> Tied:
        return Tied.as_one(self.unknowns)

    def value(self, x: Array) -> float:
        """In mm or kV."""
        return float(self.space.dot(self.shares, x))

    def stiffen(self, upper: Array, stiffness: float) -> None:
        """Add a `stiffness` against its value, in mN/mm or nC/kV, to the cells' upper triangles."""
        upper[self._entry] += stiffness

    @cached_property
    def _entry(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        return cell_matrices.one_diagonal_entry(self.space, self.unknowns)


class RigidPart(Tie):
    """A surface whose displacements along one axis are one unknown, its travel."""


class Conductor(Tie):
    """A group whose potentials are one unknown."""


@dataclass(frozen=True, eq=False)
class Spring(Term):
    """A linear spring between a rigid `part` and the ground."""

    role = Role.LOAD

    part: RigidPart
    rate: float  # mN/mm
    factor: int | None = None  # a load factor that multiplies the rate

    def _rate(self, stage: Stage) -> float:
        return self.rate * (1.0 if self.factor is None else stage.load_factors[self.factor])

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        return self._rate(stage) * self.part.value(x) * self.part.shares

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        self.part.stiffen(upper, self._rate(stage))
