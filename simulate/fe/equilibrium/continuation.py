"""The way to the state at t = 0: the start is released and the loads are applied, without flow."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from dielast.simulate.constitutive.dielectric import SETTLED
from dielast.simulate.endings import Load
from dielast.simulate.fe.equilibrium import critical
from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.newton import EXACT, Newton
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium, StepFailure, Stop
from dielast.simulate.fe.equilibrium.stability import Refused, Stability, checked, solve_stably
from dielast.simulate.fe.terms.term import Array, Stage
from dielast.simulate.integration import step_size

_LOOSE = 30.0  # tolerances; a stage on the way only predicts the next one
# Of the share so far: a step that may meet a limit point, one that has found a bifurcation, and the step past that.
_SHORT, _AT_BIFURCATION, _PAST_BIFURCATION = 0.05, 0.01, 0.03
# Until a path shows its bend it is taken to stiffen, since a guess that goes too far may fold cells.
_FIRST_BEND = 0.15
_RUNAWAY = 20.0  # the growth of the displacement over that of the load, both relative
_BALANCED = 1e-5  # of the largest force on a node
_MOST_SETTLING_STEPS = 10
_SETTLED = 1e-9  # of the body's size; after so small a step of Newton's method, only round-off is left


class _Leg(NamedTuple):
    """A part of the way, on which some loads grow from a share of 0 to 1."""

    stage: Callable[[float], Stage]
    load: Load | None  # what grows, unless it is the voltage
    first_share: float


class _Point(NamedTuple):
    """An equilibrium on a leg, with the divided differences of the path up to it."""

    share: float
    iterate: Array
    slope: Array
    bend: Array
    last_share: float

    @classmethod
    def first(cls, share: float, iterate: Array) -> "_Point":
        return cls(share, iterate, 0 * iterate, 0 * iterate, share)

    def predict(self, share: float) -> Array:
        return self.iterate + (share - self.share) * (self.slope + (share - self.last_share) * self.bend)

    def then(self, share: float, iterate: Array) -> "_Point":
        secant = (iterate - self.iterate) / (share - self.share)
        if self.share > self.last_share:
            bend = (secant - self.slope) / (share - self.last_share)
        else:
            bend = -_FIRST_BEND * secant / (share - self.share)
        return _Point(share, iterate, secant, bend, self.share)


def initial_equilibrium(
    solver: Iteration, stability: Stability, may_buckle: bool = False
) -> tuple[Equilibrium, Stability]:
    """The state at t = 0, or `Stop`. If the body `may_buckle`, it takes the stable branch at a bifurcation.

    If stability may have been lost where it went unchecked, the way is gone again with a check of every stage.
    """
    try:
        return _whole_way(solver, stability, may_buckle)
    except Refused:
        solver.discard_tangent()
        state, traced = _whole_way(solver, stability.informed(solver).afresh().tracing(), may_buckle)
        return state, traced.tracing(stability.is_tracing)


def _whole_way(solver: Iteration, stability: Stability, may_buckle: bool) -> tuple[Equilibrium, Stability]:
    """The loads that are `Start.late` follow the others. Voltages are last, so that a critical one holds under all."""
    problem, given = solver.problem, stability
    start, after, bases = problem.start, problem.factors.values[:, 0], problem.start_bases()
    before = start.factors + np.zeros(len(after))
    late = *start.late, *((each, None) for each in problem.voltage_factors)
    names = {each: name for each, name in late if before[each] != after[each]}
    waiting = list(names)

    def stage(share: float, growing: int | None = None) -> Stage:
        """At a `share` of one of the `waiting` factors, or of all the others."""
        shares = np.full(len(after), share if growing is None else 1.0)
        for place, factor in enumerate(waiting):
            shares[factor] = share if factor == growing else growing in waiting[place:]
        return Stage(np.where(shares == 1, after, before + shares * (after - before)), bases, 0.0, SETTLED)

    iterate, imbalance, stability = _start(solver, stability, stage(0.0), may_buckle)
    leg = _Leg(
        lambda share: stage(share)._replace(imbalance=(1 - share) * imbalance),
        Load(start.loads),
        start.first_share,
    )
    state, stability = _follow(solver, stability, leg, iterate, may_buckle)
    for factor, name in names.items():
        try:
            leg = _Leg(partial(stage, growing=factor), name, 1.0)
            state, stability = _follow(solver, stability, leg, state.iterate, may_buckle)
        except Stop as stop:
            # A large body that takes no voltage at all may have lost its stability, unchecked, under the loads.
            if stop.voltage != problem.voltage(before) or given.is_complete:
                raise
            raise Refused(stability, is_suspect=True) from None
    return _settled(solver, state, bases) if problem.mass else state, stability


def _settled(solver: Iteration, state: Equilibrium, bases: tuple[Array, ...]) -> Equilibrium:
    """`state` to round-off. What the iteration leaves would set a mass ringing, and could outweigh a small motion."""
    stage, last = Stage(state.load_factors, bases, 0.0, SETTLED), np.inf
    for _ in range(_MOST_SETTLING_STEPS):
        state, change = refined(solver, stage, state)
        if not _SETTLED * solver.space.extent < change < last:
            break
        last = change
    return state


def refined(solver: Iteration, stage: Stage, state: Equilibrium) -> tuple[Equilibrium, float]:
    """The `state` that solves `stage`, after a step with a new tangent, and how far a node has moved in mm."""
    solver.discard_tangent()
    try:
        new = solver.solve(stage, state.iterate)
    except StepFailure:
        return state, 0.0
    moved = np.abs(new.unknowns - state.unknowns)[solver.space.is_displacement]
    return new, solver.space.largest(moved.max(initial=0.0))


def _start(
    solver: Iteration, stability: Stability, unloaded: Stage, may_buckle: bool
) -> tuple[Array, Array, Stability]:
    """An iterate, and the forces (unknown,) that keep it in equilibrium in the `unloaded` stage."""
    x, solid = solver.problem.start.unknowns, solver.solid
    if solid.origin is not None:
        return solid.iterate_of(x, solid.origin), 0 * x, stability
    forces = solver.forces(x, unloaded)[0]
    imbalance = solver.imbalance(x, unloaded, forces)
    free, every = (
        solver.space.largest(np.abs(each[solver.space.displacement_dofs]).max(initial=0.0))
        for each in (imbalance * ~solver.problem.dirichlet.is_held, forces)
    )
    if solid.prestretch is None or free <= _BALANCED * every:
        return solid.iterate_of(x), imbalance, stability

    # Forces that held the mesh's shape would not turn with the body, and could buckle it. So the pre-stretch grows.
    leg = _Leg(lambda share: unloaded._replace(prestretch=share), Load("pre-stretch"), 1.0)
    solver.forces(0 * x, leg.stage(0.0))
    state, stability = _follow(solver, stability, leg, solid.iterate_of(0 * x), may_buckle)
    return state.iterate, 0 * x, stability


def _follow(
    solver: Iteration, stability: Stability, leg: _Leg, start: Array, may_buckle: bool
) -> tuple[Equilibrium, Stability]:
    point, step = _Point.first(0.0, start), leg.first_share / (3 if stability.is_tracing else 1)
    reason = "too_many_steps"
    for _ in range(step_size.most_attempts(solver.tolerance)):
        # Increments are relative to the load so far: a thin film bends in the first millionth of its load.
        if step_size.has_collapsed(step, point.share, 1.0, 1e-3):
            stages = leg.stage(point.share), leg.stage(point.share + step)
            reason = critical.reason_to_stop(solver, stability, point.iterate, *stages)
            if reason == "no_convergence" and _is_running_away(solver, leg, point, start):
                reason = "limit_load"
            break
        share = min(1.0, point.share + step)
        try:
            state, stability = _step(
                solver, stability, leg, point, share, is_short=step <= _SHORT * point.share
            )
            if may_buckle and share == 1:  # a relaxed start is never traced back to
                stability = checked(solver, stability, leg.stage(share))
        except Refused as refusal:
            stability = refusal.stability
            if refusal.calls_for_tracing:
                raise
            is_near = step <= _AT_BIFURCATION * point.share
            step = (share - point.share) / (3 if point.share or step > 0.01 else 30)
            if not (may_buckle and is_near and stability.unstable_modes > 0 and not stability.near_event):
                continue
            share = min(1.0, (1 + _PAST_BIFURCATION) * point.share)
            beside, stability = _buckle(solver, stability, leg, point, share, start)
            if beside is None:
                may_buckle = False
                continue
            state, point, step = beside, _Point.first(share, beside.iterate), _PAST_BIFURCATION * share
        else:
            point, step = point.then(share, state.iterate), 1.5 * step
        if share == 1:
            return state, stability
    voltage = solver.problem.voltage(leg.stage(point.share).load_factors)
    raise Stop(reason, solver.problem.factors.time[0], voltage, (leg.load, point.share) if leg.load else None)


def _is_running_away(solver: Iteration, leg: _Leg, point: _Point, start: Array) -> bool:
    """Whether a spring has taken away the body's stiffness. Its path has then no limit point, but no bound either."""
    space = solver.space
    moved, speed = (
        each[: space.size] * space.is_displacement for each in (point.iterate - start, point.slope)
    )
    is_spring = leg.load is not None and leg.load.rate is not None
    return is_spring and point.share**2 * space.dot(speed, speed) > _RUNAWAY**2 * space.dot(moved, moved)


