"""The consistent tangent matrices of the cells."""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.layout import Materials
from dielast.simulate.fe.kernels.cells import TRIAL, Elements, gather, recall
from dielast.simulate.jit import kernel, routine

_NUDGE = 1e-7  # the relative step of the finite differences


@routine
def _point_tangent(
    m: Any, branches: NDArray, row: NDArray, base: NDArray,
    step: float, electric_step: float, flows: NDArray, H: NDArray,
) -> Any:  # fmt: skip
    """Fill H (10, 10) with the second derivatives of ψ by (C, E, p), including the response of Cv and Ev.

    They are finite differences of the law itself, with `flows` as scratch space. Dissipation makes the true
    tangent slightly unsymmetric. So the mechanical block is averaged with its transpose, and the coupling
    block is taken from D, which makes it exactly zero at E = 0.
    """
    F, p, s = recall(m, branches, row)
    bulk = law.constraint(m, s, p)
    stress, D = law.response(m, s, bulk)
    H[:] = 0.0
    for j in range(6):
        nudge = _NUDGE * sqrt(s.C[(0, 1, 2, 0, 1, 0)[j]] * s.C[(0, 1, 2, 1, 2, 2)[j]])
        unit = (
            1.0 * (j == 0),
            1.0 * (j == 1),
            1.0 * (j == 2),
            1.0 * (j == 3),
            1.0 * (j == 4),
            1.0 * (j == 5),
        )
        for i in range(len(flows)):
            flows[i] = row[TRIAL.size + i]
        moved = law.advance(m, branches, t.mix(1.0, s.C, nudge, unit), s.E, base, step, electric_step, flows)
        moved_bulk = law.constraint(m, moved, p)
        moved_stress, moved_D = law.response(m, moved, moved_bulk)
        for i in range(6):
            half = (moved_stress[i] - stress[i]) / nudge * (0.25 if i < 3 else 0.5)
            H[i, j] += half
            H[j, i] += half
        for i in range(3):
            H[6 + i, j] = H[j, 6 + i] = (D[i] - moved_D[i]) / nudge
        H[9, j] = H[j, 9] = (moved_bulk.residual - bulk.residual) / nudge
    for j in range(3):
        column = law.permittivity(m, s, electric_step, (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2)))
        for i in range(3):
            H[6 + i, 6 + j] = -column[i]
    H[9, 9] = -bulk.compliance
    return F, stress


@kernel
def stiffness(
    elements: Elements,
    materials: Materials,
    base: NDArray,
    step: float,
    electric_step: float,
    trial: NDArray,
    upper: NDArray,
) -> None:
    """Fill `upper` (cell, entry) with the upper triangles, by rows, of the cells' tangents at `trial`."""
    dofs, first_point, gradients, basis, volumes, hoop, _ = elements
    nodes, size = gradients.shape[1], dofs.shape[1]
    H, B, HB = np.empty((10, 10)), np.zeros((10, size)), np.empty((10, size))
    K, flows = np.empty((size, size)), np.empty(trial.shape[1] - TRIAL.size)
    for c in range(len(dofs)):
        m, branches = materials.constants[c], materials.branches[c]
        K[:] = 0.0
        for q in range(first_point[c], first_point[c + 1]):
            F, stress = _point_tangent(m, branches, trial[q], base[q], step, electric_step, flows, H)
            volume = volumes[q]
            for n in range(nodes):
                g = gradients[q, n, 0], gradients[q, n, 1], gradients[q, n, 2]
                for k in range(3):
                    f, i = F[k], 3 * n + k
                    B[0, i], B[1, i], B[2, i] = 2 * f[0] * g[0], 2 * f[1] * g[1], 2 * f[2] * g[2]
                    B[3, i] = f[0] * g[1] + f[1] * g[0]
                    B[4, i] = f[1] * g[2] + f[2] * g[1]
                    B[5, i] = f[0] * g[2] + f[2] * g[0]
                    B[6 + k, 3 * nodes + n] = -g[k]
                pulled = t.apply(stress, g)
                for other in range(n, nodes):
                    h = gradients[q, other, 0], gradients[q, other, 1], gradients[q, other, 2]
                    geometric = volume * t.dot(pulled, h)
                    for k in range(3):
                        K[3 * n + k, 3 * other + k] += geometric
            for n in range(nodes if len(hoop) else 0):
                B[2, 3 * n] = 2 * F[2][2] * hoop[q, n]
                for other in range(n, nodes):
                    K[3 * n, 3 * other] += volume * stress[2] * hoop[q, n] * hoop[q, other]
            for v in range(basis.shape[1]):
                B[9, 4 * nodes + v] = basis[q, v]
            for z in range(10):
                h0, h1, h2, h3, h4, h5 = t.scale(volume, t.symmetric_at(H[z], 0))
                h6, h7, h8, h9 = volume * H[z, 6], volume * H[z, 7], volume * H[z, 8], volume * H[z, 9]
                for j in range(size):
                    HB[z, j] = (
                        h0 * B[0, j] + h1 * B[1, j] + h2 * B[2, j] + h3 * B[3, j] + h4 * B[4, j]
                        + h5 * B[5, j] + h6 * B[6, j] + h7 * B[7, j] + h8 * B[8, j] + h9 * B[9, j]
                    )  # fmt: skip
            # Whole rows are summed, because only loops that start from zero are vectorised.
            for i in range(3 * nodes):
                b0, b1, b2, b3, b4, b5 = B[0, i], B[1, i], B[2, i], B[3, i], B[4, i], B[5, i]
                for j in range(size):
                    K[i, j] += (
                        b0 * HB[0, j]
                        + b1 * HB[1, j]
                        + b2 * HB[2, j]
                        + b3 * HB[3, j]
                        + b4 * HB[4, j]
                        + b5 * HB[5, j]
                    )
            for i in range(3 * nodes, size):
                b0, b1, b2, b3 = B[6, i], B[7, i], B[8, i], B[9, i]
                for j in range(size):
                    K[i, j] += b0 * HB[6, j] + b1 * HB[7, j] + b2 * HB[8, j] + b3 * HB[9, j]
        entry = 0
        for i in range(size):
            for j in range(i, size):
                upper[c, entry] = K[i, j]
                entry += 1


@kernel
def multiply(dofs: NDArray, upper: NDArray, x: NDArray, product: NDArray) -> None:
    """Add K x to `product`, from the cells' upper triangles."""
    local = np.empty(dofs.shape[1])
    for c in range(len(dofs)):
        gather(x, dofs, c, local)
        if not local.any():
            continue
        entry = 0
        for i in range(len(local)):
            row = upper[c, entry] * local[i]
            for j in range(i + 1, len(local)):
                row += upper[c, entry + j - i] * local[j]
                product[dofs[c, j]] += upper[c, entry + j - i] * local[i]
            product[dofs[c, i]] += row
            entry += len(local) - i
