"""The internal forces, and the norm in which a correction of the unknowns is measured."""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import WIDTH, all_of, joined, lane, load, pick, read, where, write
from dielast.simulate.constitutive.layout import Materials, offsets
from dielast.simulate.fe.kernels.cells import (
    TRIAL,
    Elements,
    add_to,
    batch,
    gather,
    gradient_of,
    interpolate,
    remember,
    total,
)
from dielast.simulate.jit import kernel, routine

MEASURE = offsets(F=9, E=3, p=1)


@routine
def _add_cell_forces(
    elements: Elements, materials: Materials, c: int, local: NDArray, base: NDArray,
    steps: tuple[float, float], precision: float, trial: NDArray, gradients: NDArray, sums: NDArray,
) -> tuple[float, float]:  # fmt: skip
    """Add the forces of cell `c` to the lanes of `sums` (unknown of the cell, WIDTH), and return its energies."""
    m, branches, nodes = materials.constants[c], materials.branches[c], elements.gradients.shape[1]
    first, second, third = t.vector_at(elements.prestretch[c], 0)
    mechanical = electric = 0.0
    for start in range(elements.first_point[c], elements.first_point[c + 1], WIDTH):
        q, volume = batch(elements, c, start, gradients)
        (a, b, d), E, p = interpolate(elements, local, gradients, q)
        F = (first + a[0], a[1], a[2]), (b[0], second + b[1], b[2]), (d[0], d[1], third + d[2])
        rows, C = pick(trial, q), t.right_cauchy_green(F)
        flows = pick(rows, slice(TRIAL.size, None))
        s = law.advance(m, branches, C, E, pick(base, q), steps[0], steps[1], flows, precision)
        is_admissible = all_of((t.determinant(F) > 0) & (s.energy < np.inf))
        if not (is_admissible and (all_of(F[2][2] > 0) or not len(elements.hoop))):
            trial[q[0] : q[3] + 1] = 0.0  # a NaN would spoil the next guess
            return np.nan, np.nan
        remember(rows, F, p, s)
        bulk = law.constraint(m, s, p)
        stress, D = law.response(m, s, bulk)
        S, charge = t.product(F, t.scale(volume, stress)), (volume * D[0], volume * D[1], volume * D[2])
        for n in range(nodes):
            g = gradient_of(gradients, n)
            add_to(sums, 3 * n, t.dot(S[0], g))
            add_to(sums, 3 * n + 1, t.dot(S[1], g))
            add_to(sums, 3 * n + 2, t.dot(S[2], g))
            add_to(sums, 3 * nodes + n, t.dot(charge, g))
        for n in range(nodes if len(elements.hoop) else 0):
            add_to(sums, 3 * n, S[2][2] * read(pick(elements.hoop, q), n))
        for v in range(elements.pressure_basis.shape[1]):
            add_to(sums, 4 * nodes + v, volume * bulk.residual * read(pick(elements.pressure_basis, q), v))
        distortion = s.isochoric * t.trace(C) - 3
        mechanical += total(volume * (m.shear_modulus * distortion + p * p / (4 * m.shear_modulus)))
        electric += m.eps_eq * total(volume * t.dot(E, E))
    return mechanical, electric


@kernel
def internal_forces(
    elements: Elements, materials: Materials, x: NDArray, base: NDArray,
    step: float, electric_step: float, precision: float, trial: NDArray, forces: NDArray,
) -> tuple[float, float]:  # fmt: skip
    """Fill `trial` for the unknowns `x`, and add ∂ψ/∂x to `forces`.

    Returns rough mechanical and electric energies in µJ, which set the scale of the test of convergence. They
    are NaN if a cell is inverted or the law has no solution.
    """
    dofs, gradients = elements.dofs, np.empty((3 * elements.gradients.shape[1], WIDTH))
    local, sums = np.empty(dofs.shape[1]), np.empty((dofs.shape[1], WIDTH))
    mechanical = electric = 0.0
    for c in range(len(dofs)):
        gather(x, dofs, c, local)
        sums[:] = 0.0
        energies = _add_cell_forces(
            elements, materials, c, local, base, (step, electric_step), precision, trial, gradients, sums
        )
        if np.isnan(energies[0]):
            return energies
        mechanical, electric = mechanical + energies[0], electric + energies[1]
        for i in range(len(local)):
            forces[dofs[c, i]] += total(load(sums, i))
    return mechanical, electric


@routine
def _measure_cell(
    elements: Elements,
    m: Any,
    c: int,
    local: NDArray,
    electric_weight: float,
    gradients: NDArray,
    measures: NDArray,
) -> float:
    stiffness, permittivity = sqrt(m.shear_modulus), electric_weight * sqrt(m.eps_eq)
    largest = joined(0.0, 0.0, 0.0, 0.0)
    for start in range(elements.first_point[c], elements.first_point[c + 1], WIDTH):
        q = batch(elements, c, start, gradients)[0]
        H, E, p = interpolate(elements, local, gradients, q)
        rows, root = pick(measures, q), sqrt(joined(*pick(elements.volumes, q)))
        for i in range(3):
            for j in range(3):
                write(rows, MEASURE.F + 3 * i + j, root * stiffness * H[i][j])
                largest = where(abs(H[i][j]) > largest, abs(H[i][j]), largest)
            write(rows, MEASURE.E + i, root * permittivity * E[i])
        write(rows, MEASURE.p, root * p / (2 * stiffness))
    return max(lane(largest, 0), lane(largest, 1), lane(largest, 2), lane(largest, 3))


@kernel
def error_measures(
    elements: Elements, materials: Materials, change: NDArray, electric_weight: float, measures: NDArray
) -> float:
    """Fill `measures` (point, MEASURE.size), whose squares sum to the rough energy of a `change`.

    Returns the largest change of a component of F.
    """
    dofs, gradients = elements.dofs, np.empty((3 * elements.gradients.shape[1], WIDTH))
    local, largest = np.empty(dofs.shape[1]), 0.0
    for c in range(len(dofs)):
        gather(change, dofs, c, local)
        m = materials.constants[c]
        largest = max(largest, _measure_cell(elements, m, c, local, electric_weight, gradients, measures))
    return largest
