"""The hybrid function space on a mesh, laid out as plain arrays for the kernels."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from dielast.simulate.fe import quadrature


class Space:
    """Quadratic displacement, linear pressure and quadratic potential.

    Vectors of unknowns hold this rank's `owned` entries first, and its ghosts after them.
    `is_mild` tells from their centres (cell, 3) which cells deform mildly enough for reduced quadrature.
    """

    def __init__(self, mesh: Any, is_mild: Callable[[NDArray], NDArray[np.bool_]] | None = None) -> None:
        self.mesh, self.comm, cell = mesh, mesh.comm, mesh.basix_cell()
        quadratic, linear = (basix.ufl.element("Lagrange", cell, degree) for degree in (2, 1))
        vector = basix.ufl.element("Lagrange", cell, 2, shape=(3,))
        self.mixed = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element([vector, linear, quadratic]))
        self.nodal = dolfinx.fem.functionspace(mesh, quadratic)
        self._vector = dolfinx.la.vector(self.mixed.dofmap.index_map)
        self.owned, self.size = self.mixed.dofmap.index_map.size_local, len(self._vector.array)

        self.cell_nodes = self.nodal.dofmap.list
        self.points = self.nodal.tabulate_dof_coordinates()
        u, p, potential = (self.mixed.sub(part).dofmap.list for part in range(3))
        self.displacement_dofs = np.empty((len(self.points), 3), np.int32)
        self.displacement_dofs[self.cell_nodes] = u.reshape(*self.cell_nodes.shape, 3)
        self.potential_dofs = np.empty(len(self.points), np.int32)
        self.potential_dofs[self.cell_nodes] = potential
        self.nodal_dofs = np.column_stack([self.displacement_dofs, self.potential_dofs])
        self.pressure_dofs = np.unique(p)

        reduced = (
            np.zeros(len(u), bool) if is_mild is None else is_mild(self.points[self.cell_nodes].mean(axis=1))
        )
        self.rules, self.elements = quadrature.tabulate(mesh, np.hstack([u, potential, p]), reduced)
        self.cell_volumes = np.add.reduceat(self.elements.volumes, self.elements.first_point[:-1])
        self._vertices_to_nodes = linear.tabulate(0, quadratic.basix_element.points)[0]

    def total(self, values: Any) -> Any:
        """The sum of a number or an array over the ranks."""
        return values if self.comm.size == 1 else self.comm.allreduce(values, MPI.SUM)

    def dot(self, a: NDArray[np.float64], b: NDArray[np.float64]) -> Any:
        """a · b over the last axis of vectors of unknowns, counting each unknown once."""
        return self.total(a[..., : self.owned] @ b[: self.owned])

    def update_ghosts(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Copy the owners' entries to the ghosts, in place."""
        if self.comm.size > 1:
            self._vector.array[:] = values
            self._vector.scatter_forward()
            values[:] = self._vector.array
        return values

    def accumulate(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Add the ghosts' entries to the owners', and share the sums, in place."""
        if self.comm.size > 1:
            self._vector.array[:] = values
            self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
            self._vector.scatter_forward()
            values[:] = self._vector.array
        return values

    def nodal_pressure(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """p (node,) from the unknowns."""
        values = np.empty(len(self.points))
        vertices = self.elements.dofs[:, 4 * self.cell_nodes.shape[1] :]
        values[self.cell_nodes] = x[vertices] @ self._vertices_to_nodes.T
        return values

    def cell_average(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """(cell, k) from (point, k)."""
        integrals = np.add.reduceat(self.elements.volumes[:, None] * values, self.elements.first_point[:-1])
        return integrals / self.cell_volumes[:, None]

    def nodal_average(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """(node, k) from (point, k): a linear fit in each cell, averaged by volume at each node."""
        at_nodes = np.empty((*self.cell_nodes.shape, values.shape[1]))
        for rule in self.rules:
            at_nodes[rule.cells] = self._vertices_to_nodes @ rule.to_vertices @ values[rule.points]
        sums = [self._sum_at_nodes(self.cell_volumes[:, None] * part) for part in at_nodes.transpose(2, 0, 1)]
        return np.stack(sums, axis=1) / self._nodal_volume[:, None]

    @cached_property
    def _nodal_volume(self) -> NDArray[np.float64]:
        return self._sum_at_nodes(np.broadcast_to(self.cell_volumes[:, None], self.cell_nodes.shape))

    def _sum_at_nodes(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        sums = np.bincount(self.potential_dofs[self.cell_nodes].ravel(), values.ravel(), self.size)
        return self.accumulate(sums.astype(float))[self.potential_dofs]

    def gather(self, values: NDArray[Any]) -> NDArray[Any]:
        """Nodal values (node, …) of all ranks, in the order of `whole_mesh`."""
        return self._concatenate(values[: self.nodal.dofmap.index_map.size_local])[self._node_order]

    @cached_property
    def whole_mesh(self) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        """All nodes (node, 3) and cells (cell, 10 or 27) in VTK's order, the same on any number of ranks."""
        vtk = dolfinx.io.utils.cell_perm_vtk(self.mesh.topology.cell_type, self.cell_nodes.shape[1])
        cells = np.argsort(self._node_order)[self._global_cells][:, np.argsort(vtk)].astype(np.int32)
        points = self.gather(self.points)
        # ParaView wants positive volumes, which DOLFINx does not; so mirror the cells that are left-handed.
        tetrahedra = cells.shape[1] == 10
        edges = points[cells[:, [1, 2, 3] if tetrahedra else [1, 3, 4]]] - points[cells[:, :1]]
        mirrored = np.linalg.det(edges) < 0
        cells[mirrored] = cells[mirrored][:, _MIRROR[cells.shape[1]]]
        return points, cells

    def _concatenate(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.comm.size == 1 else np.concatenate(self.comm.allgather(values))

    @cached_property
    def _global_cells(self) -> NDArray[np.int64]:
        numbers = self.nodal.dofmap.index_map.local_to_global(self.cell_nodes.ravel()).reshape(
            self.cell_nodes.shape
        )
        return self._concatenate(numbers)[
            np.argsort(self._concatenate(self.mesh.topology.original_cell_index))
        ]

    @cached_property
    def _node_order(self) -> NDArray[np.int64]:
        nodes, first_use = np.unique(self._global_cells, return_index=True)
        return nodes[np.argsort(first_use)]


_MIRROR = {
    10: [0, 2, 1, 3, 6, 5, 4, 7, 9, 8],
    27: [4, 5, 6, 7, 0, 1, 2, 3, 12, 13, 14, 15, 8, 9, 10, 11, 16, 17, 18, 19, 20, 21, 22, 23, 25, 24, 26],
}
