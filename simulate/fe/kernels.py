"""Compiled loops over cells and quadrature points.

`base` and `internal` are (point, 9): Cv, then Ev. `trial` is (point, TRIAL_SIZE) and holds
what the last residual found: F, E, p, Cv, Ee, c and c/η. `materials` has one record per cell.
"""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate import law
from dielast.simulate import tensors as t
from dielast.simulate.jit import inlined, kernel

TRIAL_SIZE, MEASURE_SIZE = 24, 13
_E, _P, TRIAL_CV, _EE, _MODULUS, _FLUIDITY = 9, 12, 13, 19, 22, 23
_NUDGE = 1e-7


@inlined
def _gather(x: NDArray, dofs: NDArray, cell: int, local: NDArray) -> None:
    for i in range(len(local)):
        local[i] = x[dofs[cell, i]]


@inlined
def _interpolate(local: NDArray, gradients: NDArray, basis: NDArray, q: int) -> Any:
    """Grad u, E and p at a quadrature point."""
    nodes = gradients.shape[1]
    x = y = z = E = (0.0, 0.0, 0.0)
    for n in range(nodes):
        g = gradients[q, n, 0], gradients[q, n, 1], gradients[q, n, 2]
        x = t.mix_vectors(1.0, x, local[3 * n], g)
        y = t.mix_vectors(1.0, y, local[3 * n + 1], g)
        z = t.mix_vectors(1.0, z, local[3 * n + 2], g)
        E = t.mix_vectors(1.0, E, -local[3 * nodes + n], g)
    p = 0.0
    for v in range(basis.shape[1]):
        p += local[4 * nodes + v] * basis[q, v]
    return (x, y, z), E, p


@inlined
def _put(row: NDArray, start: int, values: Any) -> None:
    for i in range(len(values)):
        row[start + i] = values[i]


@inlined
def _recall(row: NDArray) -> tuple[t.Matrix, float, law.State]:
    F = t.vector_at(row, 0), t.vector_at(row, 3), t.vector_at(row, 6)
    J = t.determinant(F)
    state = law.State(
        t.right_cauchy_green(F), J, J ** (-2 / 3), t.vector_at(row, _E),
        t.symmetric_at(row, TRIAL_CV), t.vector_at(row, _EE), row[_MODULUS], row[_FLUIDITY],
    )  # fmt: skip
    return F, row[_P], state


@kernel
def internal_forces(
    elements: Any, materials: NDArray, x: NDArray, base: NDArray,
    step: float, electric_step: float, trial: NDArray, forces: NDArray,
) -> tuple[float, float]:  # fmt: skip
    """Fill `trial` and add ∂ψ/∂x to `forces`. Returns rough mechanical and electric energies, or NaN."""
    dofs, first_point, gradients, basis, volumes = elements
    nodes = gradients.shape[1]
    local, local_forces = np.empty(dofs.shape[1]), np.empty(dofs.shape[1])
    mechanical = electric = 0.0
    for c in range(len(dofs)):
        m = materials[c]
        _gather(x, dofs, c, local)
        local_forces[:] = 0.0
        for q in range(first_point[c], first_point[c + 1]):
            (a, b, d), E, p = _interpolate(local, gradients, basis, q)
            F = (1 + a[0], a[1], a[2]), (b[0], 1 + b[1], b[2]), (d[0], d[1], 1 + d[2])
            row, old, volume = trial[q], base[q], volumes[q]
            Cv, Ev = t.symmetric_at(old, 0), t.vector_at(old, 6)
            s = law.advance(m, t.right_cauchy_green(F), E, Cv, Ev, step, electric_step, row[_FLUIDITY])
            if not (t.determinant(F) > 0 and s.fluidity < np.inf):
                return np.nan, np.nan
            _put(row, 0, (*F[0], *F[1], *F[2], *E, p, *s.Cv, *s.Ee, s.modulus, s.fluidity))
            bulk = law.volumetric(m, s, p)
            stress, D = law.response(m, s, bulk)
            S = t.product(F, stress)
            for n in range(nodes):
                g = volume * gradients[q, n, 0], volume * gradients[q, n, 1], volume * gradients[q, n, 2]
                local_forces[3 * n] += t.dot(S[0], g)
                local_forces[3 * n + 1] += t.dot(S[1], g)
                local_forces[3 * n + 2] += t.dot(S[2], g)
                local_forces[3 * nodes + n] += t.dot(D, g)
            for v in range(basis.shape[1]):
                local_forces[4 * nodes + v] += volume * basis[q, v] * bulk.constraint
            shear_modulus = m.mu1 + m.mu2
            mechanical += volume * (
                shear_modulus * (s.isochoric * t.trace(s.C) - 3) + p * p / (4 * shear_modulus)
            )
            electric += volume * m.eps_eq * t.dot(E, E)
        for i in range(len(local)):
            forces[dofs[c, i]] += local_forces[i]
    return mechanical, electric


@kernel
def error_measures(
    elements: Any, materials: NDArray, change: NDArray, electric_weight: float, measures: NDArray
) -> float:
    """Fill `measures` (point, MEASURE_SIZE), whose squares sum to the energy of a `change` in the sense of
    `internal_forces`. Returns the largest change of a component of F."""
    dofs, first_point, gradients, basis, volumes = elements
    local, largest = np.empty(dofs.shape[1]), 0.0
    for c in range(len(dofs)):
        _gather(change, dofs, c, local)
        stiffness, permittivity = sqrt(materials[c].mu1 + materials[c].mu2), sqrt(materials[c].eps_eq)
        for q in range(first_point[c], first_point[c + 1]):
            H, E, p = _interpolate(local, gradients, basis, q)
            root = sqrt(volumes[q])
            for i in range(3):
                for j in range(3):
                    measures[q, 3 * i + j] = root * stiffness * H[i][j]
                    largest = max(largest, abs(H[i][j]))
                measures[q, _E + i] = root * permittivity * electric_weight * E[i]
            measures[q, _P] = root * p / (2 * stiffness)
    return largest


