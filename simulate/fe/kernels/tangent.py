"""The consistent tangent matrices of the cells."""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import WIDTH, check_shape, joined, load, pick, read, store, write
from dielast.simulate.constitutive.layout import Materials, offsets
from dielast.simulate.fe.kernels.cells import (
    AXES,
    HOOP,
    RADIAL,
    STRAINS,
    TRIAL,
    Body,
    Elements,
    add_to,
    check_elements,
    displacement_of,
    gather,
    gradient_of,
    matrix_in,
    points_of,
    store_all,
    symmetric_in,
    total,
    unknowns_of,
    upper_row,
)
from dielast.simulate.fe.kernels.kinematics import (
    linked,
    links_of,
    term_of,
    vectors_of,
    weight_in,
    weighted_nodes,
)
from dielast.simulate.fe.kernels.residual import SHAPE, Shape, check_deformed
from dielast.simulate.jit import inlined, kernel, routine

_NUDGE = 1e-7  # the relative step of the finite differences
_SECTION_STRAINS = 4  # the last two components of C stay zero
_RESPONSE = offsets(C=6, E=3, p=1)  # the derivatives of ψ by these
MODULI = STRAINS * _RESPONSE.size


@inlined
def _modulus_row(strain: int, response: int) -> int:
    """The row of H (MODULI, WIDTH) with the derivative of a `response` by the component `strain` of C."""
    return _RESPONSE.size * strain + response


@inlined
def _strain_row(displacement: int) -> int:
    """The first row of B (displacement × STRAINS, WIDTH) with the change of C that a `displacement` causes."""
    return STRAINS * displacement


@inlined
def _pair_row(node: int, other: int, nodes: int) -> int:
    """The row of two nodes in `pairs` (node × node, WIDTH)."""
    return nodes * node + other


@routine
def _differentiate(
    m: Any, branches: NDArray, rows: Any, base: Any, steps: tuple[float, float], strains: int,
    scratch: NDArray, H: NDArray,
) -> tuple[t.Symmetric, t.Matrix, float]:  # fmt: skip
    """Fill H (MODULI, WIDTH) with the derivatives of ψ by (C, E, p) and by the first `strains` of C, at four points.

    Returns the stress, the permittivity and the compliance. The derivatives are finite differences of the law
    itself, and include the response of Cv and Ev. Dissipation makes the true tangent slightly unsymmetric. So the
    mechanical block is averaged with its transpose, and the coupling block is taken from D, which makes it exactly
    zero at E = 0.
    """
    C, E, p = t.symmetric_at(rows, TRIAL.C), t.vector_at(rows, TRIAL.E), read(rows, TRIAL.p)
    flows = pick(scratch, (0, 1, 2, 3))
    for i in range(scratch.shape[1]):
        write(flows, i, read(rows, TRIAL.size + i))
    s = law.advance(m, branches, C, E, base, steps[0], steps[1], flows, law.PRECISE)
    bulk = law.constraint(m, s, p)
    stress, D = law.response(m, s, bulk)
    H[:] = 0.0
    C_inverse = t.inverse(C)
    for j in range(strains):
        # Small beside the least stretch that it changes, also where a thin film lies askew to the axes.
        nudge = _NUDGE / sqrt(C_inverse[t.ROWS[j]] * C_inverse[t.COLUMNS[j]])
        unit = 1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2), 1.0 * (j == 3), 1.0 * (j == 4), 1.0 * (j == 5)
        moved = law.advance(
            m, branches, t.mix(1.0, C, nudge, unit), E, base, steps[0], steps[1], flows, law.PRECISE
        )
        moved_bulk, per_nudge = law.constraint(m, moved, p), 1 / nudge
        moved_stress, moved_D = law.response(m, moved, moved_bulk)
        for i in range(STRAINS):
            half = (moved_stress[i] - stress[i]) * per_nudge * (0.25 if i < AXES else 0.5)
            add_to(H, _modulus_row(j, _RESPONSE.C + i), half)
            add_to(H, _modulus_row(i, _RESPONSE.C + j), half)
        for i in range(AXES):
            store(H, _modulus_row(j, _RESPONSE.E + i), (D[i] - moved_D[i]) * per_nudge)
        store(H, _modulus_row(j, _RESPONSE.p), (moved_bulk.residual - bulk.residual) * per_nudge)
    permittivity = (
        law.permittivity(m, s, steps[1], (1.0, 0.0, 0.0)),
        law.permittivity(m, s, steps[1], (0.0, 1.0, 0.0)),
        law.permittivity(m, s, steps[1], (0.0, 0.0, 1.0)),
    )
    return stress, permittivity, bulk.compliance


