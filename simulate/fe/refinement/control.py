"""Solve a case on ever finer cells, until the estimated error of the mesh is within its tolerance."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from math import inf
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
from dielast.simulate.fe.refinement.estimate import SAFETY, Estimator, Finding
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
# A mesh that needs finer cells anyway aims at this share of the tolerance, while it has so few unknowns.
_AIM, _CHEAP = 0.6, 6_000
_FASTEST = (
    2.0  # an error that has not been halved twice in a row falls no faster than this power of the unknowns
)
_MOST_MISJUDGED = 4.0
_SPLIT_ALL_UP_TO = 3_000  # unknowns; to go further on a larger mesh, only the cells to blame are split
DEBUG = False


class _Level(NamedTuple):
    """A solve on one mesh."""

    cells: Cells
    result: Result  # with its fields on the given nodes
    findings: list[Finding]  # empty if it has no history from which to estimate
    blame: Array  # (cell, edge)
    accumulation: float = 1.0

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
        self.finer: Geometry | None = None  # the cells of the last solve, unless the specimen posed them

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
        script = self._case.specimen.script if isinstance(self._case.specimen, Mesh) else None
        straightened = SAFETY * script.curved.straightened if script and script.curved else 0.0
        result, error = level.result, max(error, straightened)
        statistics = {"refinements": float(refinements)} | ({"mesh_error": error} if error < inf else {})
        result = replace(result, statistics={**result.statistics, **statistics})
        if straightened > self._tolerance:
            return verdict.too_straight(result)
        if error > self._tolerance:
            geometry, worst = level.cells.geometry, level.blame.sum(axis=1).argmax()
            place = self._scale * geometry.points[geometry.vertices[worst]].mean(axis=0)
            return verdict.too_coarse(
                result, level.findings, self._tolerance, place[: geometry.dimension], self._case.specimen
            )
        return result

    def _within(self, tolerance: float, level: _Level) -> tuple[_Level, float, int]:
        """The first level that meets the `tolerance`, or the last in the budget, with its error and its number."""
        budget, errors = max(MOST_UNKNOWNS, MOST_GROWTH * level.unknowns), [level.estimate]
        while len(errors) <= MOST_REFINEMENTS and level.blame.any():
            aim = tolerance * (_AIM if len(errors) > 1 and level.unknowns < _CHEAP else 1.0)
            is_slow = len(errors) > 2 and inf > errors[-1] > errors[-3] / 4
            if errors[-1] <= aim or (
                is_slow and errors[-1] > tolerance * (budget / level.unknowns) ** _FASTEST
            ):
                break
            if not (
                finer := level.cells.refined(level.blame, budget / level.unknowns * len(level.cells.roots))
            ):
                break
            coarser, level = level, self._level(finer)
            errors.append(_calibrated(coarser, level, self._rims))
        return level, errors[-1], len(errors) - 1

    @cached_property
    def _stored(self) -> StoredMesh:
        return StoredMesh(build_problem(self._case).space)

    def _solve(self, cells: Cells) -> tuple[Result, Knees | None]:
        """The result, and the watch on its history if it has one."""
        watches: list[Knees] = []

        def observer(newton: Newton) -> Knees:
            watches.append(Knees(newton, self._rims))
            return watches[-1]

        # A sheet is posed anew, since bubbles need more quadrature points than its own cells have.
        is_given = cells is self._given and not isinstance(self._case.specimen, Sheet)
        self.finer = None if is_given else cells.geometry
        result = solve_fe(self._case, self._progress, self.finer, observer)
        if result is endings.OUT_OF_MEMORY:
            raise MemoryError
        if result.fields and not is_given:
            result = replace(result, fields=on_given_nodes(result.fields, self._stored, cells.roots))
        # Of a problem and its remedy, the one that got further gave the result.
        return result, max(
            (each for each in watches if each.first), key=lambda each: each.last.level.time, default=None
        )

    def _level(self, cells: Cells) -> _Level:
        result, watch = self._solve(cells)
        findings: list[Finding] = []
        with suppress(StepFailure):  # the tangent may be singular
            if watch:
                nodes = watch.newton.space.points if cells is self._given else self._stored.points
                findings = list(Estimator(watch, result, nodes, self._tolerance or 0.0).findings())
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
        ends = self._scale * cells.geometry.points[cells.geometry.vertices[:, edges_of(cells.geometry.shape)]]
        is_final = self._rims.are_final(
            ends.mean(axis=2), np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
        )
        blame = numbering.of_all_cells(space.mesh, own @ axes) * ~is_final
        return _Level(cells, result, findings, blame, watch.accumulation)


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


def _calibrated(coarser: _Level, finer: _Level, rims: Rims) -> float:
    """The error of the `finer` level: its estimate, corrected by how the fall of the estimates matches the change."""
    one, other = coarser.result, finer.result
    if one.reason != other.reason or bool(coarser.findings) != bool(finer.findings):
        return finer.estimate
    changes = [critical_difference(one, other)]
    if not finer.findings:
        return SAFETY * changes[0]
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
    ratio = min(max(changes) / max(coarser.estimate - finer.estimate, coarser.estimate / 2), _MOST_MISJUDGED)
    if DEBUG:
        print(f"      change {max(changes):.2%} ratio {ratio:.2f}")
    # Only the guess at a vibration's drift may turn out too large.
    return finer.estimate * max(ratio, min(1.0, SAFETY * ratio), 1 / finer.accumulation)
