"""A floor under the time steps, where the instantaneous permittivity is negative.

Uneven fields grow there within microseconds, and only longer steps follow the smooth solution.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dielast.simulate.constitutive import dielectric
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.stepping.controllers import STUCK, Decision, ErrorControl, Judgement, StepPlan, Trial
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.integration.control import Control, proposing

_DAMPING_STEP = 17.0  # TR-BDF2 damps a mode that grows in the time τ once its step exceeds 11.7 τ


class FloorState(NamedTuple):
    inner: Control
    is_imposed: bool = False  # until the next step is accepted
    was_unresolved: bool = False  # whether the last segment ended with its polarisation not resolved


@dataclass(frozen=True)
class Floor:
    """The `inner` controller, but a step that meets a negative permittivity is not cut below `shortest` (s)."""

    inner: ErrorControl
    shortest: float
    duration: float  # s, of the whole load

    @classmethod
    def under(cls, inner: ErrorControl, problem: Problem) -> "Floor":
        growth_times = map(dielectric.growth_time, _distinct(problem.solid.materials.constants))
        longest = problem.space.largest(max(growth_times, default=0.0))
        return cls(inner, _DAMPING_STEP * longest, problem.factors.duration)

    def begin(self, state: FloorState | None, length: float, has_kink: bool = True) -> FloorState:
        if state is None:
            return FloorState(self.inner.begin(None, length))
        return state._replace(inner=self.inner.begin(state.inner, length, has_kink))

    def plan(self, state: FloorState, start: TimeLevel, length: float) -> tuple[FloorState, StepPlan]:
        inner, plan = self.inner.plan(state.inner, start, length)
        is_imposed = state.is_imposed or start.state.solid.has_negative_permittivity
        if is_imposed:
            plan = plan._replace(
                shortest=self.shortest,
                is_forced=plan.is_forced or min(inner.proposed, inner.step) <= self.shortest,
            )
        return FloorState(inner, is_imposed, state.was_unresolved), plan

    def judge(self, state: FloorState, plan: StepPlan, trial: Trial) -> Judgement:
        step, floor, end = state.inner.step, plan.shortest, trial.end
        is_met = trial.met_negative_permittivity or (
            end is not None and end.state.solid.has_negative_permittivity
        )
        if is_met and not state.is_imposed and step < self.shortest:
            return Judgement(state._replace(is_imposed=True), Decision.RETRY)
        if trial.first_step <= 1.2 * floor:  # `fit_step` may have lengthened the first step
            trial = trial._replace(first_error=0.0)
        inner, decision, ending, _ = self.inner.judge(state.inner, plan, trial)
        if end is None:
            return Judgement(state._replace(inner=inner), decision, ending)
        if (least := floor if decision is Decision.REDO_FIRST else min(floor, 2 * step)) > inner.proposed:
            inner, ending = proposing(inner, least), None if ending == STUCK else ending
        if decision is not Decision.ACCEPT:
            return Judgement(state._replace(inner=inner), decision, ending)

        is_unresolved = bool(floor) and (trial.error > 1 or 2 * step < floor)
        statistics = {"shortest_step": floor} if is_unresolved else {}
        if not plan.is_last:
            return Judgement(FloorState(inner, False, state.was_unresolved), decision, ending, statistics)
        # One such segment beside slower ones is a jump. More of them are a load that the model cannot follow.
        is_unresolved = is_unresolved and end.state.solid.energy_scales[1] > 0
        if is_unresolved and (state.was_unresolved or plan.length == self.duration):
            return Judgement(state, Decision.RETRY, "negative_permittivity", statistics)
        return Judgement(FloorState(inner, False, is_unresolved), decision, ending, statistics)


def _distinct(records: Any) -> Any:
    """Comparing their bytes is far faster than comparing their fields."""
    return records[np.unique(records.view(f"V{records.itemsize}"), return_index=True)[1]]
