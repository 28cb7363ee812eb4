"""Finding the groups and the points of a user's mesh in the distributed one."""

import dolfinx
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.mesh.geometry import Group


def entities_of(space: Space, group: Group) -> NDArray[np.int32]:
    """This rank's mesh entities of `group`."""
    mesh, dimension = space.mesh, group.dimension
    if dimension == mesh.topology.dim:
        return np.flatnonzero(np.isin(mesh.topology.original_cell_index, group.members)).astype(np.int32)
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    mesh.topology.create_connectivity(dimension, 0)
    vertices = group.members[:, [0, 1, 3, 2]] if group.members.shape[1] == 4 else group.members
    vertices = np.ascontiguousarray(vertices[: None if space.comm.rank == 0 else 0])
    local, marks = dolfinx.io.distribute_entity_data(
        mesh, dimension, vertices, np.ones(len(vertices), np.int32)
    )
    return dolfinx.mesh.meshtags_from_entities(
        mesh, dimension, dolfinx.graph.adjacencylist(local), marks
    ).indices


def nodes_of(space: Space, group: Group) -> NDArray[np.int32]:
    """The nodes of `group` that this rank has."""
    entities = entities_of(space, group)
    space.mesh.topology.create_connectivity(group.dimension, space.mesh.topology.dim)
    return dolfinx.fem.locate_dofs_topological(space.nodal, group.dimension, entities)


def probe(space: Space, point: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights (4, unknown) that give the displacement and the potential at `point`."""
    geometry, top = space.mesh.geometry, space.mesh.topology.dim
    corners = geometry.x[geometry.dofmaps[0]]
    distances = [np.inf] * len(corners)
    margin = 0.1 * np.ptp(corners, axis=1).max(axis=1, keepdims=True)
    for cell in np.flatnonzero(
        ((corners.min(axis=1) - margin <= point) & (point <= corners.max(axis=1) + margin)).all(axis=1)
    ):
        distances[cell] = float(
            np.linalg.norm(dolfinx.geometry.compute_distance_gjk(corners[cell], point[None]))
        )
    weights = np.zeros((4, space.size))
    if np.argmin(space.comm.allgather(min(distances, default=np.inf))) == space.comm.rank:
        cell = np.argmin(distances)
        position = geometry.cmaps[0].pull_back(point[None, :top].copy(), corners[cell, :, :top].copy())
        basis = space.basis_at(np.array([cell]), position).values.ravel()
        for component, row in enumerate(weights):
            row[space.nodal_dofs[space.cell_nodes[cell], component]] = basis
    return np.array([space.accumulate(row) for row in weights])
