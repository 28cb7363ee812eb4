"""Compiled loops that find whether a surface passes through itself on a straight way between two shapes."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.tensors import Vector
from dielast.simulate.jit import inlined, kernel, routine

type _Three = tuple[Vector, Vector, Vector]

_BORDER = 1e-6  # of a piece; mirror images meet exactly at their nodes
_NEAR = 1.5  # times the sum of two facets' radii
_TURNED = 0.5  # a cosine; neighbours whose normals differ by less cannot meet before others do
_DEPTH = (0.0, 0.0, 1.0)


@inlined
def _row(values: NDArray, i: int) -> Vector:
    return values[i, 0], values[i, 1], values[i, 2]


@inlined
def _way(points: NDArray, start: int, end: int) -> Vector:
    return t.mix_vectors(1.0, _row(points, end), -1.0, _row(points, start))


@inlined
def _between(before: _Three, after: _Three, s: float) -> _Three:
    return (
        t.mix_vectors(1 - s, before[0], s, after[0]),
        t.mix_vectors(1 - s, before[1], s, after[1]),
        t.mix_vectors(1 - s, before[2], s, after[2]),
    )


@routine
def _passes(before: _Three, after: _Three, most: float) -> bool:
    """Whether the third vector passes through α times the first plus β times the second.

    α and β lie between 0 and 1, and their sum is at `most` this.
    """
    is_above = t.determinant(before) > 0
    if is_above == (t.determinant(after) > 0):
        return False
    low, high = 0.0, 1.0
    for _ in range(45):
        s = (low + high) / 2
        if (t.determinant(_between(before, after, s)) > 0) == is_above:
            low = s
        else:
            high = s
    a, b, r = _between(before, after, low)
    aa, ab, bb = t.dot(a, a), t.dot(a, b), t.dot(b, b)
    gram = aa * bb - ab * ab
    if gram <= 1e-12 * aa * bb:
        return False
    alpha, beta = (t.dot(r, a) * bb - t.dot(r, b) * ab) / gram, (t.dot(r, b) * aa - t.dot(r, a) * ab) / gram
    return min(alpha, beta, 1 - alpha, 1 - beta, most - alpha - beta) > -_BORDER


@routine
def _pierces(before: NDArray, after: NDArray, nodes: NDArray, other: NDArray, pieces: NDArray) -> bool:
    """Whether one of a facet's `nodes` passes through a piece of the `other` facet."""
    is_flat = pieces.shape[1] == 2
    for k in range(len(pieces)):
        a, b, c = other[pieces[k, 0]], other[pieces[k, 1]], other[pieces[k, -1]]
        for i in range(len(nodes)):
            p = nodes[i]
            if p in (a, b, c):
                continue
            early = _way(before, a, b), _DEPTH if is_flat else _way(before, a, c), _way(before, a, p)
            late = _way(after, a, b), _DEPTH if is_flat else _way(after, a, c), _way(after, a, p)
            if _passes(early, late, 1.0):
                return True
    return False


@routine
def _cuts(before: NDArray, after: NDArray, one: NDArray, other: NDArray, sides: NDArray) -> bool:
    """Whether `sides` of the pieces of two facets pass through each other, as those of crossed strips do."""
    for i in range(len(sides)):
        a, b = one[sides[i, 0]], one[sides[i, 1]]
        for k in range(len(sides)):
            c, d = other[sides[k, 0]], other[sides[k, 1]]
            if a in (c, d) or b in (c, d):
                continue
            early = _way(before, a, b), _way(before, d, c), _way(before, a, c)
            if _passes(early, (_way(after, a, b), _way(after, d, c), _way(after, a, c)), 2.0):
                return True
    return False


@inlined
def _can_meet(centres: NDArray, normals: NDArray, radii: NDArray, i: int, j: int) -> bool:
    """Near facets must face each other in the mesh. The two sides of a thin film do not, whatever their pieces do."""
    way, one, other = _way(centres, i, j), _row(normals, i), _row(normals, j)
    if t.dot(way, way) > (_NEAR * (radii[i] + radii[j])) ** 2:
        return True
    return t.dot(one, other) < _TURNED and t.dot(one, way) > t.dot(other, way)


@inlined
def _stay_apart(boxes: NDArray, i: int, j: int) -> bool:
    for axis in range(3):
        for a, b in ((i, j), (j, i)):
            if boxes[a, 0, 0, axis] > boxes[b, 0, 1, axis] and boxes[a, 1, 0, axis] > boxes[b, 1, 1, axis]:
                return True
    return False


@kernel
def fill_boxes(before: NDArray, after: NDArray, facets: NDArray, boxes: NDArray) -> None:
    """Fill (facet, before or after, lowest or highest, axis) for the `facets` (facet, node)."""
    for i in range(len(facets)):
        for when in range(2):
            points = after if when else before
            for axis in range(3):
                low, high = np.inf, -np.inf
                for k in range(facets.shape[1]):
                    low, high = min(low, points[facets[i, k], axis]), max(high, points[facets[i, k], axis])
                boxes[i, when, 0, axis], boxes[i, when, 1, axis] = low, high


@kernel
def has_crossing(
    before: NDArray, after: NDArray, facets: NDArray, pieces: NDArray, sides: NDArray,
    centres: NDArray, normals: NDArray, radii: NDArray, boxes: NDArray, axis: int, order: NDArray,
) -> bool:  # fmt: skip
    """Whether two `facets` cross as the nodes move from `before` to `after` (node, 3).

    `order` sorts the facets by the lowest coordinate that they have along `axis` on the way.
    """
    for place in range(len(order)):
        i = order[place]
        reach = max(boxes[i, 0, 1, axis], boxes[i, 1, 1, axis])
        for later in range(place + 1, len(order)):
            j = order[later]
            if min(boxes[j, 0, 0, axis], boxes[j, 1, 0, axis]) > reach:
                break
            if _stay_apart(boxes, i, j) or not _can_meet(centres, normals, radii, i, j):
                continue
            if (
                _pierces(before, after, facets[i], facets[j], pieces)
                or _pierces(before, after, facets[j], facets[i], pieces)
                or _cuts(before, after, facets[i], facets[j], sides)
            ):
                return True
    return False
