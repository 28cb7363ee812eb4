"""The few states of a solve at which the error of its mesh is estimated."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Stop
from dielast.simulate.fe.problems.problem import VOLTAGE
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.stepping.watch import Watch
from dielast.simulate.fe.terms.term import Array

_BEFORE_AN_EARLY_END = (
    0.9  # of the last segment's time; nearer to an instability, curves are too steep to judge
)
_APART = 0.98  # of that time; states that lie closer together are not all kept
_COVERED = 0.5  # of a peak; a state that reaches as much stands for it
_SHARP = 3.0  # the slope at a knee, over the mean slope up to the last state that would count
_LEAST_LOAD = 1e-9
_MOTION, _STRAIN, _KINETIC = range(3)


class Snapshot(NamedTuple):
    """An accepted level, and the one a step before."""

    level: TimeLevel
    before: TimeLevel
    count: int  # of the steps up to it
    # The root mean square of the motion since t = 0, the energies of strain, motion and field, and the loads' signs.
    sizes: list[float]


class Knee(NamedTuple):
    """Where a path is steepest."""

    time: float  # s
    voltage: float  # kV
    count: int  # of the steps before it


class _State(NamedTuple):
    latest: Snapshot
    peaks: tuple[Snapshot, ...]  # of each of the sizes
    path: float  # mm, the length of the motion
    earlier: tuple["_State", ...]  # those that may yet turn out to be the last to count
    steepest: "_State | None" = None  # after the step with the most motion for its change of the loads


class _Step(NamedTuple):
    time: float  # s, at its end
    motion: float  # mm, since t = 0
    load: float  # the length of the loads' path, as a share of their peaks
    slope: float  # mm for a unit of that


class Snapshots(Watch):
    """Watches one march of `newton`, and ends it at a `knee`. `first` is None if it has no equilibrium at t = 0."""

    def __init__(self, newton: Newton, knee: Knee | None = None) -> None:
        self.newton, self._knee, space = newton, knee, newton.space
        self._load_peaks = np.abs(newton.problem.factors.values).max(axis=1).clip(min=1e-300)
        self._shares = space.is_displacement / space.total(int(space.own_kinds[0].sum()))
        self._steps: list[_Step] = []
        self.first: Snapshot | None = None

    def _size(self, change: Array) -> float:
        return sqrt(self.newton.space.dot(self._shares * change, change))

    def _snapshot(self, level: TimeLevel, before: TimeLevel, count: int) -> Snapshot:
        state, loads = level.state, level.state.load_factors.tolist()
        motion = self._size(state.unknowns - self.first.level.state.unknowns) if count and self.first else 0.0
        last = self._steps[count - 1] if count else _Step(level.time, 0.0, 0.0, 0.0)
        added = np.abs((state.load_factors - before.state.load_factors) / self._load_peaks).max()
        slope = self._size(state.unknowns - before.state.unknowns) / added if added > _LEAST_LOAD else 0.0
        self._steps[count:] = [_Step(level.time, motion, last.load + added, slope)]
        del loads[VOLTAGE]  # the field's energy stands for it
        sizes = [motion, state.solid.rough.strain, state.kinetic_energy, state.solid.rough.field]
        return Snapshot(level, before, count, [*sizes, *loads, *(-each for each in loads)])

    def begin(self, level: TimeLevel) -> _State:
        self.first = self._snapshot(level, level, 0)
        self._state = _State(self.first, (self.first,) * len(self.first.sizes), 0.0, ())
        return self._state

    def after(self, state: _State, step: Sequence[TimeLevel], is_final: bool) -> _State:
        new = self._snapshot(step[-1], step[0], state.latest.count + 1)
        peaks = tuple(new if new.sizes[i] > old.sizes[i] else old for i, old in enumerate(state.peaks))
        path = state.path + abs(new.sizes[_MOTION] - state.latest.sizes[_MOTION])
        origin, earlier = step[-1].origin, state.earlier
        if not earlier or earlier[-1].latest.level.time - origin <= _APART * step[0].elapsed:
            earlier = (*earlier, state._replace(earlier=(), steepest=None))
        until = origin + _BEFORE_AN_EARLY_END * step[-1].elapsed
        while len(earlier) > 1 and earlier[1].latest.level.time <= until:
            earlier = earlier[1:]
        reached = _State(new, peaks, path, earlier)
        is_steeper = (
            not state.steepest or self._steps[-1].slope > self._steps[state.steepest.latest.count].slope
        )
        return reached._replace(steepest=reached if is_steeper else state.steepest)

    def stop(self, state: _State) -> Stop | None:
        knee = self._knee
        return (
            Stop("limit_load", knee.time, knee.voltage) if knee and state.latest.count >= knee.count else None
        )

    def statistics(self, state: _State, has_stopped: bool) -> dict[str, float]:
        self._steepest = state.steepest
        del self._steps[state.latest.count + 1 :]
        self._end(state, has_stopped)
        return {}

    def _end(self, state: _State, is_early: bool) -> None:
        self.last, self._state = state.latest, state.earlier[0] if is_early and state.earlier else state

    def sharp_bend(self) -> tuple[Snapshot, Snapshot] | None:
        """The steepest step and a state somewhat before it, if the path of a body without inertia has a knee there."""
        if self._steepest is None or self.newton.problem.mass:
            return None
        steepest, before = self._steepest.latest, self._steepest.earlier[0].latest
        at, early, later = (
            self._steps[steepest.count],
            self._steps[before.count],
            self._steps[steepest.count + 1 :],
        )
        is_sharp = (
            early.load * at.slope > _SHARP * early.motion
            and later
            and later[0].slope
            and self._steps[steepest.count - 1].slope
        )
        return (steepest, before) if is_sharp else None

    def end_at_knee(self) -> Knee:
        """Take the history to end at the peak of the slope, which a parabola through three steps locates."""
        assert self._steepest is not None
        count, factors = self._steepest.latest.count, self.newton.problem.factors
        self._end(self._steepest, is_early=True)
        times, _, _, slopes = np.array(self._steps[count - 2 : count + 2]).T
        a, b, _ = np.polyfit((times[1:] + times[:-1]) / 2 - times[2], 1 / slopes[1:], 2)
        time = float(times[2] - b / (2 * a))
        return Knee(
            time, float(np.interp(time, factors.time, factors.values[VOLTAGE])), count - int(time < times[2])
        )

    @property
    def last_to_count(self) -> Snapshot:
        """`last`, or after an early end a state somewhat before it."""
        return self._state.latest

    def peaks(self) -> list[Snapshot]:
        """The state of the largest motion, and that of each other peak to which no chosen state comes close."""
        chosen: list[Snapshot] = []
        for i, peak in enumerate(self._state.peaks):
            is_covered = any(each.sizes[i] >= _COVERED * peak.sizes[i] for each in chosen)
            if peak.count and i != _KINETIC and peak.sizes[i] > 0 and not is_covered:
                chosen.append(peak)
        return chosen

    def time_scale(self, snapshot: Snapshot) -> float:
        """Roughly the time in s in which the motion has come about, and so in which viscous stresses could relax."""
        times, motions, _, _ = np.array(self._steps[: snapshot.count + 1]).T
        since = np.flatnonzero(motions <= motions[-1] / 2)[-1]
        return float(min(2 * (times[-1] - times[min(since, len(times) - 2)]), times[-1] - times[0]))

    @property
    def accumulation(self) -> float:
        """An upper guess at how often an error in the stiffness adds up, as the phase of a vibration drifts."""
        motion, strain, kinetic = (self._state.peaks[i].sizes[i] for i in (_MOTION, _STRAIN, _KINETIC))
        return (
            1 + self._state.path / motion * sqrt(min(1, kinetic / strain)) / 2 if motion and strain else 1.0
        )
