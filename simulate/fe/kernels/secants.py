"""The least-squares problem of Anderson acceleration. It is so small that NumPy's checks would be most of its time."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.jit import kernel


@kernel
def fit_secants(
    gram: NDArray, products: NDArray, rows: NDArray, earlier: int, damping: tuple[float, float],
    units: NDArray, unit: float, weights: NDArray,
) -> None:  # fmt: skip
    """Fill the `weights` of the secants in `rows`, from their `gram` matrix and their `products` with a correction.

    The first `earlier` of them have the first relative `damping`. Each is in its `units`, and the correction in `unit`.
    """
    count = len(rows)
    system = np.empty((count, count + 1))
    for i in range(count):
        for j in range(count):
            system[i, j] = gram[rows[i], rows[j]]
        system[i, i] *= 1 + (damping[0] if i < earlier else damping[1])
        system[i, count] = products[rows[i]]
    for i in range(count):  # it is positive definite, so Gauss-Jordan needs no pivoting
        for other in range(count):
            factor = system[other, i] / system[i, i] if other != i else 0.0
            for j in range(i, count + 1):
                system[other, j] -= factor * system[i, j]
    for i in range(count):
        weights[rows[i]] = system[i, count] / system[i, i] * unit / units[rows[i]]