@kernel
def _point_tangent(m: Any, row: NDArray, old: NDArray, step: float, electric_step: float, H: NDArray) -> Any:
    """Fill H (10, 10) with the second derivatives by (C, E, p), the internal variables following along.

    Differences of the law itself give the consistent tangent. It is not quite symmetric: the mechanical
    block is averaged with its transpose, and the coupling is taken from D, which is exactly zero at E = 0.
    """
    F, p, s = _recall(row)
    Cv, Ev = t.symmetric_at(old, 0), t.vector_at(old, 6)
    bulk = law.volumetric(m, s, p)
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
        moved = law.advance(m, t.mix(1.0, s.C, nudge, unit), s.E, Cv, Ev, step, electric_step, s.fluidity)
        moved_bulk = law.volumetric(m, moved, p)
        moved_stress, moved_D = law.response(m, moved, moved_bulk)
        for i in range(6):
            half = (moved_stress[i] - stress[i]) / nudge * (0.25 if i < 3 else 0.5)
            H[i, j] += half
            H[j, i] += half
        for i in range(3):
            H[6 + i, j] = H[j, 6 + i] = (D[i] - moved_D[i]) / nudge
        H[9, j] = H[j, 9] = (moved_bulk.constraint - bulk.constraint) / nudge
    for j in range(3):
        column = law.permittivity(m, s, electric_step, (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2)))
        for i in range(3):
            H[6 + i, 6 + j] = -column[i]
    H[9, 9] = -bulk.compliance
    return F, stress


@kernel
def stiffness(
    elements: Any,
    materials: NDArray,
    base: NDArray,
    step: float,
    electric_step: float,
    trial: NDArray,
    upper: NDArray,
) -> None:
    """Fill `upper` (cell, entry) with the upper triangles, by rows, of the cells' tangents at `trial`."""
    dofs, first_point, gradients, basis, volumes = elements
    nodes, size = gradients.shape[1], dofs.shape[1]
    H, B, HB = np.empty((10, 10)), np.zeros((10, size)), np.empty((10, size))
    K = np.empty((size, size))
    for c in range(len(dofs)):
        K[:] = 0.0
        for q in range(first_point[c], first_point[c + 1]):
            F, stress = _point_tangent(materials[c], trial[q], base[q], step, electric_step, H)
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
            # Whole rows, since loops from zero are the ones that vectorise.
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
        _gather(x, dofs, c, local)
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


@kernel
def inspect(
    elements: Any, materials: NDArray, trial: NDArray,
    internal: NDArray, rates: NDArray, cauchy: NDArray, totals: NDArray,
) -> float:  # fmt: skip
    """Fill in what an accepted stage leaves: internal variables and their rates (point, 9), and Cauchy stress
    (point, 6). Add to `totals` (6,) the integrals of dissipated power and of `law.energies`, and the volumes
    of negative permittivity and of overstretch. Returns the largest |det Cv - 1|."""
    first_point, volumes, drift = elements.first_point, elements.volumes, 0.0
    for c in range(len(first_point) - 1):
        m = materials[c]
        for q in range(first_point[c], first_point[c + 1]):
            F, p, s = _recall(trial[q])
            bulk = law.volumetric(m, s, p)
            Cv_rate, Ev_rate, power = law.rates(m, s, bulk.stiffening)
            _put(internal[q], 0, (*s.Cv, *t.mix_vectors(1.0, s.E, -1.0, s.Ee)))
            _put(rates[q], 0, (*Cv_rate, *Ev_rate))
            _put(cauchy[q], 0, t.scale(1 / s.J, t.push_forward(F, law.response(m, s, bulk)[0])))
            for i, density in enumerate((power, *law.energies(m, s, bulk))):
                totals[i] += volumes[q] * density
            totals[4] += volumes[q] * law.has_negative_permittivity(m, s)
            totals[5] += volumes[q] * (law.overstretch(m, s) > 0)
            drift = max(drift, abs(t.determinant(t.rows(s.Cv)) - 1))
    return drift


@kernel
def error_energies(
    elements: Any, materials: NDArray, trial: NDArray, errors: NDArray, step: float
) -> tuple[float, float]:
    """The integrals of `law.error_energies`, for `errors` (point, 9) in the internal variables."""
    first_point, volumes, totals = elements.first_point, elements.volumes, np.zeros(2)
    for c in range(len(first_point) - 1):
        for q in range(first_point[c], first_point[c + 1]):
            Cv_error, Ev_error = t.symmetric_at(errors[q], 0), t.vector_at(errors[q], 6)
            mechanical, electric = law.error_energies(
                materials[c], _recall(trial[q])[2], Cv_error, Ev_error, step
            )
            totals[0] += volumes[q] * mechanical
            totals[1] += volumes[q] * electric
    return totals[0], totals[1]


@kernel
def electrically_soft_volume(elements: Any, materials: NDArray, trial: NDArray) -> float:
    """The volume in which `law.is_electrically_soft`."""
    volume = 0.0
    for c in range(len(materials)):
        for q in range(elements.first_point[c], elements.first_point[c + 1]):
            if law.is_electrically_soft(materials[c], _recall(trial[q])[2]):
                volume += elements.volumes[q]
    return volume
