"""Finer cells within those of a mesh, by halving edges. It has no hanging nodes, and keeps curves and groups."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.mesh.geometry import Geometry, Group, components, numbered
from dielast.simulate.mesh.shapes import SHAPES, SIMPLICES, edges_of, reference_nodes, shape_functions

type Indices = NDArray[np.int64]
_SHORT = 0.6  # of the longest edge, which is halved along with any that is shorter than this, or angles would flatten
_NARROW = 0.25  # the shortest side of a face, over the others


@cache
def _supports(shape: str) -> NDArray[np.bool_]:
    """The vertices (node, vertex) between which each node of a quadratic cell lies."""
    return shape_functions(shape, SHAPES[shape].vertices, reference_nodes(shape).astype(float)) > 1e-9


def quadratic_nodes(shape: str, vertices: Indices) -> Indices:
    """Numbers for the nodes (cell, node) of quadratic cells with these `vertices`."""
    return numbered(np.where(_supports(shape), vertices[:, None], -1))


def _axes_of_edges(shape: str) -> Indices:
    """The reference axis (edge,) along which each edge of a quadrilateral or a hexahedron runs."""
    return np.diff(reference_nodes(shape)[edges_of(shape)], axis=1)[:, 0].nonzero()[1]


def _closed(edges: Indices, chosen: NDArray[np.bool_], implies: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The `chosen` `edges` (cell, edge), with all that each `implies` (cell, edge, edge) in a cell."""
    is_split = np.zeros(edges.max() + 1, bool)
    while (chosen & ~is_split[edges]).any():
        is_split[edges[chosen]] = True
        chosen = (is_split[edges][..., None] & implies).any(axis=1)
    return is_split[edges]


def _split_simplices(
    geometry: Geometry, edges: Indices, chosen: NDArray[np.bool_]
) -> tuple[Indices, Indices]:
    """The parents (child,), and the children (child, vertex) as nodes of those.

    Longer edges are halved first, so neighbours agree on a face.
    """
    ends, corners, own = edges_of(geometry.shape), SHAPES[geometry.shape].vertices, edges
    lengths = np.linalg.norm(np.diff(geometry.points[geometry.vertices[:, ends]], axis=2)[:, :, 0], axis=2)
    # Two sides of a narrow face lie above each other in a thin layer. Halving them together keeps it one of prisms.
    is_third = (np.eye(corners)[ends].sum(axis=1)[:, None] != np.eye(corners)[ends].sum(axis=1))[
        :, :, ends
    ].all(axis=3)
    is_third &= is_third.sum(axis=2, keepdims=True) == 1
    gaps = np.where(is_third.any(axis=2), lengths[:, is_third.argmax(axis=2)], np.inf)
    cell, one, other = np.nonzero(gaps < _NARROW * np.minimum(lengths[:, None], lengths[..., None]))
    stacks = components(int(edges.max()) + 1, np.column_stack([edges[cell, one], edges[cell, other]]))
    count = stacks.max() + 1
    edges, longest = stacks[edges], np.zeros(count)
    np.maximum.at(longest, edges, lengths)
    # Equal lengths are ordered by their numbers, whatever their round-off.
    ranks = np.unique((np.log(longest[edges]) * 1e6 + 0.123).round() * count + edges, return_inverse=True)[
        1
    ].reshape(edges.shape)
    is_longest = ranks == ranks.max(axis=1, keepdims=True)
    implies = is_longest[:, None] & (lengths[:, :, None] < _SHORT * lengths[:, None])
    ranks = np.where(_closed(edges, chosen, implies), ranks * (own.max() + 1) + own, -1)
    parents, children = np.arange(len(edges)), np.tile(np.arange(corners), (len(edges), 1))
    while True:
        is_within = (children[:, None, None] == ends[..., None]).any(axis=3).all(axis=2)
        open_ranks = np.where(is_within, ranks[parents], -1)
        if not (is_cut := open_ranks.max(axis=1) >= 0).any():
            return parents, children
        edge, cut = open_ranks[is_cut].argmax(axis=1)[:, None], children[is_cut]
        halves = (np.where(cut == ends[edge, side], corners + edge, cut) for side in (0, 1))
        parents = np.concatenate([parents[~is_cut], parents[is_cut], parents[is_cut]])
        children = np.vstack([children[~is_cut], *halves])


def _split_boxes(geometry: Geometry, edges: Indices, chosen: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """The same for quadrilaterals and hexahedra. A cut runs on through the opposite edges, to the end of the mesh."""
    nodes, axes = reference_nodes(geometry.shape), _axes_of_edges(geometry.shape)
    is_split = _closed(edges, chosen, axes[:, None] == axes)[:, np.unique(axes, return_index=True)[1]]
    parents, children = [], []
    for halves in map(np.array, product((0, 1), repeat=geometry.dimension)):
        parents.append(np.flatnonzero((is_split >= halves).all(axis=1)))
        corners = nodes[: SHAPES[geometry.shape].vertices]
        places = np.where(is_split[parents[-1], None], corners // 2 + halves, corners)
        children.append((places[:, :, None] == nodes).all(axis=3).argmax(axis=2))
    return np.concatenate(parents), np.vstack(children)


def _group_on(
    group: Group, geometry: Geometry, parents: Indices, children: Indices, vertices: Indices
) -> Group:
    """The part of the finer mesh that lies within `group`. The `children` have these `vertices` (child, vertex)."""
    if group.dimension == geometry.dimension:
        return group._replace(members=np.flatnonzero(np.isin(parents, group.members)))
    shape, size = geometry.shape, group.members.shape[1]
    local = np.array(
        [np.arange(children.shape[1])[:, None], edges_of(shape), SHAPES[shape].facets][group.dimension]
    )
    spans = _supports(shape)[children[:, local]].any(axis=2)
    child, entity = np.nonzero(spans.sum(axis=2) == size)
    within = geometry.vertices[parents[child]][spans[child, entity]].reshape(-1, size)
    numbers = numbered(np.vstack([within, group.members]))
    members = vertices[child[:, None], local[entity]][np.isin(numbers[: len(within)], numbers[len(within) :])]
    return group._replace(members=members[np.unique(numbered(members), return_index=True)[1]])


def split(geometry: Geometry, chosen: NDArray[np.bool_]) -> tuple[Geometry, Indices]:
    """A finer mesh, and the parent (cell,) of each of its cells.

    The edges that are `chosen` (cell, edge) are halved, in VTK's order, and any others that this calls for.
    """
    shape, count = geometry.shape, geometry.cells.shape[1]
    nodes, corners = quadratic_nodes(shape, geometry.vertices), SHAPES[shape].vertices
    edges = nodes[:, corners : corners + len(edges_of(shape))]
    parents, children = (_split_simplices if shape in SIMPLICES.values() else _split_boxes)(
        geometry, edges, chosen
    )
    _, first, cells = np.unique(
        quadratic_nodes(shape, nodes[parents[:, None], children])[:, :count], True, True
    )
    cells, (child, node) = cells.reshape(-1, count), np.divmod(first, count)
    weights = shape_functions(shape, corners, reference_nodes(shape).astype(float))[node]
    places = np.einsum("pv,pva->pa", weights, reference_nodes(shape)[children[child]])
    points = np.einsum(
        "pn,pni->pi",
        shape_functions(shape, count, places).round(12),
        geometry.points[geometry.cells[parents[child]]],
    )
    groups = (_group_on(group, geometry, parents, children, cells[:, :corners]) for group in geometry.groups)
    return Geometry(points, cells, tuple(groups), shape), parents
