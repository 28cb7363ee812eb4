"""Loads on a deformed surface.

`surface` holds, for each facet, the unknowns of its cell (facet, unknown of the cell), and the `nodes`, `values`,
`gradients`, `hoop` and `normals` of a `patches.Surface`. The last are times its `areas`.
"""

from typing import Any

from numpy.typing import NDArray

from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.fe.kernels.cells import AXES, HOOP, RADIAL, displacement_of, upper_row
from dielast.simulate.jit import inlined, kernel, routine


@inlined
def _cross(a: t.Vector, b: t.Vector) -> t.Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _times(M: t.Matrix, factor: float, v: t.Vector) -> t.Vector:
    return factor * t.dot(M[0], v), factor * t.dot(M[1], v), factor * t.dot(M[2], v)


@routine
def _deformed(surface: Any, f: int, q: int, x: NDArray) -> tuple[t.Matrix, float, t.Vector]:
    """The cofactors of F from the shape of the mesh, 1/J, and the deformed n da, at the point `q` of the facet `f`."""
    dofs, _, _, gradients, hoop, normals = surface
    a, b, c, stretch = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 0.0), 1.0
    for n in range(hoop.shape[2]):
        g, first = t.vector_at(gradients[f, q, n], 0), displacement_of(n, 0)
        a = t.mix_vectors(1.0, a, x[dofs[f, first]], g)
        b = t.mix_vectors(1.0, b, x[dofs[f, first + 1]], g)
        c = t.mix_vectors(1.0, c, x[dofs[f, first + 2]], g)
        stretch += hoop[f, q, n] * x[dofs[f, first + RADIAL]]
    c = c[0], c[1], c[2] + stretch
    cofactors = _cross(b, c), _cross(c, a), _cross(a, b)
    return cofactors, 1 / t.dot(a, cofactors[0]), _times(cofactors, 1.0, t.vector_at(normals[f, q], 0))


@kernel
def surface_forces(surface: Any, x: NDArray, pressure: float, field: t.Vector, forces: NDArray) -> None:
    """Add to `forces` the residual of a `pressure` in kPa, and of a Lagrangian `field` in kV/mm in the air."""
    dofs, nodes, values = surface[0], surface[1], surface[2]
    for f in range(len(dofs)):
        for q in range(values.shape[1]):
            cofactors, per_J, area = _deformed(surface, f, q, x)
            e = _times(cofactors, per_J, field)
            flux = EPSILON_0 * t.dot(e, area)
            load = t.mix_vectors(pressure + EPSILON_0 * t.dot(e, e) / 2, area, -flux, e)
            for n in nodes[f]:
                for axis in range(AXES):
                    forces[dofs[f, displacement_of(n, axis)]] += values[f, q, n] * load[axis]
                forces[dofs[f, AXES * values.shape[2] + n]] -= values[f, q, n] * flux


@kernel
def add_pressure_stiffness(surface: Any, cells: NDArray, x: NDArray, pressure: float, upper: NDArray) -> None:
    """Add the symmetric part of the derivative of a `pressure` in kPa to the upper triangles of the facets' `cells`.

    The change of n da is (div δu - grad δuᵀ) n da. Its skew part vanishes if the pressure has a potential.
    """
    dofs, nodes, values, gradients, hoop, _ = surface
    for f in range(len(dofs)):
        for q in range(values.shape[1]):
            cofactors, per_J, area = _deformed(surface, f, q, x)
            for other in range(values.shape[2]):
                g = _times(cofactors, per_J, t.vector_at(gradients[f, q, other], 0))
                divergence = g[0] + hoop[f, q, other] * cofactors[HOOP][HOOP] * per_J, g[1], g[2]
                for i in range(AXES):
                    for k in range(AXES):
                        change = pressure * (area[i] * divergence[k] - area[k] * g[i])
                        for n in nodes[f]:
                            row, column = displacement_of(n, i), displacement_of(other, k)
                            entry = upper_row(min(row, column), dofs.shape[1]) + max(row, column)
                            upper[cells[f], entry] += (
                                values[f, q, n] * change * (1.0 if row == column else 0.5)
                            )
