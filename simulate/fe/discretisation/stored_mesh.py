"""The mesh on which fields are stored, and their values at its nodes."""

from functools import lru_cache

import dolfinx
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation import numbering
from dielast.simulate.fe.discretisation.space import Space

_MIRROR = {
    10: [0, 2, 1, 3, 6, 5, 4, 7, 9, 8],
    27: [4, 5, 6, 7, 0, 1, 2, 3, 12, 13, 14, 15, 8, 9, 10, 11, 16, 17, 18, 19, 20, 21, 22, 23, 25, 24, 26],
}
_COLUMNS: dict[str, int | slice] = {
    "displacement": slice(0, 3),
    "potential": 3,
    "pressure": 4,
    "stress": slice(5, 11),
    "electric_field": slice(11, 14),
}


class StoredMesh:
    """All `points` (node, 3) in mm and `cells` (cell, node) in VTK's order, on any number of ranks alike.

    A node on an interface is duplicated for each side, so that pressure, stress and field can jump there.
    """

    def __init__(self, space: Space) -> None:
        self._space, mesh = space, space.mesh
        nodes = numbering.global_dofs(space.nodal)
        if space.joined is not None:
            nodes = numbering.sides(nodes, space.joined)
        _, first_use, inverse = np.unique(nodes.ravel(), return_index=True, return_inverse=True)
        count = space.cell_nodes.shape[1]
        nodes = np.argsort(np.argsort(first_use))[inverse].reshape(-1, count)
        self.points = numbering.of_all_cells(mesh, space.points[space.cell_nodes]).reshape(-1, 3)[
            np.sort(first_use)
        ]
        self._nodes = nodes[mesh.topology.original_cell_index].ravel()
        volumes = space.cell_volumes.repeat(count)
        self._shares = volumes / space.total(np.bincount(self._nodes, volumes, len(self.points)))[self._nodes]

        vtk = dolfinx.io.utils.cell_perm_vtk(mesh.topology.cell_type, count)
        cells = nodes[:, np.argsort(vtk)].astype(np.int32)
        if count in _MIRROR:
            # ParaView wants positive volumes, which DOLFINx does not; so mirror the cells that are left-handed.
            edges = self.points[cells[:, [1, 2, 3] if count == 10 else [1, 3, 4]]] - self.points[cells[:, :1]]
            mirrored = np.linalg.det(edges) < 0
            cells[mirrored] = cells[mirrored][:, _MIRROR[count]]
        self.cells = cells

    def nodes_at(self, own: NDArray[np.int32]) -> NDArray[np.intp]:
        """Its nodes, on both sides of any interface, at these nodes of the space, which each rank names for itself."""
        is_chosen = np.isin(self._space.cell_nodes, own).ravel()
        return np.flatnonzero(
            self._space.total(np.bincount(self._nodes[is_chosen], minlength=len(self.points)))
        )

    def frame(
        self, x: NDArray[np.float64], stress: NDArray[np.float64], field: NDArray[np.float64]
    ) -> dict[str, NDArray[np.float32]]:
        """One frame of each of the `Fields`, from the unknowns and two quantities at the quadrature points.

        The `stress` (point, 6) and the true `field` (point, 3) are fitted linearly in each cell, and averaged by volume
        at each node.
        """
        space, at_points = self._space, np.hstack([stress, field])
        values = np.empty((*space.cell_nodes.shape, 5 + at_points.shape[1]))
        values[..., :4] = x[space.nodal_dofs][space.cell_nodes]
        values[..., 4] = -x[space.cell_pressure_dofs] @ space.vertices_to_nodes.T
        for rule in space.rules:
            values[rule.cells, :, 5:] = space.vertices_to_nodes @ rule.to_vertices @ at_points[rule.points]
        sums = [
            np.bincount(self._nodes, self._shares * part, len(self.points))
            for part in values.reshape(-1, values.shape[-1]).T
        ]
        at_nodes = space.total(np.column_stack(sums)).astype(np.float32)
        return {name: at_nodes[:, columns] for name, columns in _COLUMNS.items()}


@lru_cache(maxsize=1)
def stored_mesh(space: Space) -> StoredMesh:
    """The stored mesh of `space`. The last one is reused, since a worker's cases mostly share a mesh."""
    return StoredMesh(space)
