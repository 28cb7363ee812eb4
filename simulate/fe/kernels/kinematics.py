"""From a cell's unknowns to the strains at a batch of its points, and from the stresses there back to its nodes.

`local` holds the cell's unknowns. `factors` (product, FACTORS.size, WIDTH) holds the vectors a and b of
`Elements.products`.
"""

from typing import Any

from numpy.typing import NDArray

from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import joined, load
from dielast.simulate.fe.kernels.cells import (
    AXES,
    FACTORS,
    HOOP,
    PRODUCT,
    RADIAL,
    WEIGHTS,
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
def products_of(elements: Elements, batch: int) -> range:
    return range(elements.first_product[batch], elements.first_product[batch + 1])


@inlined
def weights_in(product: NDArray, node: int) -> tuple[Any, Any]:
    """The weights of a node's displacement in the vectors a and b."""
    start = PRODUCT.size + WEIGHTS.size * node
    return load(product, start + WEIGHTS.a), load(product, start + WEIGHTS.b)


@inlined
def factors_in(factors: NDArray) -> tuple[t.Vector, t.Vector]:
    """The vectors a and b, from one product's `factors`."""
    return vector_in(factors, FACTORS.a), vector_in(factors, FACTORS.b)


@inlined
def _moved(product: NDArray, local: NDArray) -> tuple[t.Vector, t.Vector]:
    """What the displacements add to a and b."""
    zero = joined(0.0, 0.0, 0.0, 0.0)
    a = b = (zero, zero, zero)
    for n in range((len(product) - PRODUCT.size) // WEIGHTS.size):
        u, (in_a, in_b) = _displacement_in(local, n), weights_in(product, n)
        a, b = t.mix_vectors(1.0, a, in_a, u), t.mix_vectors(1.0, b, in_b, u)
    return a, b


@inlined
def strain(elements: Elements, batch: int, local: NDArray, F: t.Matrix, factors: NDArray) -> t.Symmetric:
    """The assumed C. Fills the batch's `factors`."""
    C = t.right_cauchy_green(F)
    for k in products_of(elements, batch):
        product = elements.products[k]
        a, b = _moved(product, local)
        a = t.mix_vectors(1.0, a, 1.0, vector_in(product, PRODUCT.a))
        b = t.mix_vectors(1.0, b, 1.0, vector_in(product, PRODUCT.b))
        store_all(factors[k], FACTORS.a, a)
        store_all(factors[k], FACTORS.b, b)
        C = t.mix(1.0, C, t.dot(a, b), symmetric_in(product, PRODUCT.M))
    return C


@inlined
def strain_change(
    elements: Elements, batch: int, local: NDArray, H: t.Matrix, F: t.Matrix, factors: NDArray
) -> t.Symmetric:
    """The linearised change of `strain`, for a change `local` of the unknowns whose Grad u is `H`."""
    change = t.mix(1.0, t.mix(1.0, t.dyads(F[0], H[0]), 1.0, t.dyads(F[1], H[1])), 1.0, t.dyads(F[2], H[2]))
    for k in products_of(elements, batch):
        (a, b), (a_change, b_change) = factors_in(factors[k]), _moved(elements.products[k], local)
        size = t.dot(a_change, b) + t.dot(b_change, a)
        change = t.mix(1.0, change, size, symmetric_in(elements.products[k], PRODUCT.M))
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
    for k in products_of(elements, batch):
        product, (a, b) = elements.products[k], factors_in(factors[k])
        tension = t.contract(stress, symmetric_in(product, PRODUCT.M)) / 2
        for n in range(at.nodes):
            in_a, in_b = weights_in(product, n)
            force = t.mix_vectors(tension * in_a, b, tension * in_b, a)
            for axis in range(AXES):
                add_to(sums, displacement_of(n, axis), force[axis])
