"""Solve a case on ever finer cells, until the estimated error of the mesh is within its tolerance."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, inf, log

import numpy as np

from dielast.simulate import endings
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.compilation import working_clock
from dielast.simulate.fe.refinement.estimate import CRITICAL_LOAD, DISPLACEMENTS, SAFETY, WAVES
from dielast.simulate.fe.refinement.levels import Level, Levels
from dielast.simulate.fe.refinement.marking import Cells
from dielast.simulate.fe.run import ONE_AT_A_TIME, is_out_of_memory
from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.result import Result

# The budget: so many unknowns or so many times the given ones, whichever is more, in so many refinements.
MOST_UNKNOWNS, MOST_GROWTH, MOST_REFINEMENTS = 100_000, 3, 16
# An estimate may be no larger than the error, so a mesh with so few unknowns aims at this share of the tolerance.
_AIM, _CHEAP = 0.5, 6_000
# Splitting removes just the error that the estimate sees, so a mesh with fewer still aims lower once it is refined.
_LOWER_AIM, _CHEAPER = 0.3, 2_000
# An error that has not been halved twice in a row falls no faster than this power of the unknowns.
_FASTEST = 2.0
_STUCK = 0.7  # of the error two refinements ago
_FAR_OFF = 0.5  # an error that is left on cells that have been refined
_WILD = 2.0  # times the motion; so large an estimate is past the reach of a linearisation
_MOST_MISJUDGED = 4.0  # the factor by which a change may show an estimate to be too small
_SPLIT_ALL_UP_TO = 3_000  # unknowns; to go further on a larger mesh, only the cells to blame are split
_TOO_STRAIGHT = (
    "the cells are too large to follow the curves of the script without folding: add "
    "Mesh.MeshSizeFromCurvature = 24; to it, or more for a thin wall"
)


def solve_controlled(
    case: Case, progress: Callable[[float], None] | None, tolerance: float | None, goes_further: bool
) -> tuple[Result, Geometry | None]:
    """As `solve_truly`. With no `tolerance`, the given cells count as fine enough."""
    with ONE_AT_A_TIME:
        started, levels = working_clock(), Levels(case, progress, tolerance or 0.0)
        try:
            result, cells = (
                _further(levels, tolerance)
                if goes_further or not tolerance
                else _judged(case, levels, tolerance)
            )
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            return endings.OUT_OF_MEMORY, None
    return replace(
        result, statistics={**result.statistics, "seconds": working_clock() - started}
    ), levels.to_pose(cells)


def _further(levels: Levels, tolerance: float | None) -> tuple[Result, Cells]:
    level = _within(levels, tolerance)[0] if tolerance else levels.on(levels.given)
    is_small = level.unknowns <= _SPLIT_ALL_UP_TO or not level.blame.any()
    finer = level.cells.refined(np.ones_like(level.blame) if is_small else level.blame)
    assert finer is not None
    return levels.solve(finer)[0], finer


def _judged(case: Case, levels: Levels, tolerance: float) -> tuple[Result, Cells]:
    level, error, refinements = _within(levels, tolerance)
    script = case.specimen.script if isinstance(case.specimen, Mesh) else None
    straightened = SAFETY * script.curved.straightened if script and script.curved else 0.0
    error = max(error, straightened)
    statistics = {"refinements": float(refinements)} | ({"mesh_error": error} if error < inf else {})
    result = replace(level.result, statistics={**level.result.statistics, **statistics})
    if error <= tolerance:
        return result, level.cells
    if straightened > tolerance:
        until, message = -inf, _TOO_STRAIGHT
    else:
        until, message = levels.holds_until(level), _advice(case, levels, level, error)
    ended = replace(
        result.until(until), status="failed", reason="mesh_too_coarse", message=message, critical_voltage=None
    )
    return ended, level.cells


def _within(levels: Levels, tolerance: float) -> tuple[Level, float, int]:
    """The first level that meets the `tolerance`, or the last in the budget, with its error and its number."""
    level = levels.on(levels.given)
    budget, errors = max(MOST_UNKNOWNS, MOST_GROWTH * level.unknowns), [level.estimate]
    has_waves = any(each.of == WAVES and each.share > tolerance for each in level.findings)
    is_wild = level.result.status == "ok" and any(
        each.of == DISPLACEMENTS and each.share > _WILD for each in level.findings
    )
    is_even = has_waves or is_wild  # no cell is then spared, and the change is the measure
    while len(errors) <= MOST_REFINEMENTS and level.blame.any():
        aim, room = tolerance * (1.0 if is_even else _aim(level, len(errors) > 1)), budget / level.unknowns
        if errors[-1] <= aim or _is_hopeless(level, errors, tolerance * room**_FASTEST):
            break
        blame = level.cells.evenly() if is_even else level.blame
        if not (finer := level.cells.refined(blame, room * len(level.cells.roots))):
            break
        found = levels.on(finer)
        if found.result.reason != level.result.reason and (
            errors[-1] <= tolerance or found.result.reason in endings.UNDECIDED
        ):
            break  # they fold at a corner
        change = levels.change(level, found)
        error = _calibrated(level, found, change)
        if change is not None and is_even:
            error = change if is_wild else max(error, change / 2)
        growth, level, errors = found.unknowns / level.unknowns, found, [*errors, error]
        if is_wild and error > tolerance * 4 ** int(log(budget / level.unknowns, growth)):
            break  # not even an error of second order would fall far enough
    return level, errors[-1], len(errors) - 1


def _aim(level: Level, is_refined: bool) -> float:
    """As a share of the tolerance."""
    if is_refined and level.unknowns < _CHEAPER:
        return _LOWER_AIM
    return _AIM if level.unknowns < _CHEAP else 1.0


def _is_hopeless(level: Level, errors: list[float], reachable: float) -> bool:
    """Whether the `errors` so far fall too slowly. Those up to `reachable` may yet be cured within the budget."""
    if len(errors) < 2 or errors[-1] == inf:
        return False
    is_slow = len(errors) > 2 and errors[-1] > max(reachable, errors[-3] / 4)
    # At a corner that pulls in, each finer mesh does so earlier by about as much.
    is_stuck = errors[-1] > _FAR_OFF or (len(errors) > 2 and errors[-1] > _STUCK * errors[-3])
    return is_slow or (level.result.reason == "pull_in" and is_stuck)


def _calibrated(coarser: Level, finer: Level, change: float | None) -> float:
    """The error of the `finer` level: its estimate, corrected by how the fall of the estimates matches the `change`."""
    if change is None:
        return finer.estimate
    if not finer.findings:
        return SAFETY * change
    ratio = min(change / max(coarser.estimate - finer.estimate, coarser.estimate / 2), _MOST_MISJUDGED)
    # Only the guess at a vibration's drift may turn out too large.
    return max(each.share * max(ratio, min(1.0, SAFETY * ratio), 1 / each.drift) for each in finer.findings)


def _advice(case: Case, levels: Levels, level: Level, error: float) -> str:
    findings, ending = level.findings, level.result.message
    worst = max(findings, key=lambda each: each.share).of if findings else CRITICAL_LOAD
    place = ", ".join(f"{each:.4g}" for each in levels.worst_place(level))
    found = f"on {level.unknowns:,.0f} unknowns, {worst} may still be {f'{error:.1%}' if error < 1 else 'far'} off"
    found += f", mostly due to the cells near ({place}) mm" * bool(findings)
    found += (
        ", and finer cells would exceed the budget or not converge"
        + f" (on the last ones, {ending})" * bool(ending)
    )
    cures = [
        "more specimen.cells"
        if case.specimen.mesh_keys
        else "a finer mesh, of quadrilaterals or hexahedra if it is thin"
    ]
    if worst == CRITICAL_LOAD:
        cures += ["a lower load", "a rubber that stiffens (material.jm) if a corner pulls in"]
    accepted = f"{ceil(100 * error + 0.5) / 100:g}" if error < 0.49 else "null"
    return f"{found}; try {', or '.join(cures)}, or solver.mesh_tolerance={accepted} to accept it"
