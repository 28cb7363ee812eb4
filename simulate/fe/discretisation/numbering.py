"""Numbering of nodes and unknowns that are discontinuous across an interface."""

from typing import Any

import dolfinx
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.mesh.geometry import components

_MESSAGE_TAG = 1201  # any that no other exchange is using


def of_all_cells(mesh: Any, values: NDArray[Any]) -> NDArray[Any]:
    """`values` (cell, …) of all ranks' cells, in their original order."""
    order = np.argsort(np.concatenate(mesh.comm.allgather(mesh.topology.original_cell_index)))
    return np.concatenate(mesh.comm.allgather(values))[order]


def global_dofs(space: Any) -> NDArray[np.int64]:
    """The global numbers (cell, k) of a DOLFINx function space's unknowns, in all ranks' cells."""
    local = space.dofmap.list
    return of_all_cells(
        space.mesh, space.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)
    )


def sides(nodes: NDArray[np.int64], joined: NDArray[np.int64]) -> NDArray[np.int64]:
    """New numbers for the cells' `nodes` (cell, k): cells share a node only through `joined` (pair, 2) ones."""
    links = []
    for corner in range(nodes.shape[1]):
        pair, other = np.nonzero(nodes[joined[:, 1]] == nodes[joined[:, 0], corner, None])
        links.append([joined[pair, 0] * nodes.shape[1] + corner, joined[pair, 1] * nodes.shape[1] + other])
    return components(nodes.size, np.hstack(links).T).reshape(nodes.shape)


def distributed(comm: Any, labels: NDArray[np.int64]) -> tuple[NDArray[np.int32], Any]:
    """This rank's numbers for the unknowns that all ranks know by these `labels`, and DOLFINx's map of them."""
    # An unknown belongs to the last rank that has it. Ranks number their own ones in turn.
    used = np.unique(labels)
    owners = np.full(max(comm.allgather(used.max(initial=0))) + 1, comm.size, np.int32)
    for rank, theirs in enumerate(comm.allgather(used)):
        owners[theirs] = rank
    numbers = np.argsort(np.argsort(owners, kind="stable"))
    own, ghosts = used[owners[used] == comm.rank], used[owners[used] != comm.rank]
    local = np.empty(len(owners), np.int32)
    local[np.concatenate([own, ghosts])] = np.arange(len(used))
    return local[labels], dolfinx.common.IndexMap(
        comm, len(own), numbers[ghosts], owners[ghosts], _MESSAGE_TAG
    )


def torn(mixed: Any, part: int, joined: NDArray[np.int64]) -> Any:
    """The function space `mixed`, with its `part` continuous only between the `joined` (pair, 2) cells."""
    mesh, labels = mixed.mesh, global_dofs(mixed)
    columns = np.isin(mixed.dofmap.list, mixed.sub(part).dofmap.list).any(axis=0)
    labels[:, columns] = labels.max() + 1 + sides(labels[:, columns], joined)
    local, index_map = distributed(mesh.comm, labels[mesh.topology.original_cell_index])
    cells = dolfinx.cpp.graph.AdjacencyList_int32(local)
    dofmap = dolfinx.cpp.fem.DofMap(mixed.dofmap.dof_layout, index_map, 1, cells, 1)
    space = dolfinx.cpp.fem.FunctionSpace_float64(mesh._cpp_object, mixed.element._cpp_object, dofmap)
    return dolfinx.fem.FunctionSpace(mesh, mixed.ufl_element(), space)
