"""Whether a body passes through itself or a plane of symmetry. No contact force keeps it from doing so.

Its surface is taken as flat pieces between the nodes. Every rank has all of them.
"""

from functools import lru_cache
from itertools import combinations

import dolfinx
import numpy as np

from dielast.simulate.fe.discretisation import numbering
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.problems.limits import crossings
from dielast.simulate.fe.problems.limits.outline import SMOOTH, Outline
from dielast.simulate.fe.problems.limits.samples import Indices
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.mesh.shapes import SHAPES

_SKIN = (
    1e-7  # of the body's size. The surface lies this far within, so the faces of a slit do not touch at rest
)
_IN_PLANE = 1e-6  # of the same
# By a facet's number of vertices: its nodes, as the vertices whose mean they are, and its pieces.
_NODES = {
    2: [[0], [1], [0, 1]],
    3: [[0], [1], [2], [0, 1], [1, 2], [2, 0]],
    4: [[0], [1], [2], [3], [0, 1], [1, 2], [2, 3], [3, 0], [0, 2]],
}
_PIECES = {
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]],
    4: [[0, 4, 8], [4, 1, 8], [1, 5, 8], [5, 2, 8], [2, 6, 8], [6, 3, 8], [3, 7, 8], [7, 0, 8]],
}


class Contact:
    """The surface of a user's mesh."""

    def __init__(self, space: Space, outline: Outline) -> None:
        facets, self._space = outline.facets, space
        is_outer, count = facets.cells[:, 1] < 0, facets.vertices.shape[1]
        at = (
            facets.cells[is_outer, :1],
            _nodes_of_sides(space, outline.geometry.shape)[facets.sides[is_outer]],
        )
        numbers, self._facets = np.unique(numbering.global_dofs(space.nodal)[at], return_inverse=True)
        nodes = space.nodal.dofmap.index_map
        (self._own,) = np.nonzero((nodes.local_range[0] <= numbers) & (numbers < nodes.local_range[1]))
        own, points = numbers[self._own] - nodes.local_range[0], np.zeros((len(numbers), 3))
        self._dofs, points[self._own] = space.displacement_dofs[own], space.points[own]
        points = space.total(points)

        self._pieces = np.array(_PIECES[count])
        sides = {pair for piece in _PIECES[count] for pair in combinations(sorted(piece), 2) if count > 2}
        self._sides = np.array(sorted(sides), np.int64).reshape(-1, 2)
        normals, outwards = facets.normals[is_outer], np.zeros(points.shape)
        np.add.at(outwards, self._facets, normals[:, None])
        lengths = np.linalg.norm(outwards, axis=1, keepdims=True).clip(min=1e-9)
        self._points = points - _SKIN * outline.extent * outwards / lengths
        centres = self._points[self._facets].mean(axis=1)
        radii = np.linalg.norm(self._points[self._facets] - centres[:, None], axis=2).max(axis=1)
        self._in_the_mesh = centres, normals, radii
        self._axis = int(np.ptp(points, axis=0).argmax())

        self._mirrors, offsets = _mirrors(outline)
        heights = points @ self._mirrors - offsets
        is_off = heights < -_IN_PLANE * outline.extent
        self._limits = np.where(is_off, offsets, np.inf)  # (node, mirror)

    def _shape(self, x: Array) -> Array:
        moved = np.zeros(self._points.shape)
        moved[self._own] = x[self._dofs]
        return self._points + self._space.total(moved)

    def occurs(self, start: Array, end: Array) -> bool:
        """Whether it does on the straight way between two vectors that begin with the unknowns."""
        before, after, boxes = self._shape(start), self._shape(end), np.empty((len(self._facets), 2, 2, 3))
        if (after @ self._mirrors > self._limits).any():
            return True
        crossings.fill_boxes(before, after, self._facets, boxes)
        order = np.minimum(*boxes[:, :, 0, self._axis].T).argsort()
        return crossings.has_crossing(
            before,
            after,
            self._facets,
            self._pieces,
            self._sides,
            *self._in_the_mesh,
            boxes,
            self._axis,
            order,
        )


contact_of = lru_cache(maxsize=1)(Contact)


def _nodes_of_sides(space: Space, shape: str) -> Indices:
    """The nodes (side, node of a facet) of a cell's sides, as indices into the cell's own."""
    reference = space.nodal.ufl_element().basix_element.points
    order = dolfinx.io.utils.cell_perm_vtk(space.mesh.topology.cell_type, SHAPES[shape].vertices)
    sides = reference[np.argsort(order)[SHAPES[shape].facets]]
    wanted = np.stack([sides[:, each].mean(axis=1) for each in _NODES[sides.shape[1]]], axis=1)
    return np.abs(wanted[:, :, None] - reference).sum(axis=3).argmin(axis=2)


def _mirrors(outline: Outline) -> tuple[Array, Array]:
    """The outward normals (3, plane) of the planes of symmetry and of an axis, and their offsets (plane,) in mm.

    They are the flat rollers that stay in place, and have all of the body on one side. A roller under only a part of
    a flat face is a support, over whose end the rest may hang.
    """
    facets, margin = outline.facets, _IN_PLANE * outline.extent
    corners, is_outer = outline.points[facets.vertices], facets.cells[:, 1] < 0
    is_fixed = facets.is_roller & ~facets.moves
    planes = [(np.array([-1.0, 0.0, 0.0]), 0.0)] if outline.is_axisymmetric else []
    is_left = (
        is_fixed & (np.abs(facets.normals[:, 1]) > 1 - 1e-9) if outline.is_axisymmetric else is_fixed.copy()
    )
    while is_left.any():
        first = is_left.argmax()
        normal = facets.normals[first]
        offset, is_parallel = float(corners[first, 0] @ normal), facets.normals @ normal > SMOOTH
        is_in = is_outer & (np.abs(corners @ normal - offset) < margin).all(axis=1)
        is_curved = (is_fixed & is_parallel & (facets.normals @ normal < 1 - 1e-9)).any()
        if not (is_curved or (is_in & ~facets.is_held).any() or (corners @ normal > offset + margin).any()):
            planes.append((normal, offset))
        is_left &= ~(is_parallel if is_curved else is_in)
        is_left[first] = False
    return np.array([normal for normal, _ in planes]).reshape(-1, 3).T.copy(), np.array(
        [at for _, at in planes]
    )
