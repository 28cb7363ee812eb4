"""The paper's solver of a step."""

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium, Statistics, StepFailure
from dielast.simulate.fe.linear.blocks import mumps_error, release_with
from dielast.simulate.fe.paper.weak_form import WeakForm
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.terms.solid import NO_SHAPE, Rough
from dielast.simulate.fe.terms.term import Stage

_MAX_ITERATIONS = 50


class Staggered(Iteration):
    """The paper's solver of a step. It measures a correction in the same norm as the default solver."""

    def __init__(self, problem: Problem, tolerance: float, statistics: Statistics) -> None:
        super().__init__(problem, tolerance, statistics)
        space = self.space
        self._form = WeakForm(space, self.solid.materials)
        self.matrix = dolfinx.fem.petsc.create_matrix(self._form.jacobian)
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.change, self.load = self.matrix.createVecs()
        self.lu = PETSc.PC().create(space.comm)
        self.lu.setOperators(self.matrix)
        self.lu.setType("lu")
        self.lu.setFactorSolverType("mumps")
        release_with(self, self.lu, self.matrix, self.change, self.load)

    def assemble_forces(self, x: NDArray[np.float64], stage: Stage) -> tuple[NDArray[np.float64], Rough]:
        """Like `forces`, but only the update of Cv comes from the compiled law."""
        _, energies = self.forces(x, stage)
        if not energies.is_admissible:
            raise StepFailure
        with self.statistics.timing("residual"):
            return self._form.forces(x, stage.bases[0], self.solid.found.trial, stage.electric_step), energies

    def _correction(
        self, residual: NDArray[np.float64], mismatch: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        owned, is_dirichlet = self.space.owned, self.problem.dirichlet.is_held
        self.statistics["iterations"] += 1
        self.statistics["factorisations"] += 1
        with self.statistics.timing("tangent"):
            self.matrix.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(self.matrix, self._form.jacobian)
            self.matrix.assemble()
            self.load.array_w[:], self.change.array_w[:] = -residual[:owned], mismatch[:owned]
            rows = (
                np.flatnonzero(is_dirichlet[:owned]).astype(PETSc.IntType)
                + self.matrix.getOwnershipRange()[0]
            )
            self.matrix.zeroRowsColumns(rows, 1.0, self.change, self.load)
        with self.statistics.timing("factorise"):
            self.lu.setFailedReason(PETSc.PC.FailedReason.NOERROR)
            self.lu.setUp()
            if mumps_error(self.lu):
                raise StepFailure
            self.lu.apply(self.load, self.change)
            mumps_error(self.lu)
        change = np.zeros(self.space.size)
        change[:owned] = self.change.array_r
        return self.space.update_ghosts(change)

    def solve(self, stage: Stage, guess: NDArray[np.float64], looseness: float = 1.0) -> Equilibrium:
        problem, x = self.problem, guess[: self.space.size]
        forces, energies = self.assemble_forces(x, stage)
        for _ in range(_MAX_ITERATIONS):
            residual = self.imbalance(x, stage, forces)
            change = self._correction(residual, problem.mismatch(x, stage.load_factors))
            x = x + change
            forces, energies = self.assemble_forces(x, stage)
            peaks = self.peaks.raised(energies)
            if self.completed(change, self.solid.found.shape, NO_SHAPE, peaks, looseness).size <= 1:
                return Equilibrium.of(problem, stage, self.solid.iterate_of(x), forces)
        raise StepFailure
