"""A nodal field on the boundary of a quadratic mesh."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from numpy.typing import NDArray

from dielast.simulate.result import Fields

_THINNEST = 20  # a section that is longer than this many thicknesses is drawn thicker

# By nodes per cell, in VTK's order: each face's corners, its mid-side nodes, then any centre.
_FACES = {
    10: [[0, 1, 2, 4, 5, 6], [0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 9, 8], [0, 2, 3, 6, 9, 7]],
    27: [
        [0, 3, 7, 4, 11, 19, 15, 16, 20],
        [1, 2, 6, 5, 9, 18, 13, 17, 21],
        [0, 1, 5, 4, 8, 17, 12, 16, 22],
        [3, 2, 6, 7, 10, 18, 14, 19, 23],
        [0, 1, 2, 3, 8, 9, 10, 11, 24],
        [4, 5, 6, 7, 12, 13, 14, 15, 25],
    ],
}
_TRIANGLES = {
    6: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    9: [[0, 4, 8], [4, 1, 8], [1, 5, 8], [5, 2, 8], [2, 6, 8], [6, 3, 8], [3, 7, 8], [7, 0, 8]],
}


def deformed_points(fields: Fields, frame: int) -> tuple[NDArray[Any], str]:
    """The nodes (node, 3) in mm to draw for a `frame`, and a sentence if a thin film had to be thickened."""
    points, (length, thickness, depth) = (
        fields.points + fields.displacement[frame],
        np.ptp(fields.points, axis=0),
    )
    _, column, counts = np.unique(fields.points[:, 0].round(9), return_inverse=True, return_counts=True)
    if depth or length < 2 * _THINNEST * thickness or np.ptp(counts):
        return points, ""
    middle = np.column_stack([np.bincount(column, along) / counts for along in points.T])
    tangents = np.gradient(middle, axis=0)
    normals = (np.cross([0, 0, 1], tangents) / np.linalg.norm(tangents, axis=1, keepdims=True))[column]
    factor, heights = round(length / thickness / _THINNEST), ((points - middle[column]) * normals).sum(axis=1)
    return middle[column] + factor * heights[:, None] * normals, f"The film is drawn {factor} times as thick."


def plot_surface(
    axes: Axes,
    points: NDArray[Any],
    cells: NDArray[Any],
    values: NDArray[Any],
    depth: int | None = None,
    **colours: Any,
) -> ScalarMappable:
    """Draw `values` (node,) on a mesh, seen from the positive side of the axis `depth`, or of its thinnest one.

    `points` (node, 3) are in mm, deformed or not, and `cells` (cell, node) in VTK's node order.
    `colours` are matplotlib's `cmap`, `norm`, `vmin` and `vmax`.
    """
    if depth is None:  # among equal extents the last axis wins, so that a cube is seen from above
        depth = 2 - int(np.ptp(points, axis=0)[::-1].argmin())
    across, up = (axis for axis in range(3) if axis != depth)
    faces = _faces_towards(points, cells, depth) if cells.shape[1] in _FACES else cells
    triangles = faces[:, _TRIANGLES[faces.shape[1]]].reshape(-1, 3)
    mappable = axes.tripcolor(
        points[:, across], points[:, up], values, triangles=triangles, shading="gouraud", **colours
    )
    axes.set(aspect="equal", xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)")
    axes.grid(False)
    return mappable


def _faces_towards(points: NDArray[Any], cells: NDArray[Any], depth: int) -> NDArray[Any]:
    """The nodes (face, 6 or 9) of the boundary faces that look along axis `depth`, the farthest first."""
    local = np.array(_FACES[cells.shape[1]])
    faces = cells[:, local].reshape(-1, local.shape[1])
    _, first, count = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
    outer = first[count == 1]
    nodes = points[faces[outer]]
    normal = np.cross(nodes[:, 1] - nodes[:, 0], nodes[:, 2] - nodes[:, 0])
    outward = nodes.mean(axis=1) - points[cells[outer // len(local)]].mean(axis=1)
    visible = normal[:, depth] * (normal * outward).sum(axis=1) > 0
    return faces[outer[visible]][nodes[visible, :, depth].mean(axis=1).argsort()]
