"""A correction of the unknowns together with the stretches at the quadrature points, and the norm that measures it.

`frozen` is the shape, and `moduli` are the law's derivatives, at which the tangent was made.
"""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import WIDTH, check_shape, joined, lane, store, where
from dielast.simulate.constitutive.layout import Materials, offsets
from dielast.simulate.fe.kernels import kinematics, stretch
from dielast.simulate.fe.kernels.cells import (
    STRAINS,
    Body,
    Elements,
    check_elements,
    gather,
    matrix_in,
    points_of,
    scatter,
    store_all,
    symmetric_in,
    total,
)
from dielast.simulate.fe.kernels.residual import SHAPE, Shape, check_deformed
from dielast.simulate.fe.kernels.tangent import MODULI, respond
from dielast.simulate.jit import kernel, routine

MEASURE = offsets(F=9, E=3, p=1)
_SHEAR = sqrt(0.5)  # a shear of L is twice that of a symmetric strain, which has two such components


@routine
def _add_cell_misfit(
    elements: Elements, c: int, frozen: Shape, moduli: NDArray, shape: Shape, sums: NDArray
) -> None:
    for batch in range(elements.first_batch[c], elements.first_batch[c + 1]):
        misfit = t.scale(points_of(elements, c, batch)[1], symmetric_in(shape.batches[batch], SHAPE.misfit))
        L = symmetric_in(frozen.batches[batch], SHAPE.L)
        r, E, excess = respond(moduli[batch], stretch.square_change(L, misfit))
        stress, F = (
            (2 * r[0], 2 * r[1], 2 * r[2], r[3], r[4], r[5]),
            matrix_in(frozen.batches[batch], SHAPE.F),
        )
        kinematics.add_forces(elements, batch, F, frozen.factors, stress, (-E[0], -E[1], -E[2]), excess, sums)


@kernel
def misfit_forces(body: Body, frozen: Shape, moduli: NDArray, shape: Shape, forces: NDArray) -> None:
    """Add to `forces` those that the tangent makes of the misfit of `shape`."""
    elements = Elements(*body[0])
    check_elements(elements)
    check_deformed(frozen)
    check_deformed(shape)
    check_shape(moduli, MODULI)
    sums = np.zeros((elements.dofs.shape[1], WIDTH))
    for c in range(len(elements.dofs)):
        _add_cell_misfit(elements, c, frozen, moduli, shape, sums)
        scatter(sums, elements.dofs, c, forces)


@routine
def _complete_cell(
    elements: Elements, m: Any, c: int, local: NDArray, frozen: Shape, misfits: NDArray,
    weights: tuple[float, float, float], stretches: NDArray, measures: NDArray,
) -> tuple[float, float]:  # fmt: skip
    stiffness = sqrt(m.shear_modulus)
    largest = square = joined(0.0, 0.0, 0.0, 0.0)
    for batch in range(elements.first_batch[c], elements.first_batch[c + 1]):
        H, E, p = kinematics.interpolate(elements, batch, local)
        F, L = matrix_in(frozen.batches[batch], SHAPE.F), symmetric_in(frozen.batches[batch], SHAPE.L)
        change = stretch.factor_change(
            L, kinematics.strain_change(elements, batch, local, H, F, frozen.factors)
        )
        if len(misfits):
            change = t.mix(1.0, change, 1.0, symmetric_in(misfits[batch], SHAPE.misfit))
        store_all(stretches[batch], 0, change)
        root, (x, y, z), turn = (
            weights[0] * sqrt(points_of(elements, c, batch)[1]),
            stretch.spin(F, L, H),
            weights[2],
        )
        parts = (
            *change[:3],
            _SHEAR * change[3],
            _SHEAR * change[4],
            _SHEAR * change[5],
            turn * x,
            turn * y,
            turn * z,
        )
        for i in range(len(parts)):
            part = root * stiffness * parts[i]
            store(measures[batch], MEASURE.F + i, part)
            square += part * part
            largest = where(abs(parts[i]) > largest, abs(parts[i]), largest)
        electric = root * weights[1] * sqrt(m.eps_eq)
        others = electric * E[0], electric * E[1], electric * E[2], root * p / (2 * stiffness)
        store_all(measures[batch], MEASURE.E, others)
        square += t.dot(others[:3], others[:3]) + others[3] * others[3]
    return total(square), max(lane(largest, 0), lane(largest, 1), lane(largest, 2), lane(largest, 3))


@kernel
def complete(
    body: Body, change: NDArray, frozen: Shape, misfits: NDArray,
    weights: tuple[float, float, float], stretches: NDArray, measures: NDArray,
) -> tuple[float, float]:  # fmt: skip
    """Fill `stretches` (batch, 6, WIDTH) with the change of L that goes with a `change` of the unknowns.

    That also closes the `misfits`, which are a `Shape.batches`, or empty. The squares of `measures` (batch,
    MEASURE.size, WIDTH) sum to the rough energy of it all, with `weights` on the whole, on the field and on the
    rotation. Returns that sum, and the largest change of a component of F with the last weight alone.
    """
    elements, materials = Elements(*body[0]), Materials(*body[1])
    check_elements(elements)
    check_deformed(frozen)
    check_shape(misfits, SHAPE.size)
    check_shape(stretches, STRAINS)
    check_shape(measures, MEASURE.size)
    local, square, largest = np.empty(elements.dofs.shape[1]), 0.0, 0.0
    for c in range(len(elements.dofs)):
        gather(change, elements.dofs, c, local)
        m = materials.constants[c]
        found = _complete_cell(elements, m, c, local, frozen, misfits, weights, stretches, measures)
        square, largest = square + found[0], max(largest, found[1])
    return square, largest
