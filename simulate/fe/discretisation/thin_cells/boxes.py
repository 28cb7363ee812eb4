"""Assumed strains of thin quadrilaterals and hexahedra.

Their vectors are linear in the deformation gradients on one line of three quadrature points. So the terms are
objective, and in a flat cell they vanish under a homogeneous deformation.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import Any, NamedTuple

import basix
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive.tensors import COLUMNS, ROWS
from dielast.simulate.fe.discretisation import quadrature
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.discretisation.thin_cells.terms import Array, Products, Vector, image

# Lengths over the thickness: up to these, a cell does not lock, and it resolves the effect of a clamp.
_STOCKY, _RESOLVED = 2.0, 0.5
_SLENDER = 10.0  # the body over a cell's thickness; below this, what a clamp does is no thin boundary layer


class _Cells(NamedTuple):
    """Cells at their quadrature points."""

    numbers: NDArray[np.int64]  # (cell,)
    gradients: Array  # (cell, point, node, 3), 1/mm
    tangents: Array  # (cell, point, axis, 3), of the lines of the reference cell, mm
    normals: Array  # (cell, point, axis, 3), the gradients of the reference coordinates, 1/mm
    across: Array  # (cell, point, 3), the unit vector through the thickness
    volumes: Array  # (cell, point), mm³

    def take(self, chosen: NDArray[np.bool_]) -> "_Cells":
        parts: list[Any] = [each[chosen] for each in self]
        return _Cells(*parts)


def products_in(space: Space, is_dirichlet: NDArray[np.bool_]) -> Iterator[Products]:
    """The terms of the thin cells."""
    elements = space.elements
    cell, cells = space.mesh.basix_cell(), np.arange(len(elements.dofs))
    positions = basix.make_quadrature(cell, quadrature.FULL_DEGREE)[0]
    at = quadrature.evaluate(space.mesh, cells, positions, False)
    depths = 1 / np.linalg.norm(at.inverse_jacobians, axis=3).mean(
        axis=1
    )  # (cell, axis), between opposite faces
    shares = (1 - (_STOCKY * depths.min(axis=1, keepdims=True) / depths) ** 2).clip(min=0)
    directions = at.inverse_jacobians / np.linalg.norm(at.inverse_jacobians, axis=3, keepdims=True)
    across = directions[cells, :, depths.argmin(axis=1)]
    tangents, volumes = (
        np.linalg.pinv(at.inverse_jacobians).swapaxes(2, 3),
        elements.volumes.reshape(-1, len(positions)),
    )
    every = _Cells(cells, at.gradients, tangents, at.inverse_jacobians, across, volumes)

    for axis, along in enumerate(shares.T):
        for other, beside in enumerate(shares.T):
            share = np.minimum(along, beside)
            yield from _arc(every.take(share > 0), share[share > 0], positions, axis, other)
    for axis, other in permutations(range(len(shares.T)), 2):
        thinnest = np.delete(depths, axis, axis=1).min(axis=1)
        share = (1 - (_RESOLVED * depths[:, other] / depths[:, axis]) ** 2).clip(min=0)
        share *= (2 * thinnest / depths[:, other] - 1).clip(
            min=0
        )  # across a wide cell, a clamp's effect is real
        share *= (space.extent / (_SLENDER * depths[:, other]) - 1).clip(0, 1)
        share *= _is_at_clamp(space, is_dirichlet, directions[:, :, other].mean(axis=1))[:, axis]
        turned = every._replace(across=directions[:, :, other])
        yield from _mean_thickness(turned.take(share > 0), share[share > 0], positions, axis)


def _is_at_clamp(space: Space, is_dirichlet: NDArray[np.bool_], across: Array) -> NDArray[np.bool_]:
    """Whether a cell is held `across` (cell, 3) at one end of an axis, and has a free cell at the other: (cell, axis).

    That neighbour gives the other end its thickness, which the cell itself no longer does.
    """
    is_free = (~is_dirichlet[space.displacement_dofs[space.cell_nodes]] * across[:, None] ** 2).sum(
        axis=2
    ) > 0.01
    ends = np.isclose(space.nodal.element.basix_element.points.T, [[[0]], [[1]]])  # (end, axis, node)
    is_held = ~(is_free[:, None, None] & ends).any(axis=3)
    in_free_cell = np.zeros(space.size)
    in_free_cell[space.potential_dofs[space.cell_nodes[~is_held.any(axis=(1, 2))]]] = 1.0
    is_lone = is_free & (space.accumulate(in_free_cell)[space.potential_dofs[space.cell_nodes]] == 0)
    is_joined = ~is_held & ~(is_lone[:, None, None] & ends).any(axis=3)
    return (is_held & is_joined[:, ::-1]).any(axis=1)


def _lines(positions: Array, axis: int) -> NDArray[np.int64]:
    """The three points (3, point), in order, on the line along `axis` through each of the `positions`."""
    others = np.delete(positions, axis, axis=1)
    lines = np.isclose(others[:, None], others).all(axis=2).nonzero()[1].reshape(-1, 3)
    return np.take_along_axis(lines, positions[lines, axis].argsort(axis=1), axis=1).T


def _tensor(size: Array, left: Array, right: Array) -> Array:
    """`size` sym(`left` ⊗ `right`), as (cell, point, 6)."""
    return (
        size[..., None] * (left[..., ROWS] * right[..., COLUMNS] + left[..., COLUMNS] * right[..., ROWS]) / 2
    )


def _arc(cells: _Cells, share: Array, positions: Array, axis: int, other: int) -> Iterator[Products]:
    """The terms that free the strain between two long axes from membrane locking.

    A parabola that follows an arc is too long at its ends and too short in its middle, since it lacks the arc's cubic
    term. That term is known from the curvature, and this adds its strain. In a flat cell it is quadratic in the
    curvature, so it leaves the stiffness under a homogeneous deformation as it is, and cannot bring a spurious mode.
    """
    first, _, last = _lines(positions, axis)
    span = (positions[last, axis] - positions[first, axis])[:, None, None]
    slopes, bends = ((each[:, last] - each[:, first]) / span for each in (cells.gradients, cells.tangents))
    # The second derivatives of the position: what the displacement adds, and what a curved cell has of its own.
    a, b = (image(slopes, cells.tangents[:, :, i])._replace(at_rest=0 * cells.across) for i in (axis, other))
    curvatures = (bends @ cells.across[..., None]) * cells.across[:, :, None]
    own_a, own_b = (image(cells.gradients, curvatures[:, :, i]) for i in (axis, other))
    M = _tensor(
        share[:, None] * (1 / 12 - (positions[:, axis] - 0.5) ** 2),
        *cells.normals[:, :, [axis, other]].transpose(2, 0, 1, 3),
    )
    yield Products(cells.numbers, [a, Vector(b.weights + own_b.weights, own_b.at_rest)], {(0, 1): M})
    is_curved = np.abs(own_a.at_rest).max(axis=(1, 2)) > 1e-6 * np.abs(cells.tangents).max(axis=(1, 2, 3))
    curved = [Vector(weights[is_curved], at_rest[is_curved]) for weights, at_rest in (own_a, b)]
    yield Products(cells.numbers[is_curved], curved, {(0, 1): M[is_curved]})


def _mean_thickness(cells: _Cells, share: Array, positions: Array, axis: int) -> Iterator[Products]:
    """The terms that give a cell at a clamp its mean strain across the thickness, all along an axis.

    A clamp keeps a film from thinning for about one thickness, but would keep a long cell from it for much longer.
    """
    lines = _lines(positions, axis)
    for points in lines:
        weight = cells.volumes[:, points] / cells.volumes[:, lines].sum(axis=1)
        size = share[:, None] * (weight - (points == np.arange(len(points))))
        a = image(cells.gradients[:, points], cells.across[:, points])
        yield Products(cells.numbers, [a], {(0, 0): _tensor(size, cells.across, cells.across)})