@inlined
def _dot(a: t.Symmetric, b: t.Symmetric) -> Any:
    """The sum of the products of the six components."""
    return t.dot(a[:3], b[:3]) + t.dot(a[3:], b[3:])


@inlined
def _response(H: NDArray, change: t.Symmetric, response: int) -> Any:
    moduli = (
        load(H, _modulus_row(0, response)), load(H, _modulus_row(1, response)), load(H, _modulus_row(2, response)),
        load(H, _modulus_row(3, response)), load(H, _modulus_row(4, response)), load(H, _modulus_row(5, response)),
    )  # fmt: skip
    return _dot(change, moduli)


@inlined
def _responses(H: NDArray, change: t.Symmetric, first: int) -> t.Vector:
    return _response(H, change, first), _response(H, change, first + 1), _response(H, change, first + 2)


@inlined
def respond(H: NDArray, change: t.Symmetric) -> tuple[t.Symmetric, t.Vector, Any]:
    """What a `change` of C does to the derivatives of ψ by the six components of C, by E and by p."""
    by_C = _responses(H, change, _RESPONSE.C) + _responses(H, change, _RESPONSE.C + AXES)
    return by_C, _responses(H, change, _RESPONSE.E), _response(H, change, _RESPONSE.p)


@inlined
def _fill_strains(elements: Elements, batch: int, shape: Shape, B: NDArray) -> None:
    """Fill B with the change of C that each displacement causes."""
    gradients, F = elements.gradients[batch], matrix_in(shape.batches[batch], SHAPE.F)
    nodes = unknowns_of(elements).nodes
    for n in range(nodes):
        for axis in range(elements.dimension):
            store_all(B, _strain_row(displacement_of(n, axis)), t.dyads(F[axis], gradient_of(gradients, n)))
        if len(elements.hoop):
            row = _strain_row(displacement_of(n, RADIAL))
            store(B, row + HOOP, 2 * F[HOOP][HOOP] * load(elements.hoop[batch], n))
    zero = joined(0.0, 0.0, 0.0, 0.0)
    for v in vectors_of(elements, batch):
        for axis in range(elements.dimension):
            change = (zero, zero, zero, zero, zero, zero)
            for link in links_of(elements, v):
                b, M = linked(elements, link, shape.factors)
                change = t.mix(1.0, change, b[axis], M)
            for n in range(weighted_nodes(elements)):
                row = _strain_row(displacement_of(n, axis))
                store_all(B, row, t.mix(1.0, symmetric_in(B, row), weight_in(elements, v, n), change))


@routine
def _add_geometric(elements: Elements, batch: int, stress: t.Symmetric, pairs: NDArray) -> None:
    """Add the geometric stiffness of a `stress` times its volume to the upper triangle of `pairs`."""
    gradients, nodes = elements.gradients[batch], unknowns_of(elements).nodes
    for n in range(nodes):
        pulled = t.apply(stress, gradient_of(gradients, n))
        for other in range(n, nodes):
            add_to(pairs, _pair_row(n, other, nodes), t.dot(pulled, gradient_of(gradients, other)))
    for v in vectors_of(elements, batch):
        for link in links_of(elements, v):
            tension, partner = t.contract(stress, term_of(elements, link)) / 2, elements.links[link, 0]
            for n in range(weighted_nodes(elements)):
                pull = tension * weight_in(elements, v, n)
                for other in range(n, weighted_nodes(elements)):
                    add_to(pairs, _pair_row(n, other, nodes), pull * weight_in(elements, partner, other))


@routine
def _add_batch(
    elements: Elements, batch: int, volume: Any, moving: NDArray, B: NDArray, H: NDArray,
    hoop_stress: Any, permittivity: t.Matrix, compliance: Any, sums: NDArray,
) -> None:  # fmt: skip
    """Add four points' parts of the upper triangle to `sums` (entry, WIDTH), for the `moving` displacements."""
    at, gradients, basis = unknowns_of(elements), elements.gradients[batch], elements.pressure_basis[batch]
    for first, i in enumerate(moving):
        row = upper_row(i, at.size)
        change, coupling, dilatation = respond(H, t.scale(volume, symmetric_in(B, _strain_row(i))))
        for j in moving[first:]:
            add_to(sums, row + j, _dot(change, symmetric_in(B, _strain_row(j))))
        for n in range(at.nodes):
            add_to(sums, row + at.potential + n, -t.dot(coupling, gradient_of(gradients, n)))
        for v in range(at.vertices):
            add_to(sums, row + at.pressure + v, dilatation * load(basis, v))
    for n in range(at.nodes if len(elements.hoop) else 0):
        row, hoop = upper_row(displacement_of(n, RADIAL), at.size), elements.hoop[batch]
        for other in range(n, at.nodes):
            stiffness = volume * hoop_stress * load(hoop, n) * load(hoop, other)
            add_to(sums, row + displacement_of(other, RADIAL), stiffness)
    for n in range(at.nodes):
        row, g = upper_row(at.potential + n, at.size), gradient_of(gradients, n)
        D = t.dot(permittivity[0], g), t.dot(permittivity[1], g), t.dot(permittivity[2], g)
        for other in range(n, at.nodes):
            add_to(sums, row + at.potential + other, -volume * t.dot(D, gradient_of(gradients, other)))
    for v in range(at.vertices):
        row = upper_row(at.pressure + v, at.size)
        for other in range(v, at.vertices):
            add_to(
                sums, row + at.pressure + other, -volume * compliance * load(basis, v) * load(basis, other)
            )


