"""What the kernels share: the arrays of the cells, interpolation, and the trial state.

`trial` (point, component) holds what the last residual found at each quadrature point: the parts of `TRIAL`,
and then the law's `flows`. `materials` has one entry for each cell.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import joined, lane, load, pick, read, store, write
from dielast.simulate.constitutive.layout import offsets
from dielast.simulate.jit import inlined

TRIAL = offsets(F=9, E=3, p=1, Ee=3)


class Elements(NamedTuple):
    """The cells of this rank. A cell's unknowns are u node by node, then φ, and then p."""

    dofs: NDArray[np.int32]  # (cell, 4 node + vertex)
    first_point: NDArray[np.int64]  # (cell + 1,), where each cell's quadrature points begin
    gradients: NDArray[np.float64]  # (point, node, 3), of the quadratic basis, 1/mm
    pressure_basis: NDArray[np.float64]  # (point, vertex)
    volumes: NDArray[np.float64]  # (point,), quadrature weights, mm³
    hoop: NDArray[np.float64]  # (point, node), the basis over the radius, 1/mm; no rows unless axisymmetric
    prestretch: NDArray[np.float64]  # (cell, 3), the diagonal of F where u = 0

    def prestretched(self, stretches: NDArray[np.float64]) -> "Elements":
        """These cells, if the isochoric `stretches` (cell, 3) have brought them from rest into the mesh's shape.

        Gradients are then taken in the state at rest, so the law needs no other change.
        """
        at_points = stretches.repeat(np.diff(self.first_point), axis=0)
        hoop = self.hoop * at_points[: len(self.hoop), 2:]
        return self._replace(gradients=self.gradients * at_points[:, None], hoop=hoop, prestretch=stretches)


@inlined
def gather(x: NDArray, dofs: NDArray, cell: int, local: NDArray) -> None:
    for i in range(len(local)):
        local[i] = x[dofs[cell, i]]


@inlined
def batch(elements: Elements, cell: int, first: int, gradients: NDArray) -> Any:
    """The four points of `cell` from `first` on, and the lanes of their volumes. Fills `gradients` (3 node, WIDTH).

    If the cell has fewer left, its last one repeats, with no volume.
    """
    last, volumes = elements.first_point[cell + 1] - 1, elements.volumes
    q = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
    tables = pick(elements.gradients, q)
    for n in range(elements.gradients.shape[1]):
        for k in range(3):
            store(gradients, 3 * n + k, read(tables, (np.uint64(n), k)))
    return q, joined(
        volumes[q[0]],
        volumes[q[1]] * (q[1] > q[0]),
        volumes[q[2]] * (q[2] > q[1]),
        volumes[q[3]] * (q[3] > q[2]),
    )


@inlined
def gradient_of(gradients: NDArray, node: int) -> t.Vector:
    """From the `gradients` that `batch` has filled."""
    return load(gradients, 3 * node), load(gradients, 3 * node + 1), load(gradients, 3 * node + 2)


@inlined
def add_to(sums: NDArray, row: int, x: Any) -> None:
    store(sums, row, load(sums, row) + x)


@inlined
def total(x: Any) -> float:
    """The sum of the lanes."""
    return (lane(x, 0) + lane(x, 2)) + (lane(x, 1) + lane(x, 3))


@inlined
def interpolate(elements: Elements, local: NDArray, gradients: NDArray, q: Any) -> Any:
    """The lanes of Grad u, E and p at the points `q` of a `batch`."""
    nodes, zero = elements.gradients.shape[1], joined(0.0, 0.0, 0.0, 0.0)
    x = y = z = E = (zero, zero, zero)
    for n in range(nodes):
        g = gradient_of(gradients, n)
        x = t.mix_vectors(1.0, x, local[3 * n], g)
        y = t.mix_vectors(1.0, y, local[3 * n + 1], g)
        z = t.mix_vectors(1.0, z, local[3 * n + 2], g)
        E = t.mix_vectors(1.0, E, -local[3 * nodes + n], g)
    if len(elements.hoop):
        strain, hoop = zero, pick(elements.hoop, q)
        for n in range(nodes):
            strain += local[3 * n] * read(hoop, n)
        z = (zero, zero, strain)
    p, basis = zero, pick(elements.pressure_basis, q)
    for v in range(elements.pressure_basis.shape[1]):
        p += local[4 * nodes + v] * read(basis, v)
    return (x, y, z), E, p


@inlined
def remember(row: NDArray, F: t.Matrix, p: float, s: law.State) -> None:
    """Fill the parts of `TRIAL` in one row of `trial`."""
    t.put(row, TRIAL.F, (*F[0], *F[1], *F[2]))
    t.put(row, TRIAL.E, s.E)
    t.put(row, TRIAL.Ee, s.Ee)
    write(row, TRIAL.p, p)


@inlined
def deformation_in(row: NDArray) -> t.Matrix:
    """F, from one row of `trial`."""
    return t.vector_at(row, TRIAL.F), t.vector_at(row, TRIAL.F + 3), t.vector_at(row, TRIAL.F + 6)


@inlined
def recall(m: Any, branches: NDArray, row: NDArray) -> tuple[t.Matrix, float, law.State]:
    """F, p and the state, from one row of `trial`."""
    F = deformation_in(row)
    E, Ee = t.vector_at(row, TRIAL.E), t.vector_at(row, TRIAL.Ee)
    return F, row[TRIAL.p], law.state_of(m, branches, t.right_cauchy_green(F), E, Ee, row[TRIAL.size :])
