"""Solves of one case on the cells that were given and on finer ones, each with the estimate of its error."""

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
from dielast.simulate.channels import CHARGE, FORCE
from dielast.simulate.differences import critical_difference, curve_differences, field_differences
from dielast.simulate.fe.discretisation import numbering
from dielast.simulate.fe.discretisation.stored_mesh import StoredMesh
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import StepFailure
from dielast.simulate.fe.refinement.bubbles import edges_of_bubbles
from dielast.simulate.fe.refinement.estimate import DISPLACEMENTS, Estimator, Finding
from dielast.simulate.fe.refinement.knees import Knees
from dielast.simulate.fe.refinement.marking import Array, Cells
from dielast.simulate.fe.refinement.rims import Rims
from dielast.simulate.fe.refinement.transfer import on_given_nodes
from dielast.simulate.fe.run import build_problem, solve_fe
from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.result import Result


class Level(NamedTuple):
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


class Levels:
    """Of one `case`. Errors far below the `tolerance` are blamed on no cell."""

    def __init__(self, case: Case, progress: Callable[[float], None] | None, tolerance: float) -> None:
        self._case, self._progress, self._tolerance, specimen = case, progress, tolerance, case.specimen
        geometry = import_module(f"dielast.simulate.fe.problems.{specimen.fe_problem}").given_cells(case)
        self.given = Cells(geometry, np.arange(len(geometry.cells)))
        self._rims, self._scale = Rims.of(specimen), specimen.scale if isinstance(specimen, Mesh) else 1.0

    @cached_property
    def _stored(self) -> StoredMesh:
        return StoredMesh(build_problem(self._case).space)

    def to_pose(self, cells: Cells) -> Geometry | None:
        """None if the specimen's own problem serves. Bubbles need more quadrature points than that of a sheet has."""
        return None if cells is self.given and not isinstance(self._case.specimen, Sheet) else cells.geometry

    def solve(self, cells: Cells) -> tuple[Result, Knees | None]:
        """The result, and the watch on its history if it has one."""
        watches: list[Knees] = []

        def observer(newton: Newton) -> Knees:
            watches.append(Knees(newton, self._rims))
            return watches[-1]

        result = solve_fe(self._case, self._progress, finer := self.to_pose(cells), observer)
        if result is endings.OUT_OF_MEMORY:
            raise MemoryError
        if result.fields and finer:
            result = replace(result, fields=on_given_nodes(result.fields, self._stored, cells.roots))
        # Of a problem and its remedy, the one that got further gave the result.
        ended = (each for each in watches if each.has_ended)
        return result, max(ended, key=lambda each: each.last.level.time, default=None)

    def _findings(self, watch: Knees, result: Result, cells: Cells) -> list[Finding]:
        nodes = watch.newton.space.points if cells is self.given else self._stored.points
        with suppress(StepFailure):  # the tangent may be singular
            return list(Estimator(watch, result, nodes, self._tolerance).findings())
        return []

    def on(self, cells: Cells) -> Level:
        (result, watch), (middles, lengths) = self.solve(cells), cells.edges()
        if not (watch and (findings := self._findings(watch, result, cells))):
            return Level(cells, result, [], cells.evenly())
        space = watch.newton.space
        shares = edges_of_bubbles(space.mesh.basix_cell())
        own = sum(
            (each.share * each.blame for each in findings), np.zeros((len(space.cell_nodes), len(shares)))
        )
        is_final = self._rims.are_final(self._scale * middles, self._scale * lengths)
        return Level(
            cells, result, findings, numbering.of_all_cells(space.mesh, own @ shares) * ~is_final, watch
        )

    def worst_place(self, level: Level) -> Array:
        """The centre (axis,) in mm of the cell that is most to blame."""
        geometry, worst = level.cells.geometry, level.blame.sum(axis=1).argmax()
        return self._scale * geometry.points[geometry.vertices[worst], : geometry.dimension].mean(axis=0)

    def holds_until(self, level: Level) -> float:
        """The latest of some earlier times in s up to which the errors are within the tolerance."""
        if level.watch is None:
            return -inf
        # A sheet has no curve of a displacement, and none of its cases resolves those in its corner.
        ignored = DISPLACEMENTS if isinstance(self._case.specimen, Sheet) else None
        for time in level.watch.going_back():
            so_far = replace(level.result.until(time), status="ok", reason="completed")
            shares = [
                each.share for each in self._findings(level.watch, so_far, level.cells) if each.of != ignored
            ]
            if max(shares, default=inf) <= self._tolerance:
                return time
        return -inf

    def change(self, coarser: Level, finer: Level) -> float | None:
        """The largest among what is controlled, as a share. None if the two have ended differently."""
        one, other = coarser.result, finer.result
        if one.reason != other.reason or bool(coarser.findings) != bool(finer.findings):
            return None
        changes = [critical_difference(one, other)]
        # What a buckling mode shows before its load is the mesh's own asymmetry.
        if other.reason != "limit_load" and not any(
            each.watch and each.watch.knee for each in (coarser, finer)
        ):
            curves = curve_differences(one, other)
            changes += [
                curves.get(each.name, 0.0)
                for each in other.channels.responses
                if (each.is_motion or each.unit in (FORCE.unit, CHARGE.unit))
                and each.name not in self._rims.curves
            ]
            changes.append(
                field_differences(self._away_from_rims(one), self._away_from_rims(other)).get(
                    "displacement", 0.0
                )
            )
        return max(changes)

    def _away_from_rims(self, result: Result) -> Result:
        if (fields := result.fields) is None:
            return result
        counted = fields.displacement * ~self._rims.are_near(fields.points)[:, None]
        return replace(result, fields=replace(fields, displacement=counted))
