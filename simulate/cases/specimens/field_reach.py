"""Which cells of a mesh an electric field can reach."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.history import History
from dielast.simulate.cases.specimens.conditions import Condition, Electrode
from dielast.simulate.mesh.geometry import Geometry, Group, components


def cells_with_field(
    geometry: Geometry, conditions: Sequence[tuple[Group, Condition]], history: History
) -> NDArray[np.bool_]:
    """Which cells (cell,) may have a field at some time of the loading `history`.

    The electrodes cut the body into regions. By the uniqueness of the electrostatic solution, a region has no
    field if it contains no charge, feels no outside field, and touches only electrodes at one potential.
    """
    electrodes = [(group, each) for group, each in conditions if isinstance(each, Electrode)]
    vertices, count = geometry.vertices, len(geometry.cells)
    is_free = np.ones(len(geometry.points), bool)
    for group, _ in electrodes:
        is_free[geometry.vertices_of(group)] = False
    # The graph has a node for each cell and each vertex. Cells are linked by open faces, and by free vertices.
    cells, corners = np.nonzero(is_free[vertices])
    through_faces = geometry.adjoining_cells(group for group, _ in electrodes).T
    links = np.hstack([through_faces, [cells, count + vertices[cells, corners]]])
    regions = components(count + len(is_free), links.T)[:count]

    def regions_at(group: Group) -> list[int]:
        return np.unique(regions[np.isin(vertices, geometry.vertices_of(group)).any(axis=1)]).tolist()

    reached: set[int] = set()
    potentials: dict[int, set[object]] = {}
    for group, each in conditions:
        is_live = each.is_live(history)
        if isinstance(each, Electrode):
            for region in regions_at(group):
                source = (each.value, each.follows) if is_live else 0
                potentials.setdefault(region, set()).add(id(each) if each.has_unknown_potential else source)
        elif is_live:
            reached.update(
                regions[group.members].tolist()
                if group.dimension == geometry.dimension
                else regions_at(group)
            )
    reached.update(region for region, values in potentials.items() if len(values) > 1)
    return np.isin(regions, list(reached))
