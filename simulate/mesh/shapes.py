"""The shapes of cells, and the conversion of those that the solver lacks into those that it has.

Nodes are in VTK's order: the vertices, then the middles of the edges, and then those of the faces and of the cell.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError


class CellShape(NamedTuple):
    dimension: int
    vertices: int
    facets: list[list[int]]  # by their vertices, anticlockwise from outside


SHAPES = {
    "vertex": CellShape(0, 1, []),
    "line": CellShape(1, 2, [[0], [1]]),
    "triangle": CellShape(2, 3, [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": CellShape(2, 4, [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": CellShape(3, 4, [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]),
    "hexahedron": CellShape(
        3, 8, [[0, 4, 7, 3], [1, 2, 6, 5], [0, 1, 5, 4], [3, 7, 6, 2], [0, 3, 2, 1], [4, 5, 6, 7]]
    ),
    "prism": CellShape(3, 6, [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]]),
    "pyramid": CellShape(3, 5, [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]),
}
SIMPLICES = {2: "triangle", 3: "tetrahedron"}
# The edge nodes of each face of a quadratic hexahedron, for the faces in the order of `facets`.
_EDGES_OF_FACES = [
    [11, 15, 16, 19],
    [9, 13, 17, 18],
    [8, 12, 16, 17],
    [10, 14, 18, 19],
    [8, 9, 10, 11],
    [12, 13, 14, 15],
]
_REFERENCE_NODES = {
    "triangle": "00 20 02 10 11 01",
    "quadrilateral": "00 20 22 02 10 21 12 01 11",
    "tetrahedron": "000 200 020 002 100 110 010 001 101 011",
    "hexahedron": "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 "
    "011 211 101 121 110 112 111",
}
TO_FIRST_ORDER = (
    "Mesh it again in first order. Or for a .msh or .med file, give as specimen.file a .geo script with the two "
    'lines Merge "FILE"; and SetOrder 1;'
)


class CellBlock(NamedTuple):
    """Elements of one shape, as a file lists them."""

    shape: str
    nodes: NDArray[np.int64]  # (element, node), indices of points
    tag: int | None  # of their physical group; an element of two groups is in two blocks

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape].dimension


def reference_nodes(shape: str) -> NDArray[np.int64]:
    """The coordinates (node, axis) of a quadratic cell's nodes, on a reference cell whose edges have the length 2."""
    return np.array([[*map(int, node)] for node in _REFERENCE_NODES[shape].split()])


def edges_of(shape: str) -> NDArray[np.int64]:
    """The vertices (edge, 2) of a cell's edges, in the order of the nodes in their middles."""
    nodes, count = reference_nodes(shape), SHAPES[shape].vertices
    pairs = np.transpose(np.triu_indices(count, 1))
    halving = (pairs[(nodes[pairs].sum(axis=1) == 2 * node).all(axis=1)] for node in nodes[count:])
    # The centre of a face or of the cell halves several diagonals.
    return np.vstack([found for found in halving if len(found) == 1])


def shape_functions(
    shape: str, count: int, at: NDArray[np.float64], slope: int | None = None
) -> NDArray[np.float64]:
    """The basis (…, node) of a cell with `count` nodes `at` (…, axis) some points, or its `slope` along an axis."""
    # The coordinates of the reference nodes are also the exponents of the monomials that span the basis.
    nodes = reference_nodes(shape)[:count]
    powers = nodes // 2 if count == SHAPES[shape].vertices else nodes
    to_monomials = np.linalg.inv((nodes[:, None] ** powers).prod(axis=2))
    if slope is None:
        return (at[..., None, :] ** powers).prod(axis=-1) @ to_monomials
    return (
        powers[:, slope]
        * (at[..., None, :] ** (powers - np.eye(at.shape[-1])[slope]).clip(min=0)).prod(axis=-1)
        @ to_monomials
    )


