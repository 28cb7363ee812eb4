"""A mesh of a solid or of a plane section, with its physical groups, whatever file it came from."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.shapes import SHAPES, CellBlock, as_simplices, curved_jacobians, in_one_shape

DIMENSION_NAMES = ("point", "curve", "surface", "volume")
# Vertices of each shape with their neighbours, in right-handed order.
_CORNERS = {
    "triangle": [[0, 1, 2]],
    "quadrilateral": [[0, 1, 3], [1, 2, 0], [2, 3, 1], [3, 0, 2]],
    "tetrahedron": [[0, 1, 2, 3]],
    "hexahedron": [
        [0, 1, 3, 4], [1, 2, 0, 5], [2, 3, 1, 6], [3, 0, 2, 7], [4, 7, 5, 0], [5, 4, 6, 1], [6, 5, 7, 2], [7, 6, 4, 3],
    ],
}  # fmt: skip
MAX_CELLS = 500_000
MAX_BYTES = 2**30  # of a file
UNNUMBERED = -(10**9)  # tags from here down are those of groups that have only a name


def numbered(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Numbers (…) from 0 on, which are equal for `rows` (…, k) that hold the same vertices in any order."""
    flat = np.sort(rows).reshape(-1, rows.shape[-1])
    order, numbers = np.lexsort(flat.T[::-1]), np.zeros(len(flat), np.int64)
    numbers[order[1:]] = (flat[order[1:]] != flat[order[:-1]]).any(axis=1).cumsum()
    return numbers.reshape(rows.shape[:-1])


