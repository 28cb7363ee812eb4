"""The consistent tangent matrices of the cells."""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import WIDTH, load, pick, read, store, write
from dielast.simulate.constitutive.layout import Materials
from dielast.simulate.fe.kernels.cells import (
    TRIAL,
    Elements,
    add_to,
    batch,
    deformation_in,
    gather,
    gradient_of,
    total,
)
from dielast.simulate.jit import inlined, kernel, routine

_NUDGE = 1e-7  # the relative step of the finite differences
_RESPONSES = 10  # the components of the stress and of D, and the constraint


@routine
def _differentiate(
    m: Any, branches: NDArray, rows: Any, base: Any, steps: tuple[float, float], scratch: NDArray, H: NDArray
) -> tuple[t.Symmetric, t.Matrix, float]:
    """Fill H (6 × 10, WIDTH) with the second derivatives of ψ by C and by (C, E, p), at four points.

    Returns the stress, the permittivity and the compliance. The derivatives are finite differences of the law
    itself, and include the response of Cv and Ev. Dissipation makes the true tangent slightly unsymmetric. So the
    mechanical block is averaged with its transpose, and the coupling block is taken from D, which makes it exactly
    zero at E = 0.
    """
    C, E, p = t.right_cauchy_green(deformation_in(rows)), t.vector_at(rows, TRIAL.E), read(rows, TRIAL.p)
    flows = pick(scratch, (0, 1, 2, 3))
    for i in range(scratch.shape[1]):
        write(flows, i, read(rows, TRIAL.size + i))
    s = law.advance(m, branches, C, E, base, steps[0], steps[1], flows, law.PRECISE)
    bulk = law.constraint(m, s, p)
    stress, D = law.response(m, s, bulk)
    H[:] = 0.0
    for j in range(6):
        nudge = _NUDGE * sqrt(C[(0, 1, 2, 0, 1, 0)[j]] * C[(0, 1, 2, 1, 2, 2)[j]])
        unit = 1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2), 1.0 * (j == 3), 1.0 * (j == 4), 1.0 * (j == 5)
        moved = law.advance(
            m, branches, t.mix(1.0, C, nudge, unit), E, base, steps[0], steps[1], flows, law.PRECISE
        )
        moved_bulk, per_nudge = law.constraint(m, moved, p), 1 / nudge
        moved_stress, moved_D = law.response(m, moved, moved_bulk)
        for i in range(6):
            half = (moved_stress[i] - stress[i]) * per_nudge * (0.25 if i < 3 else 0.5)
            add_to(H, _RESPONSES * j + i, half)
            add_to(H, _RESPONSES * i + j, half)
        for i in range(3):
            store(H, _RESPONSES * j + 6 + i, (D[i] - moved_D[i]) * per_nudge)
        store(H, _RESPONSES * j + 9, (moved_bulk.residual - bulk.residual) * per_nudge)
    permittivity = (
        law.permittivity(m, s, steps[1], (1.0, 0.0, 0.0)),
        law.permittivity(m, s, steps[1], (0.0, 1.0, 0.0)),
        law.permittivity(m, s, steps[1], (0.0, 0.0, 1.0)),
    )
    return stress, permittivity, bulk.compliance


@inlined
def _dot(a: t.Symmetric, table: NDArray, start: int, stride: int) -> Any:
    """The product of `a` with six rows of `table`."""
    return (
        a[0] * load(table, start) + a[1] * load(table, start + stride) + a[2] * load(table, start + 2 * stride)
    ) + (
        a[3] * load(table, start + 3 * stride) + a[4] * load(table, start + 4 * stride)
        + a[5] * load(table, start + 5 * stride)
    )  # fmt: skip


@inlined
def _fill_strains(elements: Elements, F: t.Matrix, q: Any, gradients: NDArray, B: NDArray) -> None:
    """Fill B (3 node × 6, WIDTH) with the change of C that each displacement causes."""
    for n in range(elements.gradients.shape[1]):
        g = gradient_of(gradients, n)
        for k in range(3):
            f, start = F[k], 6 * (3 * n + k)
            for i in range(3):
                store(B, start + i, 2 * f[i] * g[i])
            store(B, start + 3, f[0] * g[1] + f[1] * g[0])
            store(B, start + 4, f[1] * g[2] + f[2] * g[1])
            store(B, start + 5, f[0] * g[2] + f[2] * g[0])
        if len(elements.hoop):
            store(B, 18 * n + 2, 2 * F[2][2] * read(pick(elements.hoop, q), n))


