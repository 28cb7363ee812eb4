"""Solve a case on ever finer cells, until the estimated error of the mesh is within its tolerance."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from math import inf, log
from typing import NamedTuple

import numpy as np

from dielast.simulate import endings
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.cases.specimens.sheet import Sheet
from dielast.simulate.compilation import working_clock
from dielast.simulate.differences import critical_difference, curve_differences, field_differences
from dielast.simulate.fe.discretisation import numbering
from dielast.simulate.fe.discretisation.stored_mesh import StoredMesh
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import StepFailure
from dielast.simulate.fe.refinement import verdict
from dielast.simulate.fe.refinement.bubbles import edges_of_bubbles
from dielast.simulate.fe.refinement.estimate import DISPLACEMENTS, SAFETY, WAVES, Estimator, Finding
from dielast.simulate.fe.refinement.knees import Knees
from dielast.simulate.fe.refinement.marking import Array, Cells
from dielast.simulate.fe.refinement.rims import Rims
from dielast.simulate.fe.refinement.transfer import on_given_nodes
from dielast.simulate.fe.run import ONE_AT_A_TIME, build_problem, is_out_of_memory, solve_fe
from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.mesh.shapes import edges_of
from dielast.simulate.result import Result

# The budget: so many unknowns or so many times the given ones, whichever is more, in so many refinements.
MOST_UNKNOWNS, MOST_GROWTH, MOST_REFINEMENTS = 100_000, 3, 16
# An estimate may be no larger than the error, so a mesh with so few unknowns aims at this share of the tolerance.
_AIM, _CHEAP = 0.5, 6_000
_FASTEST = (
    2.0  # an error that has not been halved twice in a row falls no faster than this power of the unknowns
)
_WILD = 2.0
_STUCK = 0.7  # of the error two refinements ago
_MOST_MISJUDGED = 4.0
_SPLIT_ALL_UP_TO = 3_000  # unknowns; to go further on a larger mesh, only the cells to blame are split
DEBUG = False


class _Level(NamedTuple):
    """A solve on one mesh."""

    cells: Cells
    result: Result  # with its fields on the given nodes
    findings: list[Finding]  # empty if it has no history from which to estimate
    blame: Array  # (cell, edge)
    watch: Knees | None = None

    @property
    def estimate(self) -> float:
        return max((each.share for each in self.findings), default=inf)

    @property
    def unknowns(self) -> float:
        return self.result.statistics["unknowns"]


class Refiner:
    """The solves of one `case`. With no `tolerance`, the given cells count as fine enough."""

    def __init__(self, case: Case, progress: Callable[[float], None] | None, tolerance: float | None) -> None:
        self._case, self._progress, self._tolerance = case, progress, tolerance
        geometry = import_module(f"dielast.simulate.fe.problems.{case.specimen.fe_problem}").given_cells(case)
        self._given = Cells(geometry, np.arange(len(geometry.cells)))
        self._rims, self._scale = (
            Rims.of(case.specimen),
            case.specimen.scale if isinstance(case.specimen, Mesh) else 1.0,
        )
        self.finer: Geometry | None = None  # the cells of the result, unless the specimen posed them

    def result(self, goes_further: bool) -> Result:
        with ONE_AT_A_TIME:
            started = working_clock()
            try:
                result = self._result(goes_further)
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                return endings.OUT_OF_MEMORY
        return replace(result, statistics={**result.statistics, "seconds": working_clock() - started})

    def _result(self, goes_further: bool) -> Result:
        level, error, refinements = self._level(self._given), inf, 0
        if self._tolerance:
            level, error, refinements = self._within(self._tolerance, level)
        if goes_further:
            is_small = level.unknowns <= _SPLIT_ALL_UP_TO or not level.blame.any()
            finer = level.cells.refined(np.ones_like(level.blame) if is_small else level.blame)
            return self._solve(finer)[0]
        assert self._tolerance
        self.finer = None if self._is_posed(level.cells) else level.cells.geometry
        script = self._case.specimen.script if isinstance(self._case.specimen, Mesh) else None
        straightened = SAFETY * script.curved.straightened if script and script.curved else 0.0
        result, error = level.result, max(error, straightened)
        statistics = {"refinements": float(refinements)} | ({"mesh_error": error} if error < inf else {})
        result = replace(result, statistics={**result.statistics, **statistics})
        if straightened > self._tolerance:
            return verdict.too_straight(result)
        if error > self._tolerance:
            geometry, worst = level.cells.geometry, level.blame.sum(axis=1).argmax()
            place = self._scale * geometry.points[geometry.vertices[worst], : geometry.dimension].mean(axis=0)
            kept = result.until(self._holds_until(level))
            return verdict.too_coarse(kept, level.findings, place, self._case.specimen)
        return result

    def _within(self, tolerance: float, level: _Level) -> tuple[_Level, float, int]:
        """The first level that meets the `tolerance`, or the last in the budget, with its error and its number."""
        budget, errors = max(MOST_UNKNOWNS, MOST_GROWTH * level.unknowns), [level.estimate]
        # Waves pass through every cell. An error beyond the whole motion is past the reach of a linear estimate.
        has_waves = any(each.of == WAVES and each.share > tolerance for each in level.findings)
        is_wild = level.result.status == "ok" and any(
            each.of == DISPLACEMENTS and each.share > _WILD for each in level.findings
        )
        while len(errors) <= MOST_REFINEMENTS and level.blame.any():
            is_even = has_waves or is_wild
            aim = tolerance * (_AIM if level.unknowns < _CHEAP and not is_even else 1.0)
            if errors[-1] <= aim or _is_hopeless(
                level, errors, tolerance * (budget / level.unknowns) ** _FASTEST
            ):
                break
            most = budget / level.unknowns * len(level.cells.roots)
            if not (finer := level.cells.refined(level.cells.evenly() if is_even else level.blame, most)):
                break
            found = self._level(finer)
            if found.result.reason in endings.UNDECIDED and level.result.reason not in endings.UNDECIDED:
                break  # they fold at a corner
            change = _change(level, found, self._rims)
            error = _calibrated(level, found, change)
            if change is not None and is_even:  # the change is then the measure
                error = change if is_wild else max(error, change / 2)
            growth, level, errors = found.unknowns / level.unknowns, found, [*errors, error]
            if is_wild and error > tolerance * 4 ** int(log(budget / level.unknowns, growth)):
                break  # not even an error of second order would fall far enough
        return level, errors[-1], len(errors) - 1

    @cached_property
    def _stored(self) -> StoredMesh:
        return StoredMesh(build_problem(self._case).space)

    def _is_posed(self, cells: Cells) -> bool:
        """Whether the specimen's own problem serves. Bubbles need more quadrature points than that of a sheet has."""
        return cells is self._given and not isinstance(self._case.specimen, Sheet)

    def _solve(self, cells: Cells) -> tuple[Result, Knees | None]:
        """The result, and the watch on its history if it has one."""
        watches: list[Knees] = []

        def observer(newton: Newton) -> Knees:
            watches.append(Knees(newton, self._rims))
            return watches[-1]

        is_given = self._is_posed(cells)
        result = solve_fe(self._case, self._progress, None if is_given else cells.geometry, observer)
        if result is endings.OUT_OF_MEMORY:
            raise MemoryError
        if result.fields and not is_given:
            result = replace(result, fields=on_given_nodes(result.fields, self._stored, cells.roots))
        # Of a problem and its remedy, the one that got further gave the result.
        return result, max(
            (each for each in watches if each.has_ended), key=lambda each: each.last.level.time, default=None
        )

    def _findings(self, watch: Knees, result: Result, cells: Cells) -> list[Finding]:
        nodes = watch.newton.space.points if cells is self._given else self._stored.points
        with suppress(StepFailure):  # the tangent may be singular
            return list(Estimator(watch, result, nodes, self._tolerance or 0.0).findings())
        return []

    def _holds_until(self, level: _Level) -> float:
        """The latest of some earlier times in s up to which the errors are within the tolerance."""
        for time in level.watch.going_back() if level.watch else ():
            assert level.watch and self._tolerance
            findings = self._findings(
                level.watch, replace(level.result.until(time), status="ok", reason="completed"), level.cells
            )
            if isinstance(
                self._case.specimen, Sheet
            ):  # it has no curve of a displacement, and none of its cases resolves its corner
                findings = [each for each in findings if each.of != DISPLACEMENTS]
            if findings and all(each.share <= self._tolerance for each in findings):
                return time
        return -inf

    def _level(self, cells: Cells) -> _Level:
        result, watch = self._solve(cells)
        findings = self._findings(watch, result, cells) if watch else []
        if not (watch and findings):
            return _Level(cells, result, [], np.ones((len(cells.roots), len(edges_of(cells.geometry.shape)))))
        space = watch.newton.space
        axes = edges_of_bubbles(space.mesh.basix_cell())
        own = sum(
            (each.share * each.blame for each in findings), np.zeros((len(space.cell_nodes), len(axes)))
        )
        if DEBUG:
            print(
                f"   {len(cells.roots)} cells {result.statistics['unknowns']:.0f} unknowns {result.statistics['seconds']:.2f}s {result.reason} {result.critical_voltage} {bool(watch.knee)} acc {watch.accumulation:.1f}",
                [f"{f.of[4:]} {f.share:.2%}" for f in findings],
                flush=True,
            )
        is_final = self._rims.are_final(*(self._scale * each for each in cells.edges()))
        return _Level(
            cells, result, findings, numbering.of_all_cells(space.mesh, own @ axes) * ~is_final, watch
        )


