"""Solve a case whose specimen is a material point."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dielast.simulate import endings
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.history import History
from dielast.simulate.cases.solvers import Paper
from dielast.simulate.cases.specimens import Point
from dielast.simulate.compilation import working_clock
from dielast.simulate.constitutive.layout import tabulate
from dielast.simulate.constitutive.material import Material
from dielast.simulate.integration.breakpoints import even_steps, find_breakpoints
from dielast.simulate.integration.peaks import NO_RATE, CurvePath, Records, records_of_load, records_on
from dielast.simulate.integration.tr_bdf2 import GAMMA
from dielast.simulate.point import march, step
from dielast.simulate.point.cube import MODES, Instant, Support
from dielast.simulate.point.march import Counts, Position
from dielast.simulate.result import CURVE_UNITS, TRUE_FIELD_UNIT, Result

_UNITS = CURVE_UNITS | {"true_field": TRUE_FIELD_UNIT}
_REASONS = {
    march.DIVERGED: "no_convergence",
    march.PULL_IN: "pull_in",
    march.LIMIT_LOAD: "limit_load",
    march.BREAKDOWN: "breakdown",
    march.TOO_MANY_STEPS: "too_many_steps",
}


_COLUMNS = (*_UNITS, "lateral_force")  # of the march's rows


class _Peaks:
    """It follows the path of a march, on which each step is a parabola."""

    def __init__(self) -> None:
        self.path = np.empty((march.MOST_LEVELS, len(_COLUMNS)))
        self._largest, self._parts = np.zeros(len(_COLUMNS)), list[list[Records]]()

    def follow(self, steps: int) -> None:
        """Take in so many `steps`, with which the march has filled `path`."""
        values, spans = self.path[: 2 * steps + 1], np.full(2 * steps, GAMMA)
        spans[1::2] = 1 - GAMMA  # only their ratio counts, since no curve is a rate
        is_straight = np.array([name in ("time", "dissipated_energy") for name in _COLUMNS])
        corners, rates_of = np.arange(0, len(values), 2), np.full(len(_COLUMNS), NO_RATE)
        path = CurvePath(values[:, 0].copy(), spans, corners, values, is_straight, rates_of)
        self._parts.append(records_on(path, self._largest))

    def records(self) -> dict[str, Records]:
        by_column = zip(_COLUMNS, zip(*self._parts, strict=True), strict=False)
        return {name: np.concatenate(parts) for name, parts in by_column if name in _UNITS and name != "time"}


def solve_point(case: Case, progress: Callable[[float], None] | None = None) -> Result:
    """Integrate the homogeneous test of `case`."""
    started, specimen = working_clock(), case.specimen
    assert isinstance(specimen, Point)
    support = Support(MODES[specimen.mode], specimen.control == "force", float(specimen.force), 1.0)
    count = case.solver.steps if isinstance(case.solver, Paper) else None
    history, peaks = case.loading.history(), _Peaks()
    curves, end, time = integrate(
        case.material, support, history, case.output_times(), case.tolerance, count, progress, peaks
    )
    channels = case.channels
    records = peaks.records() | {
        each.name: records_of_load(history.time, history.loads[each.name], time) for each in channels.loads
    }
    statistics = Counts(*end.counts)._asdict()
    statistics |= {"untested_share": 1.0} if statistics.pop("is_untested") else {}
    result = Result(
        "ok",
        curves={name: curves[name] for name in _UNITS},
        units=dict(_UNITS),
        channels=channels,
        statistics=statistics | {"seconds": working_clock() - started},
    ).with_peaks(records)
    if end.ending != march.COMPLETED:
        now, carried = Instant(*end.now), None
        if not (end.recorded or now.voltage) and support.force_controlled and support.force:
            carried = endings.Load("force"), now.force / support.force
        result = endings.stopped(result, _REASONS[end.ending], time, now.voltage, carried)
    return replace(result, notes=endings.notes_of(result.statistics, result.status, result.reason))


def integrate(
    material: Material,
    support: Support,
    history: History,
    times: NDArray[np.float64],
    tolerance: float,
    steps: int | None = None,
    progress: Callable[[float], None] | None = None,
    peaks: _Peaks | None = None,
) -> tuple[dict[str, NDArray[np.float64]], Position, float]:
    """The curves and `lateral_force` at `times` (n,) in s, the end of the march, and the time of that end.

    With a number of `steps` the method is backward Euler, and otherwise adaptive TR-BDF2.
    """
    time, loads = history.time, np.stack([history.stretch, history.voltage])
    breakpoints = find_breakpoints(time, loads, tolerance)
    fixed = breakpoints[:0] if steps is None else even_steps(np.diff(time[breakpoints]), np.ptp(time), steps)
    materials, table = tabulate(material), np.empty((len(times) + 1, len(_COLUMNS)))
    work, across = step.workspace(materials), support.prestretch
    work.internal[step.SPARE] = materials.relaxed((1 / across, across**2, 1 / across, 0.0, 0.0, 0.0))
    given = materials.constants, materials.branches[0], tuple(support), tuple(work), time, loads, table
    now, path = Position(*march.begin(*given)), peaks.path if peaks else table[:0]
    while now.ending == march.RUNNING:
        before = Counts(*now.counts).steps
        now = Position(*march.advance(*given, breakpoints, fixed, tolerance, times, path, tuple(now)))
        if peaks:
            peaks.follow(Counts(*now.counts).steps - before)
        if progress and now.ending == march.RUNNING:
            progress((time[breakpoints[now.segment]] + now.elapsed - time[0]) / (time[-1] - time[0]))
    curves = dict(zip(_COLUMNS, table[: now.recorded].T.copy(), strict=True))
    return curves, now, time[breakpoints[now.segment]] + now.elapsed
