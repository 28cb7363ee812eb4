"""A bifurcation that the asymmetry of the cells has rounded off.

Unsymmetric cells make a straight column imperfect, so that its path bends smoothly into a buckled shape. Such a path
is steepest at the critical load of the perfect body.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Statistics, StepFailure, Stop
from dielast.simulate.fe.linear.factorisation import Factorisation
from dielast.simulate.fe.refinement.rims import Rims
from dielast.simulate.fe.refinement.snapshots import Snapshot, Snapshots, SoFar
from dielast.simulate.fe.refinement.surplus import Surplus
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.terms.term import Array

_SHARP = 3.0  # the slope at a knee, over the mean slope up to a state somewhat before it
_SOFTENED = 2.0  # the compliance of a mode at its knee, over an earlier one
_DOUBTFUL = 0.3  # of a mode's amplitude; if the cells' errors could add up to as much, it may be theirs alone
_LEAST_LOAD = 1e-9


class _Step(NamedTuple):
    middle: float  # s
    load: float  # the length of the loads' path so far, as a share of their peaks
    slope: float  # mm for a unit of that
    steepest: float  # of the slopes so far


class Knees(Snapshots):
    """Also ends a solve as `limit_load` where it turns into a mode that only the cells can have started."""

    def __init__(self, newton: Newton, rims: Rims) -> None:
        super().__init__(newton)
        self.rims = rims
        self._load_peaks = np.abs(newton.problem.factors.values).max(axis=1).clip(min=1e-300)
        self._steps = [_Step(0.0, 0.0, 0.0, 0.0)]
        self.knee: Stop | None = None

    def begin(self, level: TimeLevel) -> SoFar:
        self.knee = None
        return super().begin(level)

    def after(self, state: SoFar, step: Sequence[TimeLevel], is_final: bool) -> SoFar:
        reached, (start, *_, end) = super().after(state, step, is_final), step
        last = self._steps[state.latest.steps]
        added = np.abs((end.state.load_factors - start.state.load_factors) / self._load_peaks).max()
        slope = self.size(end.state.unknowns - start.state.unknowns) / added if added > _LEAST_LOAD else 0.0
        new = _Step((start.time + end.time) / 2, last.load + added, slope, max(slope, last.steepest))
        self._steps[reached.latest.steps :] = [new]
        # A body with inertia goes on through its bifurcations.
        if 0 < slope < last.slope == last.steepest and self._steps[-3].slope and not self.newton.problem.mass:
            before = state.earlier[0].latest
            is_sharp = self._steps[before.steps].load * last.slope > _SHARP * before.motion
            with suppress(StepFailure):  # a singular tangent is no evidence
                if is_sharp and self._is_the_cells_own(state.latest, before):
                    self.knee = self._at_steepest(state.latest.before)
        return reached

    def stop(self, state: SoFar) -> Stop | None:
        return self.knee

    def _is_the_cells_own(self, steepest: Snapshot, before: Snapshot) -> bool:
        """Whether the `steepest` step's mode has gone soft, and the mesh's error may be all there is of it `before`."""
        marching, state, space = self.newton, before.level.state, self.newton.space
        surplus = Surplus(
            Newton(
                marching.problem, Factorisation(marching.linear.freedom), marching.tolerance, Statistics()
            ),
            self.rims,
        )
        mode = (steepest.level.state.unknowns - steepest.before.state.unknowns) * marching.linear.is_moving
        step = self.time_scale(before)

        def response(at: Snapshot) -> Array:
            surplus.linearise(at.level.state, step)
            return surplus.response(mode)

        earlier = response(before)
        doubt = space.total(np.abs(surplus.energies(surplus.of_state, surplus.of_response(earlier)[0])).sum())
        if doubt <= _DOUBTFUL * abs(space.dot(mode, state.unknowns)):
            return False
        # Two loads that cancel also leave nothing of a mode, and their path is steepest where one of them stops.
        assert self.first is not None
        *stiffer, softest = (
            abs(space.dot(mode, each)) for each in (earlier, response(self.first), response(steepest))
        )
        return bool(softest > _SOFTENED * min(stiffer))

    def _at_steepest(self, before: TimeLevel) -> Stop:
        """A parabola through the last three steps locates it. An event that the level `before` is near names it."""
        times, _, slopes, _ = np.array(self._steps[-3:]).T
        a, b, _ = np.polyfit(times - times[1], 1 / slopes, 2)
        time, factors = float(times[1] - b / (2 * a)), self.newton.problem.factors
        near = (
            each.reason
            for each in self.newton.problem.events
            if each.margin(before.state.readings) < each.near
        )
        loads = np.array([np.interp(time, factors.time, each) for each in factors.values])
        return Stop(next(near, "limit_load"), time, self.newton.problem.voltage(loads))
