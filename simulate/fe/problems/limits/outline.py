"""The surfaces of a user's mesh and the edges between them. They follow from its shape, not from its cells' size."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.specimens.conditions import Displacement, Electrode, NormalDisplacement, Rigid
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.fe.problems.limits.samples import Indices
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.mesh.geometry import Geometry, Group, components, numbered
from dielast.simulate.mesh.shapes import SHAPES

type Mask = NDArray[np.bool_]

SMOOTH = np.cos(np.radians(35))  # facets that turn by less belong to one surface
_UPRIGHT = np.cos(np.radians(17.5))  # the same for a facet and its mirror image
_NEAREST = 8  # pieces of lines, among which the nearest one is sought
_FAR = 1e6  # times the size of the mesh
SIMPLICES_OF = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quadrilateral": [[0, 1, 2], [0, 2, 3]],
    "tetrahedron": [[0, 1, 2, 3]],
    "hexahedron": [[0, 1, 2, 6], [0, 2, 3, 6], [0, 3, 7, 6], [0, 7, 4, 6], [0, 4, 5, 6], [0, 5, 1, 6]],
}


def pairs_of(numbers: Indices) -> Indices:
    """The places (pair, 2) of equal `numbers` that follow each other."""
    order = np.argsort(numbers, kind="stable")
    (same,) = np.nonzero(numbers[order[1:]] == numbers[order[:-1]])
    return np.column_stack([order[same], order[same + 1]])


class Lines:
    """Straight lines between `ends` (line, 2, 3). If there are none, they are `far` (mm) from any point."""

    def __init__(self, ends: Array, far: float) -> None:
        from scipy.spatial import KDTree

        ends = ends if len(ends) else np.full((1, 2, 3), far)
        # Of pieces that are alike in length, the nearest one is among those with the nearest middles.
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        counts = np.ceil(lengths / (np.median(lengths) or far)).clip(1, 100).astype(int)
        lines = np.arange(len(ends)).repeat(counts)
        self._spans = ((ends[:, 1] - ends[:, 0]) / counts[:, None])[lines]
        before = np.arange(len(lines)) - (counts.cumsum() - counts)[lines]
        self._starts = ends[lines, 0] + before[:, None] * self._spans
        self._tree = KDTree(self._starts + self._spans / 2)

    def ways(self, points: Array) -> Array:
        """The shortest vectors (point, 3) from `points` to any line."""
        near = self._tree.query(points, [*range(1, min(_NEAREST, len(self._spans)) + 1)])[1]
        spans, arms = self._spans[near], points[:, None] - self._starts[near]
        along = np.einsum("pki,pki->pk", arms, spans) / (np.einsum("pki,pki->pk", spans, spans) + 1e-300)
        ways = along.clip(0, 1)[..., None] * spans - arms
        return ways[np.arange(len(points)), np.einsum("pki,pki->pk", ways, ways).argmin(axis=1)]

    def distances(self, points: Array) -> Array:
        """(point,), in mm."""
        return np.linalg.norm(self.ways(points), axis=1)


class Mark(NamedTuple):
    """What a condition, a material or a pre-stretch makes of a group, whatever its values."""

    dimension: int
    tag: int
    held: tuple[int, ...] = ()  # the axes along which the group cannot move by itself
    slides: bool = False  # whether it is held along its normal
    moves: bool = False  # whether what holds it does
    is_electrode: bool = False


class Facets(NamedTuple):
    """Those on the boundary, between unlike cells, or under a condition. Arrays begin with (facet,)."""

    vertices: Indices
    cells: Indices  # (facet, 2); on the boundary the second is -1
    sides: Indices  # which facet of its first cell it is
    normals: Array  # of length 1, out of the first cell
    areas: Array  # mm², or mm in a section
    labels: Indices  # equal where the same conditions hold between the same kinds of cell
    electrodes: Mask  # (facet, electrode)
    is_held: Mask  # in any direction
    is_roller: Mask  # held along its normal alone, or on the axis
    moves: Mask


class Ridges(NamedTuple):
    """The sides of the `Facets`, once for each facet. They are points in a section. Arrays begin with (ridge,)."""

    vertices: Indices  # (ridge, 2)
    facets: Indices
    numbers: Indices  # equal for those that coincide
    inwards: Array  # of length 1, within the facet and across the ridge
    is_edge: Mask  # whether a surface ends, turns or changes its conditions there


@dataclass(frozen=True, eq=False)
class Outline:
    """A `geometry` in units of `scale` mm, with its `marks`."""

    geometry: Geometry
    scale: float
    marks: tuple[Mark, ...]
    is_axisymmetric: bool

    @classmethod
    def of(cls, specimen: Mesh) -> "Outline":
        """The cases of a sweep that share it get the same object."""
        setup, keys = specimen.setup(), (*specimen.materials, *specimen.prestretch)
        marks = [Mark(*specimen.volume(key)[:2]) for key in keys]
        for each, group, axis in setup.conditions.values():
            held = range(3) if isinstance(each, Rigid) else sorted(each.prescribed(np.ones((1, 3)), axis))
            marks.append(
                Mark(
                    group.dimension,
                    group.tag,
                    held=tuple(i for i in held if i < setup.geometry.dimension),
                    slides=isinstance(each, NormalDisplacement),
                    moves=isinstance(each, Displacement | NormalDisplacement) and each.has_size,
                    is_electrode=isinstance(each, Electrode),
                )
            )
        return _shared(setup.geometry, specimen.scale, tuple(marks), specimen.is_axisymmetric)

    @cached_property
    def points(self) -> Array:
        """(point, 3), mm."""
        return self.scale * self.geometry.points

    @cached_property
    def extent(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    @property
    def vertices(self) -> Indices:
        """(cell, vertex)."""
        return self.geometry.vertices

    @cached_property
    def volumes(self) -> Array:
        """(cell,), in mm³, or mm² in a section."""
        top = self.geometry.dimension
        corners = self.points[self.vertices[:, SIMPLICES_OF[self.geometry.shape]], :top]
        return np.abs(np.linalg.det(corners[:, :, 1:] - corners[:, :, :1])).sum(axis=1) / (top * (top - 1))

    def _group(self, mark: Mark) -> Group:
        return next(group for group in self.geometry.groups if group[:2] == mark[:2])

    @cached_property
    def faces(self) -> Indices:
        """The vertices (cell times side, vertex) of every side of every cell."""
        sides = SHAPES[self.geometry.shape].facets
        return self.vertices[:, sides].reshape(-1, len(sides[0]))

    def areas(self, faces: Indices) -> Array:
        """The outward normals (face, 3) of some `faces`, times their areas in mm², or their lengths in a section."""
        corners, cells = self.points[self.faces[faces]], faces // (len(self.faces) // len(self.vertices))
        if self.geometry.dimension == 2:
            areas = np.cross(corners[:, 1] - corners[:, 0], [0.0, 0.0, 1.0])
        else:
            areas = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]) / 2
        outwards = corners.mean(axis=1) - self.points[self.vertices[cells]].mean(axis=1)
        return areas * np.sign((areas * outwards).sum(axis=1, keepdims=True))

    @cached_property
    def twins(self) -> Indices:
        """For each of the `faces` the one that coincides with it, or -1."""
        pairs, twins = pairs_of(numbered(self.faces)), np.full(len(self.faces), -1)
        twins[pairs] = pairs[:, ::-1]
        return twins

    @cached_property
    def facets(self) -> Facets:
        top, count = self.geometry.dimension, len(SHAPES[self.geometry.shape].facets)
        (first,) = np.nonzero(self.twins < np.arange(len(self.twins)))
        cells = np.column_stack([first // count, self.twins[first] // count])
        is_marked, is_kept = np.zeros((len(first), len(self.marks)), bool), cells[:, 1] < 0
        for column, mark in zip(is_marked.T, self.marks, strict=True):
            members = self._group(mark).members
            if mark.dimension == top:
                is_in = np.isin(cells, members)
                column[:] = is_in.any(axis=1)
                is_kept |= is_in[:, 0] != is_in[:, 1]
            elif mark.dimension == top - 1:
                (near,) = np.nonzero(np.isin(self.faces[first], members).all(axis=1))
                numbers = numbered(np.vstack([self.faces[first[near]], members]))
                column[near] = np.isin(numbers[: len(near)], numbers[len(near) :])
                is_kept |= column
        first, cells, is_marked = first[is_kept], cells[is_kept], is_marked[is_kept]

        normals = self.areas(first)
        areas = np.linalg.norm(normals, axis=1)
        normals /= areas[:, None]

        def marked(chosen: list[bool]) -> Mask:
            return is_marked[:, np.array(chosen, bool)]

        held = np.column_stack([marked([i in m.held for m in self.marks]).any(axis=1) for i in range(3)])
        is_held = held.any(axis=1) | marked([m.slides for m in self.marks]).any(axis=1)
        is_roller = is_held & (cells[:, 1] < 0) & (~held | (np.abs(normals) > 1 - 1e-9)).all(axis=1)
        if self.is_axisymmetric:
            is_roller |= self.points[self.faces[first], 0].max(axis=1) < 1e-9 * self.extent
        labels = np.unique(np.column_stack([is_marked, cells[:, 1] < 0]), axis=0, return_inverse=True)[1]
        return Facets(
            self.faces[first], cells, first % count, normals, areas, labels,
            marked([m.is_electrode for m in self.marks]), is_held, is_roller,
            marked([m.moves for m in self.marks]).any(axis=1),
        )  # fmt: skip

    @cached_property
    def facet_of_faces(self) -> Indices:
        """For each of the `faces` its number among the `facets`, or -1."""
        facets, count = self.facets, len(self.faces) // len(self.vertices)
        numbers = np.full(len(self.faces) + 1, -1)  # the last is for the twin that a boundary lacks
        first = count * facets.cells[:, 0] + facets.sides
        numbers[first] = numbers[self.twins[first]] = np.arange(len(first))
        return numbers[:-1]

    @cached_property
    def parts(self) -> Indices:
        """Numbers (cell,) of the parts into which the `facets` cut the body."""
        (open_faces,) = np.nonzero(self.facet_of_faces < 0)
        count = len(self.faces) // len(self.vertices)
        return components(len(self.vertices), np.column_stack([open_faces, self.twins[open_faces]]) // count)

    @cached_property
    def ridges(self) -> Ridges:
        facets, count = self.facets, self.facets.vertices.shape[1]
        others = facets.vertices if count == 2 else np.roll(facets.vertices, 1, axis=1)
        vertices = np.column_stack([facets.vertices.ravel(), others.ravel()])
        owners, numbers = np.arange(len(facets.vertices)).repeat(count), numbered(vertices)
        start, end = self.points[vertices.T]
        along, inwards = end - start, self.points[facets.vertices].mean(axis=1)[owners] - start
        inwards -= along * ((inwards * along).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300))[:, None]
        inwards /= np.linalg.norm(inwards, axis=1, keepdims=True)

        # A roller acts as a mirror, so a surface that meets it at a right angle goes on beyond it.
        is_roller, size = facets.is_roller[owners], numbers.max() + 1
        rollers, rest = (np.bincount(numbers[chosen], minlength=size) for chosen in (is_roller, ~is_roller))
        is_smooth = np.zeros(size, bool)
        a, b = pairs_of(numbers).T
        is_straight = (inwards[a] * inwards[b]).sum(axis=1) < -SMOOTH
        is_alike = facets.labels[owners[a]] == facets.labels[owners[b]]
        is_smooth[numbers[a]] = np.where(
            rest[numbers[a]] == 0, is_alike | ~is_straight, is_alike & is_straight
        )
        is_smooth &= (rest == 0) | ((rest == 2) & (rollers == 0))
        mirrors, across = np.zeros((2, size, 3))
        mirrors[numbers[is_roller]] = facets.normals[owners[is_roller]]
        across[numbers[~is_roller]] = inwards[~is_roller]
        is_smooth |= (rest == 1) & (np.abs((mirrors * across).sum(axis=1)) > _UPRIGHT)
        return Ridges(vertices, owners, numbers, inwards, ~is_smooth[numbers])

    def lines(self, vertices: Indices) -> Lines:
        """Those between `vertices` (line, 2), each once."""
        distinct = np.unique(numbered(vertices), return_index=True)[1]
        return Lines(self.points[vertices[distinct]], _FAR * (self.extent + np.abs(self.points).max()))

    @cached_property
    def edges(self) -> Lines:
        """Where stress and field may be singular: the edges of surfaces, and conditions on curves and points."""
        slender = [self._group(m).members for m in self.marks if m.dimension < self.geometry.dimension - 1]
        return self.lines(
            np.vstack([self.ridges.vertices[self.ridges.is_edge], *(each[:, [0, -1]] for each in slender)])
        )


_shared = lru_cache(maxsize=2)(Outline)