def _is_hopeless(level: _Level, errors: list[float], reachable: float) -> bool:
    """Whether the `errors` so far fall too slowly. Those up to `reachable` may yet be cured within the budget."""
    if len(errors) < 3 or errors[-1] == inf:
        return False
    # At a corner that pulls in, each finer mesh does so earlier by about as much.
    is_stuck = level.result.reason == "pull_in" and errors[-1] > _STUCK * errors[-3]
    return is_stuck or errors[-1] > max(reachable, errors[-3] / 4)


def _moving(rims: Rims) -> tuple[str, ...]:
    """How the names of the curves begin whose displacements count."""
    return (
        "deflection",
        "actuation",
        "travel_",
        *(f"probe_{name}_{axis}" for name in rims.probes for axis in "xyz"),
    )


def _away_from(rims: Rims, result: Result) -> Result:
    if (fields := result.fields) is None:
        return result
    return replace(
        result,
        fields=replace(fields, displacement=fields.displacement * ~rims.are_near(fields.points)[:, None]),
    )


def _change(coarser: _Level, finer: _Level, rims: Rims) -> float | None:
    """The largest among what is controlled, as a share. None if the two have ended differently."""
    one, other = coarser.result, finer.result
    if one.reason != other.reason or bool(coarser.findings) != bool(finer.findings):
        return None
    changes = [critical_difference(one, other)]
    if other.reason != "limit_load":  # what a buckling mode shows before that is the mesh's own asymmetry
        curves = curve_differences(one, other)
        changes += [
            curves[name]
            for name in curves
            if other.units[name] in ("mN", "nC") or name.startswith(_moving(rims))
        ]
        changes.append(
            field_differences(_away_from(rims, one), _away_from(rims, other)).get("displacement", 0.0)
        )
    return max(changes)


def _calibrated(coarser: _Level, finer: _Level, change: float | None) -> float:
    """The error of the `finer` level: its estimate, corrected by how the fall of the estimates matches the `change`."""
    if change is None:
        return finer.estimate
    if not finer.findings:
        return SAFETY * change
    ratio = min(change / max(coarser.estimate - finer.estimate, coarser.estimate / 2), _MOST_MISJUDGED)
    if DEBUG:
        print(f"      change {change:.2%} ratio {ratio:.2f}")
    # Only the guess at a vibration's drift may turn out too large.
    return max(each.share * max(ratio, min(1.0, SAFETY * ratio), 1 / each.drift) for each in finer.findings)
