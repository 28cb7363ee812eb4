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
from dielast.simulate.fe.problems.problem import VOLTAGE
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.stepping.watch import Watch
from dielast.simulate.fe.terms.term import Array

_STEPS_UNCHECKED, _TIME_UNCHECKED = 16, 0.02  # the second is a share of the history
# Shares of the farthest departure so far: the motion between two checks, and the least one that is a snap. Passing
# waves can make a slender body unstable for a moment, in which it hardly moves.
_MOTION_UNCHECKED, _SNAP = 0.15, 0.2
_IMPERFECTION = 1e-6  # a change of F
_RUNAWAY, _RUNAWAY_GROWTH = 200.0, 4.0  # an I1 that no rubber survives, and the least ratio to that at t = 0


class _State(NamedTuple):
    first: TimeLevel
    checked: TimeLevel  # the last level that was
    runaway: float  # the I1 beyond which there is nothing to land on
    step: float = inf  # s, the one that ended at `checked`
    steps_unchecked: int = 0
    reach: float = 0.0  # mm, the farthest departure from `first`
    lost: TimeLevel | None = None  # the first level of the present stretch without static stability
    push: Array | float = 0.0
    snaps: tuple[
        tuple[float, float, float], ...
    ] = ()  # the time, the voltage and the time of landing of each
    stop: Stop | None = None


@dataclass(frozen=True)
class Snaps(Watch):
    """It finds when the body snaps and lands, tips it off a bifurcation, and stops it if it runs away."""

    newton: Newton

    def begin(self, level: TimeLevel) -> _State:
        space, solid = self.newton.space, self.newton.solid
        self.newton.forces(level.state.iterate, level.state.at_rest)
        locked = 3 + space.largest(solid.materials.constants["jm"].max(initial=0.0))
        return _State(level, level, max(_RUNAWAY, _RUNAWAY_GROWTH * self._largest_I1(), locked))

    def _largest_I1(self) -> float:
        return self.newton.space.largest(
            self.newton.solid.isochoric_strain()[:, :3].sum(axis=1).max(initial=0.0)
        )

    def _distance(self, a: TimeLevel, b: TimeLevel) -> float:
        space = self.newton.space
        moved = (a.state.unknowns - b.state.unknowns) * space.is_displacement
        return sqrt(space.dot(moved, moved))

    def after(self, state: _State, step: Sequence[TimeLevel], is_final: bool) -> _State:
        level, h = step[-1], step[-1].elapsed - step[0].elapsed
        reach = max(state.reach, self._distance(level, state.first))
        if state.lost is not None and self._largest_I1() > state.runaway:
            reason = critical.instability(self.newton)
            return state._replace(stop=Stop(reason, level.time, state.lost.state.load_factors[VOLTAGE]))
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
        # A perfect body would stay on its unstable path until round-off had grown.
        motion = state.checked.state.unknowns - state.first.state.unknowns
        return state._replace(
            lost=state.checked, push=critical.imperfection(self.newton, motion, _IMPERFECTION)
        )

    def _stable(self, state: _State) -> _State:
        lost, snaps = state.lost, state.snaps
        if lost is not None and self._distance(state.checked, lost) >= _SNAP * state.reach:
            snaps = (*snaps, (lost.time, lost.state.load_factors[VOLTAGE], state.checked.time))
        return state._replace(lost=None, push=0.0, snaps=snaps)

    def push(self, state: _State) -> Array | float:
        return state.push

    def stop(self, state: _State) -> Stop | None:
        return state.stop

    def statistics(self, state: _State, has_stopped: bool) -> Mapping[str, float]:
        snaps, lost = list(state.snaps), state.lost
        if lost is not None and lost is not state.checked:
            snaps.append((lost.time, lost.state.load_factors[VOLTAGE], np.nan))
        if not snaps:
            return {}
        time, voltage, landing = snaps[0]
        found = {"snaps": len(snaps), "snapped_at": time, "snapped_voltage": voltage}
        return found if np.isnan(landing) else found | {"landed_at": landing}
