"""The mixed function space on a mesh, laid out as plain arrays for the kernels."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation import numbering, quadrature


class Space:
    """Taylor–Hood elements (quadratic displacement, linear pressure) with a quadratic potential.

    Vectors of unknowns hold this rank's `owned` entries first, and its ghosts after them.
    `is_mild` tells from their centres (cell, 3) which cells deform mildly enough for reduced quadrature.
    `joined` (pair, 2) lists the cells, by their original numbers, between which the pressure is continuous;
    left out, it is continuous everywhere. On a 2-D mesh the displacement keeps its third component,
    which the problem must fix at zero.
    """

    def __init__(
        self,
        mesh: Any,
        is_mild: Callable[[NDArray], NDArray[np.bool_]] | None = None,
        joined: NDArray[np.int64] | None = None,
        is_axisymmetric: bool = False,
    ) -> None:
        self.mesh, self.comm, cell = mesh, mesh.comm, mesh.basix_cell()
        self.is_serial = self.comm.size == 1
        quadratic, linear = (quadrature.lagrange_element(cell, degree) for degree in (2, 1))
        vector = quadrature.lagrange_element(cell, 2, (3,))
        self.mixed = dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element([vector, linear, quadratic]))
        self.nodal = dolfinx.fem.functionspace(mesh, quadratic)
        self.joined, self.is_axisymmetric = joined, is_axisymmetric
        if joined is not None:
            self.mixed = numbering.torn(self.mixed, 1, joined)
        self.cell_nodes = self.nodal.dofmap.list
        self.points = self.nodal.tabulate_dof_coordinates()
        # Of each facet of the reference cell, as indices into a cell's nodes.
        self.facet_nodes = quadratic.basix_element.entity_closure_dofs[mesh.topology.dim - 1]
        u, p, potential = np.split(self.mixed.dofmap.list, np.cumsum([vector.dim, linear.dim]), axis=1)
        self._number(self.mixed.dofmap.index_map, u, potential, p)

        reduced = (
            np.zeros(len(u), bool) if is_mild is None else is_mild(self.points[self.cell_nodes].mean(axis=1))
        )
        self.rules, self.elements = quadrature.tabulate(
            mesh, np.hstack([u, potential, p]), reduced, is_axisymmetric
        )
        self.cell_volumes = np.add.reduceat(self.elements.volumes, self.elements.first_point[:-1])
        self.volume = self.total(self.cell_volumes.sum())
        self.vertices_to_nodes = linear.tabulate(0, quadratic.basix_element.points)[0]

    def _number(
        self, index_map: Any, u: NDArray[np.int32], potential: NDArray[np.int32], p: NDArray[np.int32]
    ) -> None:
        """Lay out the unknowns, from those (cell, k) of each field."""
        self._vector = dolfinx.la.vector(index_map)
        self.owned, self.size = index_map.size_local, len(self._vector.array)
        self.displacement_dofs = np.empty((len(self.points), 3), np.int32)
        self.displacement_dofs[self.cell_nodes] = u.reshape(*self.cell_nodes.shape, 3)
        self.potential_dofs = np.empty(len(self.points), np.int32)
        self.potential_dofs[self.cell_nodes] = potential
        self.nodal_dofs = np.column_stack([self.displacement_dofs, self.potential_dofs])
        self.is_displacement = np.zeros(self.size, bool)
        self.is_displacement[self.displacement_dofs] = True
        self.is_potential = np.zeros(self.size, bool)
        self.is_potential[self.potential_dofs] = True
        self.own_kinds = self.is_displacement[: self.owned], self.is_potential[: self.owned]
        self.cell_pressure_dofs, self.pressure_dofs = p.copy(), np.unique(p)

    def basis_at(self, cells: NDArray[Any], positions: NDArray[np.float64]) -> quadrature.Basis:
        """The basis of u and φ in `cells` (cell,), at reference `positions` (point, axis)."""
        return quadrature.evaluate(self.mesh, cells, positions, self.is_axisymmetric)

    @cached_property
    def places(self) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        """The indices into the cells' raveled unknowns, sorted by unknown, and where each one's begin."""
        dofs = self.elements.dofs.ravel()
        counts = np.bincount(dofs, minlength=self.size)
        return np.argsort(dofs, kind="stable").astype(np.int32), np.append(0, counts.cumsum())

    @cached_property
    def extent(self) -> float:
        """The longest side in mm of the box around the mesh."""
        return max(
            self.largest(axis.max(initial=-np.inf)) + self.largest(-axis.min(initial=np.inf))
            for axis in self.points.T
        )

    def on_plane(self, axis: int, at: float, size: float = 1.0) -> NDArray[np.bool_]:
        """Which nodes (node,) have the coordinate `at` along `axis`, in a body of about this `size`."""
        return np.abs(self.points[:, axis] - at) < 1e-9 * size

    def total(self, values: Any) -> Any:
        """The sum of a number or an array over the ranks."""
        return values if self.is_serial else self.comm.allreduce(values, MPI.SUM)

    def largest(self, value: float) -> float:
        """The largest of a number over the ranks."""
        return value if self.is_serial else self.comm.allreduce(value, MPI.MAX)

    def is_first_with(self, condition: bool) -> bool:
        """Whether this is the first of the ranks on which the `condition` holds."""
        return not self.comm.exscan(int(condition)) and condition

    def displacements_in(self, cells: NDArray[np.int32], x: NDArray[np.float64]) -> NDArray[np.float64]:
        """(cell, node, 3) in mm, from the unknowns `x`."""
        return x[self.displacement_dofs[self.cell_nodes[cells]]]

    def dot(self, a: NDArray[Any], b: NDArray[np.float64]) -> Any:
        """a · b over the last axis of vectors of unknowns, counting each unknown once."""
        if self.is_serial and len(b) == self.owned:
            return a.dot(b)
        return self.total(a[..., : self.owned].dot(b[: self.owned]))

    def update_ghosts(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Copy the owners' entries to the ghosts, in place."""
        if not self.is_serial:
            self._vector.array[:] = values
            self._vector.scatter_forward()
            values[:] = self._vector.array
        return values

    def accumulate(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Add the ghosts' entries to the owners', and share the sums, in place."""
        if not self.is_serial:
            self._vector.array[:] = values
            self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
            self._vector.scatter_forward()
            values[:] = self._vector.array
        return values

    def lumped_on_pressure(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """`values` (cell,), shared out among each cell's pressure unknowns: (unknown,)."""
        dofs = self.cell_pressure_dofs
        shares = values.repeat(dofs.shape[1]) / dofs.shape[1]
        return self.accumulate(np.bincount(dofs.ravel(), shares, self.size).astype(float))

    def cell_average(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """(cell, k) from (point, k)."""
        integrals = np.add.reduceat(self.elements.volumes[:, None] * values, self.elements.first_point[:-1])
        return integrals / self.cell_volumes[:, None]
