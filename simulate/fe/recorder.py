"""Curves and fields at the output times, interpolated between the solver's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.equilibrium import Equilibrium
from dielast.simulate.fe.problem import EXTENSION, VOLTAGE, Problem
from dielast.simulate.fe.stored_mesh import stored_mesh
from dielast.simulate.result import CURVE_UNITS, Fields, Result

STENCIL = 4  # nodes of the interpolating cubic


@dataclass(frozen=True)
class Node:
    """An accepted equilibrium, `elapsed` (s) after the corner at `origin` (s). Energies are in µJ."""

    problem: Problem
    origin: float
    elapsed: float
    state: Equilibrium
    dissipated: float = 0.0
    work: float = 0.0

    @cached_property
    def smooth(self) -> NDArray[np.float64]:
        """Stored energy, work and the gauges."""
        copies, dot = self.problem.copies, self.problem.space.dot
        gauges = (
            g.offset + dot(g.weights, getattr(self.state, g.source)) for g in self.problem.gauges.values()
        )
        return np.array([copies * self.state.stored_energy, copies * self.work, *gauges])

    @cached_property
    def indicators(self) -> list[float]:
        return [indicator(self.state.stress) for indicator in self.problem.indicators.values()]


def work_pairs(problem: Problem, state: Equilibrium) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Efforts and displacements (unknown,), whose products are work: force and u, potential and charge."""
    u, potential = problem.space.displacement_dofs, problem.space.potential_dofs
    efforts, moves = np.zeros((2, problem.space.size))
    efforts[u], moves[u] = state.forces[u], state.unknowns[u]
    efforts[potential], moves[potential] = state.unknowns[potential], -state.forces[potential]
    return efforts, moves


def _lagrange(nodes: NDArray[np.float64], at: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights (time, node) of the polynomial through the `STENCIL` nodes around each time."""
    width = min(STENCIL, len(nodes))
    first = (np.searchsorted(nodes, at) - 2).clip(0, len(nodes) - width)
    weights, rows = np.zeros((len(at), len(nodes))), np.arange(len(at))
    for i in range(width):
        others = [first + j for j in range(width) if j != i]
        weights[rows, first + i] = np.prod(
            [(at - nodes[j]) / (nodes[first + i] - nodes[j]) for j in others], axis=0
        )
    return weights


def _dissipated(nodes: Sequence[Node], at: NDArray[np.float64]) -> NDArray[np.float64]:
    """Hermite interpolation whose slopes are limited so that it cannot fall (Fritsch and Carlson, 1980)."""
    time, energy, power = np.array([(node.elapsed, node.dissipated, node.state.power) for node in nodes]).T
    if len(nodes) == 1:
        return np.full(len(at), energy[0])
    i = (np.searchsorted(time, at) - 1).clip(0, len(nodes) - 2)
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
        self._units = CURVE_UNITS | {name: gauge.unit for name, gauge in problem.gauges.items()}
        self._units |= dict.fromkeys(problem.indicators, "1")
        self._curves = {name: np.empty(len(self._times)) for name in self._units}
        self._frames: dict[int, NDArray[np.float32]] = {}

    def cover(self, nodes: Sequence[Node]) -> None:
        """Record the outputs up to the last of `nodes`, which lie in one smooth piece of the load."""
        origin, last = nodes[-1].origin, nodes[-1].elapsed
        stop = int(np.searchsorted(self._times, origin + last + 4 * np.spacing(abs(origin) + last), "right"))
        rows = np.arange(self.count, stop)
        rows = rows[self._times[rows] - origin <= last]
        if len(rows):
            self._record(nodes, rows, self._times[rows] - origin)

    def stop_at(self, node: Node) -> None:
        """End the history early, with `node` as its last row and frame."""
        time = node.origin + node.elapsed
        if time > self._times[self.count - 1]:
            self._times[self.count] = time
            if len(self._frame_rows):
                self._frame_rows = np.append(self._frame_rows[self._frame_rows < self.count], self.count)
            self._record([node], np.array([self.count]), np.array([node.elapsed]))

    def _record(self, nodes: Sequence[Node], rows: NDArray[np.int64], at: NDArray[np.float64]) -> None:
        problem, curves, times = self.problem, self._curves, self._times[rows]
        elapsed = np.array([node.elapsed for node in nodes])
        weights = _lagrange(elapsed, at)
        curves["time"][rows] = times
        curves["stretch"][rows] = 1 + np.interp(times, problem.time, problem.channels[EXTENSION])
        curves["voltage"][rows] = np.interp(times, problem.time, problem.channels[VOLTAGE])
        curves["dissipated_energy"][rows] = problem.copies * _dissipated(nodes, at)
        smooth = weights @ np.array([node.smooth for node in nodes])
        for name, values in zip(("stored_energy", "work", *problem.gauges), smooth.T, strict=True):
            curves[name][rows] = values
        for i, name in enumerate(problem.indicators):
            curves[name][rows] = np.interp(at, elapsed, [node.indicators[i] for node in nodes])
        for i in np.flatnonzero(np.isin(rows, self._frame_rows)).tolist():
            self._frames[int(rows[i])] = self._frame(nodes, weights[i])
        self.count = int(rows[-1]) + 1

    def _frame(self, nodes: Sequence[Node], weights: NDArray[np.float64]) -> NDArray[np.float32]:
        x = weights @ np.array([node.state.unknowns for node in nodes])
        stress = np.tensordot(weights, np.array([node.state.stress for node in nodes]), 1)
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
                "tetra10" if cells.shape[1] == 10 else "hexahedron27",
                self._times[rows],
                *parts,
            )
        curves = {name: values[: self.count].copy() for name, values in self._curves.items()}
        return Result("ok", curves=curves, units=self._units, fields=fields)
