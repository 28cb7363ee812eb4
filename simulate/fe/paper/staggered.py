"""The paper's solver of a step."""

import weakref
from collections.abc import Callable
from itertools import pairwise

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dielast.simulate.fe.equilibrium.blocks import mumps_error
from dielast.simulate.fe.equilibrium.continuation import initial_equilibrium
from dielast.simulate.fe.equilibrium.iteration import NO_SHAPE, Iteration, iterate_of
from dielast.simulate.fe.equilibrium.stage import Equilibrium, Stage, Statistics, StepFailure, Stop
from dielast.simulate.fe.paper.weak_form import WeakForm
from dielast.simulate.fe.problems.problem import VOLTAGE, Problem
from dielast.simulate.fe.stepping.level import TimeLevel, work_pairs
from dielast.simulate.fe.stepping.recorder import STENCIL, Recorder
from dielast.simulate.integration.breakpoints import even_steps, find_breakpoints

_MAX_ITERATIONS = 50


class Staggered(Iteration):
    """The paper's solver of a step. It measures a correction in the same norm as the default solver."""

    def __init__(self, problem: Problem, tolerance: float, statistics: Statistics) -> None:
        super().__init__(problem, tolerance, statistics)
        space = self.space
        self._form = WeakForm(space, problem.materials)
        self.matrix = dolfinx.fem.petsc.create_matrix(self._form.jacobian)
        self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.change, self.load = self.matrix.createVecs()
        self.lu = PETSc.PC().create(space.comm)
        self.lu.setOperators(self.matrix)
        self.lu.setType("lu")
        self.lu.setFactorSolverType("mumps")
        objects = (self.lu, self.matrix, self.change, self.load)
        weakref.finalize(self, lambda: [item.destroy() for item in objects])

    def assemble_forces(
        self, x: NDArray[np.float64], stage: Stage
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Like `forces`, but only the update of Cv comes from the compiled law."""
        _, energies = self.forces(x, stage)
        if not np.isfinite(energies).all():
            raise StepFailure
        with self.statistics.timing("residual"):
            return self._form.forces(x, stage.base, self.trial, stage.electric_step), energies

    def _correction(
        self, residual: NDArray[np.float64], mismatch: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        owned, is_dirichlet = self.space.owned, self.problem.is_dirichlet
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
            residual = forces - problem.applied(x, stage.load_factors) - stage.imbalance
            change = self._correction(residual, problem.mismatch(x, stage.load_factors))
            x = x + change
            forces, energies = self.assemble_forces(x, stage)
            peaks = np.maximum(self.peaks, energies)
            if self.completed(change, self.shape, NO_SHAPE, peaks, looseness).size <= 1:
                self.peaks = peaks
                return Equilibrium.of(
                    problem, stage.load_factors, iterate_of(x, self.shape.batches), forces, self.trial
                )
        raise StepFailure


def march(solver: Staggered, recorder: Recorder, steps: int, progress: Callable[[float], None]) -> None:
    """Take about `steps` steps through the load history into `recorder`, or raise `Stop`."""
    problem, time = solver.problem, solver.problem.time
    breakpoints = find_breakpoints(time, problem.load_factors, solver.tolerance)
    level = TimeLevel(problem, time[0], 0.0, initial_equilibrium(solver))
    recorder.cover([level])
    for rows, count in zip(pairwise(breakpoints), even_steps(time, breakpoints, steps), strict=True):
        origin, length = time[rows[0]], time[rows[1]] - time[rows[0]]
        levels, h = (
            [TimeLevel(problem, origin, 0.0, level.state, level.dissipated, level.work)],
            length / count,
        )
        for elapsed in np.linspace(0, length, count + 1)[1:]:
            level = levels[-1]
            try:
                state = solver.solve(
                    Stage(problem.load_factors_at(rows, elapsed), level.state.internal, h, h),
                    level.state.unknowns,
                )
            except StepFailure:
                recorder.cover(levels)
                recorder.stop_at(level)
                raise Stop(
                    "fixed_step_diverged", origin + level.elapsed, level.state.load_factors[VOLTAGE]
                ) from None
            (old_effort, old_move), (effort, move) = (
                work_pairs(problem, level.state),
                work_pairs(problem, state),
            )
            work = level.work + solver.space.dot(old_effort + effort, move - old_move) / 2
            level = TimeLevel(problem, origin, elapsed, state, level.dissipated + h * state.power, work)
            levels = [*levels[1 - STENCIL :], level]
            solver.statistics["steps"] += 1
            solver.statistics.note_peaks(state)
            progress((origin + elapsed - time[0]) / (time[-1] - time[0]))
            if len(levels) == STENCIL or elapsed == length:
                recorder.cover(levels)
