"""A richer space on the same cells, with cubic bubbles of u and φ, and quadratic ones of the pressure.

A cubic bubble is a node's quadratic function times a linear one, so it vanishes at every node.
"""

from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import basix
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive.lanes import WIDTH
from dielast.simulate.fe.discretisation import numbering
from dielast.simulate.fe.discretisation.quadrature import FULL_DEGREE, Basis, lagrange_element
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.kernels.cells import Elements, in_batches
from dielast.simulate.mesh.shapes import edges_of, reference_nodes

type Array = NDArray[np.float64]
_FIELDS = 4  # of a cubic bubble: three displacements and the potential


class Bubbles(NamedTuple):
    """Those of a reference cell. One on a line of three nodes is odd about the middle one; others fill a triangle."""

    nodes: NDArray[np.int64]  # (bubble, 3), the first of which gives the quadratic function
    factors: Array  # (bubble, vertex), the values of the linear function
    is_odd: NDArray[np.bool_]  # (bubble,)
    edges: NDArray[np.int64]  # (edge, 2), the vertices between which the pressure has a bubble
    pressures: Array  # (node, edge), the values of those


@cache
def bubbles_of(cell: basix.CellType) -> Bubbles:
    points, vertices = lagrange_element(cell, 2).basix_element.points, basix.geometry(cell)
    edges, corners = np.array(basix.topology(cell)[1]), np.eye(len(vertices))

    def node_at(point: Array) -> int:
        return int(np.abs(points - point).sum(axis=1).argmin())

    found: list[tuple[Any, Array, bool]] = []
    if len(vertices) == vertices.shape[1] + 1:
        found += [
            ((node_at(vertices[[i, j]].mean(axis=0)), i, j), corners[j] - corners[i], True) for i, j in edges
        ]
        for face in basix.topology(cell)[2]:
            middles = [node_at(vertices[list(pair)].mean(axis=0)) for pair in combinations(face, 2)]
            found.append((middles, corners[face[2]], False))
    else:
        for axis, half in enumerate(np.eye(vertices.shape[1]) / 2):
            for middle in np.flatnonzero(np.isclose(points[:, axis], 0.5)):
                line = middle, node_at(points[middle] - half), node_at(points[middle] + half)
                found.append((line, 2 * vertices[:, axis] - 1, True))
    nodes, factors, is_odd = map(np.array, zip(*found, strict=True))
    one, other = lagrange_element(cell, 1).tabulate(0, points)[0][:, edges].transpose(2, 0, 1)
    return Bubbles(nodes, factors, is_odd, edges, np.isclose(one, other) * (one + other))


def edges_of_bubbles(cell: basix.CellType) -> Array:
    """The share (bubble, edge) that each edge of a cell has in a bubble, with the edges in VTK's order."""
    bubbles, points = bubbles_of(cell), 2 * lagrange_element(cell, 2).basix_element.points
    ends, spans = reference_nodes(cell.name)[edges_of(cell.name)], points[bubbles.nodes]
    is_parallel = np.isclose(
        np.abs((spans[:, 2] - spans[:, 1])[:, None]), np.abs(ends[:, 1] - ends[:, 0])
    ).all(axis=2)
    is_spanning = np.isclose(spans[:, :, None], ends.mean(axis=1)).all(axis=3).any(axis=1)
    is_own = is_parallel if bubbles.is_odd.all() else is_spanning
    return is_own / is_own.sum(axis=1, keepdims=True)


