"""The default scheme: steps of TR-BDF2, with their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dielast.simulate.fe.equilibrium.continuation import refined
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.stability import Stability, solve_stably
from dielast.simulate.fe.stepping import estimates
from dielast.simulate.fe.stepping.controllers import StepPlan
from dielast.simulate.fe.stepping.estimates import Scales
from dielast.simulate.fe.stepping.extrapolation import with_errors
from dielast.simulate.fe.stepping.level import TimeLevel, work_products_of
from dielast.simulate.fe.terms.term import Array, Role, Stage
from dielast.simulate.integration import tr_bdf2
from dielast.simulate.integration.tr_bdf2 import DIAGONAL, FROM_MIDDLE, GAMMA

# Stages. A stability that creep or relaxation has taken away does not come back under the same loads so soon.
_UNCHECKED_IN_A_HOLD = 7
_ROUND_OFF = 1e-13  # of the body's size; no error in a motion is asked to be smaller
_ABOVE_NOISE = 100.0  # nor smaller than so many times the round-off in the equilibrium at t = 0
_CLOSER = 0.1  # of the motion that a march has found; the next one measures errors against no less


@dataclass(frozen=True)
class TrBdf2:
    """A `Scheme`. Each step adds two levels."""

    solver: Newton
    # Of the body's size. Errors are not measured against a smaller motion, or each start from rest would be followed
    # in its least vibrations.
    least_motion: float = 1e-4

    @property
    def _least_in_mm(self) -> float:
        return self.least_motion * self.solver.space.extent

    def closer(self, scales: Scales) -> "TrBdf2 | None":
        extent, first = self.solver.space.extent, scales.first.state
        if scales.motion >= self._least_in_mm:
            return None
        noise = refined(self.solver, first.at_rest, first)[
            1
        ]  # a slender body under load has far more than another
        lowest = max(_ROUND_OFF, _ABOVE_NOISE * noise / extent) / self.solver.tolerance
        least = max(_CLOSER * scales.motion / extent, lowest)
        return replace(self, least_motion=least) if least <= _CLOSER * self.least_motion else None

    def step(
        self, past: Sequence[TimeLevel], rows: tuple[int, int], plan: StepPlan, stability: Stability
    ) -> tuple[list[TimeLevel], Stage, Stability]:
        if plan.is_impulse:
            return self._over_impulse(past[-1], rows, plan, stability)
        levels, stage, stability = self._stages(past, rows, plan, stability)
        return [*levels[:-1], with_errors(self.solver, levels[-3:])], stage, stability

    def _stages(
        self, past: Sequence[TimeLevel], rows: tuple[int, int], plan: StepPlan, stability: Stability
    ) -> tuple[list[TimeLevel], Stage, Stability]:
        problem, start, levels = self.solver.problem, past[-1], list(past)
        h, before = plan.until - start.elapsed, start.onward
        steps = DIAGONAL * h, DIAGONAL * max(h, plan.shortest)
        times = start.elapsed + GAMMA * h, plan.until
        middle_loads, end_loads = (problem.factors.at(rows, elapsed) for elapsed in times)
        leeways = _leeways(plan, middle_loads - start.state.load_factors, end_loads - middle_loads)
        for elapsed, loads, leeway in zip(times, (middle_loads, end_loads), leeways, strict=True):
            if levels[-1] is start:
                bases = (
                    each.internal + term.time_steps(*steps) * each.rates if each.rates.size else each.internal
                    for term, each in zip(problem.terms, before, strict=True)
                )
            else:
                bases = (
                    FROM_MIDDLE * middle.internal + (1 - FROM_MIDDLE) * each.internal
                    if each.rates.size
                    else each.internal
                    for middle, each in zip(levels[-1].state.accounts, before, strict=True)
                )
            stage = Stage(loads, tuple(bases), *steps, plan.push)
            state, stability = solve_stably(
                self.solver,
                stability,
                stage,
                levels[-1].state.unknowns,
                _predict(levels, elapsed),
                plan.looseness,
                leeway,
            )
            levels.append(TimeLevel(problem, start.origin, elapsed, state))
        return [*past, *_with_integrals(levels[-3:])], stage, stability

    def _over_impulse(
        self, start: TimeLevel, rows: tuple[int, int], plan: StepPlan, stability: Stability
    ) -> tuple[list[TimeLevel], Stage, Stability]:
        """A step whose levels all lie after the blow, whose force has no finite value.

        The steps within damp the sound that it makes. Its work is the energy that it leaves in the body.
        """
        levels, ends = [start], []
        for share in (0.15, 0.3, 0.45, GAMMA, 1.0):
            part = plan._replace(until=share * plan.until)
            levels, stage, stability = self._stages(levels[-1:], rows, part, stability)
            ends.append(replace(levels[-1], work=start.work + levels[-1].energy - start.energy))
        return [start, *ends[-2:]], stage, stability

    def first_scales(self, level: TimeLevel) -> Scales:
        return Scales.at_start(self.solver, level)

    def errors(
        self, levels: Sequence[TimeLevel], scales: Scales, plan: StepPlan
    ) -> tuple[Scales, float, float]:
        scales, tolerance = scales.raised(self.solver, levels[-1]), self.solver.tolerance
        if plan.is_impulse:
            return scales, 0.0, 0.0
        error, first_error = estimates.integration_error(levels[-3:], scales.energies), 0.0
        error = max(error, estimates.dynamic_error(levels[-1], scales.sizes_from(self._least_in_mm)))
        error = max(error, estimates.rate_error(levels[-1], scales.rates, plan.start.elapsed, plan.first_row))
        if len(levels) > 3:
            h = plan.until - plan.start.elapsed
            error = max(error, estimates.interpolation_error(levels[-4:], h, scales.outputs))
        elif plan.is_last and estimates.curvature(levels, scales.outputs) > tolerance:
            # This halves the step, because one step alone cannot show its third difference.
            error = max(error, 6 * tolerance)
        if len(levels) == 5:
            first_step = levels[2].elapsed - levels[0].elapsed
            first_error = estimates.interpolation_error(levels[:4], first_step, scales.outputs)
        return scales, error / tolerance, first_error / tolerance

    def after_rejection(self, scales: Scales, tried: Scales) -> Scales:
        # A motion from rest has no size yet, and would be followed in its least vibrations.
        return scales._replace(sizes=tried.sizes)


def _leeways(plan: StepPlan, early: Array, late: Array) -> tuple[int, int]:
    """Those of a step's two stages, in which the loads change by so much. See `solve_stably`."""
    changes = list(zip(early.tolist(), late.tolist(), strict=True))
    if not plan.is_striding or any(a * b < 0 for a, b in changes):  # near a critical point, or at a peak
        return 0, 0
    if plan.is_last or any(a or b for a, b in changes):
        return 1, 0
    return _UNCHECKED_IN_A_HOLD, _UNCHECKED_IN_A_HOLD


