"""Factors of a block with a narrow front, as a section of a film has. MUMPS's fixed costs would be most of their time.

This is PETSc's own LDLᵀ, which does not pivot. The unknowns are eliminated cell by cell, and a cell's displacements go
first, so that no pressure is left with its tiny compliance for a pivot.
"""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dielast.simulate.fe.discretisation.freedom import Freedom
from dielast.simulate.fe.linear.blocks import block_matrix, release_with

WIDEST = 64  # unknowns in the front, as a root mean square; beyond that MUMPS is faster


class NarrowFactors:
    """LDLᵀ of the tangent among some independent unknowns, in their `order`. It can only confirm stability."""

    def __init__(self, freedom: Freedom, order: NDArray[np.int64]) -> None:
        space, count, numbers = freedom.space, len(order), freedom.numbers(order)
        self._entries, self._matrix = block_matrix(space, numbers, count)
        self._rows = np.where(numbers < 0, count, numbers).astype(np.int64)  # the others share a spare one
        self._members = np.flatnonzero(numbers >= 0)
        self._member_rows = self._rows[self._members]
        self._signs = np.where(space.is_displacement[order], 1.0, -1.0)
        self._negative = int((self._signs < 0).sum())
        self._loads, self._responses = np.zeros(count), np.zeros(count + 1)
        self._load, self._response = (
            PETSc.Vec().createWithArray(each[:count], comm=space.comm)
            for each in (self._loads, self._responses)
        )
        self._solver = PETSc.PC().create(space.comm)
        self._solver.setOperators(self._matrix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("petsc")
        self._solver.setFactorOrdering("natural")
        self._solver.setFactorPivot(zeropivot=0.0)  # its default is absolute, and so depends on the units
        release_with(self, self._solver, self._matrix, self._load, self._response)

    @classmethod
    def of(cls, freedom: Freedom, chosen: NDArray[np.bool_]) -> "NarrowFactors | None":
        """Those of the `chosen` unknowns (unknown,), if they are on one rank and their front is narrow."""
        space, own = freedom.space, freedom.independent(chosen)
        if not (space.is_serial and len(own)):
            return None
        # DOLFINx has numbered the cells for a narrow band.
        rows = freedom.numbers(own)[space.elements.dofs]
        cells, count = np.nonzero(rows >= 0)[0], len(rows)
        first, last = np.full(len(own), count), np.zeros(len(own), np.int64)
        np.minimum.at(first, rows[rows >= 0], cells)
        np.maximum.at(last, rows[rows >= 0], cells)
        fronts = np.cumsum(
            np.bincount(first, minlength=count + 1) - np.bincount(last + 1, minlength=count + 1)
        )
        if np.mean(fronts[last] ** 2) > WIDEST**2:
            return None
        return cls(freedom, own[np.lexsort((~space.is_displacement[own], last))])

    def factorise(self, upper: NDArray[np.float64]) -> int | None:
        """Factorise the sum of the cells' upper triangles, and return the negative pivots.

        Returns None unless just those of the displacements are positive: other pivots may have lost their digits.
        """
        self._matrix.setValuesCOO(self._entries.values(upper))
        self._solver.setUp()
        if self._solver.getFailedReason():
            self._solver.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            return None
        self._solver.getFactorMatrix().getDiagonal(self._response)
        return self._negative if (self._responses[:-1] * self._signs).min() > 0 else None

    def solve(self, load: NDArray[np.float64]) -> NDArray[np.float64]:
        """The response (unknown,) of its unknowns to a `load` (unknown,). That of the others is zero."""
        self._loads[:] = np.bincount(self._member_rows, load.take(self._members))
        self._solver.apply(self._load, self._response)
        return self._responses.take(self._rows)