def components(count: int, links: NDArray[np.int64]) -> NDArray[np.int64]:
    """Numbers (count,) of the sets of things that `links` (link, 2) join."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links), bool), tuple(links.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


class Group(NamedTuple):
    """A physical group. `members` are cell indices for a group of cells, else vertices (entity, vertex)."""

    dimension: int
    tag: int
    name: str | None
    members: NDArray[np.int64]

    def __str__(self) -> str:
        label = DIMENSION_NAMES[self.dimension] + (f" {self.tag}" if self.tag > UNNUMBERED else "")
        return f"{self.name} ({label})" if self.name else label


@dataclass(frozen=True, eq=False)
class Geometry:
    """Points (point, 3) in the file's unit, cells (cell, node) of one `shape` in VTK's order, and groups."""

    points: NDArray[np.float64]
    cells: NDArray[np.int64]
    groups: tuple[Group, ...]
    shape: str
    advice: str = ""  # on groups that its format cannot hold

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self.sha256 == other.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    @cached_property
    def sha256(self) -> str:
        digest = hashlib.sha256(
            (self.points + 0.0).astype("<f8").tobytes() + self.cells.astype("<i8").tobytes()
        )
        digest.update(self.shape.encode() if self.dimension == 2 else b"")
        for group in self.groups:
            digest.update(repr(group[:3]).encode() + group.members.astype("<i8").tobytes())
        return digest.hexdigest()

    @property
    def dimension(self) -> int:
        """3, or 2 for a section in the plane z = 0."""
        return SHAPES[self.shape].dimension

    @property
    def vertices(self) -> NDArray[np.int64]:
        """The cells' vertices (cell, vertex)."""
        return self.cells[:, : SHAPES[self.shape].vertices]

    def group(self, key: str | int, dimensions: Iterable[int]) -> Group:
        """The group of this name or number, in the first of `dimensions` that has one."""
        dimensions = list(dimensions)
        for dimension in dimensions:
            found = [g for g in self.groups if g.dimension == dimension and str(key) in (g.name, str(g.tag))]
            if len(found) > 1:
                raise InputError(
                    f"{key!r} can mean {' or '.join(map(str, found))}: give a name or a number that only one has"
                )
            if found:
                return found[0]
        kind = f"{DIMENSION_NAMES[dimensions[0]]} " if len(dimensions) == 1 else ""
        existing = ", ".join(map(str, self.groups)) or "none"
        raise InputError(
            f"the mesh has no {kind}group {key!r}; its groups are: {existing}. {self.advice}"
            "`groups` can choose one by coordinates"
        )

    def vertices_of(self, group: Group) -> NDArray[np.int64]:
        return np.unique(self.vertices[group.members] if group.dimension == self.dimension else group.members)

    @cached_property
    def _faces(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Every cell's faces as sorted vertices, and the pairs (pair, 2) of them that coincide."""
        local = SHAPES[self.shape].facets
        faces = np.sort(self.vertices[:, local], axis=2).reshape(-1, len(local[0]))
        order = np.lexsort(faces.T)
        same = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
        return faces, np.column_stack([order[same], order[same + 1]])

    def facets(self) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """All distinct facets (facet, vertex), and which of them (facet,) are on the boundary."""
        faces, pairs = self._faces
        is_first, is_outer = np.ones((2, len(faces)), bool)
        is_first[pairs[:, 1]] = is_outer[pairs.ravel()] = False
        return self.vertices[:, SHAPES[self.shape].facets].reshape(faces.shape)[is_first], is_outer[is_first]

    def normals(self, facets: NDArray[np.int64]) -> NDArray[np.float64]:
        """Unit normals (facet, 3) of `facets` (facet, vertex), to either side."""
        corners = self.points[facets]
        across = corners[:, 2] - corners[:, 0] if self.dimension == 3 else np.array([0.0, 0.0, 1.0])
        normals = np.cross(corners[:, 1] - corners[:, 0], across)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def adjoining_cells(self, barriers: Iterable[Group] = ()) -> NDArray[np.int64]:
        """The pairs (pair, 2) of cells that share a face, unless it is in or around one of `barriers`."""
        faces, pairs = self._faces
        cells = pairs // (len(faces) // len(self.cells))
        is_joined = np.ones(len(pairs), bool)
        for group in barriers:
            if group.dimension == self.dimension:
                is_joined &= np.equal(*np.isin(cells, group.members).T)
            elif group.dimension == self.dimension - 1:
                numbers, members = self._numbered(group)
                is_joined &= ~np.isin(numbers[pairs[:, 0]], members)
        return cells[is_joined]

    @cached_property
    def bodies(self) -> list[NDArray[np.int64]]:
        """The vertices of each set of cells that hang together by faces."""
        labels = components(len(self.cells), self.adjoining_cells())
        return [np.unique(self.vertices[labels == label]) for label in range(labels.max() + 1)]

    def neighbours(self, group: Group) -> NDArray[np.int64]:
        """How many cells (facet,) each facet of a surface group is a face of."""
        numbers, members = self._numbered(group)
        return np.bincount(numbers, minlength=members.max() + 1)[members]

    def _numbered(self, group: Group) -> list[NDArray[np.int64]]:
        """Numbers for every cell's faces and for the facets of `group`, equal where they coincide."""
        faces = self._faces[0]
        return np.split(numbered(np.vstack([faces, group.members])), [len(faces)])

    def contains(self, point: NDArray[np.float64]) -> bool:
        """Whether `point` lies in a cell, give or take the bulge of a curved face."""
        corners = self.points[as_simplices(self.shape, self.vertices)]
        edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        shares = (np.linalg.pinv(edges) @ (point - corners[:, 0])[..., None])[..., 0]
        return bool((np.minimum(shares.min(axis=1), 1 - shares.sum(axis=1)) > -0.02).any())

    def inverted_cells(self, oriented: bool) -> NDArray[np.int64]:
        """Cells that are flat, twisted, or folded over themselves or a neighbour; if `oriented`, also mirrored ones."""
        corners = self.points[self.vertices[:, _CORNERS[self.shape]], : self.dimension]
        edges = corners[:, :, 1:] - corners[:, :, :1]
        volumes = np.linalg.det(edges) / np.maximum(np.linalg.norm(edges, axis=3).prod(axis=2), 1e-300)
        signs = np.sign(np.median(volumes) if oriented else volumes.sum(axis=1, keepdims=True))
        bad = (volumes * signs <= 1e-10).any(axis=1)
        if self.cells.shape != self.vertices.shape:
            bad |= (curved_jacobians(self.shape, self.points[self.cells, : self.dimension]) * signs <= 0).any(
                axis=1
            )
        if not bad.any():
            faces, pairs = self._faces
            cells, face = pairs // (len(faces) // len(self.cells)), self.points[faces[pairs[:, 0]]]
            normal = self.normals(faces[pairs[:, 0]])
            centres = self.points[self.vertices].mean(axis=1)[cells] - face.mean(axis=1)[:, None]
            bad[cells[np.einsum("psi,pi->ps", centres, normal).prod(axis=1) > 0]] = True
        return np.flatnonzero(bad)


def assemble(
    points: NDArray[np.float64], blocks: list[CellBlock], names: Mapping[tuple[int, int], str], oriented: bool
) -> Geometry:
    """A checked geometry from a file's contents. `names` maps dimension and tag to a name."""
    blocks = [block for block in blocks if len(block.nodes)]
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).astype(float)
    top = max((block.dimension for block in blocks), default=0)
    if top < 2 or (top == 2 and np.abs(points[:, 2]).max() > 1e-9 * np.ptp(points, axis=0).max()):
        raise InputError(
            "it has no solid cells, and is not a 2-D mesh in the plane z = 0: its surfaces may enclose no volume, "
            "or its volume may be in no physical group"
        )
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise InputError("an element refers to a node that does not exist")
    if not np.isfinite(points).all():
        raise InputError("a node's coordinate is not a finite number")
    points, blocks = in_one_shape(points * [1, 1, top == 3], blocks)
    volumes = [block.nodes for block in blocks if block.dimension == top]
    shape, listed = next(block.shape for block in blocks if block.dimension == top), np.vstack(volumes)
    _, first, inverse = np.unique(np.sort(listed, axis=1), axis=0, return_index=True, return_inverse=True)
    if len(first) > MAX_CELLS:
        raise InputError(f"it has {len(first):,} cells; the limit is {MAX_CELLS:,}")
    cell_numbers = iter(
        np.split(np.argsort(np.argsort(first))[inverse], np.cumsum([len(v) for v in volumes]))
    )
    used = np.unique(listed)
    numbers = np.full(len(points), -1)
    numbers[used] = np.arange(len(used))

    members: dict[tuple[int, int], list[NDArray[np.int64]]] = {}
    for block in blocks:
        dimension, vertices, _ = SHAPES[block.shape]
        entities = next(cell_numbers) if dimension == top else numbers[block.nodes[:, :vertices]]
        if block.tag is not None:
            members.setdefault((dimension, block.tag), []).append(entities)
    if any(len({part.shape[1:] for part in parts}) > 1 for parts in members.values()):
        raise InputError("a surface group mixes triangles and quadrilaterals")
    groups = (
        Group(*key, names.get(key), np.unique(np.concatenate(members[key]), axis=0))
        for key in sorted(members)
    )
    geometry = Geometry(points[used], numbers[listed[np.sort(first)]], tuple(groups), shape)
    if len(inverted := geometry.inverted_cells(oriented and top == 3)):
        centre = geometry.points[geometry.vertices[inverted[0]]].mean(axis=0)
        where = ", ".join(f"{coordinate:.5g}" for coordinate in centre)
        raise InputError(
            f"cell {inverted[0] + 1}, near ({where}), is inverted or flat ({len(inverted)} in all)"
        )
    return geometry