class RicherSpace(Space):
    """The `given` space with bubbles. The cubic ones count as further nodes, after those of the `given` one."""

    def __init__(self, given: Space) -> None:
        vars(self).update({name: value for name, value in vars(given).items() if name != "places"})
        self.given, self.bubbles = given, bubbles_of(given.mesh.basix_cell())
        index_map, count = given.mixed.dofmap.index_map, given.cell_nodes.shape[1]
        total, labels = (
            index_map.size_global,
            index_map.local_to_global(np.arange(given.size, dtype=np.int32)),
        )
        spanned = labels[given.potential_dofs[given.cell_nodes]][:, self.bubbles.nodes]
        self._signs = np.where(self.bubbles.is_odd & (spanned[..., 1] > spanned[..., 2]), -1.0, 1.0)
        cubic, cubics = self._numbered(spanned, total)
        quadratic, _ = self._numbered(labels[given.cell_pressure_dofs][:, self.bubbles.edges], total)

        u, potential, p = np.split(labels[given.elements.dofs], [3 * count, _FIELDS * count], axis=1)
        added = total + _FIELDS * cubic[..., None] + np.arange(_FIELDS)
        every = [
            u,
            added[..., :3].reshape(len(u), -1),
            potential,
            added[..., 3],
            p,
            total + _FIELDS * cubics + quadratic,
        ]
        dofs, richer_map = numbering.distributed(self.comm, np.hstack(every))
        columns = np.split(dofs, np.cumsum([each.shape[1] for each in every[:-1]]), axis=1)
        self.of_given = np.empty(given.size, np.int32)  # where its unknowns stand
        self.of_given[given.elements.dofs] = np.hstack(columns[::2])

        _, first, own = np.unique(cubic, return_index=True, return_inverse=True)
        # (bubble, 3), the nodes that span each of this rank's cubic bubbles
        self.spans = given.cell_nodes[:, self.bubbles.nodes].reshape(-1, 3)[first]
        sides = np.linalg.norm(
            given.points[self.spans] - given.points[np.roll(self.spans, 1, axis=1)], axis=2
        )
        # (bubble,), mm, of each one's line or of the longest side of its triangle
        self.lengths = sides.max(axis=1) * np.where(self.bubbles.is_odd[first % cubic.shape[1]], 1, 2)
        self.cell_nodes = np.hstack([given.cell_nodes, len(given.points) + own.reshape(cubic.shape)])
        self.points = np.vstack([given.points, given.points[self.spans].mean(axis=1)])
        self.facet_nodes = [
            [*nodes, *count + np.flatnonzero(np.isin(self.bubbles.nodes, nodes).all(axis=1))]
            for nodes in given.facet_nodes
        ]
        self._number(richer_map, *(np.hstack(columns[i : i + 2]) for i in (0, 2, 4)))
        self.is_bubble = ~self.embedded(np.ones(given.size, bool))
        self.elements = self._tabulated(dofs)

    def _numbered(self, spans: NDArray[np.int64], total: int) -> tuple[NDArray[np.int64], int]:
        """Numbers (cell, bubble) that all ranks share, and their count, from their nodes' (cell, bubble, k)."""
        lowest = np.sort(spans, axis=2)  # two nodes fix a line, and two edges a triangle
        keys = total * lowest[..., 0] + lowest[..., 1]
        known = np.unique(np.concatenate(self.comm.allgather(keys.ravel())))
        return np.searchsorted(known, keys), len(known)

    def _tabulated(self, dofs: NDArray[np.int32]) -> Elements:
        cell, given = self.mesh.basix_cell(), self.given.elements
        positions = basix.make_quadrature(cell, FULL_DEGREE)[0]
        at = self.basis_at(np.arange(len(dofs)), positions)
        linear, quadratic = (lagrange_element(cell, degree).tabulate(0, positions)[0] for degree in (1, 2))
        pressures = np.hstack([linear, quadratic @ self.bubbles.pressures])

        def table(values: Array) -> Array:
            return np.ascontiguousarray(in_batches(values)).reshape(-1, values.shape[2], WIDTH)

        return given._replace(
            dofs=dofs,
            gradients=table(at.gradients.reshape(len(dofs), len(positions), -1)),
            pressure_basis=np.tile(table(pressures[None]), (len(dofs), 1, 1)),
            hoop=table(at.hoop[: len(dofs) * self.is_axisymmetric]),
        )

    def basis_at(self, cells: NDArray[Any], positions: Array) -> Basis:
        at, signs = self.given.basis_at(cells, positions), self._signs[cells, None]
        linear = lagrange_element(self.mesh.basix_cell(), 1).tabulate(1, positions) @ self.bubbles.factors.T
        factors, slopes = (
            signs * linear[0],
            signs[..., None] * (linear[1:].transpose(1, 2, 0) @ at.inverse_jacobians),
        )
        middles = self.bubbles.nodes[:, 0]
        gradients = at.gradients[:, :, middles] * factors[..., None] + at.values[:, middles, None] * slopes
        return at._replace(
            values=np.concatenate(
                [np.broadcast_to(at.values, at.hoop.shape), at.values[:, middles] * factors], axis=2
            ),
            gradients=np.concatenate([at.gradients, gradients], axis=2),
            hoop=np.concatenate([at.hoop, at.hoop[..., middles] * factors], axis=2),
        )

    def embedded(self, values: NDArray[Any]) -> NDArray[Any]:
        """`values` (…, unknown of the given space), with zeros for the bubbles."""
        richer = np.zeros((*values.shape[:-1], self.size), values.dtype)
        richer[..., self.of_given] = values
        return richer

    def spanned_by(self, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The cubic bubbles' unknowns (unknown,) whose nodes are all `chosen` (unknown of the given space,)."""
        is_spanned = np.zeros(self.size, bool)
        is_spanned[self.nodal_dofs[len(self.given.points) :]] = chosen[self.given.nodal_dofs[self.spans]].all(
            axis=1
        )
        return is_spanned
