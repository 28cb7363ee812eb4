"""The compiled march of the cube through a load history. It pauses now and then, so that Python sees signals.

It shares its controller with the finite elements, but not their loop, in which Python would take longer than a step.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive import dielectric, law, learned
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.integration import control as rules
from dielast.simulate.integration import step_size, tr_bdf2
from dielast.simulate.integration.breakpoints import load_at
from dielast.simulate.integration.control import Control
from dielast.simulate.jit import inlined, kernel, routine
from dielast.simulate.point import step
from dielast.simulate.point.cube import (
    BROKEN_DOWN,
    FOUND,
    NOT_STABLE,
    Instant,
    Support,
    has_unknowns,
    instant,
    true_field,
)
from dielast.simulate.point.step import END, SPARE, START, Workspace

RUNNING, COMPLETED, DIVERGED, PULL_IN, LIMIT_LOAD, TOO_MANY_STEPS, BREAKDOWN = range(7)
_STEPS_AT_A_TIME = 20_000  # about a tenth of a second
MOST_LEVELS = 2 * _STEPS_AT_A_TIME + 1  # that `advance` passes through
_PATIENCE = 100  # times `step_size.most_attempts`, because a point's steps are cheap
_CUT = 10.0  # of a step that found no equilibrium
_NO_STEP_YET = Control()[:]
_RUNAWAY_STRETCH = 30.0  # no rubber survives it


class Counts(NamedTuple):
    """The statistics of a march."""

    steps: int
    rejected_steps: int
    det_cv_error: float
    is_untested: bool  # see `learned.is_untested`


class Position(NamedTuple):
    """Where the march stands. The internal variables of `now` are in the workspace's row `START`.

    It passes between Python and the kernels as plain tuples, also within.
    """

    ending: int
    recorded: int  # how many rows of the table are filled
    segment: int
    elapsed: float  # s since the start of the segment
    control: Any  # a `Control`
    now: Any  # an `Instant`
    first: Any  # the same at the start of the segment
    speed: float  # the rate of logarithmic stretch in the last step, 1/s
    scales: tuple[float, float]  # the peak mechanical and electric energies, µJ
    dissipated: float  # µJ
    work: float  # µJ
    counts: Any  # a `Counts`


@inlined
def _plain(now: Instant) -> Any:
    return (*now[:-1], now.state[:])


@inlined
def _named(plain: Any) -> Instant:
    stretch, width, voltage, force, charge, lateral_force, state = plain
    return Instant(stretch, width, voltage, force, charge, lateral_force, law.State(*state))


@inlined
def _instability(m: Any, now: Instant) -> int:
    return PULL_IN if dielectric.is_softening(m, now.state.C, now.state.E) else LIMIT_LOAD


@inlined
def _ending(m: Any, support: Support, now: Instant, verdict: int, runs_away: bool) -> int:
    """Why no step leads on from `now`, if the shortest one had this `verdict`."""
    if verdict == BROKEN_DOWN:
        return BREAKDOWN
    folds = has_unknowns(support) and (verdict == NOT_STABLE or runs_away)
    return _instability(m, now) if folds else DIVERGED


@inlined
def _is_untested(m: Any, now: Instant) -> bool:
    return learned.is_untested(m, t.trace(now.state.C), now.state.C, now.state.E)


@routine
def _initial_equilibrium(
    m: Any, branches: NDArray, support: Support, stretch: float, voltage: float, work: Workspace
) -> tuple[Instant, int]:
    """The cube at t = 0, reached from rest by continuation along stable equilibria. The voltage comes last."""
    base, flows = work.internal[SPARE], work.flows[START]
    now = instant(m, branches, support.mode, 1.0, support.prestretch, 0.0, base, 0.0, flows)
    first, is_loaded, done, increment, speed = now, False, 0.0, 1.0, 0.0
    for _ in range(_STEPS_AT_A_TIME):
        share = min(1.0, done + increment)
        carried = 1.0 if is_loaded else share
        partial = Support(
            support.mode,
            support.force_controlled,
            carried * support.force,
            support.prestretch,
            support.goes_slack,
        )
        load = 1 + carried * (stretch - 1), share * voltage * is_loaded
        new, verdict = step.frozen(m, branches, partial, load, now, (0.0, 0.0, 0.0), work)
        if verdict == FOUND and (not has_unknowns(support) or step.distance(now, new) < 0.05):
            now, done, increment, speed = new, share, 2 * increment, step.distance(now, new) / (share - done)
            step.copy_row(work.flows, SPARE, START)
            if done == 1 and (is_loaded or voltage == 0):
                return now, RUNNING
            if done == 1:
                first, is_loaded, done, increment, speed = now, True, 0.0, 1.0, 0.0
        elif increment > 1e-9:
            increment /= 4
        else:
            runs_away = step_size.is_running_away(speed * done, step.distance(first, now))
            return now, _ending(m, support, now, verdict, runs_away)
    return now, TOO_MANY_STEPS


@routine
def _write(row: NDArray, m: Any, time: float, now: Instant, dissipated: float, work: float) -> None:
    stored = law.energies(m, now.state, law.INCOMPRESSIBLE)[0]
    row[:] = (
        time,
        now.stretch,
        now.voltage,
        now.force,
        now.charge,
        stored,
        dissipated,
        work,
        true_field(now),
        now.lateral_force,
    )


@routine
def _loads_at(time: NDArray, loads: NDArray, first: int, last: int, elapsed: float) -> tuple[float, float]:
    return load_at(time, loads[0], first, last, elapsed), load_at(time, loads[1], first, last, elapsed)


@kernel
def begin(
    constants: NDArray, branches: NDArray, conditions: Any, arrays: Any,
    time: NDArray, loads: NDArray, table: NDArray,
) -> Any:  # fmt: skip
    """The `Position` at t = 0. The state at that time, if there is one, is written to `table`.

    `conditions` and `arrays` are a `Support` and a `Workspace` as plain tuples, which numba takes faster.
    The row `SPARE` of the internal variables holds those before t = 0.
    """
    m, support, work = constants[0], Support(*conditions), Workspace(*arrays)
    now, ending = _initial_equilibrium(m, branches, support, loads[0, 0], loads[1, 0], work)
    _write(table[0], m, time[0], now, 0.0, 0.0)
    return Position(
        ending=ending, recorded=1 if ending == RUNNING else 0, segment=0, elapsed=0.0, control=_NO_STEP_YET,
        now=_plain(now), first=_plain(now), speed=0.0,
        scales=step.raised_peaks(m, now, (step_size.RESTING_ENERGY * m.shear_modulus, 0.0)),
        dissipated=0.0, work=0.0, counts=Counts(0, 0, 0.0, _is_untested(m, now))[:],
    )[:]  # fmt: skip


@kernel
def advance(
    constants: NDArray, branches: NDArray, conditions: Any, arrays: Any, time: NDArray, loads: NDArray,
    table: NDArray, breakpoints: NDArray, fixed_steps: NDArray, tolerance: float, times: NDArray, path: NDArray,
    position: Any,
) -> Any:  # fmt: skip
    """Go on from a `position` for a while, fill `table` at `times`, and return the next one.

    `fixed_steps` holds the number of backward Euler steps in each segment, or is empty for adaptive steps.
    Unless it is empty, `path` (MOST_LEVELS, column) gets the rows at `position`, and at both new levels of each step.
    """
    m, support, work = constants[0], Support(*conditions), Workspace(*arrays)
    start = Position(*position)
    ending, count, segment, elapsed = start.ending, start.recorded, start.segment, start.elapsed
    now, at_breakpoint, speed, peaks = _named(start.now), _named(start.first), start.speed, start.scales
    control, dissipated, done = Control(*start.control), start.dissipated, start.work
    steps, rejected, drift, is_untested = start.counts
    most_attempts = _PATIENCE * step_size.most_attempts(tolerance)
    if len(path):
        _write(path[0], m, time[breakpoints[segment]] + elapsed, now, dissipated, done)
    level = 0
    for _ in range(_STEPS_AT_A_TIME):
        first, last = breakpoints[segment], breakpoints[segment + 1]
        length = time[last] - time[first]
        if len(fixed_steps):
            control = rules.entered(rules.proposing(control, length / fixed_steps[segment]))
        control, until = rules.planned(control, elapsed, length, 1.0)
        h = control.step
        end_load = _loads_at(time, loads, first, last, until)
        if len(fixed_steps):
            levels, power, verdict, error = step.euler_step(m, branches, support, now, h, end_load, work)
        else:
            middle_load = _loads_at(time, loads, first, last, elapsed + tr_bdf2.GAMMA * h)
            levels, power, verdict, error = step.adaptive_step(
                m, branches, support, now, h, middle_load, end_load, peaks, work
            )
        row, error = count, error / tolerance
        while error <= 1 and row < len(times) and times[row] - time[first] <= until:
            at = times[row] - time[first]
            s, load = (at - elapsed) / h, _loads_at(time, loads, first, last, at)
            then, verdict = step.between(m, branches, support, levels, tr_bdf2.weights(s), load, work)
            so_far = dissipated + tr_bdf2.dissipated_until(s, h, power)
            _write(table[row], m, times[row], then, so_far, done + step.work_until(s, support, levels))
            row, error = row + 1, error if verdict == FOUND else np.inf
        control = (
            rules.judged(control, error, error <= 1) if verdict == FOUND else rules.failed(control, _CUT)
        )
        if error <= 1:
            count, before = row, (dissipated, done)
            dissipated += tr_bdf2.dissipated_until(1.0, h, power)
            done += step.work_until(1.0, support, levels)
            if len(path):
                s, level = tr_bdf2.GAMMA, level + 2
                so_far = (
                    before[0] + tr_bdf2.dissipated_until(s, h, power),
                    before[1] + step.work_until(s, support, levels),
                )
                _write(path[level - 1], m, time[first] + elapsed + s * h, levels[1], *so_far)
                _write(path[level], m, time[first] + until, levels[2], dissipated, done)
            speed, now, elapsed, steps = step.distance(now, levels[2]) / h, levels[2], until, steps + 1
            step.copy_row(work.flows, END, START)
            peaks, drift = (
                step.raised_peaks(m, now, peaks),
                max(drift, law.volume_drift(m, work.flows[START])),
            )
            is_untested |= _is_untested(m, now)
            if has_unknowns(support) and max(now.stretch, now.width) > _RUNAWAY_STRETCH:
                ending = _instability(m, now)
        else:
            rejected += 1
            if len(fixed_steps) or step_size.has_collapsed(control.proposed, elapsed, length, tolerance):
                runs_away = step_size.is_running_away(speed, step.distance(at_breakpoint, now) / elapsed)
                ending = _ending(m, support, now, verdict, runs_away)
        if ending == RUNNING and elapsed >= length:
            segment, elapsed, control, at_breakpoint, speed = (
                segment + 1,
                0.0,
                rules.entered(control),
                now,
                0.0,
            )
            if segment == len(breakpoints) - 1:
                ending = COMPLETED
                break
        if ending == RUNNING and control.attempts > most_attempts:
            ending = TOO_MANY_STEPS
        if ending != RUNNING:
            if time[first] + elapsed > table[count - 1, 0]:
                _write(table[count], m, time[first] + elapsed, now, dissipated, done)
                count += 1
            break
    return Position(
        ending=ending, recorded=count, segment=segment, elapsed=elapsed, control=control[:],
        now=_plain(now), first=_plain(at_breakpoint), speed=speed, scales=peaks,
        dissipated=dissipated, work=done, counts=Counts(steps, rejected, drift, is_untested)[:],
    )[:]  # fmt: skip
