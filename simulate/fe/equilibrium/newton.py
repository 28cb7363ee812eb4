"""A modified Newton method. It reuses its factorisation, and makes up for that by Anderson acceleration.

The strains at the quadrature points are unknowns of their own, which are eliminated from each linear solve. A straight
step along a turn stretches a slender body, and a tangent at that stress would be useless. Here the stretch is only a
misfit between the two strains, which the next correction removes, so convergence does not depend on the slenderness.
The idea is that of Magisano, Leonetti and Garcea (CMAME 313, 2017), who take the stresses as the unknowns.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from dielast.simulate.fe.equilibrium.anderson import Anderson
from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium, Statistics, StepFailure
from dielast.simulate.fe.linear.factorisation import Factorisation
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.terms.solid import NO_SHAPE, Rough
from dielast.simulate.fe.terms.term import Array, Stage

_MAX_ITERATIONS = 50
_MAX_FACTORISATIONS, _MAX_THOROUGH = 5, 12
_PATIENCE = 2  # failures in a row, after which each iteration has a new tangent
_FACTORISATION_COST = 10  # in iterations
_USUAL_ITERATIONS = 3  # of a stage with a recent factorisation
# In tolerances. Secants of earlier stages make a last correction small sooner than they make it accurate.
_LAST_CORRECTION_AFTER_REUSE = 0.5
# In tolerances. A small problem leaves out such a last correction. On a sheet, that would add to the noise in the
# voltage's effect, which is the small difference of two solves.
_NEGLIGIBLE = 0.15
EXACT = 1e-3  # a looseness at which the error in the stress cannot buckle a slender body
_SAME_STEP = 1e-3  # within it, a tangent with inertia or a circuit still serves
_NUDGE = 1e-4  # a change of F
_ANY_SIZE = Rough(1.0, 1.0, 1.0, 1.0)
_WILD = 1e18  # tolerances; the square of a larger correction would overflow in single precision


class Hold(NamedTuple):
    """A force of unknown size, which keeps one measure of the iterate as it is."""

    measure: Array  # weights on the iterate, which count each unknown on one rank only
    force: Array  # (unknown,)


class Converged(NamedTuple):
    """An iterate in equilibrium, whether or not that is stable."""

    iterate: Array
    forces: Array  # (unknown,), the body's
    push: float  # the multiple of the force of a `Hold` that acts on the body


class Newton(Iteration):
    """The default solver of a stage. It decides by counts and never by clocks, so that results are repeatable."""

    def __init__(
        self, problem: Problem, linear: Factorisation, tolerance: float, statistics: Statistics
    ) -> None:
        super().__init__(problem, tolerance, statistics)
        self.linear, self._anderson = linear, Anderson(self.space)
        # Iterations that a newer factorisation would have saved, or None if there is no usable one.
        self._wasted: int | None = None
        self._failures = 0  # in a row
        self._step = 0.0  # s, of the stage of the last tangent
        self._found = self.solid.found

    def factorise(self, stage: Stage, is_verdict: bool = False) -> int:
        """Factorise the tangent at the iterate of the last residual, and return its unstable modes.

        If the count `is_verdict`, it is always cleared of round-off.
        """
        modes = self._count_modes(stage, is_verdict)
        self._wasted, self._step = 0, stage.step
        self._anderson.forget()
        self.modes_of_tangents.append(modes)
        return modes

    def static_modes(self, state: Equilibrium) -> int:
        """How many modes of `state` could grow within the whole history. `beside` is left with that tangent."""
        stage, beside = state.reached_in(self.problem.factors.duration, self.problem), self.beside
        wasted, self._wasted = self._wasted, None
        beside._admissible(state.iterate, stage)
        modes = beside._count_modes(stage, False) and beside._count_modes(stage, True)
        if modes:
            return modes
        self.modes_of_tangents.append(0)  # a shorter stage is only stiffer
        self._wasted = None if beside is self else wasted
        return 0

    @property
    def beside(self) -> "Newton":
        """The solver for `static_modes`. On a small problem it is a second one, so that this keeps its tangent."""
        return self._second if self.is_small else self

    @cached_property
    def _second(self) -> "Newton":
        return Newton(self.problem, Factorisation(self.linear.freedom), self.tolerance, self.statistics)

    def _count_modes(self, stage: Stage, is_verdict: bool) -> int:
        self.statistics["factorisations"] += 1
        self._wasted = None
        with self.statistics.timing("tangent"):
            for term, base in self.problem.terms_in(stage):
                term.add_tangent(self._found.iterate, stage, base, self.linear.upper)
        products = partial(self._products, stage=stage)
        with self.statistics.timing("factorise"):
            modes = self.linear.factorise(products, is_verdict)
        self.statistics["split_factorisations"] += self.linear.is_split
        if modes is None:
            raise StepFailure
        return modes

    def _admissible(self, iterate: Array, stage: Stage) -> tuple[Array, Rough]:
        """`forces`, or `StepFailure`."""
        forces, energies = self.forces(iterate, stage)
        if not energies.is_admissible:
            raise StepFailure
        return forces, energies

    def residual(self, iterate: Array, stage: Stage, forces: Array | None = None) -> Array:
        """What a correction with this tangent must cancel (unknown,). `forces` may be those last found."""
        forces = self._admissible(iterate, stage)[0] if forces is None else forces
        with self.statistics.timing("residual"):
            return self.imbalance(iterate, stage, forces + self.solid.misfit_forces())

    def _products(self, changes: Array, stage: Stage) -> Array:
        """The tangent that was just made, times `changes` (change, unknown), without the round-off of its matrix.

        At fixed stretches the residual is nearly quadratic in the displacement, so a central difference can be wide.
        """
        iterate, products = self._found.iterate, np.zeros_like(changes)
        for change, product in zip(changes, products, strict=True):
            size = _NUDGE / self.steepest(change)
            for sign in (1, -1):
                moved = iterate.copy()
                moved[: len(change)] += sign * size * change
                product += sign / (2 * size) * self.residual(moved, stage)
        self.forces(iterate, stage)
        return products

    def steepest(self, change: Array) -> float:
        """The largest change of a component of F that a `change` (unknown,) causes, by strain or by rotation."""
        return self.completed(change, self._found.tangent_shape, NO_SHAPE, _ANY_SIZE, 1.0).steepest

    def with_linear_strains(self, change: Array) -> Array:
        """The change of an iterate, for this `change` (unknown,) from the state of the tangent."""
        return self.completed(change, self._found.tangent_shape, NO_SHAPE, self.peaks, 1.0).change

    def discard_tangent(self) -> None:
        self._wasted = None

    def unstable_modes(self, stage: Stage) -> int:
        if not self.factorise(stage):
            return 0
        # Pivots prove nothing while the iteration's error is in them.
        self.converge(stage, self._found.iterate, EXACT)
        if modes := self.factorise(stage, is_verdict=True):
            self._wasted = None
        return modes

    def solve(self, stage: Stage, guess: Array, looseness: float = 1.0) -> Equilibrium:
        iterate, forces, _ = self.converge(stage, guess, looseness)
        with self.statistics.timing("inspect"):
            return Equilibrium.of(self.problem, stage, iterate, forces)

    def converge(self, stage: Stage, guess: Array, looseness: float, hold: Hold | None = None) -> Converged:
        """An equilibrium near `guess`, or `StepFailure`."""
        iterations = self.statistics["iterations"]
        try:
            found = self._iterate(stage, self._predict(stage, guess), looseness, hold)
        except StepFailure:
            self._wasted, self._failures = None, self._failures + 1
            if self.statistics["iterations"] > iterations:  # the factors are not to blame for a guess
                self.linear.note_setback()
            raise
        self._failures = 0
        return found

    def _predict(self, stage: Stage, guess: Array) -> Array:
        """`guess` with the Dirichlet values imposed. The other unknowns follow, or cells at a grip would invert."""
        if self._wasted is None or (
            self.problem.is_dynamic and abs(stage.step - self._step) > _SAME_STEP * stage.step
        ):
            self._admissible(guess, stage)
            self.factorise(stage)
        x = guess[: self.space.size]
        mismatch = self.problem.mismatch(x, stage.load_factors)
        if not (square := self.space.dot(mismatch, mismatch)):
            return guess
        if square <= 1e-20 * self.space.dot(x * self.problem.dirichlet.is_held, x):
            return np.concatenate([x + mismatch, guess[len(x) :]])
        with self.statistics.timing("solve"):
            return guess + self.with_linear_strains(self.linear.follow(mismatch))

    def _held(self, change: Array, hold: Hold) -> tuple[Array, float]:
        """A `change` (unknown,) with the response to the push that meets the `hold`, and that push."""
        response = self.linear.solve(-hold.force)
        free = self.completed(
            change, self._found.tangent_shape, self._found.shape.batches, self.peaks, 1.0
        ).change
        drift, compliance = (
            self.space.total(hold.measure @ each) for each in (free, self.with_linear_strains(response))
        )
        if not compliance:
            raise StepFailure
        return change - drift / compliance * response, -drift / compliance

    def _iterate(self, stage: Stage, iterate: Array, looseness: float, hold: Hold | None) -> Converged:
        forces, energies = self._admissible(iterate, stage)
        peaks, push = self.peaks.raised(energies), 0.0
        renew, renewals = (self._wasted or 0) >= _FACTORISATION_COST, 0
        # An old tangent is of no use near a singular one, where verdicts are made, or where stiffness grows manyfold.
        is_thorough = hold is not None or looseness <= EXACT or self._failures >= _PATIENCE
        self._anderson.begin_stage()
        sizes: list[float] = []
        for _ in range(_MAX_ITERATIONS):
            if renew:
                renewals += 1
                if renewals > (_MAX_THOROUGH if is_thorough else _MAX_FACTORISATIONS):
                    break
                self.factorise(stage)
                sizes = []
            self.statistics["iterations"] += 1
            residual = self.residual(iterate, stage, forces)
            with self.statistics.timing("solve"):
                change = self.linear.solve(residual)
            if hold is not None:
                change, push = self._held(change, hold)
            with self.statistics.timing("accelerate"):
                correction = self.completed(
                    change, self._found.tangent_shape, self._found.shape.batches, peaks, looseness
                )
                sizes.append(correction.size)
                is_negligible = (
                    self.is_small and len(sizes) > 1 and sizes[-1] <= _NEGLIGIBLE and not is_thorough
                )
                if is_negligible and self.meets_constraint(forces, stage, peaks, looseness):
                    return self._converged(iterate, forces, push, len(sizes) - 1)
                if not sizes[-1] < _WILD:
                    break
                limit = self.limit(peaks, looseness)
                target = self._anderson.mix(correction.measure, limit, iterate + correction.change)
            for share in (1.0, 0.5, 0.2):
                forces, energies = self.forces(
                    target if share == 1 else iterate + share * (target - iterate), stage
                )
                if energies.is_admissible:
                    break
            else:
                break
            iterate = self._found.iterate
            # From rest, the first iterate is the first to show the size of the solution.
            if energies.strain > 100 * peaks.strain or energies.field > 100 * peaks.field:
                peaks, sizes, renew = peaks.raised(energies), [], False
                self._anderson.forget()
                continue
            largest = _LAST_CORRECTION_AFTER_REUSE if self._anderson.draws_on_earlier_stages else 1
            if share == 1 and sizes[-1] <= largest and self.meets_constraint(forces, stage, peaks, looseness):
                return self._converged(iterate, forces, push, len(sizes))
            renew = is_thorough or share < 1 or _is_too_slow(sizes)
        raise StepFailure

    def _converged(self, iterate: Array, forces: Array, push: float, corrections: int) -> Converged:
        self._wasted = (self._wasted or 0) + max(0, corrections - _USUAL_ITERATIONS)
        return Converged(iterate, forces, push)


def _is_too_slow(sizes: list[float]) -> bool:
    """Whether corrections of these sizes, in tolerances, would cost more to finish than a new factorisation."""
    if len(sizes) < 3:
        return sizes[-1] > 4 * sizes[0]
    rate = (min(sizes[-2:]) / sizes[0]) ** (1 / (len(sizes) - 1))
    if rate > 1 or len(sizes) > 1.5 * _FACTORISATION_COST:
        return True
    return len(sizes) > 3 and min(sizes[-2:]) * rate**_FACTORISATION_COST > 1
