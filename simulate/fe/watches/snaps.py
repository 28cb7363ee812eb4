"""The static stability of a body that has inertia, a damper or a circuit.

Mass stiffens the tangent of a short step, whose pivots therefore show only the modes that grow within that step. The
tangent of a stage as long as the whole history, about the same state, shows all that could grow in that time.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from dielast.simulate.fe.equilibrium import critical
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import StepFailure, Stop
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.stepping.watch import Watch
from dielast.simulate.fe.terms.term import Array

_STEPS_UNCHECKED, _TIME_UNCHECKED = 16, 0.02  # the second is a share of the history
# Shares of the farthest departure so far: the motion between two checks, and the least one along an unstable mode that
# is a snap, or the start of one. A passing wave or a singular corner can be unstable without moving the body.
_MOTION_UNCHECKED, _SNAP, _SETTING_OFF = 0.15, 0.1, 0.03
_IMPERFECTION = 1e-6  # a change of F
# The I1 beyond which nothing is left to land on: if the rubber stiffens, if not, and over its value at t = 0.
_TORN, _RUNAWAY, _RUNAWAY_GROWTH = 200.0, 50.0, 4.0


class _Loss(NamedTuple):
    """A loss of static stability."""

    level: TimeLevel
    mode: Array  # (unknown,), of length 1
    push: Array  # (unknown,), mN

    @property
    def statistics(self) -> dict[str, float]:
        return {"snapped_at": self.level.time, "snapped_voltage": self.level.voltage}


class _State(NamedTuple):
    first: TimeLevel
    checked: TimeLevel  # the last level that was
    runaway: float  # the I1 beyond which there is nothing to land on
    step: float = inf  # s, the one that ended at `checked`
    steps_unchecked: int = 0
    reach: float = 0.0  # mm, the farthest departure from `first`
    lost: _Loss | None = None  # if it is not statically stable now
    snaps: int = 0  # that have landed
    first_snap: Mapping[str, float] | None = None  # its statistics
    stop: Stop | None = None


@dataclass(frozen=True)
class Snaps(Watch):
    """It finds when the body snaps and lands, tips it off a bifurcation, and stops it if it runs away."""

    newton: Newton

    def begin(self, level: TimeLevel) -> _State:
        m = self.newton.solid.materials.constants
        self.newton.forces(level.state.iterate, level.state.at_rest)
        exponents = np.maximum.reduce([m["alpha1"], m["alpha2"], m["alpha_i2"]])
        stiffens = (exponents > 1) | ("is_learned" in m.dtype.names)
        limits = np.maximum(np.where(stiffens, _TORN, _RUNAWAY), 3 + m["jm"])
        limit = self.newton.space.largest(limits.max(initial=0.0))
        return _State(level, level, max(limit, _RUNAWAY_GROWTH * self._largest_I1()))

    def _largest_I1(self) -> float:
        return self.newton.space.largest(self.newton.solid.first_invariants().max(initial=0.0))

    def _distance(self, a: TimeLevel, b: TimeLevel) -> float:
        space = self.newton.space
        moved = (a.state.unknowns - b.state.unknowns) * space.is_displacement
        return sqrt(space.dot(moved, moved))

    def after(self, state: _State, step: Sequence[TimeLevel], is_final: bool) -> _State:
        level, h = step[-1], step[-1].elapsed - step[0].elapsed
        reach = max(state.reach, self._distance(level, state.first))
        if state.lost is not None and self._largest_I1() > state.runaway:
            reason = critical.instability(level.state)
            return state._replace(
                checked=level,
                reach=reach,
                stop=Stop(reason, level.time, state.lost.level.voltage),
            )
        if not (
            is_final
            or state.steps_unchecked >= _STEPS_UNCHECKED
            or h < state.step / 3  # as steps are cut when a mode grows within them
            or level.time - state.checked.time > _TIME_UNCHECKED * level.problem.factors.duration
            or self._distance(level, state.checked) > _MOTION_UNCHECKED * reach
        ):
            return state._replace(steps_unchecked=state.steps_unchecked + 1, reach=reach)
        state = state._replace(checked=level, step=h, steps_unchecked=0, reach=reach)
        with suppress(StepFailure):  # a singular tangent tells nothing
            return self._unstable(state) if self.newton.static_modes(level.state) > 0 else self._stable(state)
        return state

    def _unstable(self, state: _State) -> _State:
        if state.lost is not None:
            return state
        newton, motion = self.newton.beside, state.checked.state.unknowns - state.first.state.unknowns
        mode = critical.unstable_mode(newton, motion) * newton.linear.is_moving
        mode /= sqrt(newton.space.dot(mode, mode))
        # A perfect body would stay on its unstable path until round-off had grown.
        push = mode * (_IMPERFECTION / newton.steepest(newton.linear.solve(mode)))
        return state._replace(lost=_Loss(state.checked, mode, push))

    def _stable(self, state: _State) -> _State:
        if state.lost is not None and self._has_moved(state, _SNAP):
            first = state.first_snap or {**state.lost.statistics, "landed_at": state.checked.time}
            state = state._replace(snaps=state.snaps + 1, first_snap=first)
        return state._replace(lost=None)

    def _has_moved(self, state: _State, share: float) -> bool:
        """Whether the body has gone this `share` of its reach along the mode in which it lost its stability."""
        assert state.lost is not None
        moved = state.checked.state.unknowns - state.lost.level.state.unknowns
        return bool(abs(self.newton.space.dot(state.lost.mode, moved)) > share * state.reach)

    def push(self, state: _State) -> Array | None:
        return None if state.lost is None else state.lost.push

    def stop(self, state: _State) -> Stop | None:
        return state.stop

    def statistics(self, state: _State, has_stopped: bool) -> Mapping[str, float]:
        if state.lost is not None and self._has_moved(state, _SETTING_OFF):
            return {**(state.first_snap or state.lost.statistics), "snaps": state.snaps + 1}
        return {**state.first_snap, "snaps": state.snaps} if state.first_snap else {}