def _predict(levels: Sequence[TimeLevel], elapsed: float) -> Array:
    """The iterate by the parabola through the last levels."""
    guess = levels[-1].state.iterate
    if len(levels) == 1:
        return guess
    near, last = levels[-2].elapsed, levels[-1].elapsed
    back = (elapsed - last) / (near - last)
    if len(levels) == 2:
        return (1 - back) * guess + back * levels[-2].state.iterate
    far = levels[-3].elapsed
    back, farther = (
        back * (elapsed - far) / (near - far),
        (elapsed - last) * (elapsed - near) / ((far - last) * (far - near)),
    )
    return (1 - back - farther) * guess + back * levels[-2].state.iterate + farther * levels[-3].state.iterate


def _with_integrals(step: Sequence[TimeLevel]) -> list[TimeLevel]:
    """The two new levels of a `step`, with the work and the dissipation up to them."""
    start, problem = step[0], step[0].problem
    h, power = step[-1].elapsed - start.elapsed, tuple(level.state.power for level in step)
    first, second = map(tuple, work_products_of([level.state for level in step], problem.space))
    # A source also does the work that its resistors dissipate.
    beside = [i for i, term in enumerate(problem.terms) if term.role is not Role.BODY]
    lost = tuple(sum((level.state.accounts[i].power for i in beside), 0.0) for level in step)
    return [
        TimeLevel(
            problem,
            level.origin,
            level.elapsed,
            level.state,
            dissipated=start.dissipated + tr_bdf2.dissipated_until(s, h, power),
            work=start.work
            + tr_bdf2.dissipated_until(s, h, lost)
            + tr_bdf2.work_until(s, first, 1.0, 0.0)
            + tr_bdf2.work_until(s, second, 0.0, 1.0),
        )
        for level, s in zip(step[1:], (GAMMA, 1.0), strict=True)
    ]
