"""The internal forces, and the norm in which a correction of the unknowns is measured."""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.layout import Materials, offsets
from dielast.simulate.fe.kernels.cells import TRIAL, Elements, gather, interpolate, remember
from dielast.simulate.jit import kernel

MEASURE = offsets(F=9, E=3, p=1)


@kernel
def internal_forces(
    elements: Elements, materials: Materials, x: NDArray, base: NDArray,
    step: float, electric_step: float, trial: NDArray, forces: NDArray,
) -> tuple[float, float]:  # fmt: skip
    """Fill `trial` for the unknowns `x`, and add ∂ψ/∂x to `forces`.

    Returns rough mechanical and electric energies in µJ, which set the scale of the test of convergence. They
    are NaN if a cell is inverted or the law has no solution.
    """
    dofs, first_point, gradients, basis, volumes, hoop, prestretch = elements
    nodes = gradients.shape[1]
    local, local_forces = np.empty(dofs.shape[1]), np.empty(dofs.shape[1])
    mechanical = electric = 0.0
    for c in range(len(dofs)):
        m, branches = materials.constants[c], materials.branches[c]
        gather(x, dofs, c, local)
        local_forces[:] = 0.0
        first, second, third = t.vector_at(prestretch[c], 0)
        for q in range(first_point[c], first_point[c + 1]):
            (a, b, d), E, p = interpolate(local, gradients, basis, hoop, q)
            F = (first + a[0], a[1], a[2]), (b[0], second + b[1], b[2]), (d[0], d[1], third + d[2])
            row, volume, C = trial[q], volumes[q], t.right_cauchy_green(F)
            s = law.advance(m, branches, C, E, base[q], step, electric_step, row[TRIAL.size :])
            if not (t.determinant(F) > 0 and (F[2][2] > 0 or not len(hoop)) and s.energy < np.inf):
                row[:] = 0.0  # a NaN would spoil the next guess
                return np.nan, np.nan
            remember(row, F, p, s)
            bulk = law.constraint(m, s, p)
            stress, D = law.response(m, s, bulk)
            S = t.product(F, stress)
            for n in range(nodes):
                g = volume * gradients[q, n, 0], volume * gradients[q, n, 1], volume * gradients[q, n, 2]
                local_forces[3 * n] += t.dot(S[0], g)
                local_forces[3 * n + 1] += t.dot(S[1], g)
                local_forces[3 * n + 2] += t.dot(S[2], g)
                local_forces[3 * nodes + n] += t.dot(D, g)
            for n in range(nodes if len(hoop) else 0):
                local_forces[3 * n] += volume * S[2][2] * hoop[q, n]
            for v in range(basis.shape[1]):
                local_forces[4 * nodes + v] += volume * basis[q, v] * bulk.residual
            distortion = s.isochoric * t.trace(C) - 3
            mechanical += volume * (m.shear_modulus * distortion + p * p / (4 * m.shear_modulus))
            electric += volume * m.eps_eq * t.dot(E, E)
        for i in range(len(local)):
            forces[dofs[c, i]] += local_forces[i]
    return mechanical, electric


@kernel
def error_measures(
    elements: Elements, materials: Materials, change: NDArray, electric_weight: float, measures: NDArray
) -> float:
    """Fill `measures` (point, MEASURE.size), whose squares sum to the rough energy of a `change`.

    Returns the largest change of a component of F.
    """
    dofs, first_point, gradients, basis, volumes, hoop, _ = elements
    local, largest = np.empty(dofs.shape[1]), 0.0
    for c in range(len(dofs)):
        gather(change, dofs, c, local)
        m = materials.constants[c]
        stiffness, permittivity = sqrt(m.shear_modulus), sqrt(m.eps_eq)
        for q in range(first_point[c], first_point[c + 1]):
            H, E, p = interpolate(local, gradients, basis, hoop, q)
            root = sqrt(volumes[q])
            for i in range(3):
                for j in range(3):
                    measures[q, MEASURE.F + 3 * i + j] = root * stiffness * H[i][j]
                    largest = max(largest, abs(H[i][j]))
                measures[q, MEASURE.E + i] = root * permittivity * electric_weight * E[i]
            measures[q, MEASURE.p] = root * p / (2 * stiffness)
    return largest
