"""The time loop: a march through a load history, from breakpoint to breakpoint.

A `Controller` plans and judges each step, a `Scheme` takes it, and `Stability` says when to check an equilibrium.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from dielast.simulate.fe.equilibrium.continuation import initial_equilibrium
from dielast.simulate.fe.equilibrium.critical import reason_to_stop
from dielast.simulate.fe.equilibrium.newton import EXACT
from dielast.simulate.fe.equilibrium.outcomes import Stop
from dielast.simulate.fe.equilibrium.stability import Refused, Stability, checked
from dielast.simulate.fe.stepping.controllers import STUCK, Controller, Decision, StepPlan, Trial
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.stepping.recorder import Recorder
from dielast.simulate.fe.stepping.scheme import Scheme
from dielast.simulate.fe.stepping.watch import Watch
from dielast.simulate.integration.breakpoints import find_breakpoints, find_kinks

_LITTLE_LATER = 1e-5  # of the time since the breakpoint
_CLOSELY = 1e-3  # of a step


class _Position(NamedTuple):
    """All that a step starts from, so that the march can return to it."""

    segment: int
    levels: tuple[TimeLevel, ...]  # the last few of this segment; before its first step, only `first`
    first: TimeLevel  # of this segment
    scales: Any  # of the scheme's errors
    watched: tuple[Any, ...]  # the state of each watch
    watched_at_first: tuple[Any, ...]
    recorded: int  # `Recorder.count`


class _State(NamedTuple):
    """The state of the loop."""

    position: _Position
    control: Any
    stability: Stability
    recent: tuple[_Position, ...] = ()  # the last few that steps started from; a watch may stop at one
    last_stable: _Position | None = None  # None stands for the state before t = 0
    # Stages are traced until a step has passed this time in s. After a second suspicion that is for good.
    traced_until: float | None = None
    ending: str | Stop | None = None  # why it cannot go on


class March:
    """Drives a `scheme` through the load history into `recorder`, or raises `Stop`."""

    def __init__(
        self, scheme: Scheme, controller: Controller, watches: Sequence[Watch], recorder: Recorder,
        progress: Callable[[float], None],
    ) -> None:  # fmt: skip
        self._scheme, self._controller, self._watches = scheme, controller, watches
        self._recorder, self._progress = recorder, progress
        self._solver, self._statistics = scheme.solver, scheme.solver.statistics
        self._problem, self._time = self._solver.problem, self._solver.problem.factors.time
        self._breakpoints = find_breakpoints(*self._problem.factors, self._solver.tolerance).tolist()
        self._lengths = np.diff(self._time[self._breakpoints]).tolist()
        self._kinks = find_kinks(*self._problem.factors, self._breakpoints).tolist()

    def run(self) -> None:
        state = self._march()
        while state.ending != "too_many_steps" and (closer := self._scheme.closer(state.position.scales)):
            self._scheme = closer
            state = self._march()
        if state.ending:
            raise self._stop(state, state.ending)
        self._report(state.position, has_stopped=False)

    def _march(self) -> _State:
        """From t = 0 as far as it gets."""
        state = self._start(Stability.unknown(self._solver))
        # A watch checks the static stability of a dynamic body.
        if self._problem.is_dynamic:
            state = state._replace(stability=state.stability._replace(checks_often=False))
        while state.position.segment < len(self._lengths) and not state.ending:
            state = self._attempt(state)
        return state

    def _each_watch(self, position: _Position) -> Iterator[tuple[Watch, Any]]:
        return zip(self._watches, position.watched, strict=True)

    def _report(self, position: _Position, has_stopped: bool) -> None:
        for watch, watched in self._each_watch(position):
            self._statistics.update(watch.statistics(watched, has_stopped))

    def _start(self, stability: Stability) -> _State:
        self._recorder.count = 0
        equilibrium, stability = initial_equilibrium(self._solver, stability)
        level = TimeLevel(self._problem, float(self._time[0]), 0.0, equilibrium)
        self._recorder.cover([level])
        self._statistics.raise_peaks(equilibrium)
        watched = tuple(watch.begin(level) for watch in self._watches)
        position = _Position(
            0, (level,), level, self._scheme.first_scales(level), watched, watched, self._recorder.count
        )
        return _State(
            position, self._controller.begin(None, self._lengths[0]), stability.informed(self._solver)
        )

    def _attempt(self, state: _State) -> _State:
        """Try one step, and return the state from which to go on."""
        position = state.position
        control, plan = self._controller.plan(
            state.control, position.levels[-1], self._lengths[position.segment]
        )
        plan = self._with_rows(plan, position) if self._problem.is_dynamic else plan
        for watch, watched in self._each_watch(position):
            if (push := watch.push(watched)) is not None:
                plan = plan._replace(push=push if plan.push is None else plan.push + push)
        stability = state.stability.afresh() if plan.is_striding else state.stability
        try:
            reached, trial, stability = self._try(position, plan, stability)
            calls_for_tracing = False
        except Refused as refusal:
            reached, stability, calls_for_tracing = position, refusal.stability, refusal.calls_for_tracing
            trial = Trial(None, stability.met_negative_permittivity)
        control, decision, ending, statistics = self._controller.judge(control, plan, trial)
        self._statistics.update(statistics)
        self._statistics["rejected_steps"] += decision in (Decision.REJECT, Decision.REDO_FIRST)
        state = state._replace(control=control, stability=stability)
        position = position._replace(scales=self._scheme.after_rejection(position.scales, reached.scales))
        match decision:
            case Decision.ACCEPT:
                state = self._accept(state, reached, plan)
            case Decision.REDO_FIRST:
                position = position._replace(levels=(position.first,), watched=position.watched_at_first)
                state = state._replace(position=position)
            case Decision.RETRY if not ending:
                state = state._replace(stability=stability.afresh())
            case Decision.REJECT if calls_for_tracing:
                until = plan.start.origin + plan.until if state.traced_until is None else inf
                return self._go_back(state)._replace(traced_until=until)
            case Decision.REJECT:
                state = state._replace(position=position)
        stops = (watch.stop(watched) for watch, watched in self._each_watch(state.position))
        if reason := ending or next(filter(None, stops), None):
            return state._replace(ending=reason)
        return state

    def _with_rows(self, plan: StepPlan, position: _Position) -> StepPlan:
        """`plan`, mindful of a row that follows a breakpoint closely, at which a current may still be turning."""
        start, end = (self._time[row] for row in self._rows(position))
        if not plan.start.elapsed:
            plan = plan._replace(first_row=self._recorder.time_to_next_row(start))
        if plan.is_last and self._recorder.time_to_next_row(end) < _CLOSELY * (
            plan.until - plan.start.elapsed
        ):
            # What the iteration leaves of the charge would flow in that short time.
            plan = plan._replace(looseness=min(plan.looseness, 2 * EXACT))
        return plan

    def _rows(self, position: _Position) -> tuple[int, int]:
        """The rows of the load between which the segment of `position` lies."""
        return self._breakpoints[position.segment], self._breakpoints[position.segment + 1]

    def _try(
        self, position: _Position, plan: StepPlan, stability: Stability
    ) -> tuple[_Position, Trial, Stability]:
        levels, stage, stability = self._scheme.step(position.levels, self._rows(position), plan, stability)
        scales, error, first_error = self._scheme.errors(levels, position.scales, plan)
        reaches_breakpoint = plan.is_last and (plan.is_forced or max(error, first_error) <= 1)
        if reaches_breakpoint and stability.is_due_at_breakpoint(position.segment == len(self._lengths) - 1):
            stability = checked(self._solver, stability, stage)
        first_step = plan.start.elapsed - position.first.elapsed
        trial = Trial(levels[-1], stability.met_negative_permittivity, error, first_error, first_step)
        return position._replace(levels=tuple(levels[-5:]), scales=scales), trial, stability

    def _accept(self, state: _State, new: _Position, plan: StepPlan) -> _State:
        old, level, time = state.position, new.levels[-1], self._time
        is_last = plan.is_last
        if state.stability.was_checked_in_step and (old.segment or len(old.levels) > 1):
            state = state._replace(last_stable=old)
        if state.traced_until is not None and level.time > state.traced_until:
            state = state._replace(stability=state.stability.tracing(False), traced_until=inf)
        state = state._replace(recent=(*state.recent[-2:], old))
        self._statistics["steps"] += 1
        self._statistics.raise_peaks(level.state)
        self._progress((level.time - time[0]) / (time[-1] - time[0]))
        is_final = is_last and new.segment == len(self._lengths) - 1
        with self._statistics.timing("watch"):
            watched = tuple(
                watch.after(each, new.levels[-3:], is_final) for watch, each in self._each_watch(new)
            )
        new = new._replace(watched=watched)
        if len(new.levels) > 3 or is_last or plan.is_impulse:
            with self._statistics.timing("record"):
                new = self._record(new, is_smooth=not plan.is_impulse)
        if plan.is_impulse:  # no polynomial leads through it, so the rest is like a segment of its own
            return state._replace(
                position=new._replace(levels=(level,), first=level, watched_at_first=watched)
            )
        if not is_last:
            return state._replace(position=new)
        segment = new.segment + 1
        first = replace(level, origin=float(time[self._breakpoints[segment]]), elapsed=0.0)
        if not is_final:
            control = self._controller.begin(state.control, self._lengths[segment], self._kinks[segment])
            state = state._replace(control=control)
        return state._replace(
            position=new._replace(segment=segment, levels=(first,), first=first, watched_at_first=watched)
        )

    def _record(self, position: _Position, is_smooth: bool = True) -> _Position:
        self._recorder.count = position.recorded
        self._recorder.cover(position.levels, is_smooth)
        return position._replace(recorded=self._recorder.count)

    def _go_back(self, state: _State) -> _State:
        """To the last position that is known to be stable, from which every stage is then checked."""
        position, stability = state.last_stable, state.stability.tracing()
        if position is None:
            return self._start(stability)
        remaining = self._lengths[position.segment] - position.levels[-1].elapsed
        return _State(position, self._controller.begin(None, remaining), stability, last_stable=position)

    def _stop(self, state: _State, reason: str | Stop) -> Stop:
        """End the record at the position of `state`, or at the last one up to the time of a watch's `Stop`."""
        if isinstance(reason, Stop) and reason.args[1] < state.position.levels[-1].time:
            earlier = [each for each in state.recent if each.levels[-1].time <= reason.args[1]]
            state = state._replace(position=earlier[-1] if earlier else state.position)
        last = state.position.levels[-1]
        self._record(state.position)
        self._recorder.stop_at(state.position.levels)
        self._report(state.position, has_stopped=True)
        if isinstance(reason, Stop):
            return reason
        if reason == "fixed_step_diverged":
            reason = state.stability.passed_event or reason
        if reason == STUCK:
            problem, stage, step = self._problem, last.state.at_rest, _LITTLE_LATER * last.elapsed
            if problem.is_dynamic:  # it is not at rest, and its inertia holds it for so short a time
                step = _LITTLE_LATER * min(last.elapsed or problem.factors.duration, problem.response_time)
            later = problem.factors.at(self._rows(state.position), last.elapsed + step)
            ahead = stage._replace(load_factors=later, step=step)
            stage = last.state.reached_in(step, problem) if problem.is_dynamic else stage
            reason = reason_to_stop(self._solver, state.stability, last.state.iterate, stage, ahead)
        return Stop(reason, last.time, last.voltage)
