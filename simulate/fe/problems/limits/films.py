"""The parts of a user's mesh that are films, and the compression that they bear before they wrinkle.

A chord runs from each free facet straight through the body. It crosses a film if it ends on a parallel face that is
free too or a plane of symmetry, if the layers on its way are symmetric, and if it is short beside the film's span.
Layers that are not symmetric bend under their stress, as a unimorph does, and need no tension to keep their shape.
"""

from functools import lru_cache
from typing import NamedTuple

import dolfinx
import numpy as np

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.problems.limits.outline import SMOOTH, Mask, Outline, pairs_of
from dielast.simulate.fe.problems.limits.samples import EDGE_ZONE, Indices, Samples
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.mesh.geometry import components

_SLENDER = 10.0  # the least span of a film, in thicknesses
_ALIKE = 1.5  # the largest ratio of the thicknesses or the moduli of neighbours in one film
_SKEW = 0.02  # of the thickness, by which the centre of symmetric layers may miss the middle
# The stress at which an incompressible clamped plate buckles, over μ (t/L)², and a shell, over μ t/R.
_PLATE, _SHELL = 7 * np.pi**2 / 3, 2.0
_NOISE = 0.01  # of the modulus or the larger stress; along a free edge the other is zero only up to the mesh's error


class Films(NamedTuple):
    """Places on films, away from edges. Arrays begin with (place,)."""

    means: Samples  # through the thickness
    tangents: Array  # (place, 2, 3), at rest
    moduli: Array  # kPa, the mean shear modulus
    borne: Array  # the compression under which it buckles, over the modulus
    noise: Array  # what the mesh may add to that, as a share of the larger stress


class _Chords(NamedTuple):
    """The first three are (chord,), and the rest are (piece,), for the part of a chord in one cell."""

    starts: Indices  # facets
    ends: Indices  # facets, or -1 if it is too long for a film
    lengths: Array  # mm
    chords: Indices
    cells: Indices
    nears: Array  # mm from the start
    fars: Array
    exits: Indices  # the facet through which it leaves its cell, or -1


@lru_cache(maxsize=1)
def _chords(outline: Outline) -> _Chords:
    facets, count = outline.facets, len(outline.faces) // len(outline.vertices)
    (starts,) = np.nonzero((facets.cells[:, 1] < 0) & ~facets.is_held & ~facets.is_roller)
    origins, directions = outline.points[facets.vertices[starts]].mean(axis=1), -facets.normals[starts]
    centres, areas = outline.points[outline.faces].mean(axis=1), outline.areas(np.arange(len(outline.faces)))
    ends, lengths = np.full(len(starts), -1), np.zeros(len(starts))
    going, cells, pieces = np.arange(len(starts)), facets.cells[starts, 0], []
    for _ in range(len(outline.vertices)):
        faces = count * cells[:, None] + np.arange(count)
        speeds = np.einsum("csi,ci->cs", areas[faces], directions[going])
        ways = np.einsum("csi,csi->cs", areas[faces], centres[faces] - origins[going, None])
        is_ahead = speeds > 1e-9 * np.linalg.norm(areas[faces], axis=2)
        reaches = np.divide(ways, speeds, out=np.full(ways.shape, np.inf), where=is_ahead)
        exits, fars = count * cells + reaches.argmin(axis=1), np.maximum(reaches.min(axis=1), lengths[going])
        pieces.append((going, cells, lengths[going], fars, outline.facet_of_faces[exits]))
        lengths[going], is_out = fars, outline.twins[exits] < 0
        ends[going[is_out]] = outline.facet_of_faces[exits[is_out]]
        goes_on = ~is_out & (_SLENDER * fars < 4 * outline.extent)
        going, cells = going[goes_on], outline.twins[exits[goes_on]] // count
        if not len(going):
            break
    return _Chords(starts, ends, lengths, *map(np.concatenate, zip(*pieces, strict=True)))


