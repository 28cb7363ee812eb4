"""The volume that each node of stored fields stands for."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.result import Fields


def volume_weights(fields: Fields) -> NDArray[np.float64]:
    """Each node's share (node,) of the volume, so that a graded mesh does not count its corners many times."""
    edges = {"tetra10": [1, 2, 3], "hexahedron27": [1, 3, 4], "triangle6": [1, 2], "quad9": [1, 3]}[
        fields.cell_type
    ]
    points = fields.points[:, : len(edges)]
    volumes = np.abs(np.linalg.det(points[fields.cells[:, edges]] - points[fields.cells[:, :1]]))
    shares = np.bincount(fields.cells.ravel(), volumes.repeat(fields.cells.shape[1]), len(fields.points))
    return shares / shares.sum()
