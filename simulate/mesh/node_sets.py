"""Groups from sets of nodes, which some formats give in place of facets."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.mesh.geometry import UNNUMBERED, Geometry, Group
from dielast.simulate.mesh.shapes import edges_of


class _NodeSet:
    """The points of `geometry` for which `is_in` (point,) holds."""

    def __init__(self, geometry: Geometry, is_in: NDArray[np.bool_]) -> None:
        self._geometry, self._is_in = geometry, is_in
        edges, count = edges_of(geometry.shape), geometry.vertices.shape[1]
        has_middle = is_in[geometry.cells[:, count : count + len(edges)]]
        # A set that lists middles of edges can leave out an edge between two of its vertices.
        cells, sides = np.nonzero(~has_middle & has_middle.any())
        ends = geometry.vertices[cells[:, None], edges[sides]]
        is_gap = is_in[ends].all(axis=1)
        self._gaps, self._cells_with_gaps = ends[is_gap], cells[is_gap]

    def fills(self, cells: NDArray[np.int64]) -> bool:
        has_vertices = self._is_in[self._geometry.vertices[cells]].all()
        return bool(has_vertices and not np.isin(cells, self._cells_with_gaps).any())

    def touches_each(self, cells: NDArray[np.int64]) -> bool:
        return bool(self._is_in[self._geometry.vertices[cells]].any(axis=1).all())

    def vertices(self) -> NDArray[np.int64]:
        return np.unique(self._geometry.vertices[self._is_in[self._geometry.vertices]])[:, None]

    def facets(self, facets: NDArray[np.int64], is_outer: NDArray[np.bool_]) -> NDArray[np.int64]:
        """The outer `facets` that lie in the set, or else the inner ones."""
        inside = np.flatnonzero(self._is_in[facets].all(axis=1))
        sides = np.stack([facets[inside], np.roll(facets[inside], 1, axis=1)], axis=2)
        own, gaps = (np.sort(pairs) @ [len(self._is_in), 1] for pairs in (sides, self._gaps))
        inside = inside[~np.isin(own, gaps).any(axis=1)]
        return facets[inside[is_outer[inside]] if is_outer[inside].any() else inside]


def with_node_sets(geometry: Geometry, sets: Mapping[str, NDArray[np.float64]]) -> Geometry:
    """`geometry` with a group of facets and one of vertices for each named set of points (point, 3).

    A set that fills the volume of its name is that volume. Abaqus/CAE also writes a set of faces or edges as its
    nodes and the cells beside them, under one name. Such cells are no group.
    """
    facets, top = geometry.facets(), geometry.dimension
    numbers = {tuple(point): number for number, point in enumerate(geometry.points.tolist())}
    groups, added = list(geometry.groups), []
    for name, places in sets.items():
        is_in = np.zeros(len(geometry.points), bool)
        is_in[[numbers[place] for place in map(tuple, places.tolist()) if place in numbers]] = True
        nodes = _NodeSet(geometry, is_in)
        new = {top - 1: nodes.facets(*facets), 0: nodes.vertices()}
        namesakes = {group.dimension: group for group in geometry.groups if group.name == name}
        if (volume := namesakes.get(top)) and top - 1 not in namesakes and len(new[0]):
            if nodes.fills(volume.members):
                del new[top - 1]
            elif nodes.touches_each(volume.members) or not len(new[top - 1]):
                groups = [group for group in groups if group is not volume]
        added += [
            (own, name, members) for own, members in new.items() if len(members) and own not in namesakes
        ]
    for dimension, name, members in added:
        groups.append(Group(dimension, UNNUMBERED - len(groups), name, members))
    return replace(geometry, groups=tuple(groups))


def stray_nodes(geometry: Geometry, group: Group) -> NDArray[np.int64]:
    """The vertices of a set of nodes that lie on none of the facets, `group`, which stand for it."""
    if group.dimension == geometry.dimension - 1 and group.tag <= UNNUMBERED:
        for nodes in geometry.groups:
            if (nodes.dimension, nodes.name) == (0, group.name):
                return np.setdiff1d(nodes.members, group.members)
    return np.empty(0, np.int64)


def has_stray_facets(geometry: Geometry, group: Group) -> bool:
    """Whether a set of nodes makes up inner facets too, beyond the outer ones, `group`, which stand for it."""
    if not len(strays := stray_nodes(geometry, group)):
        return False
    facets = geometry.facets()[0]
    is_stray = np.isin(facets, strays)
    return bool(((is_stray | np.isin(facets, group.members)).all(axis=1) & is_stray.any(axis=1)).any())
