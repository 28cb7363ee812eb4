"""Stiffness that is added to the cubic bubbles, where they would otherwise have modes that say nothing of the error."""

from dataclasses import dataclass
from functools import lru_cache

import basix
import numpy as np

from dielast.simulate.fe.discretisation import cell_matrices, patches
from dielast.simulate.fe.discretisation.quadrature import FULL_DEGREE
from dielast.simulate.fe.refinement.bubbles import RicherSpace
from dielast.simulate.fe.terms.solid import Solid
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term

_TAUT = 1.3  # a pre-stretch


@dataclass(frozen=True, eq=False)
class Stiffening(Term):
    """A modulus times the square of the bubbles' gradient."""

    role = Role.BODY

    matrices: Array  # (cell, node, node), mN/mm

    @classmethod
    def against_hourglasses(cls, solid: Solid, space: RicherSpace) -> tuple["Stiffening", ...]:
        """What three Gauss points along each axis miss, in a quadrilateral or a hexahedron."""
        if not space.bubbles.is_odd.all():
            return ()
        stretches = None if solid.prestretch is None else solid.prestretch.tobytes()
        return (cls(space, _moduli(solid) * _unseen_laplacians(space, stretches)),)

    @classmethod
    def against_folds(cls, solid: Solid, space: RicherSpace) -> tuple["Stiffening", ...]:
        """A taut film is so soft in shear that it may fold in any cell at an edge. This is its stiffness at rest."""
        is_taut = (
            np.zeros(len(space.cell_nodes), bool)
            if solid.prestretch is None
            else solid.prestretch.max(axis=1) > _TAUT
        )
        if not space.total(int(is_taut.any())):
            return ()
        return (cls(space, is_taut[:, None, None] * _moduli(solid) * _laplacians(space, FULL_DEGREE, None)),)

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        cells = np.arange(len(self.matrices), dtype=np.int32)
        return patches.on_nodes(self.space, cells, self.matrices @ self.space.displacements_in(cells, x))

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        cell_matrices.add_on_each_axis(self.space, upper, self.matrices)


def _moduli(solid: Solid) -> Array:
    return solid.materials.constants["shear_modulus"][:, None, None]


@lru_cache(maxsize=1)  # cases mostly share a mesh
def _unseen_laplacians(space: RicherSpace, stretches: bytes | None) -> Array:
    before = None if stretches is None else np.frombuffer(stretches).reshape(-1, 3)
    return _laplacians(space, FULL_DEGREE + 2, before) - _laplacians(space, FULL_DEGREE, before)


def _laplacians(space: RicherSpace, degree: int, stretches: Array | None) -> Array:
    """(cell, node, node), in mm. Gradients are taken before any `stretches` (cell, 3)."""
    cells, nodes = np.arange(len(space.cell_nodes)), space.given.cell_nodes.shape[1]
    positions, weights = basix.make_quadrature(space.mesh.basix_cell(), degree)
    at = space.basis_at(cells, positions)
    slopes = at.gradients * np.sqrt(at.measures * weights)[..., None, None]
    slopes[:, :, :nodes] = 0.0
    slopes *= 1.0 if stretches is None else stretches[:, None, None]
    slopes = slopes.swapaxes(1, 2).reshape(len(cells), slopes.shape[2], -1)
    return slopes @ slopes.mT
