"""A given charge that would gather in one place.

A thin film under charge control does not pull in as a whole. But the charge can move along its conductor, and then a
part of the film pulls in at the expense of the rest. The solve keeps to the even state, and its message says from when
that is unstable.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.stepping.level import TimeLevel
from dielast.simulate.fe.stepping.watch import Watch

type _Found = Mapping[str, float]


@dataclass(frozen=True)
class GatheringCharge(Watch):
    """Its state is its statistics: the times on either side of the first such instability."""

    newton: Newton

    def begin(self, level: TimeLevel) -> _Found:
        return self.after({}, [level], False)

    def after(self, state: _Found, step: Sequence[TimeLevel], is_final: bool) -> _Found:
        if state or not self.newton.gathers_charge:
            return state
        return {"evenly_charged_until": step[0].time, "charge_gathers_at": step[-1].time}

    def statistics(self, state: _Found, has_stopped: bool) -> _Found:
        return state
