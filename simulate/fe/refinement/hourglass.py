"""The stiffness of cubic bubbles that three Gauss points along each axis of a quadrilateral or a hexahedron miss."""

from dataclasses import dataclass

import basix
import numpy as np

from dielast.simulate.fe.discretisation import cell_matrices, patches
from dielast.simulate.fe.discretisation.quadrature import FULL_DEGREE
from dielast.simulate.fe.refinement.bubbles import RicherSpace
from dielast.simulate.fe.terms.solid import Solid
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term


@dataclass(frozen=True, eq=False)
class Hourglass(Term):
    """The shear modulus times the square of the gradient, for a cubic that vanishes at those points."""

    role = Role.BODY

    matrices: Array  # (cell, node, node), mN/mm

    @classmethod
    def of(cls, solid: Solid, space: RicherSpace) -> tuple["Hourglass", ...]:
        """The term, or none on simplices."""
        if not space.bubbles.is_odd.all():
            return ()
        cells, nodes = np.arange(len(space.cell_nodes)), space.given.cell_nodes.shape[1]
        matrices = np.zeros((*space.cell_nodes.shape, space.cell_nodes.shape[1]))
        for sign, degree in ((1, FULL_DEGREE + 2), (-1, FULL_DEGREE)):
            positions, weights = basix.make_quadrature(space.mesh.basix_cell(), degree)
            at = space.basis_at(cells, positions)
            slopes = at.gradients[:, :, nodes:] * np.sqrt(at.measures * weights)[..., None, None]
            slopes *= 1.0 if solid.prestretch is None else solid.prestretch[:, None, None]
            slopes = slopes.swapaxes(1, 2).reshape(len(cells), slopes.shape[2], -1)
            matrices[:, nodes:, nodes:] += sign * slopes @ slopes.mT
        return (cls(space, solid.materials.constants["shear_modulus"][:, None, None] * matrices),)

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        cells = np.arange(len(self.matrices), dtype=np.int32)
        return patches.on_nodes(self.space, cells, self.matrices @ self.space.displacements_in(cells, x))

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        cell_matrices.add_on_each_axis(self.space, upper, self.matrices)
