"""The few states of a solve at which the error of its mesh is estimated."""

from collections.abc import Iterator, Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from dielast.simulate.differences import BEFORE_AN_EARLY_END
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.problems.problem import VOLTAGE
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.stepping.watch import Watch
from dielast.simulate.fe.terms.term import Array

_APART = 0.98  # of the last segment's time; states that lie closer together are not all kept
_MILESTONE = 0.7  # the time of one over that of the next
_COVERED = 0.5  # of a peak; a state that reaches as much stands for it
_MOTION, _STRAIN, _KINETIC = range(3)


class Snapshot(NamedTuple):
    """An accepted level, and the one a step before."""

    level: TimeLevel
    before: TimeLevel
    steps: int  # up to it
    # The root mean square of the motion since t = 0, the energies of strain, motion and field, and the loads ±.
    sizes: list[float]

    @property
    def motion(self) -> float:
        return self.sizes[_MOTION]


class SoFar(NamedTuple):
    """The state of the watch."""

    latest: Snapshot
    peaks: tuple[Snapshot, ...]  # of each of the sizes
    path: float  # mm, the length of the motion
    earlier: tuple["SoFar", ...]  # those that may yet turn out to be the last to count; the first is that now
    milestones: tuple["SoFar", ...] = ()  # a few from the whole history


class Snapshots(Watch):
    """Watches one march of `newton`. It has a history to judge once that `has_ended`."""

    def __init__(self, newton: Newton) -> None:
        self.newton, space = newton, newton.space
        self._shares = space.is_displacement / space.total(int(space.own_kinds[0].sum()))
        self._motions: list[tuple[float, float]] = []  # the time and the motion after each step
        self.first: Snapshot | None = None
        self.has_ended = False

    def size(self, change: Array) -> float:
        """The root mean square in mm of the displacements in a `change` (unknown,)."""
        return sqrt(self.newton.space.dot(self._shares * change, change))

    def _snapshot(self, level: TimeLevel, before: TimeLevel, count: int) -> Snapshot:
        state, loads = level.state, level.state.load_factors.tolist()
        motion = self.size(state.unknowns - self.first.level.state.unknowns) if count and self.first else 0.0
        self._motions[count:] = [(level.time, motion)]
        del loads[VOLTAGE]  # the field's energy stands for it
        sizes = [motion, state.solid.rough.strain, state.kinetic_energy, state.solid.rough.field]
        return Snapshot(level, before, count, [*sizes, *loads, *(-each for each in loads)])

    def begin(self, level: TimeLevel) -> SoFar:
        self.first = self._snapshot(level, level, 0)
        return SoFar(self.first, (self.first,) * len(self.first.sizes), 0.0, ())

    def after(self, state: SoFar, step: Sequence[TimeLevel], is_final: bool) -> SoFar:
        new = self._snapshot(step[-1], step[0], state.latest.steps + 1)
        peaks = tuple(new if new.sizes[i] > old.sizes[i] else old for i, old in enumerate(state.peaks))
        origin, earlier, milestones, bare = (
            step[-1].origin,
            state.earlier,
            state.milestones,
            SoFar(*state[:3], ()),
        )
        if not milestones or milestones[-1].latest.level.time <= _MILESTONE * state.latest.level.time:
            milestones = (*milestones[:1], *milestones[1:][-3:], bare)
        if not earlier or earlier[-1].latest.level.time - origin <= _APART * step[0].elapsed:
            earlier = (*earlier, bare)
        until = origin + BEFORE_AN_EARLY_END * step[-1].elapsed
        while len(earlier) > 1 and earlier[1].latest.level.time <= until:
            earlier = earlier[1:]
        return SoFar(new, peaks, state.path + abs(new.motion - state.latest.motion), earlier, milestones)

    def statistics(self, state: SoFar, has_stopped: bool) -> dict[str, float]:
        self.last, self._counted = state.latest, state.earlier[0] if has_stopped and state.earlier else state
        self._milestones, self.has_ended = state.milestones, True
        return {}

    def going_back(self) -> Iterator[float]:
        """Take the history to end at ever earlier times, and give each in s."""
        count = self._counted.latest.steps
        for state in [self._counted, *(each for each in self._milestones[::-1] if each.latest.steps < count)]:
            self.last, self._counted = state.latest, state
            yield state.latest.level.time

    @property
    def last_to_count(self) -> Snapshot:
        """`last`, or after an early end a state somewhat before it."""
        return self._counted.latest

    @property
    def fastest(self) -> TimeLevel:
        """The level of the most kinetic energy."""
        return self._counted.peaks[_KINETIC].level

    def peaks(self) -> list[Snapshot]:
        """The state of the largest motion, and that of each other peak to which no chosen state comes close."""
        chosen: list[Snapshot] = []
        for i, peak in enumerate(self._counted.peaks):
            is_covered = any(each.sizes[i] >= _COVERED * peak.sizes[i] for each in chosen)
            if peak.steps and i != _KINETIC and peak.sizes[i] > 0 and not is_covered:
                chosen.append(peak)
        return chosen

    def time_scale(self, snapshot: Snapshot) -> float:
        """Roughly the time in s in which the motion has come about, and so in which viscous stresses could relax."""
        times, motions = np.array(self._motions[: snapshot.steps + 1]).T
        since = np.flatnonzero(motions <= motions[-1] / 2)[-1]
        return float(min(2 * (times[-1] - times[min(since, len(times) - 2)]), times[-1] - times[0]))

    @property
    def accumulation(self) -> float:
        """An upper guess at how often an error in the stiffness adds up, as the phase of a vibration drifts."""
        motion, strain, kinetic = (self._counted.peaks[i].sizes[i] for i in (_MOTION, _STRAIN, _KINETIC))
        return (
            1 + self._counted.path / motion * sqrt(min(1, kinetic / strain)) / 2 if motion and strain else 1.0
        )
