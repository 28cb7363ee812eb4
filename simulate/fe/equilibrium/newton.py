"""A modified Newton method. It reuses its factorisation, and makes up for that by Anderson acceleration."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.equilibrium.anderson import Anderson
from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.linear import Factorisation
from dielast.simulate.fe.equilibrium.stage import Equilibrium, Stage, Statistics, StepFailure
from dielast.simulate.fe.kernels.tangent import stiffness
from dielast.simulate.fe.problems.problem import TENSION, Problem

_MAX_ITERATIONS = 50
_MAX_FACTORISATIONS = 5
_FACTORISATION_COST = 10  # in iterations
_USUAL_ITERATIONS = 3  # of a stage with a recent factorisation
# In tolerances. Secants of earlier stages make a last correction small sooner than they make it accurate.
_LAST_CORRECTION_AFTER_REUSE = 0.5
_SLACK = -1e-6  # times the shear modulus; a film without pre-stretch has round-off for its tension


class Newton(Iteration):
    """The default solver of a stage. It decides by counts and never by clocks, so that results are repeatable."""

    def __init__(
        self, problem: Problem, linear: Factorisation, tolerance: float, statistics: Statistics
    ) -> None:
        super().__init__(problem, tolerance, statistics)
        self.linear, self._anderson = linear, Anderson(self.space)
        # Iterations that a newer factorisation would have saved, or None if there is no usable one.
        self._wasted: int | None = None

    def _factorise(self, stage: Stage) -> None:
        """Factorise the tangent at the unknowns of the last residual."""
        self.statistics["factorisations"] += 1
        with self.statistics.timing("tangent"):
            elements, materials = self.problem.elements, self.problem.materials
            stiffness(
                elements,
                materials,
                stage.base,
                stage.step,
                stage.electric_step,
                self.trial,
                self.linear.upper,
            )
            for load in (*self.problem.follower_loads, *self.problem.penalties):
                load.add_stiffness(self.trial_unknowns, stage.load_factors, self.linear.upper)
        with self.statistics.timing("factorise"):
            modes = self.linear.factorise()
        self.statistics["split_factorisations"] += self.linear.is_split
        if modes is None:
            raise StepFailure
        if modes > 0 and self._is_at_rest(stage):
            modes = 0  # round-off, in the bending of a film that is thousands of times as wide as it is thick
        self._wasted = 0
        self._anderson.forget()
        self.stability.note_factorisation(modes)

    def _is_at_rest(self, stage: Stage) -> bool:
        """Whether the last residual was that of a body with no strain, field or load, which is surely stable."""
        x, problem = self.trial_unknowns, self.problem
        activity = np.abs(x).sum() + np.abs(problem.external(x, stage.load_factors)).sum()
        return problem.prestretch is None and not self.space.total(activity)

    def discard_tangent(self) -> None:
        self._wasted = None

    def check_stability(self, stage: Stage) -> None:
        """Raise `StepFailure` unless the equilibrium just found for `stage` is stable."""
        self._factorise(stage)
        if self.stability.is_unstable:
            self._wasted = None
            raise StepFailure(is_unstable=True)

    def solve(self, stage: Stage, guess: NDArray[np.float64], looseness: float = 1.0) -> Equilibrium:
        try:
            x, forces, energies = self._iterate(stage, self._predict(stage, guess), looseness)
        except StepFailure:
            self._wasted = None
            self.linear.note_setback()
            raise
        self.stability.note_stage()
        if self.stability.is_due:
            self.check_stability(stage)
        self.peaks = np.maximum(self.peaks, energies)
        with self.statistics.timing("inspect"):
            state = Equilibrium.of(self.problem, stage.load_factors, x, forces, self.trial)
        if state.stiffened_share > self.problem.most_stiffened:
            self.stability.note_instability()
            raise StepFailure
        if TENSION in self.problem.indicators:
            if (tension := self.problem.indicators[TENSION](state.stress)) < _SLACK:
                self.stability.note_slack()
                raise StepFailure
            self.stability.note_tension(tension)
        return state

    def _predict(self, stage: Stage, guess: NDArray[np.float64]) -> NDArray[np.float64]:
        """`guess` with the Dirichlet values imposed. The other unknowns follow, or cells at a grip would invert."""
        if self._wasted is None:
            if not np.isfinite(self.forces(guess, stage)[1]).all():
                raise StepFailure
            self._factorise(stage)
        mismatch = self.problem.mismatch(guess, stage.load_factors)
        if self.space.dot(mismatch, mismatch) <= 1e-20 * self.space.dot(
            guess * self.problem.is_dirichlet, guess
        ):
            return guess + mismatch
        with self.statistics.timing("solve"):
            return guess + self.linear.follow(mismatch)

    def _iterate(
        self, stage: Stage, x: NDArray[np.float64], looseness: float
    ) -> tuple[NDArray, NDArray, NDArray]:
        forces, energies = self.forces(x, stage)
        if not np.isfinite(energies).all():
            raise StepFailure
        peaks = np.maximum(self.peaks, energies)
        renew, renewals = (self._wasted or 0) >= _FACTORISATION_COST, 0
        self._anderson.begin_stage()
        sizes: list[float] = []
        for _ in range(_MAX_ITERATIONS):
            if renew:
                renewals += 1
                if renewals > _MAX_FACTORISATIONS:
                    break
                self._factorise(stage)
                sizes = []
            self.statistics["iterations"] += 1
            with self.statistics.timing("solve"):
                change = self.linear.solve(
                    forces - self.problem.applied(x, stage.load_factors) - stage.imbalance
                )
            with self.statistics.timing("accelerate"):
                measure, size = self.measure(change, peaks, looseness)
                sizes.append(size)
                if not np.isfinite(sizes[-1]):
                    break
                step = self._anderson.mix(measure, self.limit(peaks, looseness), x + change) - x
            for share in (1.0, 0.5, 0.2):
                forces, energies = self.forces(x + share * step, stage)
                if np.isfinite(energies).all():
                    break
            else:
                break
            x = x + share * step
            # From rest, the first iterate is the first to show the size of the solution.
            if energies[0] > 100 * peaks[0] or energies[1] > 100 * peaks[1]:
                peaks, sizes, renew = np.maximum(peaks, energies), [], False
                self._anderson.forget()
                continue
            largest = _LAST_CORRECTION_AFTER_REUSE if self._anderson.draws_on_earlier_stages else 1
            if (
                share == 1
                and sizes[-1] <= largest
                and self.meets_constraint(forces - stage.imbalance, peaks, looseness)
            ):
                self._wasted = (self._wasted or 0) + max(0, len(sizes) - _USUAL_ITERATIONS)
                return x, forces, energies
            renew = share < 1 or _is_too_slow(sizes)
        raise StepFailure


def _is_too_slow(sizes: list[float]) -> bool:
    """Whether corrections of these sizes, in tolerances, would cost more to finish than a new factorisation."""
    if len(sizes) < 3:
        return sizes[-1] > 4 * sizes[0]
    rate = (min(sizes[-2:]) / sizes[0]) ** (1 / (len(sizes) - 1))
    if rate > 1 or len(sizes) > 1.5 * _FACTORISATION_COST:
        return True
    return len(sizes) > 3 and min(sizes[-2:]) * rate**_FACTORISATION_COST > 1
