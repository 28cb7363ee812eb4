"""Which cells to split, for an error that is blamed on some of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.mesh.shapes import edges_of
from dielast.simulate.mesh.splitting import split

type Array = NDArray[np.float64]
_BULKS = 0.7, 0.5, 0.3  # of the error; the cells that cause the first are split, as far as the budget allows
_LONG = 0.3  # of the longest edge
_MINOR = 0.25  # of the blame on a cell's worst edge; one with less is left whole
_ALIKE = 0.9  # cells whose blames are so close are treated alike, so that round-off cannot part mirror images


class Cells(NamedTuple):
    """A mesh within the given one."""

    geometry: Geometry
    roots: NDArray[np.int64]  # (cell,), the given cell in which each lies

    def edges(self) -> tuple[Array, Array]:
        """The middles (cell, edge, 3) and the lengths (cell, edge) of their chords, in the mesh's unit."""
        ends = self.geometry.points[self.geometry.vertices[:, edges_of(self.geometry.shape)]]
        return ends.mean(axis=2), np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)

    def evenly(self) -> Array:
        """A blame (cell, edge) that lies on all the long edges of the mesh."""
        lengths = self.edges()[1]
        is_long = lengths > _LONG * lengths.max()
        return is_long / is_long.sum(axis=1, keepdims=True).clip(min=1)

    def refined(self, blame: Array, most: float = np.inf) -> "Cells | None":
        """Finer cells, for an error whose `blame` is (cell, edge), unless they would have to be more than `most`."""
        for bulk in _BULKS:
            geometry, parents = split(self.geometry, _marked(blame, bulk))
            if len(parents) <= most:
                return Cells(geometry, self.roots[parents])
        return None


def _marked(blame: Array, bulk: float) -> NDArray[np.bool_]:
    """The edges (cell, edge) to halve, in the fewest cells that bear this `bulk` of the `blame`."""
    of_cells = blame.sum(axis=1)
    ordered = np.sort(of_cells)[::-1]
    least = ordered[np.searchsorted(ordered.cumsum(), bulk * ordered.sum())]
    return (of_cells >= _ALIKE * least)[:, None] & (blame >= _MINOR * blame.max(axis=1, keepdims=True))
