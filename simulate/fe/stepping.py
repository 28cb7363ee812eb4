"""Error-controlled time stepping, from corner to corner of the load."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dielast.simulate import law, scheme
from dielast.simulate.corners import find_corners
from dielast.simulate.fe import steps
from dielast.simulate.fe.control import StepControl
from dielast.simulate.fe.equilibrium import Stage, StepFailure, Stop
from dielast.simulate.fe.newton import Newton
from dielast.simulate.fe.problem import VOLTAGE
from dielast.simulate.fe.recorder import Node, Recorder

_UNCHECKED_AT_CORNER = 6  # stages; loads peak at corners, so stability is checked there if it is this overdue


@dataclass(frozen=True)
class _Position:
    """All that a step starts from, so that the solve can return to it."""

    piece: int
    nodes: tuple[Node, ...]  # the last few of this piece; only its corner before the first step
    corner: Node
    energy_peaks: NDArray[np.float64]
    output_peaks: NDArray[np.float64]
    recorded: int
    is_unresolved: bool = False  # whether the last piece ended with its polarisation not resolved


class Stepper:
    """Drives `newton` through the load history into `recorder`, or raises `Stop`."""

    def __init__(self, newton: Newton, recorder: Recorder, progress: Callable[[float], None]) -> None:
        self.newton, self.recorder, self.progress = newton, recorder, progress
        self.problem, self.tolerance, self.statistics = newton.problem, newton.tolerance, newton.statistics
        self.corners = find_corners(self.problem.time, self.problem.channels, self.tolerance)
        self.lengths = np.diff(self.problem.time[self.corners])
        space, moduli = newton.space, self.problem.materials["mu1"] + self.problem.materials["mu2"]
        points = space.points[space.potential_dofs < space.owned]
        arms = points - space.total(points.sum(axis=0)) / space.total(len(points))
        self._unit_outputs = np.sqrt(
            space.total(np.array([space.cell_volumes @ moduli**2, np.square(arms).sum(), 0]))
        )
        self.control = StepControl(
            self.tolerance, max(map(law.growth_time, np.unique(self.problem.materials)))
        )

    def run(self) -> None:
        newton, control = self.newton, self.control
        position = stable = start = self._start()
        control.begin(self.lengths[0])
        while position.piece < len(self.lengths):
            if control.attempts > scheme.most_attempts(self.tolerance):
                raise self._stop(position, "too_many_steps")
            last = position.nodes[-1]
            until = control.next_time(last.elapsed, self.lengths[position.piece])
            if control.is_striding(last.elapsed):
                newton.modes_met = 0
            control.is_floored |= last.state.has_negative_permittivity
            try:
                new, error, first_error = self._try(position, until)
            except StepFailure as failure:
                if self._met_negative_permittivity():
                    continue
                control.fail(last.elapsed)
                if failure.is_unstable and not newton.checks_stability:
                    # Stability may have been lost at any step since the last check.
                    newton.checks_stability = True
                    position = self._start() if stable is start else stable
            else:
                if self._met_negative_permittivity(new.nodes[-1]):
                    continue
                if first_error > 1 and control.redo_first(last.elapsed, first_error, error):
                    position = replace(position, nodes=(position.corner,))
                elif control.judge(error):
                    stable = position if newton.stages_unchecked <= 2 else stable
                    position = self._accept(position, new)
                    continue
            self.statistics["rejected_steps"] += 1
            if control.is_stuck(position.nodes[-1].elapsed, self.lengths[position.piece]):
                raise self._stop(position)

    def _met_negative_permittivity(self, end: Node | None = None) -> bool:
        """Whether the step just tried must be tried again, now with the floor on its electric time."""
        is_met = self.newton.modes_met < 0 or (end is not None and end.state.has_negative_permittivity)
        if not (is_met and self.control.needs_floor):
            return False
        self.control.is_floored, self.newton.modes_met = True, 0
        return True

    def _start(self) -> _Position:
        self.recorder.count = 0
        node = Node(self.problem, self.problem.time[0], 0.0, self.newton.switch_on())
        self.recorder.cover([node])
        self.statistics.note_peaks(node.state)
        energy_peaks = np.maximum(node.state.energy_scales, [self.newton.resting_energy, 0.0])
        return _Position(0, (node,), node, energy_peaks, self._output_scales(node), self.recorder.count)

    def _output_scales(self, node: Node) -> NDArray[np.float64]:
        """The norms of the outputs, but no less than the strain implies: a free actuator has no stress."""
        strain = np.sqrt(self.newton.peaks[0] / self.newton.unit_energy)
        return np.maximum(steps.output_norms(self.problem, [node], [1.0]), strain * self._unit_outputs)

    def _try(self, position: _Position, until: float) -> tuple[_Position, float, float]:
        """The position after a step, its error, and that of the piece's first step where it can now be told."""
        newton, piece = self.newton, position.piece
        rows = self.corners[piece], self.corners[piece + 1]
        nodes, stage = steps.take_step(
            newton, position.nodes, rows, until, self.control.floor, self.control.looseness
        )
        energy_peaks = np.maximum(position.energy_peaks, nodes[-1].state.energy_scales)
        peaks = np.maximum(position.output_peaks, self._output_scales(nodes[-1]))
        error, first_error = steps.integration_error(newton, nodes[-3:], energy_peaks), 0.0
        is_last = until == self.lengths[piece]
        if len(nodes) > 3:
            error = max(error, steps.interpolation_error(nodes[-4:], until - nodes[-3].elapsed, peaks))
        elif is_last and steps.curvature(nodes, peaks) > self.tolerance:
            error = max(
                error, 6 * self.tolerance
            )  # halves the step: one alone cannot show its third difference
        if len(position.nodes) == 3:
            first_error = steps.interpolation_error(nodes[:4], nodes[2].elapsed, peaks)
        overdue = 0 if piece == len(self.lengths) - 1 else _UNCHECKED_AT_CORNER
        will_pass = self.control.is_at_floor or max(error, first_error) <= self.tolerance
        if is_last and will_pass and newton.stages_unchecked > overdue:
            newton.check_stability(stage)
        new = replace(position, nodes=tuple(nodes[-5:]), energy_peaks=energy_peaks, output_peaks=peaks)
        return new, error / self.tolerance, first_error / self.tolerance

    def _accept(self, old: _Position, new: _Position) -> _Position:
        node, time, control = new.nodes[-1], self.problem.time, self.control
        is_last, is_final = node.elapsed == self.lengths[new.piece], new.piece == len(self.lengths) - 1
        if control.is_unresolved:
            self.statistics["shortest_step"] = control.floor
        # One such piece is a jump, beside a slower one. More are a load that the model cannot follow.
        is_unresolved = is_last and control.is_unresolved and node.state.energy_scales[1] > 0
        if is_unresolved and (old.is_unresolved or len(self.lengths) == 1):
            raise self._stop(old, "negative_permittivity")
        control.is_floored = False
        self.statistics["steps"] += 1
        self.statistics.note_peaks(node.state)
        self.progress((node.origin + node.elapsed - time[0]) / (time[-1] - time[0]))
        if len(new.nodes) > 3 or is_last:
            self.recorder.count = old.recorded
            with self.statistics.timing("record"):
                self.recorder.cover(new.nodes)
            new = replace(new, recorded=self.recorder.count)
        if not is_last:
            return new
        corner = replace(node, origin=time[self.corners[new.piece + 1]], elapsed=0.0)
        if not is_final:
            control.begin(self.lengths[new.piece + 1])
        return replace(new, piece=new.piece + 1, nodes=(corner,), corner=corner, is_unresolved=is_unresolved)

    def _stop(self, position: _Position, reason: str | None = None) -> Stop:
        """End the record at `position`, for `reason` or for the one that its state shows."""
        nodes, distance = position.nodes, self.newton.distance
        last, state = nodes[-1], nodes[-1].state
        self.recorder.count = position.recorded
        self.recorder.cover(nodes)
        self.recorder.stop_at(last)
        if reason is not None:
            return Stop(reason, last.origin + last.elapsed, state.channels[VOLTAGE])
        runs_away = len(nodes) > 1 and scheme.is_running_away(
            distance(state.unknowns, nodes[-3].state.unknowns) / (last.elapsed - nodes[-3].elapsed),
            distance(state.unknowns, position.corner.state.unknowns) / last.elapsed,
        )
        stage = Stage(state.channels, state.internal, 0.0, law.SETTLED)
        return self.newton.stop(state.unknowns, stage, last.origin + last.elapsed, runs_away)
