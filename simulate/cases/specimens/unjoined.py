"""Bodies of a mesh that touch or overlap without sharing their nodes, so that nothing holds them together."""

from functools import lru_cache
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.mesh.shapes import as_simplices

_TOUCHING = 1e-7  # of the mesh's size
_AT_ONCE = 2**22  # pairs of a point and a cell


@lru_cache(maxsize=1)
def meeting_point(geometry: Geometry) -> NDArray[np.float64] | None:
    """A point (3,), in the file's unit, of a face that lies on or in another body. None if there is none."""
    if len(geometry.bodies) == 1:
        return None
    top, (facets, is_outer) = geometry.dimension, geometry.facets()
    facets, margin = facets[is_outer], _TOUCHING * np.ptp(geometry.points, axis=0).max()
    simplices, count = as_simplices(geometry.shape, geometry.vertices), facets.shape[1]
    # Points well within each facet, since bodies may meet at a corner or along an edge.
    shares = np.vstack([np.full(count, 1 / count), 0.8 * np.eye(count) + 0.2 / count])
    for one, other in permutations(geometry.bodies, 2):
        points = (shares @ geometry.points[facets[np.isin(facets, one).all(axis=1)]]).reshape(-1, 3)
        corners = geometry.points[simplices[np.isin(simplices, other).all(axis=1)], :top]
        if (found := _first_within(points[:, :top], corners, margin)) is not None:
            return points[found]
    return None


def _first_within(points: NDArray[np.float64], corners: NDArray[np.float64], margin: float) -> int | None:
    """One of `points` (point, axis) that is within `margin` of the simplices `corners` (simplex, vertex, axis)."""
    lows, highs = corners.min(axis=1) - margin, corners.max(axis=1) + margin
    (near,) = np.nonzero(((points >= lows.min(axis=0)) & (points <= highs.max(axis=0))).all(axis=1))
    near = near[np.argsort(points[near, np.ptp(points, axis=0).argmax()])]
    for some in np.array_split(near, 1 + len(near) * len(corners) // _AT_ONCE) if len(near) else ():
        if not len(some):
            continue
        at = points[some]
        (cells,) = np.nonzero(((highs >= at.min(axis=0)) & (lows <= at.max(axis=0))).all(axis=1))
        point, cell = np.nonzero(((at[:, None] >= lows[cells]) & (at[:, None] <= highs[cells])).all(axis=2))
        # The rows of the inverse give the barycentric coordinates, and their gradients.
        inverses = np.linalg.inv(np.insert(corners[cells[cell]] - at[point, None], 0, 1.0, axis=2))
        heights = inverses[:, 0] / np.linalg.norm(inverses[:, 1:], axis=1)
        if (is_within := (heights > -margin).all(axis=1)).any():
            return int(some[point[is_within.argmax()]])
    return None
