"""The largest true field of a body, and its breakdown."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.problems.limits.outline import Outline
from dielast.simulate.fe.problems.limits.samples import EDGE_ZONE, Indices, Samples, beyond_zones
from dielast.simulate.fe.problems.problem import Event, Gauge, Problem
from dielast.simulate.fe.terms.solid import SolidAccount
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.jit import kernel
from dielast.simulate.result import TRUE_FIELD_UNIT

_BREAKDOWN = Event("breakdown", lambda readings: 1 - readings["breakdown_share"])
_OF_DEPTH = 0.5  # of the largest distance from the edges, in a part or on an electrode
_OF_GAP = 0.25  # of the gap between two electrodes that lie side by side
_SIDE_BY_SIDE = 0.5  # the sine of the angle between an electrode and the way to the next


@kernel
def _longest(vectors: NDArray, weights: NDArray) -> float:
    square = 0.0
    for i in range(len(vectors)):
        square = max(square, weights[i] ** 2 * (vectors[i, 0] ** 2 + vectors[i, 1] ** 2 + vectors[i, 2] ** 2))
    return sqrt(square)


def with_true_field(problem: Problem, samples: Samples, strengths: Array | float) -> Problem:
    """`problem` with the curve `true_field`. It ends where that reaches the `strengths` (place,) in kV/mm."""
    space, ones = problem.space, np.ones(samples.size)
    weights = ones / strengths

    def signs(accounts: Sequence[SolidAccount]) -> Array:
        products = space.total(np.array([1.0, *(np.vdot(a.field, b.field) for a, b in pairwise(accounts))]))
        return np.copysign(1.0, products).cumprod()

    gauges = {
        "true_field": Gauge(
            lambda _, account: space.largest(_longest(samples.of(account.field), ones)),
            unit=TRUE_FIELD_UNIT,
            signs=signs,
        )
    }
    if not space.largest(weights.max(initial=0.0)):
        return replace(problem, gauges={**problem.gauges, **gauges})
    gauges["breakdown_share"] = Gauge(
        lambda _, account: space.largest(_longest(samples.of(account.field), weights)), is_curve=False
    )
    return replace(problem, gauges={**problem.gauges, **gauges}, events=(*problem.events, _BREAKDOWN))


@lru_cache(maxsize=1)
def away_from_edges(space: Space, outline: Outline) -> tuple[Samples, Indices]:
    """Where the field of a user's mesh is judged, and each place's cell."""
    zones = _zones(outline)[outline.parts[space.mesh.topology.original_cell_index]]
    return beyond_zones(space, outline.edges.distances, zones)


def _zones(outline: Outline) -> Array:
    """How far from the edges (part,) in mm. It is less than three thicknesses if those would hide a field."""
    parts, facets, count = outline.parts, outline.facets, outline.parts.max() + 1
    at_vertices = outline.edges.distances(outline.points)

    def depths(vertices: Indices, owners: Indices) -> Array:
        at_centres = outline.edges.distances(outline.points[vertices].mean(axis=1))
        largest = np.zeros(count)
        np.maximum.at(largest, owners, np.maximum(at_vertices[vertices].max(axis=1), at_centres))
        return np.where(largest > 0, largest, np.inf)

    # A film's volume is its thickness times half its surface, to which a plane of symmetry does not belong.
    is_surface = ~facets.is_roller | facets.electrodes.any(axis=1)
    facet, side = np.nonzero((facets.cells >= 0) & is_surface[:, None])
    areas = np.bincount(parts[facets.cells[facet, side]], facets.areas[facet], count)
    thicknesses = 2 * np.bincount(parts, outline.volumes) / np.maximum(areas, 1e-300 + 1e-9 * areas.max())
    zones = np.minimum(EDGE_ZONE * thicknesses, _OF_DEPTH * depths(outline.vertices, parts))

    for own, is_on in enumerate(facets.electrodes.T):
        facet, side = np.nonzero((facets.cells >= 0) & is_on[:, None])
        zones = np.minimum(
            zones, _OF_DEPTH * depths(facets.vertices[facet], parts[facets.cells[facet, side]])
        )
        facet, gaps = _gaps(outline, own)
        for cells in facets.cells[facet].T:
            np.minimum.at(zones, parts[cells[cells >= 0]], _OF_GAP * gaps[cells >= 0])
    return zones


def _gaps(outline: Outline, own: int) -> tuple[Indices, Array]:
    """The facets at the rim of the electrode `own` that have another one beside them, and the gaps in mm."""
    ridges, electrodes = outline.ridges, outline.facets.electrodes[outline.ridges.facets]
    is_own = ridges.is_edge & electrodes[:, own]
    is_other = ridges.is_edge & electrodes.any(axis=1) & ~electrodes[:, own]
    facets, starts = ridges.facets[is_own], outline.points[ridges.vertices[is_own]].mean(axis=1)
    ways = outline.lines(ridges.vertices[is_other]).ways(starts)
    gaps = np.linalg.norm(ways, axis=1)
    is_beside = np.abs((ways * outline.facets.normals[facets]).sum(axis=1)) < _SIDE_BY_SIDE * gaps
    return facets[is_beside], gaps[is_beside]
