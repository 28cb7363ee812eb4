"""The paper's scheme: backward Euler steps, with no estimate of their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.stability import Stability, solve_stably
from dielast.simulate.fe.stepping.controllers import StepPlan
from dielast.simulate.fe.stepping.level import TimeLevel, work_products_of
from dielast.simulate.fe.terms.term import Stage


@dataclass(frozen=True)
class BackwardEuler:
    """A `Scheme`. Each step adds one level."""

    solver: Iteration

    def step(
        self, past: Sequence[TimeLevel], rows: tuple[int, int], plan: StepPlan, stability: Stability
    ) -> tuple[list[TimeLevel], Stage, Stability]:
        problem, start = self.solver.problem, past[-1]
        h = plan.until - start.elapsed
        stage = Stage(problem.factors.at(rows, plan.until), start.state.at_rest.bases, h, h)
        state, stability = solve_stably(
            self.solver, stability, stage, start.state.unknowns, start.state.unknowns
        )
        before, after, _ = work_products_of([start.state, state, state], problem.space)[0]
        work = start.work + (before + after) / 2
        end = TimeLevel(problem, start.origin, plan.until, state, start.dissipated + h * state.power, work)
        return [*past, end], stage, stability

    def first_scales(self, level: TimeLevel) -> None:
        return None

    def errors(self, levels: Sequence[TimeLevel], scales: None, plan: StepPlan) -> tuple[None, float, float]:
        return None, 0.0, 0.0

    def after_rejection(self, scales: None, tried: None) -> None:
        return None

    def closer(self, scales: None) -> None:
        return None
