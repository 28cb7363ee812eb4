"""Assumed strains of thin triangles and tetrahedra.

C is replaced by its interpolant in the Regge element of degree 1, as Neunteufel and Schöberl do in shells. That keeps
its tangential moments on edges and faces, and so drops the stretch that a parabola suffers when it follows an arc.
The interpolant differs from C only in the part that is quadratic in the sags of the edges, which are the offsets of
their middles from their chords.

The stiffness that a tension gives is right only if the mean of C is kept. The interpolant keeps it in a triangle, and
in a stack of tetrahedra that fill a prism. Other tetrahedra would wrinkle a taut film, so theirs is restored, although
that brings back some of the locking.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations_with_replacement

import basix
import dolfinx
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive.tensors import COLUMNS, ROWS
from dielast.simulate.fe.discretisation import numbering, patches, quadrature
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.discretisation.thin_cells.terms import Array, Products, Vector, image
from dielast.simulate.mesh.geometry import components, numbered

_STOCKY = [
    3.0,
    3.5,
]  # the longest edge over the least height, in a cell that does not lock and in one that does
_LONG = [1.4, 1.6]  # the same for that edge over the body's thickness
_SLENDER = [8.0, 10.0]  # and for the body's size over that
# Pre-stretches. That of a taut film dwarfs the strain that locks, and leaves it too soft in shear for any correction.
_TAUT = [1.3, 1.5]
_FLAT = 0.1  # of its thickness; a cell that is arched by less is no shell
_ASKEW = [1.1, 1.5]  # its shortest edge over its least height, in a tetrahedron of a prism and in one of none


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


def _skewness(space: Space, lengths: Array, is_thin: NDArray[np.bool_]) -> Array:
    """From 0 in a stack of tetrahedra that each have an edge straight across, to 1: (cell,).

    The `lengths` (cell, edge) are over the least height.
    """
    own = is_thin * np.interp(lengths.min(axis=1), _ASKEW, [0, 1])
    upright = np.array(basix.topology(space.mesh.basix_cell())[1])[lengths.argmin(axis=1)]
    own, upright, is_thin = (numbering.of_all_cells(space.mesh, each) for each in (own, upright, is_thin))
    # A stack hangs together by the faces that lie opposite the ends of those edges.
    corners = numbering.global_dofs(space.nodal)[:, basix.topology(space.mesh.basix_cell())[2]]
    faces = numbered(corners)
    is_level = (
        np.isin(faces, np.take_along_axis(faces, upright, axis=1)[is_thin & (own < 1)]) & is_thin[:, None]
    )
    links = np.column_stack([is_level.nonzero()[0], len(own) + faces[is_level]])
    stacks, worst = components(len(own) + int(faces.max()) + 1, links)[: len(own)], np.zeros(len(own))
    np.maximum.at(worst, stacks, own)
    return worst[stacks[space.mesh.topology.original_cell_index]]


def _thickness(space: Space) -> float:
    """That of the body in mm: its volume over half its surface."""
    topology = space.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    area = space.total(patches.surface(space, dolfinx.mesh.exterior_facet_indices(topology)).areas.sum())
    return float(2 * space.volume / area)


def products_in(space: Space, prestretch: Array | None) -> Iterator[Products]:
    """The terms of the thin cells."""
    cell, nodes = space.mesh.basix_cell(), space.points[space.cell_nodes]
    top, ends = space.mesh.topology.dim, np.array(basix.topology(cell)[1]).T
    sides = nodes[:, ends[0]] - nodes[:, ends[1]]
    slopes = np.linalg.inv((nodes[:, 1 : top + 1, :top] - nodes[:, :1, :top]).mT)
    slopes = np.hstack([slopes, slopes.sum(axis=1, keepdims=True)])
    longest, steepest = (np.linalg.norm(each, axis=2).max(axis=1) for each in (sides, slopes))
    shares = np.interp(longest * steepest, _STOCKY, [0, 1])
    thickness = _thickness(space)
    shares *= np.interp(longest / thickness, _LONG, [0, 1]) * np.interp(
        space.extent / thickness, _SLENDER, [0, 1]
    )
    if prestretch is not None:
        shares *= np.interp(prestretch.max(axis=1), _TAUT, [1, 0])
    cells = np.flatnonzero(shares > 0)
    at = quadrature.evaluate(space.mesh, cells, _points(cell), False)
    K, count = at.inverse_jacobians, at.measures.shape[1]
    tensors = {
        pair: shares[cells, None, None] * (K.mT @ added @ K)[..., ROWS, COLUMNS]
        for pair, added in _corrections(cell).items()
    }
    across = np.pad(np.linalg.eigh(slopes.mT @ slopes)[1][..., -1], [(0, 0), (0, 3 - top)])
    if top == 3:
        volumes = space.elements.volumes.reshape(len(nodes), count)[cells]
        lengths = np.linalg.norm(sides, axis=2)
        skew = _skewness(space, lengths * steepest[:, None], shares > 0)[cells]
        restored = (skew[:, None] * volumes / space.cell_volumes[cells, None])[:, None]
        tensors = {pair: M - restored @ M for pair, M in tensors.items()}
    # Of the sags that a cell has of its own, only those of a shell count. The rest belong to its round outline.
    sags = _sag_weights(cell) @ nodes[cells]
    heights = sags @ across[cells, :, None]
    is_shell = np.abs(heights).max(axis=(1, 2), initial=0.0) * steepest[cells] > _FLAT
    arches = is_shell[:, None, None] * heights * across[cells, None]
    arches, outlines = (
        each.swapaxes(0, 1)[:, :, None].repeat(count, axis=2) for each in (arches, sags - arches)
    )
    parts = zip(_sag_weights(cell), arches, outlines, strict=True)
    yield Products(
        cells, [Vector(own - image(at.gradients, flat).weights, arch) for own, arch, flat in parts], tensors
    )
    # A shell's own sags must not strain it, under any homogeneous deformation.
    images = [image(at.gradients[is_shell], arch[is_shell]) for arch in arches]
    yield Products(cells[is_shell], images, {pair: -M[is_shell] for pair, M in tensors.items()})