def _step(
    solver: Iteration, stability: Stability, leg: _Leg, point: _Point, share: float, is_short: bool
) -> tuple[Equilibrium, Stability]:
    stage, guess = leg.stage(share), point.predict(share)
    if point.share:  # the first step of a leg can use the last leg's tangent
        solver.discard_tangent()
    if is_short:  # a limit point may be near, and its place is a result
        return solve_stably(solver, stability, stage, point.iterate, guess, 0.01)
    state, stability = solve_stably(
        solver, stability.afresh(), stage, point.iterate, guess, _LOOSE if share < 1 else 1.0
    )
    # Beyond an unstable iterate may lie another branch, such as that of a hub which is pushed the other way.
    if stability.met_unstable_iterate:
        space = solver.space
        moved = (state.unknowns - point.iterate[: space.size]) * space.is_displacement
        if space.dot(moved, point.slope) <= 0:
            raise Refused(stability)
    return state, stability


def _buckle(
    solver: Iteration, stability: Stability, leg: _Leg, point: _Point, share: float, start: Array
) -> tuple[Equilibrium | None, Stability]:
    """The buckled state at `share`, if the path has a bifurcation between `point` and there."""
    assert isinstance(solver, Newton)
    stage = leg.stage(share)
    with suppress(StepFailure, Refused):
        beside = critical.buckled(solver, stage, point.predict(share), start)
        state, stability = solve_stably(solver, stability, stage, point.iterate, beside, EXACT)
        stability = checked(solver, stability, stage).afresh()
        solver.statistics.setdefault("buckled_at_share", point.share)
        return state, stability
    return None, stability.informed(solver)
