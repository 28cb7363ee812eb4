"""The internal forces."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import WIDTH, all_of, check_shape, load, pick, store
from dielast.simulate.constitutive.layout import Materials, offsets
from dielast.simulate.fe.kernels import kinematics, stretch
from dielast.simulate.fe.kernels.cells import (
    AXES,
    HOOP,
    STRAINS,
    TRIAL,
    Body,
    Elements,
    check_elements,
    gather,
    matrix_in,
    points_of,
    remember,
    scatter,
    store_all,
    symmetric_in,
    total,
)
from dielast.simulate.jit import inlined, kernel, routine

SHAPE = offsets(F=9, L=6, p=1, misfit=6)
# Rough energies in µJ, which set the scales of errors: of the strain, of the field, of the gradient of the
# displacement as if that were a strain, and of the whole strain where the others count from a relaxed start.
ROUGH = offsets(strain=1, field=1, motion=1, whole=1)


class Shape(NamedTuple):
    """How the last residual found the body deformed. The misfit is the displacement's `stretch` less the law's."""

    batches: NDArray[np.float64]  # (batch, SHAPE.size, WIDTH)
    factors: NDArray[np.float64]  # (vector, AXES, WIDTH); see `kinematics`

    @classmethod
    def of(cls, elements: Elements) -> "Shape":
        batches, vectors = len(elements.gradients), len(elements.vectors)
        return cls(np.zeros((batches, SHAPE.size, WIDTH)), np.zeros((vectors, AXES, WIDTH)))


@inlined
def check_deformed(shape: Shape) -> None:
    """Raise unless the tables of `shape` are as it states."""
    check_shape(shape.batches, SHAPE.size)
    check_shape(shape.factors, AXES)


@inlined
def _squared(M: t.Matrix) -> Any:
    return t.dot(M[0], M[0]) + t.dot(M[1], M[1]) + t.dot(M[2], M[2])


@inlined
def _departure(origin: NDArray, F: t.Matrix, L: stretch.Triangular, p: Any) -> tuple[Any, Any, Any]:
    """The squares of the changes of L, F and p since one batch of the shape `origin`."""
    strained, F0 = t.mix(1.0, L, -1.0, symmetric_in(origin, SHAPE.L)), matrix_in(origin, SHAPE.F)
    moved = (
        t.mix_vectors(1.0, F[0], -1.0, F0[0]),
        t.mix_vectors(1.0, F[1], -1.0, F0[1]),
        t.mix_vectors(1.0, F[2], -1.0, F0[2]),
    )
    diagonal, shear, pressed = strained[:3], strained[3:], p - load(origin, SHAPE.p)
    return t.dot(diagonal, diagonal) + t.dot(shear, shear) / 2, _squared(moved), pressed * pressed


@routine
def _add_cell_forces(
    elements: Elements, materials: Materials, c: int, local: NDArray, stretches: NDArray, base: NDArray,
    steps: tuple[float, float], precision: float, origin: NDArray, trial: NDArray, shape: Shape,
    sums: NDArray, rough: NDArray,
) -> bool:  # fmt: skip
    """Add the forces of cell `c` to `sums` (unknown of the cell, WIDTH). Returns whether its state is admissible."""
    m, branches = materials.constants[c], materials.branches[c]
    first, second, third = t.vector_at(elements.prestretch[c], 0)
    for batch in range(elements.first_batch[c], elements.first_batch[c + 1]):
        q, volume = points_of(elements, c, batch)
        (a, b, d), E, p = kinematics.interpolate(elements, batch, local)
        F = (first + a[0], a[1], a[2]), (b[0], second + b[1], b[2]), (d[0], d[1], third + d[2])
        compatible = stretch.factor(kinematics.strain(elements, batch, local, F, shape.factors))
        L = symmetric_in(stretches[batch], 0) if len(stretches) else compatible
        rows, C = pick(trial, q), stretch.square(L)
        flows = pick(rows, slice(TRIAL.size, None))
        s = law.advance(m, branches, C, E, pick(base, q), steps[0], steps[1], flows, precision)
        is_positive = (L[0] > 0) & (L[1] > 0) & (L[2] > 0) & (compatible[2] > 0) & (t.determinant(F) > 0)
        if not (
            all_of(is_positive & (s.energy < np.inf))
            and (all_of(F[HOOP][HOOP] > 0) or not len(elements.hoop))
        ):
            trial[q[0] : q[3] + 1] = 0.0  # a NaN would spoil the next guess
            return False
        remember(rows, F, p, s)
        found = shape.batches[batch]
        store_all(found, SHAPE.F, (*F[0], *F[1], *F[2]))
        store_all(found, SHAPE.L, L)
        store(found, SHAPE.p, p)
        store_all(found, SHAPE.misfit, t.mix(1.0, compatible, -1.0, L))
        bulk = law.constraint(m, s, p)
        stress, D = law.response(m, s, bulk)
        charge = volume * D[0], volume * D[1], volume * D[2]
        kinematics.add_forces(
            elements, batch, F, shape.factors, t.scale(volume, stress), charge, volume * bulk.residual, sums
        )
        mu, strain, motion, pressure = (
            m.shear_modulus,
            s.isochoric * t.trace(C) - 3,
            _squared((a, b, d)),
            p * p,
        )
        rough[ROUGH.whole] += total(volume * (mu * strain + pressure / (4 * mu)))
        if len(origin):
            strain, motion, pressure = _departure(origin[batch], F, L, p)
        rough[ROUGH.strain] += total(volume * (mu * strain + pressure / (4 * mu)))
        rough[ROUGH.motion] += mu * total(volume * motion)
        rough[ROUGH.field] += m.eps_eq * total(volume * t.dot(E, E))
    return True


@kernel
def internal_forces(
    body: Body, x: NDArray, stretches: NDArray, base: NDArray,
    step: float, electric_step: float, precision: float, origin: NDArray,
    trial: NDArray, shape: Shape, forces: NDArray, rough: NDArray,
) -> None:  # fmt: skip
    """Fill `trial` and `shape` for the unknowns `x`, and add to `forces` and to the `rough` energies (ROUGH.size,).

    The law is given the `stretches` (batch, 6, WIDTH), or those of the displacement if there are none. `origin` is
    the `Shape.batches` of a relaxed start, or empty. The energies are NaN if a cell is inverted or the law has no
    solution.
    """
    elements, materials = Elements(*body[0]), Materials(*body[1])
    check_elements(elements)
    check_deformed(shape)
    check_shape(stretches, STRAINS)
    check_shape(origin, SHAPE.size)
    dofs = elements.dofs
    local, sums = np.empty(dofs.shape[1]), np.zeros((dofs.shape[1], WIDTH))
    for c in range(len(dofs)):
        gather(x, dofs, c, local)
        if not _add_cell_forces(
            elements, materials, c, local, stretches, base, (step, electric_step), precision, origin,
            trial, shape, sums, rough,
        ):  # fmt: skip
            rough[:] = np.nan
            return
        scatter(sums, dofs, c, forces)
