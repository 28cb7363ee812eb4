"""The terms of an assumed strain, and their layout for the kernels."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive.lanes import WIDTH
from dielast.simulate.fe.kernels.cells import Elements, in_batches

type Array = NDArray[np.float64]


class Vector(NamedTuple):
    """A vector at each quadrature point that is linear in the displacements of the cell's nodes."""

    weights: Array  # (cell, point, node)
    at_rest: Array  # (cell, point, 3)


class Products(NamedTuple):
    """In some `cells`, the terms M (a · b) for pairs of the `vectors`."""

    cells: NDArray[np.int64]  # (cell,)
    vectors: Sequence[Vector]
    tensors: Mapping[tuple[int, int], Array]  # M (cell, point, 6), by the indices of a and b


def image(gradients: Array, vectors: Array) -> Vector:
    """F times `vectors` (cell, point, 3), where the basis has these `gradients`."""
    return Vector((gradients @ vectors[..., None])[..., 0], vectors)


def with_products(elements: Elements, every: Sequence[Products]) -> Elements:
    """`elements`, which have no assumed strains yet, with these."""
    vectors, batches, terms, cells, pairs = [elements.vectors], [], [elements.terms], [], []
    count = 0
    for products in (each for each in every if len(each.cells)):
        own = elements.first_batch[products.cells, None] + np.arange(
            -(-products.vectors[0].weights.shape[1] // WIDTH)
        )
        for weights, at_rest in products.vectors:
            table = in_batches(np.concatenate([at_rest, weights], axis=2))
            vectors.append(table.reshape(-1, *elements.vectors.shape[1:]))
            batches.append(own.ravel())
        for pair, M in products.tensors.items():
            terms.append(in_batches(M).reshape(-1, *elements.terms.shape[1:]))
            cells.append(products.cells.repeat(own.shape[1]))
            pairs.append(count + own.size * np.array(pair) + np.arange(own.size)[:, None])
        count += own.size * len(products.vectors)
    if not count:
        return elements
    owners = np.concatenate(batches)
    order = np.argsort(owners, kind="stable")
    ends = np.argsort(order)[np.vstack(pairs)]
    links = np.column_stack([ends[:, ::-1].ravel(), np.arange(len(ends)).repeat(2)])
    return elements._replace(
        first_vector=np.append(0, np.bincount(owners, minlength=len(elements.gradients)).cumsum()),
        vectors=np.concatenate(vectors)[order].copy("C"),
        first_link=np.append(0, np.bincount(ends.ravel(), minlength=count).cumsum()),
        links=links[np.argsort(ends.ravel(), kind="stable")],
        terms=np.ascontiguousarray(np.concatenate(terms)),
        term_cells=np.concatenate(cells),
    )