@routine
def _add_batch(
    elements: Elements, q: Any, volume: Any, gradients: NDArray, B: NDArray, H: NDArray,
    stress: t.Symmetric, permittivity: t.Matrix, compliance: Any, sums: NDArray,
) -> None:  # fmt: skip
    """Add four points' parts of the upper triangle to the lanes of `sums` (entry, WIDTH)."""
    nodes, vertices = elements.gradients.shape[1], elements.pressure_basis.shape[1]
    basis, entry = pick(elements.pressure_basis, q), 0
    for i in range(3 * nodes):
        b = t.scale(
            volume,
            (
                load(B, 6 * i),
                load(B, 6 * i + 1),
                load(B, 6 * i + 2),
                load(B, 6 * i + 3),
                load(B, 6 * i + 4),
                load(B, 6 * i + 5),
            ),
        )
        change = (
            _dot(b, H, 0, _RESPONSES), _dot(b, H, 1, _RESPONSES), _dot(b, H, 2, _RESPONSES),
            _dot(b, H, 3, _RESPONSES), _dot(b, H, 4, _RESPONSES), _dot(b, H, 5, _RESPONSES),
        )  # fmt: skip
        for j in range(i, 3 * nodes):
            add_to(sums, entry + j - i, _dot(change, B, 6 * j, 1))
        n = i // 3
        pulled = t.apply(t.scale(volume, stress), gradient_of(gradients, n))
        for other in range(n, nodes):  # the geometric stiffness
            add_to(sums, entry + 3 * (other - n), t.dot(pulled, gradient_of(gradients, other)))
        if len(elements.hoop) and i == 3 * n:
            hoop = pick(elements.hoop, q)
            for other in range(n, nodes):
                add_to(sums, entry + 3 * (other - n), volume * stress[2] * read(hoop, n) * read(hoop, other))
        entry += 3 * nodes - i
        coupling = _dot(b, H, 6, _RESPONSES), _dot(b, H, 7, _RESPONSES), _dot(b, H, 8, _RESPONSES)
        for other in range(nodes):
            add_to(sums, entry + other, -t.dot(coupling, gradient_of(gradients, other)))
        dilatation = _dot(b, H, 9, _RESPONSES)
        for v in range(vertices):
            add_to(sums, entry + nodes + v, dilatation * read(basis, v))
        entry += nodes + vertices
    for n in range(nodes):
        g = gradient_of(gradients, n)
        D = t.dot(permittivity[0], g), t.dot(permittivity[1], g), t.dot(permittivity[2], g)
        for other in range(n, nodes):
            add_to(sums, entry + other - n, -volume * t.dot(D, gradient_of(gradients, other)))
        entry += nodes - n + vertices
    for v in range(vertices):
        for other in range(v, vertices):
            add_to(sums, entry + other - v, -volume * compliance * read(basis, v) * read(basis, other))
        entry += vertices - v


@routine
def _add_cell(
    elements: Elements, materials: Materials, c: int, base: NDArray, steps: tuple[float, float], trial: NDArray,
    scratch: tuple[NDArray, NDArray, NDArray, NDArray], sums: NDArray,
) -> None:  # fmt: skip
    (gradients, B, H, flows), m, branches = scratch, materials.constants[c], materials.branches[c]
    for start in range(elements.first_point[c], elements.first_point[c + 1], WIDTH):
        q, volume = batch(elements, c, start, gradients)
        rows = pick(trial, q)
        stress, permittivity, compliance = _differentiate(m, branches, rows, pick(base, q), steps, flows, H)
        _fill_strains(elements, deformation_in(rows), q, gradients, B)
        _add_batch(elements, q, volume, gradients, B, H, stress, permittivity, compliance, sums)


@kernel
def stiffness(
    elements: Elements, materials: Materials, base: NDArray,
    step: float, electric_step: float, trial: NDArray, upper: NDArray,
) -> None:  # fmt: skip
    """Fill `upper` (cell, entry) with the upper triangles, by rows, of the cells' tangents at `trial`."""
    nodes, sums = elements.gradients.shape[1], np.zeros((upper.shape[1], WIDTH))
    scratch = (
        np.empty((3 * nodes, WIDTH)),
        np.empty((18 * nodes, WIDTH)),
        np.empty((6 * _RESPONSES, WIDTH)),
        np.empty((WIDTH, trial.shape[1] - TRIAL.size)),
    )
    for c in range(len(upper)):
        _add_cell(elements, materials, c, base, (step, electric_step), trial, scratch, sums)
        for entry in range(upper.shape[1]):
            upper[c, entry] = total(load(sums, entry))
            store(sums, entry, 0.0)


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
