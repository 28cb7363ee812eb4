"""Curves and fields at the output times, interpolated between the solver's time levels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.stored_mesh import stored_mesh
from dielast.simulate.fe.problems.problem import EXTENSION, VOLTAGE, Problem
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.result import CELL_TYPES, CURVE_UNITS, Fields, Result

_STENCIL = 4  # levels of the interpolating cubic


def _lagrange(levels: NDArray[np.float64], at: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights (time, level) of the polynomial through the `_STENCIL` levels around each time."""
    width = min(_STENCIL, len(levels))
    first = (np.searchsorted(levels, at) - 2).clip(0, len(levels) - width)
    weights, rows = np.zeros((len(at), len(levels))), np.arange(len(at))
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


class Recorder:
    """Fills a result as the solve advances. Setting `count` back forgets the rows after it."""

    def __init__(
        self, problem: Problem, times: NDArray[np.float64], frame_times: NDArray[np.float64]
    ) -> None:
        self.problem, self.count = problem, 0
        self._times, self._frame_rows = np.append(times, np.inf), np.searchsorted(times, frame_times)
        self._gauges = [name for name, gauge in problem.gauges.items() if gauge.is_curve]
        self._units = CURVE_UNITS | {name: each.unit for name, each in problem.functionals.items()}
        self._units |= dict.fromkeys(self._gauges, "1")
        self._curves = {name: np.empty(len(self._times)) for name in self._units}
        self._frames: dict[int, NDArray[np.float32]] = {}

    def cover(self, levels: Sequence[TimeLevel]) -> None:
        """Record the outputs up to the last of `levels`, which lie in one segment of the load."""
        origin, last = levels[-1].origin, levels[-1].elapsed
        stop = int(np.searchsorted(self._times, origin + last + 4 * np.spacing(abs(origin) + last), "right"))
        rows = np.arange(self.count, stop)
        rows = rows[self._times[rows] - origin <= last]
        if len(rows):
            self._record(levels, rows, self._times[rows] - origin)

    def stop_at(self, level: TimeLevel) -> None:
        """End the history early, with `level` as its last row and frame."""
        time = level.origin + level.elapsed
        if time > self._times[self.count - 1]:
            self._times[self.count] = time
            if len(self._frame_rows):
                self._frame_rows = np.append(self._frame_rows[self._frame_rows < self.count], self.count)
            self._record([level], np.array([self.count]), np.array([level.elapsed]))

    def _record(self, levels: Sequence[TimeLevel], rows: NDArray[np.int64], at: NDArray[np.float64]) -> None:
        problem, curves, times = self.problem, self._curves, self._times[rows]
        elapsed = np.array([level.elapsed for level in levels])
        weights = _lagrange(elapsed, at)
        curves["time"][rows] = times
        curves["stretch"][rows] = 1 + np.interp(
            times, problem.factors.time, problem.factors.values[EXTENSION]
        )
        curves["voltage"][rows] = np.interp(times, problem.factors.time, problem.factors.values[VOLTAGE])
        curves["dissipated_energy"][rows] = problem.copies * _dissipated(levels, at)
        smooth = weights @ np.array([level.smooth for level in levels])
        for name, values in zip(("stored_energy", "work", *problem.functionals), smooth.T, strict=True):
            curves[name][rows] = values
        for name in self._gauges:
            curves[name][rows] = np.interp(at, elapsed, [level.state.readings[name] for level in levels])
        for i in np.flatnonzero(np.isin(rows, self._frame_rows)).tolist():
            self._frames[int(rows[i])] = self._frame(levels, weights[i])
        self.count = int(rows[-1]) + 1

    def _frame(self, levels: Sequence[TimeLevel], weights: NDArray[np.float64]) -> NDArray[np.float32]:
        x = weights @ np.array([level.state.unknowns for level in levels])
        stress = np.tensordot(weights, np.array([level.state.solid.stress for level in levels]), 1)
        return stored_mesh(self.problem.space).frame(x, stress)

    def result(self) -> Result:
        """All that is recorded so far, with the status `ok`."""
        fields, rows = None, self._frame_rows[self._frame_rows < self.count]
        if len(rows):
            mesh = stored_mesh(self.problem.space)
            points, cells = mesh.points.copy(), mesh.cells.copy()
            frames = np.stack([self._frames[row] for row in rows])
            parts = (frames[..., part].copy() for part in (slice(0, 3), 3, 4, slice(5, 11)))
            fields = Fields(
                points,
                cells,
                CELL_TYPES[cells.shape[1]],
                self._times[rows],
                *parts,
            )
        curves = {name: values[: self.count].copy() for name, values in self._curves.items()}
        return Result("ok", curves=curves, units=self._units, fields=fields)