def films_of(space: Space, outline: Outline, moduli: Array, stretches: Array) -> Films | None:
    """The films among cells of these shear `moduli` (cell,) in kPa and pre-`stretches` (cell, 3), if there are any.

    They are those that are axisymmetric or pre-stretched. Any other is slack from the start, and bends as a plate.
    """
    is_stretched = (stretches != 1).any(axis=1)
    if not (outline.is_axisymmetric or is_stretched.any()):
        return None
    facets, chords = outline.facets, _chords(outline)
    is_half, directions = facets.is_roller[chords.ends], -facets.normals[chords.starts]
    thicknesses = chords.lengths * (1 + is_half)
    shares, middles = (
        (chords.fars - chords.nears) / chords.lengths[chords.chords],
        (chords.nears + chords.fars) / 2,
    )
    heights = middles / thicknesses[chords.chords] - 0.5

    def mean(values: Array) -> Array:
        return np.bincount(chords.chords, shares * values, len(thicknesses))

    own, strains = moduli[chords.cells], (np.log(stretches[chords.cells]) ** 2).sum(axis=1)
    mean_moduli, is_symmetric = mean(own), _has_symmetric_electrodes(outline, chords)
    for each in (own, own * strains):
        is_symmetric &= np.abs(mean(each * heights)) <= _SKEW * mean(each)
    is_film = (chords.ends >= 0) & ((facets.normals[chords.ends] * directions).sum(axis=1) > SMOOTH)
    is_film &= is_half | (is_symmetric & ~facets.is_held[chords.ends])
    is_film &= outline.is_axisymmetric | (mean(own * is_stretched[chords.cells]) > mean_moduli / 2)

    origins = outline.points[facets.vertices[chords.starts]].mean(axis=1)
    spans, has_free_edge, is_judged = np.zeros(len(origins)), *np.zeros((2, len(origins)), bool)
    depths, corners = outline.edges.distances(origins), outline.points[facets.vertices[chords.starts]]
    nearest = outline.edges.distances(corners.reshape(-1, 3)).reshape(corners.shape[:2]).min(axis=1)
    for film, span, is_free in _sheets(outline, chords.starts, is_film, np.log([thicknesses, mean_moduli])):
        spans[film], has_free_edge[film] = span, is_free
        zones = np.minimum(EDGE_ZONE * thicknesses[film], depths[film].max() / 2)
        # A cell that reaches from an edge to beyond its zone has a false stress.
        is_judged[film] = (depths[film] >= zones) & (
            nearest[film] >= np.minimum(zones, nearest[film].max()) / 2
        )
    is_judged &= spans >= _SLENDER * thicknesses
    if not is_judged.any():
        return None

    in_bending = mean(
        own * (12 * heights**2 + ((chords.fars - chords.nears) / thicknesses[chords.chords]) ** 2)
    )
    thicknesses, directions = thicknesses[is_judged], directions[is_judged]
    borne = _PLATE * (in_bending / mean_moduli)[is_judged] * (thicknesses / spans[is_judged]) ** 2
    if outline.is_axisymmetric:
        borne += _SHELL * thicknesses * np.abs(directions[:, 0]) / origins[is_judged, 0]
    first = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    tangents = np.stack([first, np.cross(directions, first)], axis=1)
    tangents /= stretches[facets.cells[chords.starts[is_judged], 0], None]

    is_in = is_judged[chords.chords]
    places = (is_judged.cumsum() - 1)[chords.chords[is_in]]
    points = origins[is_judged][places] + middles[is_in, None] * directions[places]
    means = _means(space, outline, places, chords.cells[is_in], points, shares[is_in])
    return Films(means, tangents, mean_moduli[is_judged], borne, _NOISE * has_free_edge[is_judged])


def _has_symmetric_electrodes(outline: Outline, chords: _Chords) -> Mask:
    """Whether the field between the electrodes on each chord (chord,), if it meets several, lies about its middle."""
    is_electrode = np.append(outline.facets.electrodes.any(axis=1), False)
    is_met, count = is_electrode[chords.exits], len(chords.starts)
    met = is_electrode[chords.starts] + np.bincount(chords.chords, is_met, count)
    sums = np.bincount(chords.chords, is_met * chords.fars, count)
    return (met < 2) | (np.abs(sums / chords.lengths - met / 2) <= _SKEW * met)


def _sheets(
    outline: Outline, starts: Indices, is_film: Mask, sizes: Array
) -> list[tuple[Indices, float, bool]]:
    """The chords of each film, its span in mm, and whether it has a free edge.

    A film ends where it turns, or where one of the logarithmic `sizes` (size, chord) jumps.
    """
    facets, ridges = outline.facets, outline.ridges
    chords = np.full(len(facets.vertices), -1)
    chords[starts[is_film]] = np.flatnonzero(is_film)
    (outer,) = np.nonzero(facets.cells[ridges.facets, 1] < 0)
    pairs = outer[pairs_of(ridges.numbers[outer])]
    own, beside = np.vstack([pairs, pairs[:, ::-1]]).T
    own, beside = (each[chords[ridges.facets[own]] >= 0] for each in (own, beside))
    these, those, other = chords[ridges.facets[own]], chords[ridges.facets[beside]], ridges.facets[beside]

    goes_on = (those >= 0) & ((ridges.inwards[own] * ridges.inwards[beside]).sum(axis=1) < -SMOOTH)
    goes_on &= (np.abs(sizes[:, these] - sizes[:, those]) < np.log(_ALIKE)).all(axis=0)
    numbers = components(len(starts), np.column_stack([these, those])[goes_on])
    is_rim = ~goes_on & ~facets.is_roller[other]
    is_convex = (ridges.inwards[beside] * facets.normals[ridges.facets[own]]).sum(axis=1) < -np.sqrt(
        1 - SMOOTH**2
    )
    is_free = is_rim & is_convex & ~facets.is_held[other]

    sheets = []
    for number in np.unique(numbers[is_film]):
        (film,), is_own = np.nonzero(numbers == number), numbers[these] == number
        corners = outline.points[facets.vertices[starts[film]]]
        points = np.vstack([corners.mean(axis=1), *corners.swapaxes(0, 1)])
        to_rim = outline.lines(ridges.vertices[own[is_own & is_rim]]).distances(points).max()
        span = 2 * min(to_rim, float(np.linalg.norm(np.ptp(points, axis=0))))
        sheets.append((film, span, bool(is_free[is_own].any())))
    return sheets


def _means(
    space: Space, outline: Outline, places: Indices, cells: Indices, points: Array, shares: Array
) -> Samples:
    """Sums over the `points` (piece, 3) in `cells` (piece,), by their original numbers, with these `shares`."""
    local, original = np.full(len(outline.vertices), -1), space.mesh.topology.original_cell_index
    local[original] = np.arange(len(original))
    is_here, count = local[cells] >= 0, outline.vertices.shape[1]
    corners = outline.points[outline.vertices[cells[is_here]], : outline.geometry.dimension]
    centres = corners.mean(axis=1, keepdims=True)
    arms = points[is_here, None, : corners.shape[2]] - centres
    weights = 1 / count + (arms @ np.linalg.pinv(corners - centres))[:, 0]
    weights = weights[:, dolfinx.io.utils.cell_perm_vtk(space.mesh.topology.cell_type, count)]
    samples = Samples.in_cells(
        space, int(places.max()) + 1, places[is_here], local[cells[is_here]], weights * shares[is_here, None]
    )
    return samples._replace(shared=space)
