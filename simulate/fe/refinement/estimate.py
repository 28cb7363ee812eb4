"""The error that a mesh has caused in a solve, as a share, and the cells to blame for it."""

from collections.abc import Iterator
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack
from scipy.spatial import KDTree

from dielast.simulate.constitutive.dielectric import SETTLED
from dielast.simulate.differences import LEAST_MOTION, Scale, scales_of
from dielast.simulate.fe.discretisation import locating
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium
from dielast.simulate.fe.problems.problem import Functional
from dielast.simulate.fe.refinement.knees import Knees
from dielast.simulate.fe.refinement.snapshots import Snapshot
from dielast.simulate.fe.refinement.surplus import Surplus
from dielast.simulate.fe.terms.motion import RubberMass
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.result import Result

# Bubbles remove nearly all of a smooth error, but only about half of that at a clamp or in a corner.
SAFETY = 2.0
_BLAMED = 0.3  # of the tolerance; smaller errors have no say in where cells are split
_AT_REST, _ROUND_OFF = 1e-3, 1e-20  # a start with this share of the later energy, or of that of a unit strain
_BUCKLE = 0.3  # the height of a wave, over its length and over the root of the strain that it takes up
DISPLACEMENTS, CRITICAL_LOAD, WAVES = "the displacements", "the critical load", "the waves"


class Finding(NamedTuple):
    """An estimated error."""

    share: float
    of: str  # in words
    time: float  # s
    blame: Array | float = 0.0  # as `Surplus.blame` gives it
    drift: float = 1.0  # by this factor, the share may be too large a guess at what a vibration adds up to


