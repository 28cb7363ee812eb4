"""From a cell's unknowns to the strains at a batch of its points, and from the stresses there back to its nodes.

`local` holds the cell's unknowns. `factors` (vector, AXES, WIDTH) holds `Elements.vectors` in the deformed body.
"""

from typing import Any

from numpy.typing import NDArray

from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import joined, load
from dielast.simulate.fe.kernels.cells import (
    AXES,
    HOOP,
    RADIAL,
    Elements,
    add_to,
    displacement_of,
    gradient_of,
    store_all,
    symmetric_in,
    unknowns_of,
    vector_in,
)
from dielast.simulate.jit import inlined


@inlined
def _displacement_in(local: NDArray, node: int) -> t.Vector:
    return t.vector_at(local, displacement_of(node, 0))


@inlined
def interpolate(elements: Elements, batch: int, local: NDArray) -> Any:
    """The lanes of Grad u, E and p."""
    at, gradients, zero = unknowns_of(elements), elements.gradients[batch], joined(0.0, 0.0, 0.0, 0.0)
    x = y = z = E = (zero, zero, zero)
    for n in range(at.nodes):
        g, u = gradient_of(gradients, n), _displacement_in(local, n)
        x = t.mix_vectors(1.0, x, u[0], g)
        y = t.mix_vectors(1.0, y, u[1], g)
        z = t.mix_vectors(1.0, z, u[2], g)
        E = t.mix_vectors(1.0, E, -local[at.potential + n], g)
    if len(elements.hoop):
        strain = zero
        for n in range(at.nodes):
            strain += local[displacement_of(n, RADIAL)] * load(elements.hoop[batch], n)
        z = (zero, zero, strain)
    p, basis = zero, elements.pressure_basis[batch]
    for v in range(at.vertices):
        p += local[at.pressure + v] * load(basis, v)
    return (x, y, z), E, p


@inlined
def vectors_of(elements: Elements, batch: int) -> range:
    return range(elements.first_vector[batch], elements.first_vector[batch + 1])


@inlined
def links_of(elements: Elements, vector: int) -> range:
    return range(elements.first_link[vector], elements.first_link[vector + 1])


@inlined
def weighted_nodes(elements: Elements) -> int:
    """How many of a cell's nodes have weights in the vectors."""
    return elements.vectors.shape[1] - AXES


@inlined
def weight_in(elements: Elements, vector: int, node: int) -> Any:
    return load(elements.vectors[vector], AXES + node)


@inlined
def linked(elements: Elements, link: int, factors: NDArray) -> tuple[t.Vector, t.Symmetric]:
    """The other vector of a link, and the tensor of its term."""
    return vector_in(factors[elements.links[link, 0]], 0), term_of(elements, link)


@inlined
def term_of(elements: Elements, link: int) -> t.Symmetric:
    return symmetric_in(elements.terms[elements.links[link, 1]], 0)


@inlined
def _moved(elements: Elements, vector: int, local: NDArray) -> t.Vector:
    """What the displacements add to a vector."""
    zero = joined(0.0, 0.0, 0.0, 0.0)
    moved = (zero, zero, zero)
    for n in range(weighted_nodes(elements)):
        moved = t.mix_vectors(1.0, moved, weight_in(elements, vector, n), _displacement_in(local, n))
    return moved


@inlined
def strain(elements: Elements, batch: int, local: NDArray, F: t.Matrix, factors: NDArray) -> t.Symmetric:
    """The assumed C. Fills the batch's `factors`."""
    C = t.right_cauchy_green(F)
    for v in vectors_of(elements, batch):
        at_rest = vector_in(elements.vectors[v], 0)
        store_all(factors[v], 0, t.mix_vectors(1.0, _moved(elements, v, local), 1.0, at_rest))
    for v in vectors_of(elements, batch):
        a = vector_in(factors[v], 0)
        for link in links_of(elements, v):
            b, M = linked(elements, link, factors)
            C = t.mix(1.0, C, t.dot(a, b) / 2, M)
    return C


@inlined
def strain_change(
    elements: Elements, batch: int, local: NDArray, H: t.Matrix, F: t.Matrix, factors: NDArray
) -> t.Symmetric:
    """The linearised change of `strain`, for a change `local` of the unknowns whose Grad u is `H`."""
    change = t.mix(1.0, t.mix(1.0, t.dyads(F[0], H[0]), 1.0, t.dyads(F[1], H[1])), 1.0, t.dyads(F[2], H[2]))
    for v in vectors_of(elements, batch):
        moved = _moved(elements, v, local)
        for link in links_of(elements, v):
            b, M = linked(elements, link, factors)
            change = t.mix(1.0, change, t.dot(moved, b), M)
    return change


@inlined
def add_forces(
    elements: Elements, batch: int, F: t.Matrix, factors: NDArray,
    stress: t.Symmetric, D: t.Vector, excess: Any, sums: NDArray,
) -> None:  # fmt: skip
    """Add to `sums` (unknown of the cell, WIDTH) the work conjugates of ½ C, -E and p, each times its volume."""
    gradients, basis, P = elements.gradients[batch], elements.pressure_basis[batch], t.product(F, stress)
    at = unknowns_of(elements)
    for n in range(at.nodes):
        g = gradient_of(gradients, n)
        for axis in range(AXES):
            add_to(sums, displacement_of(n, axis), t.dot(P[axis], g))
        add_to(sums, at.potential + n, t.dot(D, g))
    for n in range(at.nodes if len(elements.hoop) else 0):
        add_to(sums, displacement_of(n, RADIAL), P[HOOP][HOOP] * load(elements.hoop[batch], n))
    for v in range(at.vertices):
        add_to(sums, at.pressure + v, excess * load(basis, v))
    zero = joined(0.0, 0.0, 0.0, 0.0)
    for v in vectors_of(elements, batch):
        force = (zero, zero, zero)
        for link in links_of(elements, v):
            b, M = linked(elements, link, factors)
            force = t.mix_vectors(1.0, force, t.contract(stress, M) / 2, b)
        for n in range(weighted_nodes(elements)):
            for axis in range(AXES):
                add_to(sums, displacement_of(n, axis), weight_in(elements, v, n) * force[axis])
