"""Constraints that tie unknowns together, as penalties: a normal displacement, and a rigid part."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.patches import Surface, on_nodes
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.problems.loads import Springs

_PENALTY = 1e8  # times the stiffness in shear of a cell of the facet's size


def _picks(facets: Surface) -> NDArray[np.float64]:
    """(facet, node of the facet, node of the cell), which picks each of the first out of the second."""
    return np.eye(facets.values.shape[2])[facets.nodes]


def _places(space: Space, facets: Surface) -> NDArray[np.int32]:
    """The nodes (facet, node of the facet) in the space's numbering."""
    return np.take_along_axis(space.cell_nodes[facets.cells], facets.nodes, axis=1)


def _penalty(space: Space, facets: Surface, shear_moduli: NDArray[np.float64]) -> NDArray[np.float64]:
    """The stiffness (facet,) in mN/mm of each facet's penalty springs."""
    diameters = np.linalg.norm(np.ptp(space.points[_places(space, facets)], axis=1), axis=1)
    return _PENALTY * shear_moduli[facets.cells] * facets.areas.sum(axis=1) / diameters


def _springs(
    space: Space, factor: int, facets: Surface, weights: NDArray, stiffness: NDArray, target: float = 0.0
) -> Springs:
    """`weights` (facet, spring, node, 3) has several springs for each facet, all of its `stiffness` (facet,)."""
    count = weights.shape[1]
    flat = weights.reshape(-1, *weights.shape[2:])
    return Springs(space, factor, facets.cells.repeat(count), flat, stiffness.repeat(count), target)


def normal_displacement(
    space: Space, facets: Surface, shear_moduli: NDArray[np.float64], factor: int, value: float
) -> tuple[Springs, NDArray[np.float64]]:
    """The penalty that moves each node by `value` (mm) along its normal, and those normals (unknown,).

    A node's normal is the mean of its facets' normals. One constraint for each node leaves the surface free to slide.
    """
    picks = _picks(facets)
    # The normals at a facet's quadrature points are fitted by its basis, which extends them to its nodes.
    at_nodes = np.linalg.pinv(facets.values @ picks.transpose(0, 2, 1)) @ facets.normals
    normals = on_nodes(space, facets.cells, picks.transpose(0, 2, 1) @ at_nodes)
    lengths = np.linalg.norm(normals[space.displacement_dofs], axis=1, keepdims=True)
    normals[space.displacement_dofs] /= np.where(lengths > 0, lengths, 1.0)
    weights = picks[..., None] * normals[space.displacement_dofs[_places(space, facets)]][:, :, None]
    return _springs(space, factor, facets, weights, _penalty(space, facets, shear_moduli), value), normals


def rigid_part(
    space: Space, facets: Surface, shear_moduli: NDArray[np.float64], axis: int, spring: float
) -> tuple[Springs, Springs, NDArray[np.float64]]:
    """A surface that moves as one along `axis`: its penalty, its `spring` (mN/mm), and its mean (unknown,)."""
    along = _picks(facets)[..., None] * np.eye(3)[axis]
    areas, centres = facets.areas.sum(axis=1), along.mean(axis=1, keepdims=True)
    shares = areas / space.total(areas.sum())
    return (
        _springs(space, 0, facets, along[:, 1:] - along[:, :1], _penalty(space, facets, shear_moduli)),
        _springs(space, 0, facets, centres, spring * shares),
        on_nodes(space, facets.cells, shares[:, None, None] * centres[:, 0]),
    )
