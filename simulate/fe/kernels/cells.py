"""What the kernels share: the arrays of the cells, interpolation, and the trial state.

`trial` (point, component) holds what the last residual found at each quadrature point: the parts of `TRIAL`,
and then the law's `flows`. `materials` has one entry for each cell.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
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
def interpolate(local: NDArray, gradients: NDArray, basis: NDArray, hoop: NDArray, q: int) -> Any:
    """Grad u, E and p at a quadrature point."""
    nodes = gradients.shape[1]
    x = y = z = E = (0.0, 0.0, 0.0)
    for n in range(nodes):
        g = gradients[q, n, 0], gradients[q, n, 1], gradients[q, n, 2]
        x = t.mix_vectors(1.0, x, local[3 * n], g)
        y = t.mix_vectors(1.0, y, local[3 * n + 1], g)
        z = t.mix_vectors(1.0, z, local[3 * n + 2], g)
        E = t.mix_vectors(1.0, E, -local[3 * nodes + n], g)
    if len(hoop):
        strain = 0.0
        for n in range(nodes):
            strain += local[3 * n] * hoop[q, n]
        z = (0.0, 0.0, strain)
    p = 0.0
    for v in range(basis.shape[1]):
        p += local[4 * nodes + v] * basis[q, v]
    return (x, y, z), E, p


@inlined
def remember(row: NDArray, F: t.Matrix, p: float, s: law.State) -> None:
    """Fill the parts of `TRIAL` in one row of `trial`."""
    t.put(row, TRIAL.F, (*F[0], *F[1], *F[2]))
    t.put(row, TRIAL.E, s.E)
    t.put(row, TRIAL.Ee, s.Ee)
    row[TRIAL.p] = p


@inlined
def recall(m: Any, branches: NDArray, row: NDArray) -> tuple[t.Matrix, float, law.State]:
    """F, p and the state, from one row of `trial`."""
    F = t.vector_at(row, TRIAL.F), t.vector_at(row, TRIAL.F + 3), t.vector_at(row, TRIAL.F + 6)
    E, Ee = t.vector_at(row, TRIAL.E), t.vector_at(row, TRIAL.Ee)
    return F, row[TRIAL.p], law.state_of(m, branches, t.right_cauchy_green(F), E, Ee, row[TRIAL.size :])
