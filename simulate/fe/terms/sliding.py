"""A prescribed normal displacement, under which a surface may slide."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dielast.simulate.fe.discretisation import cell_matrices
from dielast.simulate.fe.discretisation.patches import Surface, on_nodes
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term

_PENALTY = 1e8  # times the stiffness in shear of a cell of the facet's size


def nodal_normals(space: Space, facets: Surface) -> Array:
    """Unit normals (unknown,) at the nodes of `facets`. A node's is the mean of its facets' normals."""
    picks = facets.picks.transpose(0, 2, 1)
    # The normals at a facet's quadrature points are fitted by its basis, which extends them to its nodes.
    normals = on_nodes(space, facets.cells, picks @ np.linalg.pinv(facets.values @ picks) @ facets.normals)
    lengths = np.linalg.norm(normals[space.displacement_dofs], axis=1, keepdims=True)
    normals[space.displacement_dofs] /= np.where(lengths > 0, lengths, 1.0)
    return normals


@dataclass(frozen=True, eq=False)
class Sliding(Term):
    """A penalty that moves each node of `facets` along its normal, by `distance` (mm) times a load `factor`."""

    role = Role.SUPPORT

    facets: Surface
    shear_moduli: Array  # (cell,), kPa
    factor: int
    distance: float
    normals: Array  # (unknown,), as `nodal_normals` gives them

    @cached_property
    def _springs(self) -> tuple[Array, Array]:
        """The normals (facet, node of the cell, 3), zero off the facet, and the stiffness (facet,) in mN/mm."""
        space, facets = self.space, self.facets
        nodes = space.cell_nodes[facets.cells]
        diameters = np.linalg.norm(np.ptp(facets.picks @ space.points[nodes], axis=1), axis=1)
        stiffness = _PENALTY * self.shear_moduli[facets.cells] * facets.areas.sum(axis=1) / diameters
        return facets.picks.sum(axis=1)[..., None] * self.normals[space.displacement_dofs[nodes]], stiffness

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        (normals, stiffness), cells = self._springs, self.facets.cells
        moved = (normals * self.space.displacements_in(cells, x)).sum(axis=2)
        tensions = stiffness[:, None] * (moved - self.distance * stage.load_factors[self.factor])
        return on_nodes(self.space, cells, tensions[..., None] * normals)

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        normals, stiffness = self._springs
        matrices = np.einsum("f,fni,fnj,nm->fnimj", stiffness, normals, normals, np.eye(normals.shape[1]))
        cell_matrices.add_on_displacements(self.space, upper, self.facets.cells, matrices)
