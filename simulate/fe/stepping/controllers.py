"""The controllers of the finite elements' time steps. Each takes its state, and returns the next one."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Protocol

from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.integration import control as rules
from dielast.simulate.integration import step_size
from dielast.simulate.integration.breakpoints import even_steps
from dielast.simulate.integration.control import Control

_MAX_FAILURES = 12  # in a row
_HEADWAY = 0.02  # of a segment
_USUAL_REJECTIONS = 5  # for their error, in one segment
_FLOWING = 0.2  # of the time in which the stored energy would be dissipated, at a tolerance of 1
_SECOND_STEP = 1.3  # times the first of a segment
_STEADY = 0.95, 1.2  # the ratios within which a step is kept as it is
_IMPULSE = 0.02  # of the response time, in which sound crosses the body twice and shear waves hardly start
_CLOCK = 1e-8  # of the time since the breakpoint; it keeps the shortest step above the round-off of that time
STUCK = "stuck"  # an ending whose reason the last equilibrium must show


class StepPlan(NamedTuple):
    """A step to try from the level `start`. Times are in s after the breakpoint, in a segment of this `length`."""

    start: TimeLevel
    until: float
    length: float
    looseness: float = 1.0  # a factor on the iteration's tolerance
    is_striding: bool = False  # whether it is too long to tell anything about the stability of its start
    is_forced: bool = False  # whether it passes whatever its error
    shortest: float = 0.0  # the least time that it gives the polarisation to relax
    is_impulse: bool = False  # whether it starts with a blow from a support, and is to pass over that
    push: Array | None = None  # (unknown,), forces beside the loads
    first_row: float = inf  # of the curves in the segment, if it is the first step of that

    @property
    def is_last(self) -> bool:
        return self.until == self.length


class Trial(NamedTuple):
    """What came of a plan. Errors are multiples of the tolerance."""

    end: TimeLevel | None  # None if it found no equilibrium
    met_negative_permittivity: bool  # in a tangent
    error: float = 0.0
    first_error: float = 0.0  # of the segment's first step, which only the second step can show
    first_step: float = 0.0  # s, the length of that one


class Decision(Enum):
    ACCEPT = auto()
    REJECT = auto()
    REDO_FIRST = auto()  # also reject the step before it, which is the first of the segment
    RETRY = auto()  # it does not count as rejected


class Judgement(NamedTuple):
    """The controller's next `state`, what becomes of the step, and any reason to stop after that."""

    state: Any
    decision: Decision
    ending: str | None = None
    statistics: Mapping[str, float] = MappingProxyType({})


class Controller(Protocol):
    """What the time loop asks. It does not look into the `state`."""

    def begin(self, state: Any, length: float, has_kink: bool = True) -> Any:
        """The state at the start of `length` (s) of a segment. If `state` is None, no step has been tried.

        Unless the load `has_kink` there, it goes on smoothly.
        """

    def plan(self, state: Any, start: TimeLevel, length: float) -> tuple[Any, StepPlan]: ...

    def judge(self, state: Any, plan: StepPlan, trial: Trial) -> Judgement: ...


