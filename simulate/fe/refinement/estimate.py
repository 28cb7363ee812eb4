"""The error that a mesh has caused in a solve, as a share, and the cells to blame for it."""

from collections.abc import Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dielast.simulate.constitutive.dielectric import SETTLED
from dielast.simulate.differences import LEAST_MOTION, Scale, scales_of
from dielast.simulate.fe.equilibrium.critical import uneven_forces
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium, StepFailure
from dielast.simulate.fe.problems.problem import Functional
from dielast.simulate.fe.refinement.snapshots import Snapshot, Snapshots
from dielast.simulate.fe.refinement.surplus import Surplus
from dielast.simulate.fe.terms.term import Array, Stage
from dielast.simulate.result import Result

# Bubbles remove nearly all of a smooth error, but only about half of that at a clamp or in a corner.
SAFETY = 2.0
_BLAMED = 0.3  # of the tolerance; smaller errors have no say in where cells are split
_INVERSE_ITERATIONS = 6
_DOUBTFUL = 0.3  # of a mode's amplitude; if the cells' errors could add up to as much, it may be theirs alone
_BUCKLE = 0.3  # the height of a wave over its length and over the root of the strain that it takes up
CRITICAL_LOAD = "the critical load"


class Finding(NamedTuple):
    """An estimated error."""

    share: float
    of: str  # in words
    time: float  # s
    blame: Array | float = 0.0  # as `Surplus.blame` gives it


class _Error(NamedTuple):
    """The first-order error of a state."""

    surplus: Array
    displacements: Array  # (watched node, 3), mm
    curves: dict[str, float]

    def plus(self, other: "_Error", sign: float = 1.0) -> "_Error":
        curves = {name: value + sign * other.curves[name] for name, value in self.curves.items()}
        return _Error(
            self.surplus + sign * other.surplus, self.displacements + sign * other.displacements, curves
        )


