"""Fields of a solve on finer cells, at the nodes of the mesh that was given."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dielast.simulate.fe.discretisation.stored_mesh import StoredMesh
from dielast.simulate.result import ADDED_FIELD_UNITS, FIELD_UNITS, Fields


def on_given_nodes(fields: Fields, given: StoredMesh, roots: NDArray[np.int64]) -> Fields:
    """`fields`, whose cells lie in the `roots` (cell,) of the `given` mesh. Each node of that is one of theirs."""

    def places(
        points: NDArray[np.float64], cells: NDArray[np.int32], owners: NDArray[np.int64]
    ) -> NDArray[np.float64]:
        """The owner tells apart the two nodes at one point of an interface."""
        return np.column_stack([points[cells.ravel()], np.ptp(points) * owners.repeat(cells.shape[1])])

    count = len(given.cells)
    found = KDTree(places(fields.points, fields.cells, roots)).query(
        places(given.points, given.cells, np.arange(count))
    )[1]
    nodes, children = np.empty(len(given.points), np.int64), np.empty(count, np.int64)
    nodes[given.cells.ravel()], children[roots] = fields.cells.ravel()[found], np.arange(len(roots))
    return replace(
        fields,
        points=given.points.copy(),
        cells=given.cells.copy(),
        region=None if fields.region is None else fields.region[children],
        electrode=None if fields.electrode is None else fields.electrode[nodes],
        **{name: getattr(fields, name)[:, nodes] for name in (*FIELD_UNITS, *ADDED_FIELD_UNITS)},
    )
