"""Quadratic cells that follow the curves of a script, with the vertices of its straight mesh."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.mesh.shapes import curved_jacobians, edges_of, reference_nodes, shape_functions
from dielast.simulate.mesh.splitting import quadratic_nodes

_LEAST_JACOBIAN = 0.005  # of that of the straight cell
_STRAIGHTENING, _MOST_ROUNDS = 0.9, 80


class Curved(NamedTuple):
    geometry: Geometry
    # The share of the volume by which it misses the script's shape, since some cells would have folded.
    straightened: float

    @lru_cache(maxsize=4)  # noqa: B019
    def with_groups_of(self, straight: Geometry) -> Geometry:
        return replace(self.geometry, groups=straight.groups)


def curved(straight: Geometry, arcs: NDArray[np.float64]) -> Curved | None:
    """`straight` with its edges on these `arcs` (arc, 3, 3), which are two ends and a middle. None if it has none."""
    from scipy.spatial import KDTree

    shape, vertices, points = straight.shape, straight.vertices, straight.points
    if straight.cells.shape != vertices.shape or not len(arcs):
        return None
    distances, ends = KDTree(points).query(arcs[:, :2])
    is_used = distances.max(axis=1) <= 1e-9 * np.ptp(points, axis=0).max()
    pairs = np.sort(np.vstack([ends[is_used], vertices[:, edges_of(shape)].reshape(-1, 2)]))
    numbers = np.unique(pairs, axis=0, return_inverse=True)[1]
    sags, edges = np.zeros((len(pairs), 3)), numbers[is_used.sum() :].reshape(len(vertices), -1)
    sags[numbers[: is_used.sum()]] = (arcs[:, 2] - arcs[:, :2].mean(axis=1))[is_used]
    if not sags[edges].any():
        return None

    linear = shape_functions(shape, vertices.shape[1], reference_nodes(shape).astype(float))
    one, other = linear[:, edges_of(shape)].transpose(2, 0, 1)
    blend, flat = np.isclose(one, other) * (one + other), linear @ points[vertices]

    def jacobians(nodes: NDArray[np.float64]) -> NDArray[np.float64]:
        return curved_jacobians(shape, nodes[..., : straight.dimension], 1.0)

    even, wanted = jacobians(flat), jacobians(flat + blend @ sags[edges])
    for attempt in range(_MOST_ROUNDS):
        nodes = flat + blend @ sags[edges]
        found = jacobians(nodes)
        if not (is_folded := (found / even < _LEAST_JACOBIAN).any(axis=1)).any():
            break
        sags[edges[is_folded]] *= _STRAIGHTENING * (attempt < _MOST_ROUNDS // 2)
    added = np.unique(quadratic_nodes(shape, vertices)[:, vertices.shape[1] :], return_inverse=True)[1]
    cells = np.hstack([vertices, len(points) + added])
    every = np.empty((cells.max() + 1, 3))
    every[cells], every[: len(points)] = nodes, points
    missed = np.abs((found - wanted).mean(axis=1)).sum() / np.abs(even.mean(axis=1)).sum()
    return Curved(replace(straight, points=every, cells=cells), float(missed))
