"""Quadrature over a set of facets or of cells, on which a load or a restraint acts."""

from typing import NamedTuple

import basix
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.quadrature import FULL_DEGREE
from dielast.simulate.fe.discretisation.space import Space


class Surface(NamedTuple):
    """This rank's facets of a surface, each seen from one of its cells."""

    numbers: NDArray[np.int32]  # (facet,), in the mesh
    cells: NDArray[np.int32]  # (facet,)
    nodes: NDArray[np.int64]  # (facet, node of a facet), as indices into the nodes of the cell
    values: NDArray[np.float64]  # (facet, point, node), of the cell's quadratic basis
    gradients: NDArray[np.float64]  # (facet, point, node, 3), 1/mm
    hoop: NDArray[np.float64]  # (facet, point, node), 1/mm
    normals: NDArray[np.float64]  # (facet, point, 3), outward and of length 1
    areas: NDArray[np.float64]  # (facet, point), quadrature weights, mm²

    @property
    def picks(self) -> NDArray[np.float64]:
        """(facet, node of the facet, node of the cell), which picks each of the first out of the second."""
        return np.eye(self.values.shape[2])[self.nodes]


def surface(space: Space, facets: NDArray[np.int32]) -> Surface:
    """The quadrature on these `facets` of the mesh. An inner facet counts once, also between two ranks."""
    topology, shape = space.mesh.topology, space.mesh.basix_cell()
    top = topology.dim
    topology.create_connectivity(top - 1, top)
    topology.create_connectivity(top, top - 1)
    owned = facets[facets < topology.index_map(top - 1).size_local]
    facet_cells, cell_facets = topology.connectivity(top - 1, top), topology.connectivity(top, top - 1)
    cells = facet_cells.array[facet_cells.offsets[owned]]
    sides = (cell_facets.array.reshape(cell_facets.num_nodes, -1)[cells] == owned[:, None]).argmax(axis=1)

    positions, weights = basix.make_quadrature(basix.cell.subentity_types(shape)[top - 1][0], FULL_DEGREE)
    parts = []
    for side, vertices in enumerate(basix.topology(shape)[top - 1]):
        origin, *others = basix.geometry(shape)[vertices[:top]]
        tangents, those = np.array(others) - origin, cells[sides == side]
        at = space.basis_at(those, origin + positions @ tangents)
        # Nanson's formula, from the reference cell to the mesh.
        normals = basix.cell.facet_outward_normals(shape)[side] @ at.inverse_jacobians
        lengths = np.linalg.norm(normals, axis=2)
        areas = lengths * at.measures * weights * np.sqrt(np.linalg.det(tangents @ tangents.T))
        nodes = np.repeat([space.facet_nodes[side]], len(those), axis=0)
        values, normals = np.broadcast_to(at.values, at.hoop.shape), normals / lengths[..., None]
        parts.append((owned[sides == side], those, nodes, values, at.gradients, at.hoop, normals, areas))
    return Surface(*map(np.concatenate, zip(*parts, strict=True)))


def on_nodes(space: Space, cells: NDArray[np.int32], values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The vector (unknown,) that sums `values` (cell, node, 3 or 4) at the cells' u, and φ if it is given."""
    dofs = space.nodal_dofs[space.cell_nodes[cells], : values.shape[2]]
    return space.accumulate(np.bincount(dofs.ravel(), values.ravel(), space.size).astype(float))


def area_shares(space: Space, facets: Surface, component: int) -> NDArray[np.float64]:
    """Weights (unknown,) that sum to 1 over one `component` of the nodes of `facets`, with 3 for the potential."""
    areas = facets.areas.sum(axis=1)
    shares = (areas / space.total(areas.sum()))[:, None] * facets.picks.mean(axis=1)
    return on_nodes(space, facets.cells, shares[..., None] * np.eye(4)[component])


def surface_load(space: Space, facets: Surface, density: NDArray[np.float64]) -> NDArray[np.float64]:
    """The nodal loads (unknown,) of a uniform `density` (3 or 4,) for each unit of the mesh's area."""
    return on_nodes(space, facets.cells, np.einsum("fq,fqn,i->fni", facets.areas, facets.values, density))


def volume_load(space: Space, cells: NDArray[np.int32], density: NDArray[np.float64]) -> NDArray[np.float64]:
    """The nodal loads (unknown,) of a uniform `density` (3 or 4,) for each unit of volume in `cells`."""
    positions, weights = basix.make_quadrature(space.mesh.basix_cell(), FULL_DEGREE)
    at = space.basis_at(cells, positions)
    return on_nodes(space, cells, ((at.measures * weights)[:, None] @ at.values).mT * density)