class Estimator:
    """For a march that has been watched to its `result`. Displacements count at `nodes` (node, 3) and at probes."""

    def __init__(self, watch: Knees, result: Result, nodes: Array, tolerance: float) -> None:
        assert watch.first is not None
        self._watch, self._first, self._tolerance, self._surplus = (
            watch,
            watch.first,
            tolerance,
            Surplus(watch.newton, watch.rims),
        )
        self._problem, self._space, self._peaks = watch.newton.problem, watch.newton.space, watch.peaks()
        self._has_ended = result.status == "unstable" and watch.last.steps > 0
        if self._has_ended and all(each is not watch.last_to_count for each in self._peaks):
            self._peaks.append(watch.last_to_count)
        self._watched = self._weights_at(nodes)
        self._displacements = self._scale_of_displacements(bool(watch.knee) or result.reason == "limit_load")
        self._scales = scales_of([result, self._at_peaks(result)], self._displacements.peak)

    def _at_peaks(self, result: Result) -> Result:
        """`result` with the states that are judged for its rows, which its own may miss."""
        levels, functionals = [each.level for each in (self._first, *self._peaks)], self._problem.functionals
        outputs = np.array([level.outputs[-len(functionals) :] for level in levels]).T
        curves = {
            "time": np.array([level.time for level in levels]),
            "stored_energy": self._problem.copies * np.array([level.state.stored_energy for level in levels]),
        }
        return replace(result, curves=curves | dict(zip(functionals, outputs, strict=True)))

    def _weights_at(self, nodes: Array) -> csr_array:
        """The weights (3 × place, unknown of the richer space) of the displacements that count on this rank."""
        space, richer, rims = self._space, self._surplus.space, self._watch.rims
        is_counted = KDTree(nodes).query(space.points)[0] < 1e-9 * space.extent
        is_counted &= ~rims.are_near(space.points)
        self._nodes = int(is_counted.sum())
        at_nodes = eye_array(richer.size, format="csr")[
            richer.of_given[space.displacement_dofs[is_counted]].ravel()
        ]
        is_own = np.arange(richer.size) < richer.owned
        return vstack(
            [
                at_nodes,
                *(csr_array(locating.probe(richer, point)[:3] * is_own) for point in rims.probes.values()),
            ],
            format="csr",
        )

    def _at_places(self, values: Array) -> Array:
        """The displacements (place, 3) in mm, of `values` (unknown of the richer space,)."""
        moved = (self._watched @ values).reshape(-1, 3)
        return np.vstack([moved[: self._nodes], self._space.total(moved[self._nodes :])])

    def _largest(self, vectors: Array) -> float:
        return self._space.largest(np.linalg.norm(vectors, axis=1).max(initial=0.0))

    def _scale_of_displacements(self, buckles: bool) -> Scale:
        space, states = self._space, [each.level.state for each in (self._first, *self._peaks)]
        # A confined body hardly moves, so its displacements count against a share of those that its stresses could
        # cause. Before it buckles, they count against a deflection that would relieve those.
        strain = sqrt(max(each.solid.rough.strain for each in states) / self._watch.newton.unit_energy)
        least = space.extent * max(LEAST_MOTION * strain, _BUCKLE * sqrt(strain) * buckles, 1e-12)
        moved = [self._at_places(self._surplus.space.embedded(each.unknowns)) for each in states]
        peak = max(least, *map(self._largest, moved))
        return Scale(
            peak, max(least, LEAST_MOTION * peak, *(self._largest(each - moved[0]) for each in moved))
        )

    def _error_of(self, state: Equilibrium, step: float) -> tuple[Array, Array]:
        """Its surplus, and the error (functional,) of each functional."""
        self._surplus.linearise(state, step)
        sources, functionals = (
            self._surplus.sources(self._surplus.of_state),
            self._problem.functionals.values(),
        )
        return self._surplus.of_state, np.array(
            [self._space.dot(each.weights, sources[each.source]) for each in functionals]
        )

    def findings(self) -> Iterator[Finding]:
        watch, first, solid = self._watch, self._first, self._problem.solid
        start, has_relaxed = first.level.state, solid.origin is not None and solid.materials.branches.size > 0
        at_start = np.zeros(self._surplus.space.size), np.zeros(len(self._problem.functionals))
        energies = [each.level.state.solid.rough for each in (first, *self._peaks)]
        is_at_rest = energies[0].whole <= max(
            _AT_REST * max(each.whole for each in energies), _ROUND_OFF * watch.newton.unit_energy
        )
        if not (is_at_rest and self._peaks):
            at_start = self._error_of(start, SETTLED if has_relaxed else 0.0)
            yield from self._at(first, *at_start, 0 * at_start[0])
        for snapshot in self._peaks:
            step = watch.time_scale(snapshot)
            # The error of a relaxed start has relaxed too, and only its change meets the viscous stiffness.
            before = self._error_of(start, step) if has_relaxed and not is_at_rest else at_start
            change, curves = (
                now - then
                for now, then in zip(self._error_of(snapshot.level.state, step), before, strict=True)
            )
            yield from self._at(snapshot, at_start[0] + change, at_start[1] + curves, change)

    def _at(self, at: Snapshot, surplus: Array, curves: Array, change: Array) -> Iterator[Finding]:
        """Of the state that was linearised last, whose error has seen this `change` since t = 0."""
        yield self._of_displacements(at, surplus, change)
        yield from self._of_waves(at)
        yield from self._of_curves(at, surplus, curves)
        is_last = self._has_ended and at is self._watch.last_to_count
        yield from self._of_stability(at, is_last)
        if is_last and at.steps and not self._watch.knee:
            yield self._finding(SAFETY * self._lead(at, change), CRITICAL_LOAD, at, change, change)

    def _finding(self, share: float, of: str, at: Snapshot, surplus: Array, dual: Array) -> Finding:
        blame = self._surplus.blame(surplus, dual) if share > _BLAMED * self._tolerance else 0.0
        return Finding(share, of, at.level.time, blame)

    def _of_displacements(self, at: Snapshot, surplus: Array, change: Array) -> Finding:
        peak, motion = self._displacements
        assert motion is not None
        candidates = surplus / peak, change * self._watch.accumulation / motion
        worst = dual = max(candidates, key=lambda each: self._largest(self._at_places(each)))
        errors = self._at_places(worst)
        if (share := SAFETY * self._largest(errors)) > _BLAMED * self._tolerance:
            pulls = errors * (SAFETY * np.linalg.norm(errors, axis=1, keepdims=True) / share) ** 6
            load = self._space.update_ghosts((self._watched.T @ pulls.ravel())[self._surplus.space.of_given])
            dual = self._surplus.of_response(self._surplus.response(load))[0]
        drift = self._watch.accumulation if worst is candidates[1] else 1.0
        return self._finding(share, DISPLACEMENTS, at, worst, dual)._replace(drift=drift)

    def _of_waves(self, at: Snapshot) -> Iterator[Finding]:
        """Waves are too fast by the share of their energy that bubbles would take up, and get ever further ahead."""
        if not (at.steps and (inertial := self._surplus.of_inertia())):
            return
        (surplus, energy), fastest, motion = inertial, self._watch.fastest.state, self._displacements.motion
        (velocities,) = (
            each.rates[0]
            for term, each in zip(self._problem.terms, fastest.accounts, strict=True)
            if isinstance(term, RubberMass)
        )
        assert motion is not None
        way = self._largest(velocities[self._space.displacement_dofs]) * (
            self._watch.last.level.time - self._first.level.time
        )
        share = SAFETY * way / motion * energy / (2 * fastest.kinetic_energy or np.inf)
        yield Finding(min(share, 1.0), WAVES, at.level.time, self._surplus.blame(surplus, surplus), np.inf)

    def _of_curves(self, at: Snapshot, surplus: Array, errors: Array) -> Iterator[Finding]:
        """The worst among the forces, the charges and the conductors' potentials."""
        has_field = at.level.state.solid.rough.field > self._watch.newton.least_field_energy
        responses = self._problem.channels.responses
        left_out = {each.name for each in responses if each.is_motion or (each.is_odd and not has_field)}
        shares = {
            name: SAFETY * abs(error) / self._scales[name].peak
            for (name, functional), error in zip(self._problem.functionals.items(), errors, strict=True)
            if name in self._scales
            and not (name in left_out or functional.is_at_a_point or functional.rate_of)
        }
        if shares:
            name, dual = max(shares, key=lambda name: shares[name]), surplus
            if shares[name] > _BLAMED * self._tolerance:
                dual = self._dual(self._problem.functionals[name], surplus)
            yield self._finding(shares[name], f"the curve {name}", at, surplus, dual)

    def _dual(self, functional: Functional, surplus: Array) -> Array:
        """The surplus of the solution that tells how a load anywhere changes a `functional`."""
        response = self._surplus.response(functional.weights)
        if functional.source in ("forces", "reactions"):
            moved = functional.weights * self._problem.dirichlet.is_held
            if not self._space.dot(moved, moved):
                return surplus
            response = self._watch.newton.linear.follow(moved)
        return self._surplus.of_response(response)[0]

    def _loads_between(self, one: Equilibrium, other: Equilibrium) -> float:
        """The largest change of a load, over its peak up to the end."""
        factors, last = self._problem.factors, self._watch.last.level
        peaks = np.abs([*factors.values.T[factors.time <= last.time], last.state.load_factors]).max(axis=0)
        return float((np.abs(one.load_factors - other.load_factors)[peaks > 0] / peaks[peaks > 0]).max())

    def _lead(self, at: Snapshot, surplus: Array) -> float:
        """By what share of the load a `surplus` runs ahead, where the strain grows most before the end."""
        size, state = self._space.size, at.level.state
        onwards = (self._watch.last.level.state.iterate - state.iterate)[size:] ** 3
        strains = self._surplus.strains(surplus), (state.iterate - at.before.state.iterate)[size:]
        ahead, lately = (abs(self._space.total(onwards @ each)) for each in strains)
        return min(1.0, self._loads_between(state, at.before.state) * ahead / lately) if lately else 0.0

    def _of_stability(self, at: Snapshot, is_last: bool) -> Iterator[Finding]:
        """Whether the mesh delays an instability, by the stiffness that it adds to the softest mode."""
        last, surplus = self._watch.last.level.state, self._surplus
        if self._problem.is_dynamic and surplus.given_modes() > 0:
            return  # the body is snapping, on these cells too
        remaining = self._loads_between(at.level.state, last) if is_last else 1.0
        if self._watch.knee and is_last:
            time, level = self._watch.knee.args[1], self._watch.last.level
            remaining *= (time - at.level.time) / (level.time - at.level.time or np.inf)
        mode = surplus.of_unstable_mode()
        # A stiff mode belongs to a singular point, which matters if that may be what has ended the solve.
        mode = surplus.of_state if mode is None and is_last and not surplus.is_stable else mode
        if mode is not None:
            yield self._finding(min(1.0, SAFETY * remaining), CRITICAL_LOAD, at, mode, mode)
            return
        load = surplus.softest_mode(last if is_last else None)
        response = surplus.response(load)
        added, gain = surplus.of_response(response)
        softening = SAFETY * abs(gain / (self._space.dot(load, response) + gain or 1.0))
        if is_last or softening > 1:
            yield self._finding(min(1.0, remaining * softening), CRITICAL_LOAD, at, added, added)
