"""Sums over a few time levels, whose arrays come as tuples."""

from typing import Any

from numpy.typing import NDArray

from dielast.simulate.constitutive import tensors as t
from dielast.simulate.fe.kernels.cells import AXES
from dielast.simulate.jit import kernel


@kernel
def output_squares(
    weights: Any, stresses: Any, unknowns: Any, forces: Any, volumes: NDArray,
    is_displacement: NDArray, is_potential: NDArray, without_pressure: bool,
) -> tuple[float, float, float]:  # fmt: skip
    """The squared norms of the stress, the displacement and the nodal charges, in a weighted sum of four levels.

    The masks (unknown,) end with this rank's own unknowns.
    """
    (a, b, c, d), stress, displacement, charge = weights, 0.0, 0.0, 0.0
    for q in range(len(volumes)):
        early = t.mix(a, t.symmetric_at(stresses[0][q], 0), b, t.symmetric_at(stresses[1][q], 0))
        late = t.mix(c, t.symmetric_at(stresses[2][q], 0), d, t.symmetric_at(stresses[3][q], 0))
        whole = t.mix(1.0, early, 1.0, late)
        part = t.mix(1.0, whole, -t.trace(whole) / AXES if without_pressure else 0.0, t.IDENTITY)
        stress += volumes[q] * (t.dot(part[:3], part[:3]) + t.dot(part[3:], part[3:]))
    for i in range(len(is_displacement)):
        u = a * unknowns[0][i] + b * unknowns[1][i] + c * unknowns[2][i] + d * unknowns[3][i]
        f = a * forces[0][i] + b * forces[1][i] + c * forces[2][i] + d * forces[3][i]
        displacement += u * u if is_displacement[i] else 0.0
        charge += f * f if is_potential[i] else 0.0
    return stress, displacement, charge


@kernel
def work_products(
    unknowns: Any, forces: Any, is_displacement: NDArray, is_potential: NDArray, sums: NDArray
) -> None:
    """Add to `sums` (2, 3) the moves from the first of three levels to the others, times the efforts at each.

    Those are displacements with forces, and charges with potentials. The masks are as in `output_squares`.
    """
    for i in range(len(is_displacement)):
        x, f = (unknowns[0][i], unknowns[1][i], unknowns[2][i]), (forces[0][i], forces[1][i], forces[2][i])
        if is_displacement[i] or is_potential[i]:
            moves, efforts = (x, f) if is_displacement[i] else ((-f[0], -f[1], -f[2]), x)
            for later in range(2):
                for level in range(3):
                    sums[later, level] += (moves[later + 1] - moves[0]) * efforts[level]
