"""The places at which a body is judged. A value there is a weighted sum of those at the quadrature points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.jit import kernel

type Indices = NDArray[np.int64]

EDGE_ZONE = 3.0  # in thicknesses; closer to an edge, stress and field have no bound, and depend on the cells
_AT_THE_EDGE = 0.9  # of a zone, from its border
_SECANTS = 6


@kernel
def _add_weighted(places: NDArray, points: NDArray, weights: NDArray, values: NDArray, sums: NDArray) -> None:
    for entry in range(len(places)):
        for component in range(values.shape[1]):
            sums[places[entry], component] += weights[entry] * values[points[entry], component]


class Samples(NamedTuple):
    """`size` places, and the entries (entry,) of the matrix that gives their values.

    If they are `shared`, all ranks have all places, and add up their parts. Otherwise each has its own.
    """

    size: int
    places: Indices
    points: Indices
    weights: Array
    shared: Space | None = None

    @classmethod
    def in_cells(cls, space: Space, size: int, places: Indices, cells: Indices, shares: Array) -> "Samples":
        """Sums of the linear fits in `cells` (term,), whose vertices have these `shares` (term, vertex)."""
        parts = []
        for rule in space.rules:
            is_in = np.isin(cells, rule.cells)
            points = rule.points[np.searchsorted(rule.cells, cells[is_in])]
            weights = shares[is_in] @ rule.to_vertices
            parts.append((places[is_in].repeat(points.shape[1]), points.ravel(), weights.ravel()))
        places, points, weights = map(np.concatenate, zip(*parts, strict=True))
        return cls(size, places, points, weights)

    def of(self, values: Array) -> Array:
        """(place, component), from `values` (point, component)."""
        sums = np.zeros((self.size, values.shape[1]))
        _add_weighted(self.places, self.points, self.weights, values, sums)
        return sums if self.shared is None else self.shared.total(sums)


def beyond_zones(space: Space, distances: Callable[[Array], Array], zones: Array) -> tuple[Samples, Indices]:
    """The vertices of this rank's cells outside the zones at edges and points on their borders, and each one's cell.

    `distances` gives those (point,) from the edges, and `zones` (cell,) how far they reach, both in mm.
    Without the borders, a largest value would depend on where the vertices happen to lie.
    """
    count = space.cell_pressure_dofs.shape[1]
    corners, centre = space.points[space.cell_nodes[:, :count]], np.full(count, 1 / count)
    marks = np.vstack([np.eye(count), centre])
    margins = distances((marks @ corners).reshape(-1, 3)).reshape(-1, count + 1) - zones[:, None]
    cells, chosen = np.nonzero(margins >= 0)

    crossed, outer, inner = np.nonzero((margins[:, :, None] > 0) & (margins[:, None] < 0))
    ends, values = marks[[outer, inner]], margins[crossed, [outer, inner]]
    border, rows = ends[0], np.arange(len(crossed))
    for _ in range(_SECANTS):
        border = ends[0] + (values[0] / (values[0] - values[1]))[:, None] * (ends[1] - ends[0])
        found = distances(np.einsum("pv,pvi->pi", border, corners[crossed])) - zones[crossed]
        side = (found < 0).astype(int)
        ends[side, rows], values[side, rows] = border, found

    cells, shares = np.append(cells, crossed), np.vstack([marks[chosen], border])
    # A cell that reaches from the edge to beyond its zone cannot follow the layer there, and its slope is false.
    shares[(margins.min(axis=1) < -_AT_THE_EDGE * zones)[cells]] = centre
    return Samples.in_cells(space, len(cells), np.arange(len(cells)), cells, shares), cells


def rings(space: Space, edges: list[float], thickness: float) -> Samples:
    """Means through a flat axisymmetric film whose cells lie in rings, away from the `edges` at these radii in mm."""
    radii = space.points[space.cell_nodes, 0]
    inner = radii.min(axis=1).round(9)
    starts = np.unique(np.concatenate(space.comm.allgather(inner)))
    of_cells, count = np.searchsorted(starts, inner), len(starts)
    volumes = space.total(np.bincount(of_cells, space.cell_volumes, count))
    middles = space.total(np.bincount(of_cells, radii.mean(axis=1) * space.cell_volumes, count)) / volumes

    # The borders of the zones are watched too, or the verdict would depend on where the rings happen to lie.
    at, zone = np.array(edges), EDGE_ZONE * thickness
    places = np.concatenate([middles, at - zone, at + zone]).clip(middles[0], middles[-1])
    distances = np.abs(places[:, None] - at).min(axis=1)
    is_watched = distances >= 0.999 * min(zone, distances.max())
    numbers, of_points = is_watched.cumsum() - 1, of_cells.repeat(np.diff(space.elements.first_point))

    (points,) = np.nonzero(is_watched[of_points])
    (borders,) = np.nonzero(is_watched[count:])
    hats = 1 - np.abs(np.interp(places[count + borders], middles, np.arange(count))[:, None] - of_points)
    border, beside = np.nonzero(hats > 0)
    shares = space.elements.volumes / volumes[of_points]
    return Samples(
        int(numbers[-1]) + 1,
        numbers[np.append(of_points[points], count + borders[border])],
        np.append(points, beside),
        np.append(shares[points], shares[beside] * hats[border, beside]),
        space,
    )