@routine
def _add_cell(
    elements: Elements, materials: Materials, c: int, base: NDArray, steps: tuple[float, float], trial: NDArray,
    shape: Shape, scratch: tuple[NDArray, ...], moduli: NDArray, sums: NDArray,
) -> None:  # fmt: skip
    (moving, pairs, B, H, flows), m, branches = scratch, materials.constants[c], materials.branches[c]
    strains = STRAINS if elements.dimension == AXES else _SECTION_STRAINS
    for batch in range(elements.first_batch[c], elements.first_batch[c + 1]):
        q, volume = points_of(elements, c, batch)
        rows = pick(trial, q)
        stress, permittivity, compliance = _differentiate(
            m, branches, rows, pick(base, q), steps, strains, flows, H
        )
        for i in range(MODULI):
            store(moduli[batch], i, load(H, i))
        _fill_strains(elements, batch, shape, B)
        _add_batch(elements, batch, volume, moving, B, H, stress[HOOP], permittivity, compliance, sums)
        _add_geometric(elements, batch, t.scale(volume, stress), pairs)
    at = unknowns_of(elements)
    for n in range(at.nodes):
        for axis in range(AXES):
            row = upper_row(displacement_of(n, axis), at.size)
            for other in range(n, at.nodes):
                add_to(sums, row + displacement_of(other, axis), load(pairs, _pair_row(n, other, at.nodes)))
    pairs[:] = 0.0


@kernel
def stiffness(
    body: Body, base: NDArray, step: float, electric_step: float,
    trial: NDArray, shape: Shape, upper: NDArray, moduli: NDArray,
) -> None:  # fmt: skip
    """Fill `upper` (cell, entry) with the upper triangles, by rows, of the cells' tangents at `trial` and `shape`.

    Fills `moduli` (batch, MODULI, WIDTH) with the law's derivatives, for `respond`.
    """
    elements, materials = Elements(*body[0]), Materials(*body[1])
    check_elements(elements)
    check_deformed(shape)
    check_shape(moduli, MODULI)
    at, sums = unknowns_of(elements), np.zeros((upper.shape[1], WIDTH))
    moving = np.empty(elements.dimension * at.nodes, np.int64)
    for i in range(len(moving)):
        moving[i] = displacement_of(i // elements.dimension, i % elements.dimension)
    scratch = (
        moving,
        np.zeros((at.nodes * at.nodes, WIDTH)),
        np.zeros((_strain_row(at.potential), WIDTH)),
        np.empty((MODULI, WIDTH)),
        np.empty((WIDTH, trial.shape[1] - TRIAL.size)),
    )
    for c in range(len(upper)):
        _add_cell(elements, materials, c, base, (step, electric_step), trial, shape, scratch, moduli, sums)
        for entry in range(upper.shape[1]):
            upper[c, entry] = total(load(sums, entry))
            store(sums, entry, 0.0)


@kernel
def multiply(dofs: NDArray, upper: NDArray, x: NDArray, product: NDArray) -> None:
    """Add K x to `product`, from the cells' upper triangles."""
    size = dofs.shape[1]
    local, sums = np.empty(size), np.zeros(size)
    for c in range(len(dofs)):
        gather(x, dofs, c, local)
        for i in range(size):
            if local[i]:  # few are, where Dirichlet values change
                entry = i
                for j in range(i):
                    sums[j] += upper[c, np.uint64(entry)] * local[i]
                    entry += size - j - 1
                for j in range(i, size):
                    sums[np.uint64(j)] += upper[c, np.uint64(entry + j - i)] * local[i]
        for i in range(size):
            product[dofs[c, i]] += sums[i]
            sums[i] = 0.0
