"""Which cells to split, for an error that is blamed on some of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.mesh.splitting import split

type Array = NDArray[np.float64]
_BULK = 0.7  # of the error; the cells that cause it are split
_MINOR_AXIS = 0.25  # of the blame on a cell's worst axis; one with less is left whole
_ALIKE = 0.9  # cells whose blames are so close are treated alike, so that round-off cannot part mirror images
_GROWTH = 2.0  # of the number of cells, up to which they are split again without a new solve


class Cells(NamedTuple):
    """A mesh within the given one."""

    geometry: Geometry
    roots: NDArray[np.int64]  # (cell,), the given cell in which each lies

    def refined(self, blame: Array, share: float) -> "Cells":
        """Finer cells, which should leave this `share` of an error whose `blame` is (cell, axis).

        A split is expected to halve a cell's error, as it does at a clamp.
        """
        geometry, parents = split(self.geometry, _marked(blame))
        return Cells(geometry, self.roots[parents])


def _marked(blame: Array) -> NDArray[np.bool_]:
    """The axes (cell, axis) to halve, in the fewest cells that bear the bulk of the `blame` (cell, axis)."""
    of_cells = blame.sum(axis=1)
    ordered = np.sort(of_cells)[::-1]
    least = ordered[np.searchsorted(ordered.cumsum(), _BULK * ordered.sum())]
    blame = blame + 1e-300
    return (of_cells >= _ALIKE * least)[:, None] & (blame >= _MINOR_AXIS * blame.max(axis=1, keepdims=True))
