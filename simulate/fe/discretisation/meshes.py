"""DOLFINx meshes from arrays of points and cells."""

from itertools import permutations
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.quadrature import lagrange_element
from dielast.simulate.mesh.shapes import SHAPES
from dielast.simulate.parallel import communicator


def from_arrays(points: NDArray[np.float64], cells: NDArray[np.int64], shape: str) -> Any:
    """A distributed mesh from points (n, 3) and cells of one `shape`, straight or quadratic, in VTK's order."""
    dimension, vertices, _ = SHAPES[shape]
    degree = 1 if cells.shape[1] == vertices else 2
    cells = cells[:, dolfinx.io.utils.cell_perm_vtk(dolfinx.mesh.to_type(shape), cells.shape[1])]
    comm = communicator()
    own = slice(None) if comm.rank == 0 else slice(0)
    domain = ufl.Mesh(lagrange_element(basix.CellType[shape], degree, (dimension,)))
    return dolfinx.mesh.create_mesh(
        comm, np.ascontiguousarray(cells[own], np.int64), domain, points[own, :dimension].copy()
    )


def graded(length: float, count: int, grading: float) -> NDArray[np.float64]:
    """count + 1 coordinates from 0 to `length`, whose spacing falls linearly by the factor `grading`."""
    s = np.linspace(0, 1, count + 1)
    return length * s * (2 * grading - (grading - 1) * s) / (grading + 1)


def tetrahedra(*axes: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The points and the cells of the grid of three `axes`, each box cut into six around one diagonal."""
    x, y, z = axes
    points = np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1).reshape(-1, 3)
    origins = np.arange(len(points)).reshape(len(x), len(y), len(z))[:-1, :-1, :-1].ravel()
    paths = np.array([np.cumsum([0, *order]) for order in permutations((len(y) * len(z), len(z), 1))])
    return points, (origins[:, None, None] + paths).reshape(-1, 4)


def box(*axes: NDArray[np.float64]) -> Any:
    """The mesh of those `tetrahedra`."""
    return from_arrays(*tetrahedra(*axes), "tetrahedron")
