"""A volume mesh with its physical groups, independent of the file that it came from."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError

DIMENSION_NAMES = ("point", "curve", "surface", "volume")
# Shape: dimension and vertices. Nodes beyond the vertices follow them, in VTK's order.
SHAPES = {
    "vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quadrilateral": (2, 4),
    "tetrahedron": (3, 4), "hexahedron": (3, 8),
}  # fmt: skip
# Each vertex of a hexahedron with its neighbours, in right-handed order.
_CORNERS = [
    [0, 1, 3, 4], [1, 2, 0, 5], [2, 3, 1, 6], [3, 0, 2, 7], [4, 7, 5, 0], [5, 4, 6, 1], [6, 5, 7, 2], [7, 6, 4, 3],
]  # fmt: skip
_FACES = {
    4: [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]],
    8: [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [2, 3, 7, 6], [0, 3, 7, 4], [1, 2, 6, 5]],
}
_SIX_TETRAHEDRA = [[0, 6, a, b] for a, b in ((1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1))]
MAX_CELLS = 500_000


class CellBlock(NamedTuple):
    """Elements of one shape, as a file lists them."""

    shape: str
    nodes: NDArray[np.int64]  # (element, node), indices of points
    tag: int | None  # of their physical group; an element of two groups is in two blocks


class Group(NamedTuple):
    """A physical group. `members` are cell indices for a volume, else vertices (entity, vertex)."""

    dimension: int
    tag: int
    name: str | None
    members: NDArray[np.int64]

    def __str__(self) -> str:
        label = f"{DIMENSION_NAMES[self.dimension]} {self.tag}"
        return f"{self.name} ({label})" if self.name else label


@dataclass(frozen=True, eq=False)
class Geometry:
    """Points (point, 3) in the file's unit, cells (cell, 4, 10, 8 or 27) in VTK's order, and groups."""

    points: NDArray[np.float64]
    cells: NDArray[np.int64]
    groups: tuple[Group, ...]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self.sha256 == other.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    @cached_property
    def sha256(self) -> str:
        digest = hashlib.sha256(
            (self.points + 0.0).astype("<f8").tobytes() + self.cells.astype("<i8").tobytes()
        )
        for group in self.groups:
            digest.update(repr(group[:3]).encode() + group.members.astype("<i8").tobytes())
        return digest.hexdigest()

    @property
    def vertices(self) -> NDArray[np.int64]:
        """The cells' vertices (cell, 4 or 8)."""
        return self.cells[:, : 4 if self.cells.shape[1] in (4, 10) else 8]

    def group(self, key: str | int, dimensions: Iterable[int]) -> Group:
        """The group of this name or number, in the first of `dimensions` that has one."""
        dimensions = list(dimensions)
        for dimension in dimensions:
            for group in self.groups:
                if group.dimension == dimension and str(key) in (group.name, str(group.tag)):
                    return group
        kind = f"{DIMENSION_NAMES[dimensions[0]]} " if len(dimensions) == 1 else ""
        existing = ", ".join(map(str, self.groups)) or "none"
        raise InputError(f"the mesh has no {kind}group {key!r}; its groups are: {existing}")

    def vertices_of(self, group: Group) -> NDArray[np.int64]:
        return np.unique(self.vertices[group.members] if group.dimension == 3 else group.members)

    @cached_property
    def _faces(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Every cell's faces as sorted vertices, and the pairs (pair, 2) of them that coincide."""
        local = _FACES[self.vertices.shape[1]]
        faces = np.sort(self.vertices[:, local], axis=2).reshape(-1, len(local[0]))
        order = np.lexsort(faces.T)
        same = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
        return faces, np.column_stack([order[same], order[same + 1]])

    def adjoining_cells(self, barriers: Iterable[Group] = ()) -> NDArray[np.int64]:
        """The pairs (pair, 2) of cells that share a face, unless it is in or around one of `barriers`."""
        faces, pairs = self._faces
        cells = pairs // (len(faces) // len(self.cells))
        is_joined = np.ones(len(pairs), bool)
        for group in barriers:
            if group.dimension == 3:
                is_joined &= np.equal(*np.isin(cells, group.members).T)
            elif group.dimension == 2:
                numbers, members = self._numbered(group)
                is_joined &= ~np.isin(numbers[pairs[:, 0]], members)
        return cells[is_joined]

    @cached_property
    def bodies(self) -> list[NDArray[np.int64]]:
        """The vertices of each set of cells that hang together by faces."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        cells = self.adjoining_cells().T
        graph = coo_array((np.ones(cells.shape[1]), tuple(cells)), shape=(len(self.cells),) * 2)
        count, labels = connected_components(graph, directed=False)
        return [np.unique(self.vertices[labels == label]) for label in range(count)]

    def neighbours(self, group: Group) -> NDArray[np.int64]:
        """How many cells (facet,) each facet of a surface group is a face of."""
        numbers, members = self._numbered(group)
        return np.bincount(numbers, minlength=members.max() + 1)[members]

    def _numbered(self, group: Group) -> list[NDArray[np.int64]]:
        """Numbers for every cell's faces and for the facets of `group`, equal where they coincide."""
        faces = self._faces[0]
        both = np.vstack([faces, np.sort(group.members, axis=1)])
        return np.split(np.unique(both, axis=0, return_inverse=True)[1], [len(faces)])

    def contains(self, point: NDArray[np.float64]) -> bool:
        """Whether `point` lies in a cell, give or take the bulge of a curved face."""
        vertices = self.vertices
        corners = self.points[
            vertices if vertices.shape[1] == 4 else vertices[:, _SIX_TETRAHEDRA].reshape(-1, 4)
        ]
        edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        shares = (np.linalg.pinv(edges) @ (point - corners[:, 0])[..., None])[..., 0]
        return bool((np.minimum(shares.min(axis=1), 1 - shares.sum(axis=1)) > -0.02).any())

    def inverted_cells(self, oriented: bool) -> NDArray[np.int64]:
        """Cells that are flat, twisted or folded over a neighbour; if `oriented`, also mirrored ones."""
        corners = self.points[self.vertices[:, _CORNERS if self.vertices.shape[1] == 8 else [[0, 1, 2, 3]]]]
        edges = corners[:, :, 1:] - corners[:, :, :1]
        volumes = np.linalg.det(edges) / np.maximum(np.linalg.norm(edges, axis=3).prod(axis=2), 1e-300)
        signs = np.sign(np.median(volumes) if oriented else volumes.sum(axis=1, keepdims=True))
        bad = (volumes * signs <= 1e-10).any(axis=1)
        if not bad.any():
            faces, pairs = self._faces
            cells, face = pairs // (len(faces) // len(self.cells)), self.points[faces[pairs[:, 0]]]
            normal = np.cross(face[:, 1] - face[:, 0], face[:, 2] - face[:, 0])
            centres = self.points[self.vertices].mean(axis=1)[cells] - face.mean(axis=1)[:, None]
            bad[cells[np.einsum("psi,pi->ps", centres, normal).prod(axis=1) > 0]] = True
        return np.flatnonzero(bad)


def assemble(
    points: NDArray[np.float64], blocks: list[CellBlock], names: Mapping[tuple[int, int], str], oriented: bool
) -> Geometry:
    """A checked geometry from a file's contents. `names` maps dimension and tag to a name."""
    blocks = [block for block in blocks if len(block.nodes)]
    volumes = [block.nodes for block in blocks if SHAPES[block.shape][0] == 3]
    if not volumes or points.shape[1] != 3:
        raise InputError(
            "it has no tetrahedra or hexahedra: a 2-D mesh, or its volume is in no physical group"
        )
    if len({nodes.shape[1] for nodes in volumes}) > 1:
        raise InputError("it mixes kinds of cell; use only tetrahedra or only hexahedra, of one order")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise InputError("an element refers to a node that does not exist")
    if not np.isfinite(points).all():
        raise InputError("a node's coordinate is not a finite number")
    listed = np.vstack(volumes)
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
        dimension, vertices = SHAPES[block.shape]
        entities = next(cell_numbers) if dimension == 3 else numbers[block.nodes[:, :vertices]]
        if block.tag is not None:
            members.setdefault((dimension, block.tag), []).append(entities)
    if any(len({part.shape[1:] for part in parts}) > 1 for parts in members.values()):
        raise InputError("a surface group mixes triangles and quadrilaterals")
    groups = (
        Group(*key, names.get(key), np.unique(np.concatenate(members[key]), axis=0))
        for key in sorted(members)
    )
    geometry = Geometry(points[used].astype(float), numbers[listed[np.sort(first)]], tuple(groups))
    if len(inverted := geometry.inverted_cells(oriented)):
        centre = geometry.points[geometry.vertices[inverted[0]]].mean(axis=0)
        where = ", ".join(f"{coordinate:.5g}" for coordinate in centre)
        raise InputError(
            f"cell {inverted[0] + 1}, near ({where}), is inverted or flat ({len(inverted)} in all)"
        )
    return geometry
