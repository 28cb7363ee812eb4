"""An estimate of what a rubber's inertia would change, in a case without a density.

The body is taken as one oscillator, whose frequency ω follows from the tangent and the shape of the motion. The change
e of the displacement then obeys ë + ω² e = -s ü, where s is the rubber's share of the moving mass. That is integrated
exactly along the parabola of each step.
"""

from collections.abc import Mapping, Sequence
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from dielast.simulate.differences import BEFORE_AN_EARLY_END
from dielast.simulate.endings import MOST_NEGLECTED
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import StepFailure
from dielast.simulate.fe.kernels.motion import swing_on
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.stepping.watch import Watch
from dielast.simulate.fe.terms.motion import CUBIC_METRES_PER_MM3, PartMass
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.integration.tr_bdf2 import GAMMA

_DENSITY, _DAMPING_RATIO = 1000.0, 0.05  # kg/m³; both are typical of rubbers
_OF_A_PART = 0.01  # that ratio for a heavy part. The rubber's mass detunes its ringing, and the error adds up
_FARTHER = 2.0  # than the departure at which the frequency was last found
_LEAST_MOTION = 1e-6  # of the body's size


class _Peaks(NamedTuple):
    """The largest root mean squares so far, in mm."""

    time: float
    change: float
    departure: float
    earlier: "_Peaks | None"  # at the level before


class _State(NamedTuple):
    first: TimeLevel
    origin: float  # s, of the latest segment
    peaks: _Peaks
    motion: Array  # (3, own unknown): the velocity, ė and ωe
    frequency: float = 0.0  # ω, 1/s
    share: float = 1.0  # s
    found_at: float = 0.0  # mm, the departure at which those were found


class NeglectedInertia(Watch):
    """The statistic `neglected_inertia` is the largest change over the largest departure from t = 0.

    If that is too large, `quasi_static_until` is the time in s up to which it was not.
    """

    def __init__(self, newton: Newton) -> None:
        self._newton, space = newton, newton.space
        dofs = space.displacement_dofs[space.cell_nodes]
        volumes = np.repeat(space.cell_volumes / dofs.shape[1], 3 * dofs.shape[1])
        self._shares = (
            space.accumulate(np.bincount(dofs.ravel(), volumes, space.size).astype(float)) / space.volume
        )

    def _size(self, x: Array) -> float:
        return sqrt(self._newton.space.dot(self._shares, x * x))

    def _oscillator(self, level: TimeLevel, moved: Array) -> tuple[float, float]:
        """ω and s, for a body that has `moved` (unknown,) so. The first is 0 if nothing resists that."""
        newton, space = self._newton, self._newton.space
        load = rubber = _DENSITY * CUBIC_METRES_PER_MM3 * space.volume * self._shares * moved
        if parts := [term for term in newton.problem.terms if isinstance(term, PartMass)]:
            load = rubber + sum(each.mass * each.part.value(moved) * each.part.shares for each in parts)
            try:  # their masses and dampers stiffen the tangent of a step
                newton.static_modes(level.state)
            except StepFailure:
                return 0.0, 1.0
            newton = newton.beside
        response = self._size(newton.linear.solve(load))
        return sqrt(self._size(moved) / (response or inf)), space.dot(moved, rubber) / space.dot(moved, load)

    def begin(self, level: TimeLevel) -> _State:
        return _State(
            level, level.origin, _Peaks(level.time, 0.0, 0.0, None), np.zeros((3, self._newton.space.owned))
        )

    def after(self, state: _State, step: Sequence[TimeLevel], is_final: bool) -> _State:
        space, unknowns = self._newton.space, tuple(level.state.unknowns for level in step)
        moved = unknowns[-1] - state.first.state.unknowns
        departure = self._size(moved)
        if departure > max(_FARTHER * state.found_at, _LEAST_MOTION * space.extent):
            frequency, share = self._oscillator(step[-1], moved)
            if frequency:
                state = state._replace(frequency=frequency, share=share, found_at=departure)
        if not state.frequency:
            return state
        h, omega = step[-1].elapsed - step[0].elapsed, state.frequency
        damping = _OF_A_PART + state.share * (_DAMPING_RATIO - _OF_A_PART)
        root, motion = (1j - damping) * omega, np.empty(state.motion.shape)
        squares = swing_on(unknowns, self._shares[: space.owned], h, GAMMA, root, state.motion, motion)
        displaced, free, forced = (sqrt(space.total(each)) for each in squares)
        change = state.share * (displaced if omega * h < 1 else free + forced)
        last = state.peaks
        peaks = _Peaks(step[-1].time, max(last.change, change / omega), max(last.departure, departure), last)
        return state._replace(origin=step[0].origin, peaks=peaks, motion=motion)

    def statistics(self, state: _State, has_stopped: bool) -> Mapping[str, float]:
        peaks = state.peaks
        until = state.origin + BEFORE_AN_EARLY_END * (peaks.time - state.origin)
        while has_stopped and peaks.time > until and peaks.earlier is not None:
            peaks = peaks.earlier
        if not peaks.change:
            return {}
        found = {"neglected_inertia": peaks.change / state.peaks.departure}
        while peaks.change > MOST_NEGLECTED * state.peaks.departure and peaks.earlier is not None:
            peaks = peaks.earlier
            found["quasi_static_until"] = peaks.time
        return found