def curved_jacobians(shape: str, nodes: NDArray[np.float64], outwards: float = 0.8) -> NDArray[np.float64]:
    """The Jacobian determinants (cell, sample) of quadratic cells `nodes` (cell, node, dimension).

    The samples lie this share of the way `outwards` from the centre to each node.
    """
    places = reference_nodes(shape)
    samples = outwards * places + (1 - outwards) * places.mean(axis=0)
    slopes = [shape_functions(shape, len(places), samples, axis) for axis in range(places.shape[1])]
    return np.column_stack([np.linalg.det(each @ nodes) for each in np.stack(slopes, axis=1)])


def as_simplices(shape: str, vertices: NDArray[np.int64]) -> NDArray[np.int64]:
    """Triangles or tetrahedra (simplex, 3 or 4) that fill the elements (element, vertex) of this `shape`.

    Every quadrilateral is cut through its lowest-numbered vertex, so neighbours agree on the cut. A solid is then
    the cone from its own lowest vertex over the faces that do not touch that vertex.
    """
    if shape == "quadrilateral":
        turned = np.take_along_axis(vertices, (vertices.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
        return turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    if shape in SIMPLICES.values():
        return vertices
    apex, parts = vertices.min(axis=1), []
    for facet in SHAPES[shape].facets:
        is_away = (vertices[:, facet] != apex[:, None]).all(axis=1)
        triangles = as_simplices(
            "triangle" if len(facet) == 3 else "quadrilateral", vertices[is_away][:, facet]
        )
        parts.append(np.column_stack([apex[is_away].repeat(len(facet) - 2), triangles]))
    return np.vstack(parts)


def in_one_shape(
    points: NDArray[np.float64], blocks: list[CellBlock]
) -> tuple[NDArray[np.float64], list[CellBlock]]:
    """The mesh with cells of one shape that the solver has. Points may be added after the given ones."""
    top = max(block.dimension for block in blocks)
    kinds = {(block.shape, block.nodes.shape[1]) for block in blocks if block.dimension == top}
    if len(kinds) == 1 and (kind := min(kinds))[0] not in ("prism", "pyramid"):
        return (
            _completed(points, blocks, kind[0])
            if kind in (("hexahedron", 20), ("quadrilateral", 8))
            else (points, blocks)
        )
    if any(nodes > SHAPES[shape].vertices for shape, nodes in kinds):
        raise InputError(
            f"it has second-order prisms, or mixes second-order cells with others. {TO_FIRST_ORDER}"
        )
    return points, [
        CellBlock(
            SIMPLICES[block.dimension],
            as_simplices(block.shape, block.nodes[:, : SHAPES[block.shape].vertices]),
            block.tag,
        )
        if block.dimension > 1
        else block
        for block in blocks
    ]


def _completed(
    points: NDArray[np.float64], blocks: list[CellBlock], shape: str
) -> tuple[NDArray[np.float64], list[CellBlock]]:
    """Serendipity cells as Lagrange cells of the same geometry."""
    cells = np.vstack([block.nodes for block in blocks if block.shape == shape])
    corners, edges = (
        (SHAPES[shape].facets, _EDGES_OF_FACES) if shape == "hexahedron" else ([[0, 1, 2, 3]], [[4, 5, 6, 7]])
    )
    keys = np.sort(cells[:, corners], axis=2).reshape(-1, 4)
    places = (points[cells[:, edges]].sum(axis=2) / 2 - points[cells[:, corners]].sum(axis=2) / 4).reshape(
        -1, 3
    )
    _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    cells, points = (
        np.hstack([cells, len(points) + numbers.reshape(len(cells), -1)]),
        np.vstack([points, places[first]]),
    )
    if shape == "hexahedron":
        _, first, numbers = np.unique(np.sort(cells, axis=1), axis=0, return_index=True, return_inverse=True)
        centres = (points[cells[first, 8:20]].sum(axis=1) - points[cells[first, :8]].sum(axis=1)) / 4
        cells, points = np.column_stack([cells, len(points) + numbers]), np.vstack([points, centres])
    parts = iter(np.split(cells, np.cumsum([len(block.nodes) for block in blocks if block.shape == shape])))
    return points, [block._replace(nodes=next(parts)) if block.shape == shape else block for block in blocks]
