"""Blocks of the tangent: summed from the cells, and factorised by MUMPS."""

import weakref

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dielast.simulate.fe.discretisation.freedom import Freedom
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.kernels.assembly import Pattern, list_entries, sum_entries

_MUMPS_CONTROLS = {
    6: 0,  # with 12: analyse the pattern alone, so that a result cannot depend on a worker's earlier cases
    12: 1,
    7: 5,  # METIS ordering
    13: 1,  # no ScaLAPACK for the root, whose negative pivots it would not count
}
# Scalings, renewed with each factorisation. By the diagonal alone, the pivots of a nearly incompressible pressure would
# pass as large ones, and their growth would magnify the round-off of a slender body a thousandfold.
_BY_DIAGONAL, _BY_ROWS = 1, 7
# Factors in single precision are approximate anyway, so large ones are also compressed (block low-rank).
_LOW_RANK_FROM, _LOW_RANK_ERROR = 30_000, 1e-6
_OUT_OF_WORKSPACE = (-8, -9, -17, -20)
_OUT_OF_MEMORY = (-5, -7, -13, -19)
_MAX_WORKSPACE = 5000


def mumps_error(solver: PETSc.PC) -> int:
    """MUMPS's last error, or 0. Raises `MemoryError` if it could not allocate, which no shorter step cures."""
    error = min(0, solver.getFactorMatrix().getMumpsInfog(1))
    if error in _OUT_OF_MEMORY:
        raise MemoryError
    return error


class Entries:
    """What this rank's cells add to a block, in compressed rows. See `Pattern` for the ranks (unknown,)."""

    def __init__(self, space: Space, row_ranks: NDArray[np.int32], column_ranks: NDArray[np.int32]) -> None:
        self._dofs, self.rows = space.elements.dofs, np.flatnonzero(row_ranks >= 0).astype(np.int32)
        self._pattern = Pattern(self.rows, row_ranks[self.rows], column_ranks, *space.places)
        self.ends = np.zeros(len(self.rows), np.int64)
        list_entries(self._dofs, self._pattern, self.ends, np.empty(0, np.int32))
        self.columns = np.empty(self.ends.max(initial=0), np.int32)
        list_entries(self._dofs, self._pattern, self.ends, self.columns)

    def values(self, upper: NDArray[np.float64]) -> NDArray[np.float64]:
        """The entries (entry,), from the cells' upper triangles."""
        values = np.empty(len(self.columns))
        sum_entries(self._dofs, self._pattern, self.ends, self.columns, upper, values)
        return values


def block_matrix(space: Space, numbers: NDArray[np.int32], count: int) -> tuple[Entries, PETSc.Mat]:
    """The upper triangle among the unknowns whose `numbers` (unknown,) are not negative. This rank has `count` rows.

    Tied unknowns share a number, so their entries add up.
    """
    entries, matrix = Entries(space, numbers, numbers), PETSc.Mat().create(space.comm)
    matrix.setSizes(((count, None), (count, None)))
    matrix.setType("aij")
    numbers = numbers.astype(PETSc.IntType)
    rows = numbers[entries.rows].repeat(np.diff(entries.ends, prepend=0))
    matrix.setPreallocationCOO(rows, numbers[entries.columns])
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    return entries, matrix


def release_with(owner: object, *objects: PETSc.Object) -> None:
    """PETSc defers the release of collected objects, and each would keep an MPI communicator alive."""
    weakref.finalize(owner, lambda: [item.destroy() for item in objects])


class Factors:
    """LDLᵀ of the tangent among the unknowns that are `chosen` (unknown,), in `single` or double precision.

    The pattern and its analysis serve every case with the same unknowns.
    """

    def __init__(self, freedom: Freedom, chosen: NDArray[np.bool_], *, single: bool = False) -> None:
        space, self._freedom = freedom.space, freedom
        self._own, self.is_single = freedom.independent(chosen), single
        self._space, count = space, len(self._own)
        self._entries, self._matrix = block_matrix(space, freedom.numbers(self._own), count)
        self._solution, self._load = self._matrix.createVecs()
        self._solver = PETSc.PC()
        self._workspace = 50  # per cent to spare, for delayed pivots
        self._start_solver()
        release_with(self, self._solver, self._matrix, self._solution, self._load)

    def _start_solver(self) -> None:
        self._solver.create(self._space.comm)
        self._solver.setOperators(self._matrix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setFactorSetUpSolverType()
        if self.is_single and self._matrix.getSize()[0] >= _LOW_RANK_FROM:
            self._solver.getFactorMatrix().setMumpsIcntl(35, 2)
            self._solver.getFactorMatrix().setMumpsCntl(7, _LOW_RANK_ERROR)
        scaling = _BY_DIAGONAL if self.is_single else _BY_ROWS
        for control, value in {**_MUMPS_CONTROLS, 8: scaling, 14: self._workspace}.items():
            self._solver.getFactorMatrix().setMumpsIcntl(control, value)

    def factorise(self, upper: NDArray[np.float64]) -> int | None:
        """Factorise the sum of the cells' upper triangles. Returns the negative pivots, or None if singular."""
        self._matrix.setValuesCOO(self._entries.values(upper))
        while True:
            self._set_up()
            error = mumps_error(self._solver)
            if not error:
                return self._solver.getFactorMatrix().getMumpsInfog(12)
            if error in _OUT_OF_WORKSPACE:
                if self._workspace > _MAX_WORKSPACE:
                    raise MemoryError
                self._workspace *= 3
            self._start_solver()  # PETSc keeps a failed factor failed
            if error not in _OUT_OF_WORKSPACE:
                return None

    def _set_up(self) -> None:
        options = PETSc.Options()  # PETSc has no other way to set the precision
        if self.is_single:
            options["pc_precision"] = "single"
        try:
            self._solver.setUp()
        finally:
            options.delValue("pc_precision")

    def solve(self, load: NDArray[np.float64]) -> NDArray[np.float64]:
        """The response (unknown,) of the chosen unknowns to a `load` (unknown,). That of the others is zero."""
        own, response = self._freedom.ties.gathered(load)[self._own], np.zeros(len(load))
        scale = (self._space.largest(np.abs(own).max(initial=0.0)) or 1.0) if self.is_single else 1.0
        self._load.array_w[:] = own / scale  # into the range of single precision
        self._solver.apply(self._load, self._solution)
        mumps_error(self._solver)
        response[self._own] = scale * self._solution.array_r
        return self._freedom.spread(response)
