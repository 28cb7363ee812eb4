"""Loads that follow the deformed surface: a pressure, and a field in the air."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive.tensors import Vector
from dielast.simulate.fe.discretisation.patches import Surface
from dielast.simulate.fe.kernels.surface import add_pressure_stiffness, surface_forces
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term


@dataclass(frozen=True, eq=False)
class _Follower(Term):
    """A load on `facets`, whose size follows one load `factor`."""

    role = Role.LOAD

    facets: Surface
    factor: int

    @cached_property
    def _surface(self) -> tuple[NDArray, ...]:
        """As the kernels take it."""
        _, cells, nodes, values, gradients, hoop, normals, areas = self.facets
        parts = self.space.elements.dofs[cells], nodes, values, gradients, hoop, normals * areas[..., None]
        return tuple(map(np.ascontiguousarray, parts))

    def _forces(self, x: Array, pressure: float = 0.0, field: Vector = (0.0, 0.0, 0.0)) -> Array:
        forces = np.zeros(self.space.size)
        surface_forces(self._surface, x, pressure, field, forces)
        return self.space.accumulate(forces)


@dataclass(frozen=True, eq=False)
class Pressure(_Follower):
    """A `pressure` in kPa on the deformed surface."""

    pressure: float

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        return self._forces(x, self.pressure * stage.load_factors[self.factor])

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        add_pressure_stiffness(
            self._surface, self.facets.cells, x, self.pressure * stage.load_factors[self.factor], upper
        )


@dataclass(frozen=True, eq=False)
class OutsideField(_Follower):
    """The Maxwell traction and the flux of a Lagrangian `field` (3,) in kV/mm, in the air beyond a surface.

    It has no tangent: air breaks down at a field whose stress is a thousandth of a rubber's modulus.
    """

    field: Array

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        return self._forces(x, field=tuple(stage.load_factors[self.factor] * self.field))