@dataclass(frozen=True)
class ErrorControl:
    """Steps whose errors are within the `tolerance`."""

    patience: ClassVar[int] = 1  # times `step_size.most_attempts`

    tolerance: float

    def begin(self, state: Control | None, length: float, has_kink: bool = True) -> Control:
        if state is None:
            return Control(length / 8 * (self.tolerance / 1e-3) ** (1 / 3))
        # Only a segment much shorter than the last steps is taken whole, and a kink starts a transient.
        if length >= state.proposed / 4:
            state = rules.proposing(state, min(state.proposed / (2 if has_kink else 1), length / 2))
        return rules.entered(state)

    def plan(self, state: Control, start: TimeLevel, length: float) -> tuple[Control, StepPlan]:
        if state.step == inf and (solid := start.state.solid).power > 0:  # it may be relaxing already
            flowing = _FLOWING * self.tolerance ** (1 / 3) * solid.energy_scales[0] / solid.power
            state = rules.proposing(state, min(state.proposed, max(flowing, state.proposed / 1000)))
        state, until = rules.planned(state, start.elapsed, length, _HEADWAY)
        # The iteration's residual can pass for a step's error, and keep steps short.
        looseness = 1.0 if state.rejections <= _USUAL_REJECTIONS else 0.1
        is_striding = state.step > 0.01 * start.elapsed and state.failures < 4
        return state, StepPlan(start, until, length, looseness, is_striding)

    def judge(self, state: Control, plan: StepPlan, trial: Trial) -> Judgement:
        elapsed = plan.start.elapsed
        if trial.end is None:
            # The first step of a segment is a guess, and on a long hold may be out by many decades.
            state, decision = (
                rules.failed(state, 3 ** (1 if elapsed else state.failures + 1)),
                Decision.REJECT,
            )
        elif trial.first_error > 1:
            steps = (state.step, trial.error), (trial.first_step, trial.first_error)
            state = rules.proposing(state, min(step * step_size.step_factor(error) for step, error in steps))
            decision, elapsed = Decision.REDO_FIRST, 0.0
        else:
            decision = Decision.ACCEPT if trial.error <= 1 or plan.is_forced else Decision.REJECT
            most = state.proposed
            state = rules.judged(state, trial.error, decision is Decision.ACCEPT)
            if not (elapsed or plan.is_last):  # the error of its outputs is not known yet
                state = rules.proposing(state, min(state.proposed, _SECOND_STEP * most))
        if decision is not Decision.ACCEPT and self._is_stuck(state, elapsed, plan.length):
            return Judgement(state, decision, STUCK)
        is_through = decision is Decision.ACCEPT and plan.is_last
        is_exhausted = (
            state.attempts > self.patience * step_size.most_attempts(self.tolerance) and not is_through
        )
        return Judgement(state, decision, "too_many_steps" if is_exhausted else None)

    def _is_stuck(self, state: Control, elapsed: float, length: float) -> bool:
        return state.failures > _MAX_FAILURES or step_size.has_collapsed(
            state.proposed, elapsed, length, self.tolerance
        )


@dataclass(frozen=True)
class DynamicControl(ErrorControl):
    """The same for a body that may ring or snap. Its steps change seldom, since each change needs a new tangent."""

    patience: ClassVar[int] = 100

    response_time: float  # s; however slow the load, the body may move in about this time
    impulses: frozenset[float]  # s; see `impulse_times`

    def _time_scale(self, elapsed: float) -> float:
        return max(min(elapsed, self.response_time), _CLOCK * elapsed)

    def begin(self, state: Control | None, length: float, has_kink: bool = True) -> Control:
        return super().begin(state, length) if state is None else rules.entered(state)

    def plan(self, state: Control, start: TimeLevel, length: float) -> tuple[Control, StepPlan]:
        if start.origin in self.impulses and not start.elapsed:
            step = min(_IMPULSE * self.response_time, length / 4) / 3**state.failures
            planned, plan = super().plan(rules.proposing(state, step), start, length)
            state, plan = (
                rules.proposing(planned, state.proposed),
                plan._replace(is_impulse=True, is_forced=True),
            )
        else:
            state, plan = super().plan(state, start, length)
        # The iteration's error would ring on. Only a step that inertia cannot help tells of a lack of stability.
        return state, plan._replace(
            looseness=0.1, is_striding=state.step > 0.01 * self._time_scale(start.elapsed)
        )

    def judge(self, state: Control, plan: StepPlan, trial: Trial) -> Judgement:
        if trial.end is None:  # ringing takes many steps, but no more failures than anything else
            state = state._replace(attempts=state.attempts + self.patience - 1)
        judgement = super().judge(state, plan, trial)
        if plan.is_impulse and judgement.decision is Decision.ACCEPT:
            return judgement._replace(state=rules.proposing(judgement.state, max(state.proposed, state.step)))
        ratio = judgement.state.proposed / state.step
        if judgement.decision is Decision.ACCEPT and _STEADY[0] < ratio < _STEADY[1]:
            return judgement._replace(state=rules.proposing(judgement.state, state.step))
        return judgement

    def _is_stuck(self, state: Control, elapsed: float, length: float) -> bool:
        return step_size.has_collapsed(state.proposed, self._time_scale(elapsed), length, self.tolerance)


@dataclass(frozen=True)
class EqualSteps:
    """About so many `steps` in the whole `duration` (s). The state is the number that is left in the segment."""

    steps: int
    duration: float

    def begin(self, state: int | None, length: float, has_kink: bool = True) -> int:
        return int(even_steps(length, self.duration, self.steps))

    def plan(self, state: int, start: TimeLevel, length: float) -> tuple[int, StepPlan]:
        until = length if state == 1 else start.elapsed + (length - start.elapsed) / state
        return state, StepPlan(start, until, length, is_forced=True)

    def judge(self, state: int, plan: StepPlan, trial: Trial) -> Judgement:
        if trial.end is None:
            return Judgement(state, Decision.RETRY, "fixed_step_diverged")
        return Judgement(state - 1, Decision.ACCEPT)
