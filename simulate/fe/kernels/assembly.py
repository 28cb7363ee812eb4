"""Sums of the cells' tangents, as blocks of a sparse matrix."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.jit import kernel


class Pattern(NamedTuple):
    """A block of this rank's tangent. It has an entry where a cell joins a row with a column that ranks no lower."""

    rows: NDArray[np.int32]  # (row,), unknowns
    row_ranks: NDArray[np.int32]  # (row,)
    column_ranks: NDArray[np.int32]  # (unknown,), negative for those that are no column
    places: NDArray[np.int32]  # of the unknowns in `dofs.ravel()`, sorted by unknown
    first_place: NDArray[np.int64]  # (unknown + 1,), where each unknown's `places` begin


@kernel
def list_entries(dofs: NDArray, pattern: Pattern, ends: NDArray, columns: NDArray) -> None:
    """Fill `ends` (row,), the number of entries up to each row's end, and `columns` (entry,) unless it is empty."""
    rows, row_ranks, column_ranks, places, first_place = pattern
    last_row, count = np.full(len(column_ranks), -1), 0
    for r in range(len(rows)):
        for place in places[first_place[rows[r]] : first_place[rows[r] + 1]]:
            for column in dofs[place // dofs.shape[1]]:
                if column_ranks[column] >= row_ranks[r] and last_row[column] != r:
                    last_row[column] = r
                    if len(columns):
                        columns[count] = column
                    count += 1
        ends[r] = count


@kernel
def sum_entries(
    dofs: NDArray, pattern: Pattern, ends: NDArray, columns: NDArray, upper: NDArray, values: NDArray
) -> None:
    """Fill `values` (entry,) from the cells' upper triangles."""
    rows, _, column_ranks, places, first_place = pattern
    size, sums = dofs.shape[1], np.zeros(len(column_ranks))
    for r in range(len(rows)):
        entries = range(ends[r - 1] if r else 0, ends[r])
        for entry in entries:
            sums[columns[entry]] = 0.0
        # Columns that are not in the block are summed too, and never read.
        for place in places[first_place[rows[r]] : first_place[rows[r] + 1]]:
            c, i = divmod(np.int64(place), size)
            at = i
            for j in range(i):
                sums[np.uint32(dofs[c, j])] += upper[c, np.uint64(at)]
                at += size - j - 1
            for j in range(i, size):
                sums[np.uint32(dofs[c, np.uint64(j)])] += upper[c, np.uint64(at + j - i)]
        for entry in entries:
            values[entry] = sums[columns[entry]]
