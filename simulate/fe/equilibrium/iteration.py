"""What the two nonlinear solvers share: the test of convergence, and the continuation to t = 0."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import law
from dielast.simulate.constitutive.dielectric import SETTLED
from dielast.simulate.fe.equilibrium.stability import Stability
from dielast.simulate.fe.equilibrium.stage import Equilibrium, Stage, Statistics, StepFailure, Stop
from dielast.simulate.fe.kernels import outputs, residual
from dielast.simulate.fe.kernels.cells import TRIAL
from dielast.simulate.fe.problems.problem import VOLTAGE, Problem
from dielast.simulate.integration import step_size

_LOOSE = 30.0  # tolerances; a stage of the continuation to t = 0 only predicts the next one
_LEAST_DEPARTURE = 0.01  # a strain; errors are not measured against a smaller departure from a relaxed start
_SHORT_SHARE = 0.05
_LOCAL_STRAIN = 0.03  # a larger correction leaves a singular corner too far off for the next stage


class Iteration(ABC):
    """Solves the stages of one problem."""

    def __init__(self, problem: Problem, tolerance: float, statistics: Statistics) -> None:
        self.problem, self.space, self.tolerance, self.statistics = (
            problem,
            problem.space,
            tolerance,
            statistics,
        )
        self.stability = Stability(self.space.total(self.space.owned))
        self.trial = np.zeros((len(self.space.elements.volumes), TRIAL.size + problem.materials.flows_size))
        self.trial_unknowns = problem.start
        volumes, constants = self.space.cell_volumes, problem.materials.constants
        shear_modulus = constants["shear_modulus"]
        self.unit_energy = self.space.total(volumes @ shear_modulus)  # of a unit strain
        self.resting_energy = (
            _LEAST_DEPARTURE**2 if problem.is_relaxed else step_size.RESTING_ENERGY
        ) * self.unit_energy
        self._rough_energy = 0.0  # of the whole deformation, where `peaks` counts from a relaxed start
        self.peaks = np.array([self.resting_energy, 0.0])  # of the rough energies of `forces`
        # The pressure magnifies the round-off of J by the bulk modulus.
        self._round_off = 1e-28 * self.space.total(volumes @ (constants["kappa"] ** 2 / shear_modulus))
        volume, stiffness = (
            self.space.lumped_on_pressure(each) for each in (volumes, volumes * shear_modulus)
        )
        self._constraint_weights = np.divide(
            stiffness, 4 * volume**2, out=np.zeros_like(volume), where=volume > 0
        )

    @abstractmethod
    def solve(self, stage: Stage, guess: NDArray[np.float64], looseness: float = 1.0) -> Equilibrium:
        """The equilibrium near `guess`, to `looseness` times the tolerance, or `StepFailure`."""

    def discard_tangent(self) -> None:  # noqa: B027
        """Start the next stage with a new tangent, because the body may turn too far for the last one."""

    def forces(self, x: NDArray[np.float64], stage: Stage) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Update `trial`. Returns internal forces (unknown,) and rough energies (2,), NaN if `x` is inadmissible."""
        self.statistics["residuals"] += 1
        with self.statistics.timing("residual"):
            forces, materials = np.zeros(self.space.size), self.problem.materials
            energies = residual.internal_forces(
                self.problem.elements,
                materials,
                x,
                stage.base,
                stage.step,
                stage.electric_step,
                max(self.tolerance**2, law.PRECISE),
                self.trial,
                forces,
            )
            self.trial_unknowns, energies = x, self.space.total(np.array(energies))
            if self.problem.is_relaxed and np.isfinite(energies[0]):
                # The energy of a pre-stretch would hide the errors in what a voltage does.
                self._rough_energy, energies[0] = (
                    energies[0],
                    self.length(self._parts(x - self.problem.start, 0.0)[0]) ** 2,
                )
            return self.space.accumulate(forces), energies

    def _parts(
        self, change: NDArray[np.float64], electric_weight: float
    ) -> tuple[NDArray[np.float32], float]:
        parts = np.empty((len(self.trial), residual.MEASURE.size), np.float32)
        largest = residual.error_measures(
            self.problem.elements, self.problem.materials, change, electric_weight, parts
        )
        return parts.ravel(), largest

    def measure(
        self, change: NDArray[np.float64], peaks: NDArray[np.float64], looseness: float
    ) -> tuple[NDArray[np.float32], float]:
        """The strain, pressure and field of a correction, and its size in tolerances.

        The first is scaled so that a length below 1 is within the tolerance. The size also counts the largest
        strain of the correction, however small the cell in which it occurs.
        """
        limit = self.limit(peaks, looseness)
        electric_weight = np.sqrt(peaks[0] / peaks[1]) if peaks[1] > 0 else 1.0
        measure, largest = self._parts(change / limit, electric_weight)
        return measure, max(self.length(measure), self.space.largest(largest) * limit / _LOCAL_STRAIN)

    def meets_constraint(
        self, imbalance: NDArray[np.float64], peaks: NDArray[np.float64], looseness: float
    ) -> bool:
        """Whether the pressure that γ makes of the constraint's `imbalance` (unknown,) is within tolerance.

        A correction can be small, and still leave a change of volume that so stiff a term magnifies.
        """
        magnification = law.AUGMENTATION * (1 + max(peaks[0], self._rough_energy) / (3 * self.unit_energy))
        energy = magnification**2 * self.space.dot(self._constraint_weights * imbalance, imbalance)
        return energy <= self.limit(peaks, looseness) ** 2

    def limit(self, peaks: NDArray[np.float64], looseness: float) -> float:
        return np.sqrt(max((looseness * self.tolerance) ** 2 * peaks[0], self._round_off))

    def length(self, measure: NDArray[np.float32]) -> float:
        with np.errstate(over="ignore"):  # an infinite length ends the iteration
            return np.sqrt(self.space.total(float(measure @ measure)))

    def distance(self, a: NDArray[np.float64], b: NDArray[np.float64]) -> float:
        """How far apart two vectors of unknowns are, in tolerances."""
        return self.length(self.measure(a - b, self.peaks, 1.0)[0])

    def stop(self, x: NDArray, stage: Stage, time: float, runs_away: bool) -> Stop:
        """Name the reason why nothing follows the equilibrium `x` of `stage`."""
        if self.stability.met_negative_permittivity:
            reason = "negative_permittivity"
        elif self.stability.met_slack:
            reason = "loss_of_tension"
        elif self.stability.met_unstable_modes or runs_away:
            self.forces(x, stage)
            soft = outputs.softened_volume(self.problem.elements, self.problem.materials, self.trial)
            reason = (
                "pull_in"
                if self.space.total(soft - 0.01 * self.space.cell_volumes.sum()) > 0
                else "limit_load"
            )
        else:
            reason = "no_convergence"
        return Stop(reason, time, stage.load_factors[VOLTAGE])

    def initial_equilibrium(self) -> Equilibrium:
        """The state at t = 0, by continuation: the loads are applied and the start is released, without flow."""
        problem, base = self.problem, self.problem.start_internal()
        before = problem.start_factors + np.zeros(len(problem.load_factors))
        imbalance = self.forces(problem.start, Stage(before, base, 0.0, SETTLED))[0] - problem.applied(
            problem.start, before
        )

        def stage(share: float) -> Stage:
            factors = before + share * (problem.load_factors[:, 0] - before)
            return Stage(factors, base, 0.0, SETTLED, (1 - share) * imbalance)

        done, x, step = 0.0, problem.start, problem.first_share
        # Divided differences of the path. A film that turns changes its volume unless the predictor is a parabola.
        slope, bend, last = 0 * x, 0 * x, 0.0
        for _ in range(step_size.most_attempts(self.tolerance)):
            # Increments are relative to the load so far: a thin film bends in the first millionth of its load.
            if step_size.has_collapsed(step, done, 1.0, 1e-3):
                break
            share = min(1.0, done + step)
            if step > _SHORT_SHARE * done:
                looseness = _LOOSE if share < 1 else 1.0
                self.stability.forget()
            else:
                looseness = 0.01  # a limit point may be near, and its place is a result
            self.discard_tangent()
            try:
                state = self.solve(
                    stage(share), x + (share - done) * (slope + (share - last) * bend), looseness
                )
            except StepFailure:
                step = (share - done) / (3 if done or step > 0.01 else 30)
                continue
            if share == 1:
                return state
            secant = (state.unknowns - x) / (share - done)
            bend = (secant - slope) / (share - last) if done else bend
            last, done, x, slope, step = done, share, state.unknowns, secant, 1.5 * step
        else:
            raise Stop("too_many_steps", problem.time[0], stage(done).load_factors[VOLTAGE])
        runs_away = step_size.is_running_away(
            done * self.distance(slope, 0 * x), self.distance(x, problem.start)
        )
        raise self.stop(x, stage(done), problem.time[0], runs_away)
