"""A source behind a resistor, and a leakage to earth, on one conductor."""

from dataclasses import dataclass
from math import exp

import numpy as np

from dielast.simulate.fe.terms.term import Account, Array, Role, Stage, StepError, Term
from dielast.simulate.fe.terms.tied import Conductor

NANOAMPERES = 1e6  # that 1 kV drives through 1 MΩ
_LEAST_RESISTANCE = 1e-15  # MΩ; it stands for none
_SETTLING = 1e20  # nC/kV, far more than any capacitance
_LEAST_CHANGE = 1e-3  # of the charge; errors are not measured against less
_ACCUMULATION = 3.0  # the errors of so many steps add up in one time constant
_TURNED = 10.0  # time constants after a corner; what then seems to turn is the noise of the iteration


@dataclass(frozen=True, eq=False)
class Circuit(Term):
    """Q̇ = (V - φ)/R - φ/R_leak, for the charge Q and the potential φ of a `conductor`.

    Its internal variable is Q, as (1,). It has none before t = 0, when the current has settled.
    """

    role = Role.SUPPORT

    conductor: Conductor
    factor: int  # the load factor that the source follows
    voltage: float  # kV, of the source for a factor of 1
    resistance: float  # MΩ
    leak: float  # 1/R_leak, nA/kV

    @property
    def _conductance(self) -> float:
        """1/R in nA/kV."""
        return NANOAMPERES / max(self.resistance, _LEAST_RESISTANCE)

    def _admittance(self, step: float) -> float:
        """The charge in nC that a kV less on the conductor lets in during a stage."""
        return step * (self._conductance + self.leak)

    def _drop(self, x: Array, stage: Stage) -> float:
        """By how much the potential is short of that at which the charge would stay, in kV."""
        source = self.voltage * stage.load_factors[self.factor]
        return source / (1 + self.leak / self._conductance) - self.conductor.value(x)

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        drop = self._drop(x, stage)
        charge = base[0] + self._admittance(stage.step) * drop if len(base) else _SETTLING * drop
        return charge * self.conductor.shares

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        self.conductor.stiffen(upper, -self._admittance(stage.step) if len(base) else -_SETTLING)

    def account(self, x: Array, stage: Stage, base: Array, reactions: Array) -> Account:
        potential, charge, rate = (
            self.conductor.value(x),
            -self.space.dot(self.conductor.unknowns, reactions),
            0.0,
        )
        if len(base) and stage.step:
            # The iteration leaves a small error in both the potential and the body's charge. The first is magnified
            # if the resistor is small, and the second if it is large, so each counts as far as it can be trusted.
            admittance, drop = self._admittance(stage.step), self._drop(x, stage)
            capacitance = abs(charge) / (abs(potential) + abs(drop) or 1.0)
            rate = (
                (capacitance * drop + charge - base[0]) * admittance / (capacitance + admittance) / stage.step
            )
            charge = base[0] + stage.step * rate
        leaking = self.leak * potential
        power = (rate + leaking) ** 2 / self._conductance + leaking * potential
        return Account(internal=np.array([charge]), rates=np.array([rate]), power=power)

    def size(self, now: Account, first: Account) -> float:
        return max(abs(now.internal[0] - first.internal[0]), _LEAST_CHANGE * abs(first.internal[0]))

    def error_load(self, errors: Array, step: float) -> Array:
        return errors[0] * self.conductor.shares

    def error_size(self, error: StepError, now: Account) -> float:
        return _ACCUMULATION * abs(error.internal[0] - self._drained(error))

    def _drained(self, error: StepError) -> float:
        """What the stage lets out of an error in the charge, in nC."""
        return self._admittance(error.step) * self.conductor.value(error.response)

    def rate_size(self, now: Account) -> float:
        return abs(now.rates[0])

    def rate_error(self, error: StepError, since: float, first_row: float) -> float:
        """After a corner of the load, the current turns within the time RC, while the charge hardly changes.

        A step that passes over that leaves a small error in the charge, but a large one in its slope. A far longer
        one drains all of it, and is wrong only at a row that lies within the turn.
        """
        drained = self._drained(error)
        drained, left = abs(drained), abs(error.internal[0] - drained)
        if not (drained and left):
            return 0.0
        rc_time = error.step * left / drained
        if since > _TURNED * rc_time:
            return 0.0
        return drained / error.step * max(left / (left + drained), exp(-first_row / rc_time))
