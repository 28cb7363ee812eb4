"""Linear least squares under linear inequalities, which SciPy solves only for bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

type Array = NDArray[np.float64]


class Inequalities(NamedTuple):
    """`matrix` (row, unknown) times the unknowns is at most `bounds` (row,)."""

    matrix: Array
    bounds: Array


def constrained_least_squares(
    matrix: Array, wanted: Array, groups: Sequence[Inequalities]
) -> tuple[Array, list[bool]]:
    """The x that brings `matrix` x closest to `wanted` within all `groups`, and whether each group binds.

    `matrix` has full column rank, and some x meets the inequalities. They become a problem of least distance, whose
    dual is one of non-negative least squares (Lawson and Hanson, Solving Least Squares Problems, chapter 23).
    """
    factor = cholesky(matrix.T @ matrix)
    nearest = solve_triangular(factor, matrix.T @ wanted, trans="T")
    if not any(len(group.bounds) for group in groups):
        return solve_triangular(factor, nearest), [False] * len(groups)
    normals = solve_triangular(factor, np.vstack([group.matrix for group in groups]).T, trans="T")
    excess = nearest @ normals - np.concatenate([group.bounds for group in groups])
    dual = np.vstack([-normals, excess]) / np.linalg.norm(normals, axis=0)
    unit = np.append(0 * nearest, 1.0)
    multipliers = nnls(dual, unit, maxiter=30 * max(dual.shape))[0]
    residual = dual @ multipliers - unit
    parts = np.split(multipliers, np.cumsum([len(group.bounds) for group in groups])[:-1])
    return solve_triangular(factor, nearest - residual[:-1] / residual[-1]), [
        bool(part.any()) for part in parts
    ]
