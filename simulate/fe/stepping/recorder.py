"""Curves and fields at the output times, and the curves' peaks, interpolated between the solver's time levels."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from math import floor, inf, log10, ulp
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.stored_mesh import stored_mesh
from dielast.simulate.fe.problems.problem import Problem, factors_of
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.integration.interpolation import lagrange, monotone
from dielast.simulate.integration.peaks import NO_RATE, CurvePath, Records, records_of_load, records_on
from dielast.simulate.result import ADDED_FIELD_UNITS, CELL_TYPES, CURVE_UNITS, FIELD_UNITS, Fields, Result

_FINEST = 1e-7  # of the duration; no row is added at a shorter distance

type _Frame = dict[str, NDArray[np.float32]]  # by the names of `Fields`


def _round_times(start: float, end: float, longest: float) -> tuple[list[float], float]:
    """The multiples in (`start`, `end`] of a spacing of 1, 2 or 5 times a power of ten up to `longest`, and that."""
    exponent = floor(log10(longest))
    digit = max(each for each in (1, 2, 5) if each == 1 or each * 10.0**exponent <= longest)
    spacing = digit * 10.0**exponent
    # A division rounds equal times alike, whatever their spacing.
    times = (digit * i / 10.0**-exponent for i in range(int(start // spacing), int(end // spacing) + 2))
    return [time for time in times if start < time <= end], spacing


def _labels(key: str, count: int, groups: Mapping[str, NDArray[np.integer]]) -> dict[str, Any]:
    """The label of each of `count` things and the names, as `Fields` has them. Of two groups, the later counts."""
    listed, owners = list(groups), np.full(count, -1)
    for number, members in enumerate(groups.values()):
        owners[members] = number
    names = sorted(listed[number] for number in np.unique(owners[owners >= 0]))
    numbers = np.array([names.index(name) + 1 if name in names else 0 for name in listed] + [0], np.int32)
    return {key: numbers[owners], f"{key}_names": tuple(names)}


class _Rows(NamedTuple):
    """Some rows of the curves."""

    times: list[float]
    outputs: NDArray[np.float64]  # (row, output), as in `TimeLevel.outputs`
    rates: NDArray[np.float64]  # (row, output), per s
    frames: dict[float, _Frame]  # by time


class _Leg(NamedTuple):
    """A part of the path, which ends at the level `elapsed` (s) after the breakpoint at `origin` (s)."""

    origin: float
    elapsed: float
    corners: range  # of its intervals, those before which the path has a corner
    spans: list[float]  # s, the intervals that lead to its levels
    times: list[float]  # s, of those levels
    outputs: list[list[float]]  # at those, as in `TimeLevel.outputs`
    asked: int  # how many of the times that were asked for are done with it
    rows: _Rows | None


class Recorder:
    """Fills a result as the solve advances. If it `adds_rows`, it does so wherever steps are shorter than the rows."""

    def __init__(
        self,
        problem: Problem,
        times: NDArray[np.float64],
        frame_times: NDArray[np.float64],
        adds_rows: bool = False,
    ) -> None:
        self.problem, self._adds_rows = problem, adds_rows
        self._times, self._frame_times = times.tolist(), set(frame_times.tolist())
        gauges = {name: gauge.unit for name, gauge in problem.gauges.items() if gauge.is_curve}
        declared = CURVE_UNITS | {name: each.unit for name, each in problem.channels.by_name.items()}
        values = problem.factors.values
        self._loads = {each.name: each.rest + values[i] for each, i in factors_of(problem.channels).items()}
        self._units = {name: declared[name] for name in (*CURVE_UNITS, *self._loads, *problem.functionals)}
        self._units |= gauges | ({"kinetic_energy": "uJ"} if problem.mass else {})
        self._outputs = (
            "dissipated_energy", "power", *problem.gauges,
            "stored_energy", "kinetic_energy", "work", *problem.functionals,
        )  # fmt: skip
        self._recorded: list[_Leg] = []

    @property
    def count(self) -> int:
        """A mark of how much is recorded. Setting it back forgets the rest."""
        return len(self._recorded)

    @count.setter
    def count(self, count: int) -> None:
        del self._recorded[count:]

    def time_to_next_row(self, time: float) -> float:
        """From `time` to the next one that was asked for, in s."""
        row = bisect_right(self._times, time)
        return self._times[row] - time if row < len(self._times) else inf

    def cover(self, levels: Sequence[TimeLevel], is_smooth: bool = True) -> None:
        """Record the outputs up to the last of `levels`, which lie in one segment of the load.

        Unless the path through them `is_smooth`, no peak is sought between them.
        """
        origin, last = levels[-1].origin, levels[-1].elapsed
        if self._recorded:
            before = self._recorded[-1]
            since, asked = before.origin + before.elapsed, before.asked
            done = before.elapsed if before.origin == origin else 0.0
        else:
            since, asked, done = -inf, 0, -inf
        stop = bisect_right(self._times, origin + last + 4 * ulp(abs(origin) + last))
        times = [time for time in self._times[asked:stop] if time - origin <= last]
        asked += len(times)
        if self._adds_rows:
            steps = ((a.time, b.time) for a, b in pairwise(levels[::2]) if b.time > since)
            times = sorted([*times, *(time for step in steps for time in self._between(*step))])
        frames = [row for row, time in enumerate(times) if time in self._frame_times]
        rows = self._rows_at(levels, times, np.subtract(times, origin), frames) if times else None
        new = [level for level in levels if level.elapsed > done]
        spans = [b.elapsed - a.elapsed for a, b in pairwise(levels) if b.elapsed > done]
        starts_afresh = bool(spans) and levels[0].elapsed == done
        corners = range(int(starts_afresh) if is_smooth else len(spans))
        path = [level.time for level in new], [level.outputs for level in new]
        self._recorded.append(_Leg(origin, last, corners, spans, *path, asked, rows))

    def _between(self, start: float, end: float) -> Iterator[float]:
        """The times to add within a step. They are round ones, so that they hardly depend on its exact length."""
        times, spacing = _round_times(
            start, end, max(2 * (end - start), _FINEST * self.problem.factors.duration)
        )
        for time in times:
            after = max(1, min(bisect_left(self._times, time), len(self._times) - 1))
            early, late = time - self._times[after - 1], self._times[after] - time
            if early + late > 1.5 * spacing and min(early, late) > 0.27 * spacing:
                yield time

    def stop_at(self, levels: Sequence[TimeLevel]) -> None:
        """End the history early, with the last of `levels` as its last row and frame."""
        last = levels[-1]
        if last.time > self._rows[-1].times[-1]:
            rows = self._rows_at(
                levels, [last.time], np.array([last.elapsed]), [0] if self._frame_times else []
            )
            self._recorded.append(
                self._recorded[-1]._replace(corners=range(0), spans=[], times=[], outputs=[], rows=rows)
            )

    @property
    def _rows(self) -> list[_Rows]:
        return [leg.rows for leg in self._recorded if leg.rows]

    def _rows_at(
        self, levels: Sequence[TimeLevel], times: list[float], at: NDArray[np.float64], frames: list[int]
    ) -> _Rows:
        """The rows at `times`, which are `at` after the breakpoint, and `frames` at some of those rows."""
        elapsed, known = (
            np.array([level.elapsed for level in levels]),
            np.array([level.outputs for level in levels]),
        )
        weights, slopes = np.zeros((len(at), len(levels))), np.zeros((len(at), len(levels)))
        lagrange(elapsed, at, weights, slopes)
        outputs, dissipated = weights.dot(known), np.empty(len(at))
        monotone(elapsed, known[:, 0].copy(), known[:, 1].copy(), at, dissipated)
        outputs[:, 0] = dissipated
        for column, gauge in enumerate(self.problem.gauges.values(), 2):
            if gauge.signs is None:
                outputs[:, column] = np.interp(at, elapsed, known[:, column])
            else:
                signed = known[:, column] * gauge.signs([level.state.solid for level in levels])
                outputs[:, column] = np.abs(np.interp(at, elapsed, signed))
        found = {float(times[row]): self._frame(levels, weights[row]) for row in frames}
        return _Rows(times, outputs, slopes.dot(known - known[0]), found)

    def _frame(self, levels: Sequence[TimeLevel], weights: NDArray[np.float64]) -> _Frame:
        x = weights @ np.array([level.state.unknowns for level in levels])
        stress = np.tensordot(weights, np.array([level.state.solid.stress for level in levels]), 1)
        field = np.tensordot(weights, np.array([level.state.solid.field for level in levels]), 1)
        return stored_mesh(self.problem.space).frame(x, stress, field)

    def result(self) -> Result:
        """All that is recorded so far, with the status `ok`."""
        fields, frames = None, {time: frame for rows in self._rows for time, frame in rows.frames.items()}
        if frames:
            mesh = stored_mesh(self.problem.space)
            parts: dict[str, Any] = {
                name: np.stack([frame[name] for frame in frames.values()])
                for name in FIELD_UNITS | ADDED_FIELD_UNITS
            }
            cell_type = CELL_TYPES[mesh.cells.shape[1]]
            fields = Fields(mesh.points.copy(), mesh.cells.copy(), cell_type, np.array([*frames]), **parts)
            if named := self.problem.parts:
                electrodes = {name: mesh.nodes_at(nodes) for name, nodes in named.electrodes.items()}
                fields = replace(
                    fields,
                    **_labels("region", len(mesh.cells), named.regions),
                    **_labels("electrode", len(mesh.points), electrodes),
                )
        result = Result(
            "ok", curves=self._curves(), units=self._units, fields=fields, channels=self.problem.channels
        )
        return result.with_peaks(self._records(result.time[-1])) if self._recorded else result

    def _records(self, end: float) -> dict[str, Records]:
        """Those of each curve but the time, on a path that has its `end` at this time in s."""
        problem, names, legs = self.problem, self._outputs, self._recorded
        starts = accumulate((len(leg.spans) for leg in legs), initial=0)
        corners = [start + each for leg, start in zip(legs, starts, strict=False) for each in leg.corners]
        spans = [span for leg in legs for span in leg.spans]
        rates = {name: names.index(g.rate_of) for name, g in problem.functionals.items() if g.rate_of}
        path = CurvePath(
            times=np.array([time for leg in legs for time in leg.times]),
            spans=np.array(spans, float),
            corners=np.array([*corners, len(spans)]),
            values=np.array([outputs for leg in legs for outputs in leg.outputs]),
            is_straight=np.array([name in ("dissipated_energy", *problem.gauges) for name in names]),
            rates_of=np.array([rates.get(name, NO_RATE) for name in names]),
        )
        records = {
            name: records_of_load(problem.factors.time, load, end) for name, load in self._loads.items()
        }
        records |= zip(names, records_on(path), strict=True)
        return {name: records[name] for name in self._units if name in records}

    def _curves(self) -> dict[str, NDArray[np.float64]]:
        problem, names, recorded = self.problem, self._outputs, self._rows
        times = np.array([time for rows in recorded for time in rows.times], float)
        outputs, rates = (
            dict(zip(names, np.vstack([np.empty((0, len(names))), *parts]).T.copy(), strict=True))
            for parts in ([rows.outputs for rows in recorded], [rows.rates for rows in recorded])
        )
        curves = {
            "time": times,
            **{name: np.interp(times, problem.factors.time, load) for name, load in self._loads.items()},
            # Under a given force the stretch is a result, and among the outputs.
            **outputs,
            **{
                name: outputs[name] + rates[g.rate_of] for name, g in problem.functionals.items() if g.rate_of
            },
            "kinetic_energy": outputs["kinetic_energy"].clip(min=0),
        }
        return {name: curves[name] for name in self._units}
