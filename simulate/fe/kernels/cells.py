"""What the kernels share: the arrays of the cells, and the trial state.

The kernels take a cell's quadrature points in batches of `WIDTH`. The last batch is filled up with copies of the last
point, which have no volume. `trial` (point, component) holds what the last residual found at each quadrature point:
the parts of `TRIAL`, and then the law's `flows`. `materials` has one entry for each cell.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import WIDTH, check_shape, joined, lane, load, store, write
from dielast.simulate.constitutive.layout import Materials, offsets
from dielast.simulate.jit import inlined

AXES, STRAINS = 3, 6  # the components of a vector, and of a symmetric tensor
RADIAL, HOOP = (
    0,
    2,
)  # axes of an axisymmetric body. A symmetric tensor's normal components have the same indices.
TRIAL = offsets(F=9, C=6, E=3, p=1, Ee=3)


class Elements(NamedTuple):
    """The cells of this rank. A cell's unknowns are u node by node, then φ, and then p."""

    dimension: int  # a section moves in its plane, so its tangent lacks the third displacement
    dofs: NDArray[np.int32]  # (cell, 4 node + vertex)
    first_point: NDArray[np.int64]  # (cell + 1,), where each cell's quadrature points begin
    first_batch: NDArray[np.int64]  # (cell + 1,)
    volumes: NDArray[np.float64]  # (point,), quadrature weights, mm³
    gradients: NDArray[np.float64]  # (batch, 3 node, WIDTH), of the quadratic basis, 1/mm
    pressure_basis: NDArray[np.float64]  # (batch, vertex, WIDTH)
    hoop: NDArray[np.float64]  # (batch, node, WIDTH), the basis over the radius, 1/mm, if axisymmetric
    prestretch: NDArray[np.float64]  # (cell, 3), the diagonal of F where u = 0
    # Assumed strains are terms M (a · b) that are added to FᵀF. A vector is its value where u = 0, and then the
    # weights of the first nodes' displacements in it. A term links a to b, and b to a.
    first_vector: NDArray[np.int64]  # (batch + 1,)
    vectors: NDArray[np.float64]  # (vector, AXES + node, WIDTH)
    first_link: NDArray[np.int64]  # (vector + 1,)
    links: NDArray[np.int64]  # (link, 2), the other vector and the term
    terms: NDArray[np.float64]  # (term, 6, WIDTH), the tensors M
    term_cells: NDArray[np.int64]  # (term,)

    def prestretched(self, stretches: NDArray[np.float64]) -> "Elements":
        """These cells, if the isochoric `stretches` (cell, 3) have brought them from rest into the mesh's shape.

        Gradients are then taken in the state at rest, so the law needs no other change.
        """
        at_batches = stretches.repeat(np.diff(self.first_batch), axis=0)[..., None]
        gradients = self.gradients * np.tile(at_batches, (1, self.gradients.shape[1] // AXES, 1))
        hoop = self.hoop * at_batches[: len(self.hoop), HOOP, None]
        terms = self.terms * (stretches[:, t.ROWS] * stretches[:, t.COLUMNS])[self.term_cells, :, None]
        return self._replace(gradients=gradients, hoop=hoop, prestretch=stretches, terms=terms)


type Body = tuple[tuple[Any, ...], tuple[Any, ...]]


def packed(elements: Elements, materials: Materials) -> Body:
    """Both as plain tuples, whose types numba checks several times as fast on each call."""
    return tuple(elements), tuple(materials)


class Unknowns(NamedTuple):
    """Where the unknowns of a cell stand. Its displacements come first, as `displacement_of` numbers them."""

    nodes: int
    vertices: int
    potential: int  # of the first node
    pressure: int  # of the first vertex
    size: int


@inlined
def unknowns_of(elements: Elements) -> Unknowns:
    displacements, vertices = elements.gradients.shape[1], elements.pressure_basis.shape[1]
    nodes = displacements // AXES
    return Unknowns(nodes, vertices, displacements, displacements + nodes, displacements + nodes + vertices)


@inlined
def displacement_of(node: int, axis: int) -> int:
    """The index of one component of a node's displacement, among the unknowns of its cell."""
    return AXES * node + axis


@inlined
def upper_row(row: int, size: int) -> int:
    """Add a column, from `row` on, to get the index of that entry in an upper triangle that is stored by rows."""
    return row * size - row * (row + 1) // 2


@inlined
def check_elements(elements: Elements) -> None:
    """Raise unless the tables of `elements` have the shapes that it states."""
    at = unknowns_of(elements)
    check_shape(elements.gradients, AXES * at.nodes)
    check_shape(elements.pressure_basis, elements.dofs.shape[1] - at.pressure)
    check_shape(elements.hoop, at.nodes)
    check_shape(elements.vectors, min(elements.vectors.shape[1], AXES + at.nodes))
    check_shape(elements.terms, STRAINS)


def isochoric_strains(trial: NDArray[np.float64]) -> NDArray[np.float64]:
    """C̄ (point, 6) in a `trial`, at which `Materials.relaxed` gives the internal variables after a long rest."""
    C = trial[:, TRIAL.C : TRIAL.C + STRAINS]
    return C / np.cbrt(np.linalg.det(C[:, t.COMPONENTS]))[:, None]


def in_batches(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """(cell, batch, row, WIDTH) from (cell, point, row)."""
    cells, points, rows = values.shape
    padded = np.minimum(np.arange(points + -points % WIDTH), points - 1)
    return values[:, padded].reshape(cells, len(padded) // WIDTH, WIDTH, rows).swapaxes(2, 3)


@inlined
def gather(x: NDArray, dofs: NDArray, cell: int, local: NDArray) -> None:
    for i in range(len(local)):
        local[i] = x[dofs[cell, i]]


@inlined
def scatter(sums: NDArray, dofs: NDArray, cell: int, x: NDArray) -> None:
    """Move the lanes of `sums` (unknown of the cell, WIDTH) into `x`, and leave zeros."""
    for i in range(len(sums)):
        x[dofs[cell, i]] += total(load(sums, i))
        store(sums, i, 0.0)


@inlined
def points_of(elements: Elements, cell: int, batch: int) -> Any:
    """The four points of a `batch` of `cell`, and the lanes of their volumes."""
    first = elements.first_point[cell] + WIDTH * (batch - elements.first_batch[cell])
    last, volumes = elements.first_point[cell + 1] - 1, elements.volumes
    q = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
    return q, joined(
        volumes[q[0]],
        volumes[q[1]] * (q[1] > q[0]),
        volumes[q[2]] * (q[2] > q[1]),
        volumes[q[3]] * (q[3] > q[2]),
    )


@inlined
def vector_in(table: NDArray, row: int) -> t.Vector:
    """The lanes of three rows of a `table` (row, WIDTH)."""
    return load(table, row), load(table, row + 1), load(table, row + 2)


@inlined
def gradient_of(gradients: NDArray, node: int) -> t.Vector:
    """The lanes of a node's gradient, from one batch of `Elements.gradients`."""
    return vector_in(gradients, AXES * node)


@inlined
def symmetric_in(table: NDArray, row: int) -> t.Symmetric:
    return vector_in(table, row) + vector_in(table, row + AXES)


@inlined
def matrix_in(table: NDArray, row: int) -> t.Matrix:
    return vector_in(table, row), vector_in(table, row + AXES), vector_in(table, row + 2 * AXES)


@inlined
def store_all(table: NDArray, row: int, components: Any) -> None:
    for i in range(len(components)):
        store(table, row + i, components[i])


@inlined
def add_to(sums: NDArray, row: int, x: Any) -> None:
    store(sums, row, load(sums, row) + x)


@inlined
def total(x: Any) -> float:
    """The sum of the lanes."""
    return (lane(x, 0) + lane(x, 2)) + (lane(x, 1) + lane(x, 3))


@inlined
def remember(row: NDArray, F: t.Matrix, p: float, s: law.State) -> None:
    """Fill the parts of `TRIAL` in one row of `trial`."""
    t.put(row, TRIAL.F, (*F[0], *F[1], *F[2]))
    t.put(row, TRIAL.C, s.C)
    t.put(row, TRIAL.E, s.E)
    t.put(row, TRIAL.Ee, s.Ee)
    write(row, TRIAL.p, p)


@inlined
def deformation_in(row: NDArray) -> t.Matrix:
    """F, from one row of `trial`."""
    return t.vector_at(row, TRIAL.F), t.vector_at(row, TRIAL.F + AXES), t.vector_at(row, TRIAL.F + 2 * AXES)


@inlined
def recall(m: Any, branches: NDArray, row: NDArray) -> tuple[t.Matrix, float, law.State]:
    """F, p and the state, from one row of `trial`."""
    C, E, Ee = t.symmetric_at(row, TRIAL.C), t.vector_at(row, TRIAL.E), t.vector_at(row, TRIAL.Ee)
    return deformation_in(row), row[TRIAL.p], law.state_of(m, branches, C, E, Ee, row[TRIAL.size :])
