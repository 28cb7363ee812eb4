"""Loads that follow the deformed surface: a pressure, and a field in the air."""

from dataclasses import dataclass

import numpy as np

from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.fe.discretisation import cell_matrices
from dielast.simulate.fe.discretisation.patches import Surface, on_nodes
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term

_NEXT, _AFTER = np.array([1, 2, 0]), np.array([2, 0, 1])
# The entries of a flattened 3 × 3 matrix whose products make up its cofactors.
_MINORS = np.array(
    [3 * i[:, None] + j for i, j in ((_NEXT, _NEXT), (_AFTER, _AFTER), (_NEXT, _AFTER), (_AFTER, _NEXT))]
)


@dataclass(frozen=True, eq=False)
class _Follower(Term):
    """A load on `facets`, whose size follows one load `factor`."""

    role = Role.LOAD

    facets: Surface
    factor: int

    def _deformed(self, x: Array) -> tuple[Array, Array]:
        """F⁻¹ (facet, point, 3, 3) from the shape of the mesh, and the deformed n da (facet, point, 3)."""
        u, facets = self.space.displacements_in(self.facets.cells, x), self.facets
        F = np.eye(3) + u.transpose(0, 2, 1)[:, None] @ facets.gradients
        F[..., 2, 2] += (facets.hoop @ u[..., :1])[..., 0]
        a, b, c, d = np.moveaxis(F.reshape(*F.shape[:2], 9)[..., _MINORS], 2, 0)
        cofactors = a * b - c * d
        J = (F[..., :1, :] * cofactors[..., :1, :]).sum(axis=3, keepdims=True)
        areas = (cofactors @ facets.normals[..., None])[..., 0] * facets.areas[..., None]
        return cofactors.swapaxes(2, 3) / J, areas

    def _integrated(self, loads: Array) -> Array:
        return on_nodes(self.space, self.facets.cells, self.facets.values.transpose(0, 2, 1) @ loads)


@dataclass(frozen=True, eq=False)
class Pressure(_Follower):
    """A `pressure` in kPa on the deformed surface."""

    pressure: float

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        return self._integrated(self.pressure * stage.load_factors[self.factor] * self._deformed(x)[1])

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        # The change of n da is (div δu - grad δuᵀ) n da. Its skew part vanishes if the pressure has a potential.
        (inverse, areas), facets = self._deformed(x), self.facets
        gradients = facets.gradients @ inverse
        divergence = gradients.copy()
        divergence[..., 0] += facets.hoop * inverse[..., 2:, 2]
        weighted = (
            self.pressure * stage.load_factors[self.factor] * facets.values[..., None] * areas[:, :, None]
        )
        count, points, nodes, _ = weighted.shape
        tests = weighted.reshape(count, points, 3 * nodes).swapaxes(1, 2)
        first, second = (
            (tests @ each.reshape(count, points, 3 * nodes)).reshape(count, nodes, 3, nodes, 3)
            for each in (divergence, gradients)
        )
        cell_matrices.add_on_displacements(self.space, upper, facets.cells, first - second.swapaxes(2, 4))


@dataclass(frozen=True, eq=False)
class OutsideField(_Follower):
    """The Maxwell traction and the flux of a Lagrangian `field` (3,) in kV/mm, in the air beyond a surface.

    It has no tangent: air breaks down at a field whose stress is a thousandth of a rubber's modulus.
    """

    field: Array

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        inverse, areas = self._deformed(x)
        e = stage.load_factors[self.factor] * self.field @ inverse
        flux = (e * areas).sum(axis=2, keepdims=True)
        traction = e * flux - (e * e).sum(axis=2, keepdims=True) / 2 * areas
        return self._integrated(-EPSILON_0 * np.concatenate([traction, flux], axis=2))
