"""Places in `upper` (cell, entry), which holds the upper triangle of each cell's tangent, by rows."""

from functools import cache, lru_cache

import basix
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.quadrature import FULL_DEGREE
from dielast.simulate.fe.discretisation.space import Space


@cache
def diagonal_entries(size: int) -> NDArray[np.int64]:
    """The entries (size,) of the diagonal, for cells with `size` unknowns."""
    return np.flatnonzero(np.equal(*np.triu_indices(size)))


def one_diagonal_entry(space: Space, among: NDArray[np.bool_]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """An index into `upper` for the diagonal of one unknown `among` (unknown,). It is empty on all ranks but one."""
    cells, places = np.nonzero(among[space.elements.dofs])
    count = int(space.is_first_with(len(cells) > 0))
    return cells[:count], diagonal_entries(space.elements.dofs.shape[1])[places[:count]]


@cache
def _leading_entries(count: int, size: int) -> tuple[NDArray[np.int64], ...]:
    """Where the leading `count` rows and columns lie in an upper triangle of `size`, and their flat indices."""
    rows, columns = np.triu_indices(size)
    (entries,) = np.nonzero(columns < count)
    return entries, (rows * count + columns)[entries], (columns * count + rows)[entries]


def add_on_displacements(
    space: Space, upper: NDArray[np.float64], cells: NDArray[np.int32], matrices: NDArray[np.float64]
) -> None:
    """Add the symmetric parts of `matrices` (cell, node, 3, node, 3) to `upper`, in these `cells` (cell,)."""
    count = 3 * matrices.shape[1]
    entries, above, below = _leading_entries(count, space.elements.dofs.shape[1])
    flat = matrices.reshape(-1, count * count)
    places = cells[:, None].astype(np.int64) * upper.shape[1] + entries
    np.add.at(upper.ravel(), places.ravel(), (flat[:, above] + flat[:, below]).ravel() / 2)


@cache
def _entries_on_each_axis(nodes: int, size: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where like components of two nodes' displacements meet, and the flat indices of those pairs of nodes."""
    rows, columns = np.triu_indices(size)
    (entries,) = np.nonzero((columns < 3 * nodes) & (rows % 3 == columns % 3))
    return entries, (rows // 3 * nodes + columns // 3)[entries]


def add_on_each_axis(space: Space, upper: NDArray[np.float64], matrices: NDArray[np.float64]) -> None:
    """Add symmetric `matrices` (cell, node, node) to `upper`, for each component of the displacement."""
    count, nodes, _ = matrices.shape
    entries, pairs = _entries_on_each_axis(nodes, space.elements.dofs.shape[1])
    upper[:, entries] += matrices.reshape(count, nodes * nodes)[:, pairs]


@lru_cache(maxsize=1)
def overlaps(space: Space) -> NDArray[np.float64]:
    """The integrals (cell, node, node) of the products of the basis functions, in mm³."""
    positions, weights = basix.make_quadrature(space.mesh.basix_cell(), FULL_DEGREE + space.is_axisymmetric)
    at = space.basis_at(np.arange(len(space.cell_nodes)), positions)
    return at.values.mT * (at.measures * weights)[:, None] @ at.values
