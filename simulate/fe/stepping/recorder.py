"""Curves and fields at the output times, interpolated between the solver's time levels."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.stored_mesh import stored_mesh
from dielast.simulate.fe.problems.problem import EXTENSION, VOLTAGE, Problem
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.result import CELL_TYPES, CURVE_UNITS, Fields, Result

_STENCIL = 4  # levels of the interpolating cubic
_FINEST = 1e-7  # of the duration; no row is added at a shorter distance


def _lagrange(levels: NDArray[np.float64], at: NDArray[Any]) -> NDArray[Any]:
    """Weights (time, level) of the polynomial through the `_STENCIL` levels around each time, which may be complex."""
    width = min(_STENCIL, len(levels))
    first = (np.searchsorted(levels, at.real) - 2).clip(0, len(levels) - width)
    weights, rows = np.zeros((len(at), len(levels)), at.dtype), np.arange(len(at))
    for i in range(width):
        others = [first + j for j in range(width) if j != i]
        weights[rows, first + i] = np.prod(
            [(at - levels[j]) / (levels[first + i] - levels[j]) for j in others], axis=0
        )
    return weights


def _dissipated(levels: Sequence[TimeLevel], at: NDArray[np.float64]) -> NDArray[np.float64]:
    """Monotone Hermite interpolation of the dissipated energy (Fritsch and Carlson, 1980)."""
    time, energy, power = np.array(
        [(level.elapsed, level.dissipated, level.state.power) for level in levels]
    ).T
    if len(levels) == 1:
        return np.full(len(at), energy[0])
    i = (np.searchsorted(time, at) - 1).clip(0, len(levels) - 2)
    span, rise = time[i + 1] - time[i], energy[i + 1] - energy[i]
    s = (at - time[i]) / span
    early, late = np.minimum(power[i] * span, 3 * rise), np.minimum(power[i + 1] * span, 3 * rise)
    return energy[i] + rise * s * s * (3 - 2 * s) + s * (1 - s) * (early * (1 - s) - late * s)


def _round_times(start: float, end: float, longest: float) -> tuple[NDArray[np.float64], float]:
    """The multiples in (`start`, `end`] of a spacing of 1, 2 or 5 times a power of ten up to `longest`, and that."""
    exponent = int(np.floor(np.log10(longest)))
    digit = max(each for each in (1, 2, 5) if each == 1 or each * 10.0**exponent <= longest)
    spacing = digit * 10.0**exponent
    # A division rounds equal times alike, whatever their spacing.
    times = digit * np.arange(start // spacing, end // spacing + 2) / 10.0**-exponent
    return times[(start < times) & (times <= end)], spacing


class _Rows(NamedTuple):
    """What was recorded at once."""

    until: float  # s
    asked: int  # how many of the times that were asked for are done with it
    curves: dict[str, NDArray[np.float64]]
    frames: dict[float, NDArray[np.float32]]  # by time


class Recorder:
    """Fills a result as the solve advances. If it `adds_rows`, it does so wherever steps are shorter than the rows."""

    def __init__(
        self,
        problem: Problem,
        times: NDArray[np.float64],
        frame_times: NDArray[np.float64],
        adds_rows: bool = False,
    ) -> None:
        self.problem, self._times, self._frame_times, self._adds_rows = problem, times, frame_times, adds_rows
        self._gauges = [name for name, gauge in problem.gauges.items() if gauge.is_curve]
        self._units = CURVE_UNITS | {name: each.unit for name, each in problem.functionals.items()}
        self._units |= dict.fromkeys(self._gauges, "1") | ({"kinetic_energy": "uJ"} if problem.mass else {})
        self._recorded: list[_Rows] = []

    @property
    def count(self) -> int:
        """A mark of how much is recorded. Setting it back forgets the rest."""
        return len(self._recorded)

    @count.setter
    def count(self, count: int) -> None:
        del self._recorded[count:]

    def cover(self, levels: Sequence[TimeLevel]) -> None:
        """Record the outputs up to the last of `levels`, which lie in one segment of the load."""
        origin, last = levels[-1].origin, levels[-1].elapsed
        since, asked = self._recorded[-1][:2] if self._recorded else (-np.inf, 0)
        stop = np.searchsorted(self._times, origin + last + 4 * np.spacing(abs(origin) + last), "right")
        times = self._times[asked:stop]
        times = times[times - origin <= last]
        asked += len(times)
        if self._adds_rows:
            added = [self._between(a.time, b.time) for a, b in pairwise(levels[::2]) if b.time > since]
            times = np.sort(np.concatenate([times, *added]))
        if len(times):
            at_frames = np.isin(times, self._frame_times)
            self._recorded.append(
                _Rows(origin + last, asked, *self._rows(levels, times, times - origin, at_frames))
            )

    def _between(self, start: float, end: float) -> NDArray[np.float64]:
        """The times to add within a step. They are round ones, so that they hardly depend on its exact length."""
        times, spacing = _round_times(
            start, end, max(2 * (end - start), _FINEST * self.problem.factors.duration)
        )
        after = np.searchsorted(self._times, times).clip(1, len(self._times) - 1)
        early, late = times - self._times[after - 1], self._times[after] - times
        return times[(early + late > 1.5 * spacing) & (np.minimum(early, late) > 0.27 * spacing)]

    def stop_at(self, levels: Sequence[TimeLevel]) -> None:
        """End the history early, with the last of `levels` as its last row and frame."""
        last, latest = levels[-1], self._recorded[-1]
        if last.time > latest.curves["time"][-1]:
            at_frames = np.array([len(self._frame_times) > 0])
            rows = self._rows(levels, np.array([last.time]), np.array([last.elapsed]), at_frames)
            self._recorded.append(_Rows(last.time, latest.asked, *rows))

    def _rows(
        self,
        levels: Sequence[TimeLevel],
        times: NDArray[np.float64],
        at: NDArray[np.float64],
        at_frames: NDArray,
    ) -> tuple[dict[str, NDArray[np.float64]], dict[float, NDArray[np.float32]]]:
        """The curves at `times`, which are `at` after the breakpoint, and the frames at some of them."""
        problem, elapsed = self.problem, np.array([level.elapsed for level in levels])
        weights, smooth = _lagrange(elapsed, at), np.array([level.smooth for level in levels])
        names = ("stored_energy", "kinetic_energy", "work", *problem.functionals)
        curves = dict(zip(names, (weights @ smooth).T, strict=True))
        curves["time"], curves["kinetic_energy"] = times, curves["kinetic_energy"].clip(min=0)
        if "stretch" not in curves:  # under a given force it is a result
            curves["stretch"] = 1 + np.interp(times, problem.factors.time, problem.factors.values[EXTENSION])
        curves["voltage"] = np.interp(times, problem.factors.time, problem.factors.values[VOLTAGE])
        curves["dissipated_energy"] = problem.copies * _dissipated(levels, at)
        for name, functional in problem.functionals.items():
            if functional.rate_of:
                values, tiny = (
                    smooth[:, names.index(functional.rate_of)],
                    1e-40,
                )  # the complex-step derivative
                curves[name] = (
                    curves[name] + _lagrange(elapsed, at + 1j * tiny).imag @ (values - values[0]) / tiny
                )
        for name in self._gauges:
            curves[name] = np.interp(at, elapsed, [level.state.readings[name] for level in levels])
        return curves, {float(times[i]): self._frame(levels, weights[i]) for i in np.flatnonzero(at_frames)}

    def _frame(self, levels: Sequence[TimeLevel], weights: NDArray[np.float64]) -> NDArray[np.float32]:
        x = weights @ np.array([level.state.unknowns for level in levels])
        stress = np.tensordot(weights, np.array([level.state.solid.stress for level in levels]), 1)
        return stored_mesh(self.problem.space).frame(x, stress)

    def result(self) -> Result:
        """All that is recorded so far, with the status `ok`."""
        fields, frames = None, {time: frame for rows in self._recorded for time, frame in rows.frames.items()}
        if frames:
            mesh, stacked = stored_mesh(self.problem.space), np.stack([*frames.values()])
            parts = (stacked[..., part].copy() for part in (slice(0, 3), 3, 4, slice(5, 11)))
            cell_type = CELL_TYPES[mesh.cells.shape[1]]
            fields = Fields(mesh.points.copy(), mesh.cells.copy(), cell_type, np.array([*frames]), *parts)
        curves = {
            name: np.concatenate([[], *(rows.curves[name] for rows in self._recorded)])
            for name in self._units
        }
        return Result("ok", curves=curves, units=self._units, fields=fields)
