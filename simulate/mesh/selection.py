"""Groups that are chosen by coordinates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import UNNUMBERED, Geometry, Group
from dielast.simulate.mesh.shapes import SHAPES
from dielast.simulate.settings import Real, Settings

Axis = Literal["x", "y", "z"]
Place = tuple[Real, Real, Real] | tuple[Real, Real]
_Range = Real | tuple[Real, Real] | None
_CLOSE = 1e-5  # of the mesh's extent along a coordinate


def in_space(place: tuple[float, ...]) -> NDArray[np.float64]:
    """A `Place` as (3,). One of a 2-D mesh may leave out z."""
    return np.array([*place, 0.0][:3])


class Selection(Settings):
    """The part of a mesh where all given coordinates are met, or the vertex that is `nearest` to a point, in mm.

    A coordinate is one value or [lowest, highest]. So `{x: 0}` is a plane, ranges make a box, and `radius` is a
    cylinder around the `axis` through `centre`.
    """

    x: _Range = None
    y: _Range = None
    z: _Range = None
    radius: _Range = None
    axis: Axis = "z"
    centre: Place = (0.0, 0.0, 0.0)
    nearest: Place | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.nearest is None) == all(limits is None for limits in self._ranges):
            raise ValueError("give either `nearest`, or some of x, y, z and radius")
        if any(isinstance(limits, tuple) and limits[0] >= limits[1] for limits in self._ranges):
            raise ValueError("a range must be [lowest, highest]")
        return self

    @property
    def _ranges(self) -> tuple[_Range, ...]:
        return self.x, self.y, self.z, self.radius

    def _coordinates(self, points: NDArray[np.float64]) -> list[NDArray[np.float64]]:
        arms = np.delete(points - in_space(self.centre), "xyz".index(self.axis), axis=1)
        return [*points.T, np.linalg.norm(arms, axis=1)]

    def _contains(self, points: NDArray[np.float64], all_points: NDArray[np.float64]) -> NDArray[np.bool_]:
        is_in = np.ones(len(points), bool)
        for limits, values, whole in zip(
            self._ranges, self._coordinates(points), self._coordinates(all_points), strict=True
        ):
            if limits is not None:
                margin = _CLOSE * np.ptp(whole) + 1e-9 * np.abs(whole).max()
                is_in &= (np.min(limits) - margin <= values) & (values <= np.max(limits) + margin)
        return is_in

    def entities(self, geometry: Geometry, scale: float) -> Iterator[tuple[int, NDArray[np.int64]]]:
        """The dimensions and the members of its groups."""
        points, vertices, top = scale * geometry.points, np.unique(geometry.vertices), geometry.dimension
        if self.nearest is not None:
            yield (
                0,
                vertices[[np.linalg.norm(points[vertices] - in_space(self.nearest), axis=1).argmin()], None],
            )
            return
        is_in, (facets, is_outer) = self._contains(points, points), geometry.facets()
        is_surface = any(isinstance(limits, float) for limits in self._ranges)
        if not is_surface:
            yield top, np.flatnonzero(self._contains(points[geometry.vertices].mean(axis=1), points))
        # A plane or a cylinder may pass through the body. A box takes only the body's own surface.
        yield top - 1, facets[is_in[facets].all(axis=1) & (is_outer | is_surface)]
        if top == 3:
            sides = {
                frozenset(pair)
                for facet in SHAPES[geometry.shape].facets
                for pair in zip(facet, np.roll(facet, 1), strict=True)
            }
            edges = geometry.vertices[:, [sorted(side) for side in sides]].reshape(-1, 2)
            yield 1, np.unique(np.sort(edges[is_in[edges].all(axis=1)], axis=1), axis=0)
        yield 0, vertices[is_in[vertices], None]

    def cuts(self, geometry: Geometry, scale: float, group: Group) -> int:
        """The number of cells or facets that lie only partly in it, so that its `group` has another shape."""
        if self.nearest is not None:
            return 0
        points, (facets, is_outer) = scale * geometry.points, geometry.facets()
        planes = [(axis, at) for axis, at in enumerate(self._ranges) if isinstance(at, float)]

        def shares(selection: Selection, entities: NDArray[np.int64]) -> NDArray[np.float64]:
            """How much (entity,) of each is in it, judged halfway from its centre to its vertices."""
            samples = (points[entities] + points[entities].mean(axis=1, keepdims=True)) / 2
            return selection._contains(samples.reshape(-1, 3), points).reshape(entities.shape).mean(axis=1)

        if group.dimension == geometry.dimension:
            return int(np.count_nonzero(shares(self, geometry.vertices) % 1))
        is_facets = group.dimension == geometry.dimension - 1
        if len(planes) == 1 and not (is_facets and (geometry.neighbours(group) == 1).all()):
            # A surface within the body has holes where cells reach to both of its sides.
            ((axis, at),) = planes
            values = self._coordinates(points)[axis]
            offsets = (values[geometry.vertices] - at) / (_CLOSE * np.ptp(values) or 1)
            is_crossed = (offsets.min(axis=1) < -1) & (offsets.max(axis=1) > 1)
            column = self.model_copy(update={("x", "y", "z", "radius")[axis]: None})
            if holes := np.count_nonzero(shares(column, geometry.vertices[is_crossed])):
                return int(holes)
        left_out = facets[~self._contains(points, points)[facets].all(axis=1) & (is_outer | bool(planes))]
        return int(np.count_nonzero(shares(self, left_out))) if is_facets else 0


@lru_cache(maxsize=4)
def with_selections(
    geometry: Geometry, selections: tuple[tuple[str, Selection], ...], scale: float
) -> Geometry:
    """`geometry`, whose unit is `scale` mm, with the groups of these named selections."""
    groups = list(geometry.groups)
    for name, selection in selections:
        if any(name in (group.name, str(group.tag)) for group in geometry.groups):
            raise InputError(f"groups.{name}: the mesh already has a group of this name")
        found = [
            (dimension, members) for dimension, members in selection.entities(geometry, scale) if len(members)
        ]
        if not found:
            extent = zip(
                "xyz", scale * geometry.points.min(axis=0), scale * geometry.points.max(axis=0), strict=True
            )
            spans = ", ".join(f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in extent)
            raise InputError(f"groups.{name} contains no vertex of the mesh, which has {spans} mm")
        # Lower dimensions are only the fallback of a selection that is too thin to hold a facet.
        found = [each for each in found if each[0] >= geometry.dimension - 1] or found[:1]
        groups += [Group(dimension, UNNUMBERED - len(groups), name, members) for dimension, members in found]
    return replace(geometry, groups=tuple(groups)) if selections else geometry
