"""Solve a case whose specimen is a material point."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dielast.simulate import endings
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.loading import History
from dielast.simulate.cases.solvers import Paper
from dielast.simulate.cases.specimens import Point
from dielast.simulate.compilation import working_clock
from dielast.simulate.constitutive.layout import tabulate
from dielast.simulate.constitutive.material import Material
from dielast.simulate.integration.breakpoints import even_steps, find_breakpoints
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


def solve_point(case: Case, progress: Callable[[float], None] | None = None) -> Result:
    """Integrate the homogeneous test of `case`."""
    started, specimen = working_clock(), case.specimen
    assert isinstance(specimen, Point)
    support = Support(MODES[specimen.mode], specimen.control == "force", float(specimen.force), 1.0)
    count = case.solver.steps if isinstance(case.solver, Paper) else None
    curves, end, time = integrate(
        case.material, support, case.loading.history(), case.output_times(), case.tolerance, count, progress
    )
    statistics = Counts(*end.counts)._asdict()
    statistics |= {"untested_share": 1.0} if statistics.pop("is_untested") else {}
    result = Result(
        "ok",
        curves={name: curves[name] for name in _UNITS},
        units=dict(_UNITS),
        statistics=statistics | {"seconds": working_clock() - started},
    )
    if end.ending != march.COMPLETED:
        now, carried = Instant(*end.now), None
        if not (end.recorded or now.voltage) and support.force_controlled and support.force:
            carried = "force", now.force / support.force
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
) -> tuple[dict[str, NDArray[np.float64]], Position, float]:
    """The curves and `lateral_force` at `times` (n,) in s, the end of the march, and the time of that end.

    With a number of `steps` the method is backward Euler, and otherwise adaptive TR-BDF2.
    """
    time, loads, names = (
        history.time,
        np.stack([history.stretch, history.voltage]),
        [*_UNITS, "lateral_force"],
    )
    breakpoints = find_breakpoints(time, loads, tolerance)
    fixed = breakpoints[:0] if steps is None else even_steps(np.diff(time[breakpoints]), np.ptp(time), steps)
    materials, table = tabulate(material), np.empty((len(times) + 1, len(names)))
    work, across = step.workspace(materials), support.prestretch
    work.internal[step.SPARE] = materials.relaxed((1 / across, across**2, 1 / across, 0.0, 0.0, 0.0))
    given = materials.constants, materials.branches[0], tuple(support), tuple(work), time, loads, table
    now = Position(*march.begin(*given))
    while now.ending == march.RUNNING:
        now = Position(*march.advance(*given, breakpoints, fixed, tolerance, times, tuple(now)))
        if progress and now.ending == march.RUNNING:
            progress((time[breakpoints[now.segment]] + now.elapsed - time[0]) / (time[-1] - time[0]))
    curves = dict(zip(names, table[: now.recorded].T.copy(), strict=True))
    return curves, now, time[breakpoints[now.segment]] + now.elapsed