class Estimator:
    """For a march that `snapshots` has watched to its `result`. Displacements count at these `points` (point, 3), mm."""

    def __init__(self, snapshots: Snapshots, result: Result, points: Array, tolerance: float) -> None:
        assert snapshots.first is not None
        self._snapshots, self._first, self._tolerance = snapshots, snapshots.first, tolerance
        self._newton = newton = snapshots.newton
        self._problem, self._space, self.surplus = newton.problem, newton.space, Surplus(newton)
        distances = KDTree(points).query(self._space.points)[0]
        self._watched = self._space.displacement_dofs[distances < 1e-9 * self._space.extent]
        self.knee = snapshots.end_at_knee() if self._has_rounded_a_bifurcation() else None
        self._peaks, self._buckles = snapshots.peaks(), bool(self.knee) or result.reason == "limit_load"
        self._has_ended = bool(self.knee) or (result.status == "unstable" and snapshots.last.count > 0)
        if self._has_ended and all(each is not snapshots.last_to_count for each in self._peaks):
            self._peaks.append(snapshots.last_to_count)
        self._displacements = self._scale_of_displacements()
        self._scales = scales_of([result], self._displacements.peak)

    def _has_rounded_a_bifurcation(self) -> bool:
        """Whether the path bends sharply into a mode that only the asymmetry of the cells has started.

        An imperfect path is steepest at the perfect body's critical load.
        """
        if not (bend := self._snapshots.sharp_bend()):
            return False
        steepest, before = bend
        mode = (
            steepest.level.state.unknowns - steepest.before.state.unknowns
        ) * self._newton.linear.is_moving
        surplus = self._linearise(before.level.state, self._snapshots.time_scale(before))[0].surplus
        dual = self.surplus.of_response(self._response(mode))[0]
        doubt = self._space.total(self.surplus.energies(surplus, dual).sum())
        from dielast.simulate.fe.refinement import control

        if control.DEBUG:
            print("      knee?", doubt / abs(self._space.dot(mode, before.level.state.unknowns)))
        return bool(doubt > _DOUBTFUL * abs(self._space.dot(mode, before.level.state.unknowns)))

    def _largest(self, vectors: Array) -> float:
        return self._space.largest(np.linalg.norm(vectors, axis=1).max(initial=0.0))

    def _scale_of_displacements(self) -> Scale:
        space, start = self._space, self._first.level.state.unknowns
        states = [each.level.state for each in (self._first, *self._peaks)]
        # A confined body hardly moves, so its displacements count against those that its stresses could cause.
        strain = sqrt(max(each.solid.rough.strain for each in states) / self._newton.unit_energy)
        # Before it buckles, they count against a deflection that would relieve those.
        least = space.extent * max(LEAST_MOTION * strain, _BUCKLE * sqrt(strain) * self._buckles)
        peak = max(
            least, 1e-12 * space.extent, *(self._largest(each.unknowns[self._watched]) for each in states)
        )
        motion = max(self._largest((each.unknowns - start)[self._watched]) for each in states)
        return Scale(peak, max(motion, least, LEAST_MOTION * peak))

    def _linearise(self, state: Equilibrium, step: float) -> tuple[_Error, bool]:
        """The error of `state` if its loads had come about in this `step` (s), and whether it stays stable."""
        while True:
            self._stage = (
                state.at_rest._replace(step=step)
                if step in (0, SETTLED)
                else state.reached_in(step, self._problem)
            )
            try:
                is_stable = self.surplus.linearise(state, self._stage)
                break
            except StepFailure:
                if not step:
                    raise
                step = (
                    step / 4 if 1e-6 < step / self._problem.factors.duration <= 1 else 0.0
                )  # its rates cannot last so long
        self._state, self._is_factorised, surplus = state, False, self.surplus.of_state
        sources = self.surplus.sources(surplus)
        curves = {
            name: self._space.dot(each.weights, sources[each.source])
            for name, each in self._problem.functionals.items()
            if not each.rate_of
        }
        return _Error(surplus, sources["unknowns"][self._watched], curves), is_stable

    def _factorise(self, state: Equilibrium, stage: Stage) -> None:
        self._newton.forces(state.iterate, stage)
        self._newton.factorise(stage)

    def _response(self, load: Array) -> Array:
        """That of the given space, with the tangent of the last state."""
        if not self._is_factorised:
            self._factorise(self._state, self._stage)
            self._is_factorised = True
        return self._newton.linear.solve(-load)

    def findings(self) -> Iterator[Finding]:
        first, surplus = self._first, self.surplus
        start, is_relaxed = first.level.state, self._problem.solid.origin is not None
        is_loaded = (
            is_relaxed or start.solid.rough.whole + start.solid.rough.field > 1e-20 * self._newton.unit_energy
        )
        is_viscous = self._problem.solid.materials.branches.size > 0
        at_start = None
        if is_loaded:
            at_start, is_stable = self._linearise(start, SETTLED if is_relaxed and is_viscous else 0.0)
            yield from self._of_outputs(at_start, None, first)
            yield from self._of_stability(first, is_stable)
        for snapshot in self._peaks:
            step, before = self._snapshots.time_scale(snapshot), at_start
            if (
                is_relaxed and is_viscous and snapshot.count
            ):  # the start's error has relaxed, and only its change is stiffer
                before = self._linearise(start, step)[0]
            error, is_stable = self._linearise(snapshot.level.state, step)
            change = error if before is None else error.plus(before, -1.0)
            yield from self._of_outputs(
                change if at_start is None else change.plus(at_start), change, snapshot
            )
            yield from self._of_stability(snapshot, is_stable)
            if (
                self._has_ended
                and not self.knee
                and snapshot is self._snapshots.last_to_count
                and snapshot.count
            ):
                share = SAFETY * self._lead(snapshot, surplus.strains(change.surplus))
                yield self._finding(share, CRITICAL_LOAD, snapshot, change.surplus, change.surplus)

    def _finding(self, share: float, of: str, at: Snapshot, surplus: Array, dual: Array) -> Finding:
        blame = self.surplus.blame(surplus, dual) if share > _BLAMED * self._tolerance else 0.0
        return Finding(share, of, at.level.time, blame)

    def _of_outputs(self, error: _Error, change: _Error | None, at: Snapshot) -> Iterator[Finding]:
        """The worst error among the displacements, and the worst among the curves."""
        safety = SAFETY * (self._snapshots.accumulation if change else 1.0)
        pairs = [(error, SAFETY, "peak"), *([(change, safety, "motion")] if change else [])]
        share, worst = max(
            (
                (factor * self._largest(each.displacements) / getattr(self._displacements, scale), each)
                for each, factor, scale in pairs
            ),
            key=lambda pair: pair[0],
        )
        dual = worst.surplus
        if share > _BLAMED * self._tolerance:
            load, lengths = (
                np.zeros(self._space.size),
                np.linalg.norm(worst.displacements, axis=1, keepdims=True),
            )
            load[self._watched] = worst.displacements * (lengths / self._largest(lengths)) ** 6
            dual = self.surplus.of_response(self._response(load))[0]
        yield self._finding(share, "the displacements", at, worst.surplus, dual)

        # Displacements at probes and hubs are among those above.
        shares = {
            name: SAFETY * abs(value) / self._scales[name].peak
            for name, value in error.curves.items()
            if name in self._scales and self._scales[name].motion is None
        }
        if shares:
            name, dual = max(shares, key=lambda name: shares[name]), error.surplus
            if shares[name] > _BLAMED * self._tolerance:
                dual = self._dual(self._problem.functionals[name], error.surplus)
            yield self._finding(shares[name], f"the curve {name}", at, error.surplus, dual)

    def _dual(self, functional: Functional, surplus: Array) -> Array:
        """The surplus of the solution that tells how a load anywhere changes a `functional`."""
        response, moved = (
            self._response(functional.weights),
            functional.weights * self._problem.dirichlet.is_held,
        )
        if functional.source in ("forces", "reactions"):
            if not self._space.dot(moved, moved):
                return surplus
            response = self._newton.linear.follow(moved)
        return self.surplus.of_response(response)[0]

    def _remaining(self, snapshot: Snapshot, until: Equilibrium) -> float:
        """The change of the loads from `snapshot` on, over their peaks up to the end."""
        factors, last = self._problem.factors, self._snapshots.last.level
        peaks = np.abs([*factors.values.T[factors.time <= last.time], last.state.load_factors]).max(axis=0)
        return float(
            (
                np.abs(until.load_factors - snapshot.level.state.load_factors)[peaks > 0] / peaks[peaks > 0]
            ).max()
        )

    def _lead(self, snapshot: Snapshot, strains: Array) -> float:
        """By what share of the load these further `strains` run ahead, where the strain grows most before the end."""
        size, state = self._space.size, snapshot.level.state
        onwards = (self._snapshots.last.level.state.iterate - state.iterate)[size:] ** 3
        lately = (state.iterate - snapshot.before.state.iterate)[size:]
        ahead, rate = (abs(self._space.total(onwards @ each)) for each in (strains, lately))
        return min(1.0, self._remaining(snapshot, snapshot.before.state) * ahead / rate) if rate else 0.0

    def _of_stability(self, at: Snapshot, is_stable: bool) -> Iterator[Finding]:
        """Whether the mesh delays an instability, by the stiffness that it adds to the softest mode."""
        is_last = self._has_ended and at is self._snapshots.last_to_count
        remaining = self._remaining(at, self._snapshots.last.level.state) if is_last else 1.0
        if not is_stable:
            mode = self.surplus.of_unstable_mode()
            yield self._finding(min(1.0, SAFETY * remaining), CRITICAL_LOAD, at, mode, mode)
            return
        if is_last:
            last = self._snapshots.last.level.state
            self._factorise(last, last.reached_in(self._stage.step, self._problem))
            self._is_factorised = True
        load, is_moving = uneven_forces(self._space), self._newton.linear.is_moving
        for _ in range(_INVERSE_ITERATIONS):
            load = self._response(load) * is_moving
            load /= sqrt(self._space.dot(load, load)) or 1.0
        self._is_factorised &= not is_last
        response = self._response(load)
        surplus, gain = self.surplus.of_response(response)
        softening = SAFETY * abs(gain / (self._space.dot(load, response) + gain or 1.0))
        if is_last or softening > 1:
            yield self._finding(min(1.0, remaining * softening), CRITICAL_LOAD, at, surplus, surplus)
