"""Assumed strains of thin triangles and tetrahedra.

C is replaced by its interpolant in the Regge element of degree 1, as Neunteufel and Schöberl do in shells. That keeps
its tangential moments on edges and faces, and so drops the stretch that a parabola suffers when it follows an arc.
The interpolant differs from C only in the part that is quadratic in the sags of the edges, which are the offsets of
their middles from their chords.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations_with_replacement

import basix
import numpy as np

from dielast.simulate.constitutive.tensors import COLUMNS, ROWS
from dielast.simulate.fe.discretisation import quadrature
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.discretisation.thin_cells.terms import Array, Products, Vector, image

_STOCKY = 4.0  # the longest edge over the least height, up to which a cell does not lock


@cache
def _sag_weights(cell: basix.CellType) -> Array:
    """The weights (edge, node) of the nodes in the sag of each edge."""
    edges, vertices = np.array(basix.topology(cell)[1]), len(basix.geometry(cell))
    nodes = np.eye(vertices + len(edges))
    return nodes[vertices:] - nodes[edges].mean(axis=1)


@cache
def _corrections(cell: basix.CellType) -> dict[tuple[int, int], Array]:
    """What the interpolation adds to the reference cell's metric (point, axis, axis), for each product of two sags."""
    regge, points = basix.create_element(basix.ElementFamily.Regge, cell, 1), _points(cell)
    dimension, quadratic = points.shape[1], quadrature.lagrange_element(cell, 2)
    # Moments up to degree 3, since Basix's own rule for them is exact only for linear strains.
    samples, moments = [], []
    for entity in (*basix.topology(cell)[1], *basix.topology(cell)[2]):
        origin, *others = basix.geometry(cell)[entity]
        sides = np.array(others) - origin
        at, weights = basix.make_quadrature(basix.CellType["triangle" if len(others) > 1 else "interval"], 3)
        if len(others) == 1:
            tests = [(weights * factor, sides[0]) for factor in (1, at[:, 0])]
        else:
            tests = [(weights, side) for side in (*sides, sides[1] - sides[0])]
        samples.append(origin + at @ sides)
        moments.append(np.array([np.einsum("s,i,j->sij", each, side, side) for each, side in tests]))

    def moments_of(fields: list[Array]) -> Array:
        return np.vstack([np.einsum("msij,sbij->mb", *pair) for pair in zip(moments, fields, strict=True)])

    def basis(at: Array) -> Array:
        return regge.tabulate(0, at)[0].reshape(len(at), -1, dimension, dimension)

    pairs = list(combinations_with_replacement(range(len(basix.topology(cell)[1])), 2))

    def metrics(at: Array) -> Array:
        slopes = quadratic.tabulate(1, at)[1:, :, dimension + 1 :]
        parts = np.stack([np.einsum("is,js->sij", slopes[..., a], slopes[..., b]) for a, b in pairs], axis=1)
        return (parts + parts.mT) * np.array([0.5 if a == b else 1.0 for a, b in pairs])[:, None, None]

    shares = np.linalg.solve(*(moments_of([of(at) for at in samples]) for of in (basis, metrics)))
    added = np.einsum("qbij,bp->qpij", basis(points), shares) - metrics(points)
    return dict(zip(pairs, added.swapaxes(0, 1), strict=True))


def _points(cell: basix.CellType) -> Array:
    return basix.make_quadrature(cell, quadrature.FULL_DEGREE)[0]


def products_in(space: Space) -> Iterator[Products]:
    """The terms of the thin cells."""
    cell, nodes = space.mesh.basix_cell(), space.points[space.cell_nodes]
    top, ends = space.mesh.topology.dim, np.array(basix.topology(cell)[1]).T
    longest = np.linalg.norm(nodes[:, ends[0]] - nodes[:, ends[1]], axis=2).max(axis=1)
    slopes = np.linalg.inv((nodes[:, 1 : top + 1, :top] - nodes[:, :1, :top]).mT)
    steepest = np.linalg.norm(np.hstack([slopes, slopes.sum(axis=1, keepdims=True)]), axis=2).max(axis=1)
    shares = 1 - (_STOCKY / (longest * steepest)) ** 2
    cells = np.flatnonzero(shares > 0)
    at = quadrature.evaluate(space.mesh, cells, _points(cell), False)
    K, count = at.inverse_jacobians, at.measures.shape[1]
    tensors = {
        pair: shares[cells, None, None] * (K.mT @ added @ K)[..., ROWS, COLUMNS]
        for pair, added in _corrections(cell).items()
    }
    sags = _sag_weights(cell) @ nodes[cells]
    is_curved = np.linalg.norm(sags, axis=2) > 1e-9 * longest[cells, None]
    sags = (sags * is_curved[..., None])[:, None].repeat(count, axis=1)
    weights = np.broadcast_to(_sag_weights(cell), (*sags.shape[:3], nodes.shape[1]))
    yield Products(cells, [Vector(weights[:, :, e], sags[:, :, e]) for e in range(len(ends.T))], tensors)
    # The sags that a curved cell has of its own must not strain it, under any homogeneous deformation.
    curved = is_curved.any(axis=1)
    own = [image(at.gradients[curved], sags[curved, :, e]) for e in range(len(ends.T))]
    yield Products(cells[curved], own, {pair: -M[curved] for pair, M in tensors.items()})
