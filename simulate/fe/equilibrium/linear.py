"""A symmetric factorisation of the tangent on the free unknowns, kept for many solves."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.kernels.tangent import multiply

_MUMPS_CONTROLS = {
    6: 0,  # with 12: analyse the pattern alone, so that a result cannot depend on a worker's earlier cases
    12: 1,
    7: 5,  # METIS ordering
    8: 1,  # diagonal scaling, renewed with each factorisation
    13: 1,  # no ScaLAPACK for the root, whose negative pivots it would not count
}
_OUT_OF_WORKSPACE = (-8, -9, -17, -20)
_OUT_OF_MEMORY = (-5, -7, -13, -19)
_MAX_WORKSPACE = 5000


def mumps_error(solver: PETSc.PC) -> int:
    """MUMPS's last error, or 0. Raises `MemoryError` if it could not allocate, which no shorter step cures."""
    error = min(0, solver.getFactorMatrix().getMumpsInfog(1))
    if error in _OUT_OF_MEMORY:
        raise MemoryError
    return error


class Factorisation:
    """LDLᵀ by MUMPS. The pattern and its analysis serve every case with the same Dirichlet unknowns."""

    def __init__(self, space: Space, is_dirichlet: NDArray[np.bool_]) -> None:
        self.space, self.is_dirichlet = space, is_dirichlet
        self._free = np.flatnonzero(~is_dirichlet[: space.owned])
        count = len(self._free)
        numbers = np.full(space.size, -1.0)
        numbers[self._free] = (space.comm.exscan(count) or 0) + np.arange(count)
        local = space.update_ghosts(numbers).astype(PETSc.IntType)[space.elements.dofs]
        rows, columns = (local[:, side] for side in np.triu_indices(local.shape[1]))
        self.upper = np.empty(rows.shape)
        # PETSc skips negative indices, which drops the Dirichlet unknowns. MUMPS reads one triangle.
        self._matrix = PETSc.Mat().create(space.comm)
        self._matrix.setSizes(((count, None), (count, None)))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(np.minimum(rows, columns).ravel(), np.maximum(rows, columns).ravel())
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._solution, self._load = self._matrix.createVecs()
        self._solver = PETSc.PC()
        self._workspace = 50  # per cent to spare, for delayed pivots
        self._start_solver()
        displacements = np.zeros(space.size, bool)
        displacements[space.displacement_dofs] = True
        self._negative_when_stable = space.total(int((~displacements[self._free]).sum()))
        objects = (self._solver, self._matrix, self._solution, self._load)
        # PETSc defers the release of collected objects, and each would keep an MPI communicator alive.
        weakref.finalize(self, lambda: [item.destroy() for item in objects])

    def _start_solver(self) -> None:
        self._solver.create(self.space.comm)
        self._solver.setOperators(self._matrix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setFactorSetUpSolverType()
        for control, value in {**_MUMPS_CONTROLS, 14: self._workspace}.items():
            self._solver.getFactorMatrix().setMumpsIcntl(control, value)

    def factorise(self) -> int | None:
        """Factorise the cells' matrices in `upper`. Returns the number of unstable modes, or None if singular.

        A stable state is a minimum in u and a maximum in p and φ, so it has one negative pivot for each free p
        and φ. More of them mean unstable modes, and fewer mean that the permittivity is not positive.
        """
        self._matrix.setValuesCOO(self.upper.ravel())
        while True:
            self._solver.setUp()
            error = mumps_error(self._solver)
            if not error:
                return self._solver.getFactorMatrix().getMumpsInfog(12) - self._negative_when_stable
            if error in _OUT_OF_WORKSPACE:
                if self._workspace > _MAX_WORKSPACE:
                    raise MemoryError
                self._workspace *= 3
            self._start_solver()  # PETSc keeps a failed factor failed
            if error not in _OUT_OF_WORKSPACE:
                return None

    def solve(self, residual: NDArray[np.float64]) -> NDArray[np.float64]:
        """The change of the free unknowns that would cancel `residual`."""
        self._load.array_w[:] = residual[self._free]
        self._solver.apply(self._load, self._solution)
        mumps_error(self._solver)
        change = np.zeros(self.space.size)
        change[self._free] = -self._solution.array_r
        return self.space.update_ghosts(change)

    def follow(self, moved: NDArray[np.float64]) -> NDArray[np.float64]:
        """`moved`, a change of the Dirichlet unknowns, with the linearised response of the free ones added."""
        forces = np.zeros(self.space.size)
        multiply(self.space.elements.dofs, self.upper, moved, forces)
        return moved + self.solve(self.space.accumulate(forces))


_kept: list[Factorisation] = []


@contextmanager
def borrowed_factorisation(space: Space, is_dirichlet: NDArray[np.bool_]) -> Iterator[Factorisation]:
    """A factorisation for these unknowns. The last one is reused if it fits, since cases mostly share a mesh.

    It belongs to the caller alone until the block ends, and is discarded if the block raises.
    """
    linear = _kept.pop() if _kept else None
    if (
        linear is None
        or linear.space is not space
        or space.total(int((linear.is_dirichlet != is_dirichlet).sum()))
    ):
        del linear  # its memory is free before the next is made
        linear = Factorisation(space, is_dirichlet)
    yield linear
    _kept[:] = [linear]
