"""Loadings that oscillate."""

import math
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dielast.simulate.cases.history import Array, History
from dielast.simulate.cases.loading.base import BaseLoading, Duration, Voltage
from dielast.simulate.settings import Count, Positive, Real, Unit, added

ROWS_PER_PERIOD = 1024  # chords of a sine are then within 5e-6 of its amplitude
MOST_PERIODS = 1000  # a history then has a million rows
SAMPLES_PER_PERIOD = 32  # of the curves, whose rows then miss a peak by at most 0.5%

_Frequency = Annotated[Positive, Unit("Hz")]


class Sine(BaseLoading):
    """`stretch + amplitude sin ωt` and `voltage + voltage_amplitude sin ωt` (kV), at `frequency` (Hz).

    `phase` is added to ωt, in degrees. With -90 the loads start from their lowest values.
    """

    from_0_to_1: ClassVar = {"voltage": 0.5, "voltage_amplitude": 0.5, "stretch": 1, "amplitude": 0}

    kind: Literal["sine"] = "sine"
    frequency: _Frequency = 0.1
    cycles: Annotated[Count, Field(le=MOST_PERIODS)] = 3
    stretch: Positive = 1.0
    amplitude: Real = 0.0
    voltage: Voltage = 0.0
    voltage_amplitude: Voltage = 1.0
    phase: Annotated[Real, Unit("degree")] = added(0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.amplitude) >= self.stretch:
            raise ValueError(f"amplitude={self.amplitude:g} would take the stretch to zero or below")
        return self

    def periods_at(self, time: Array) -> Array:
        """The periods (n,) that have passed at `time` (n,) in s."""
        return self.frequency * time

    def wave_times(self, samples: int) -> Array:
        per_period = max(SAMPLES_PER_PERIOD, -(-(samples - 1) // self.cycles))
        return np.linspace(0, self.cycles / self.frequency, per_period * self.cycles + 1)

    def own_history(self) -> History:
        periods = np.arange(self.cycles * ROWS_PER_PERIOD + 1) / ROWS_PER_PERIOD
        wave = np.sin(2 * np.pi * periods + np.radians(self.phase))
        return History.of(
            periods / self.frequency,
            self.stretch + self.amplitude * wave,
            self.voltage + self.voltage_amplitude * wave,
        )


class Chirp(BaseLoading):
    """A voltage alone, `voltage + voltage_amplitude sin θ` (kV), for up to 1,000 periods.

    Its frequency goes logarithmically from `start` to `stop` (Hz) in `duration` (s). θ starts at `phase`, in degrees.
    """

    from_0_to_1: ClassVar = {"voltage": 0.5, "voltage_amplitude": 0.5}

    kind: Literal["chirp"] = "chirp"
    start: _Frequency = 1.0
    stop: _Frequency = 100.0
    duration: Duration = 2.0
    voltage: Voltage = 0.0
    voltage_amplitude: Voltage = 1.0
    phase: Annotated[Real, Unit("degree")] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        with np.errstate(over="ignore"):
            (periods,) = self.periods_at(np.array([self.duration]))
        if round(float(periods), 6) > MOST_PERIODS:
            raise ValueError(
                f"the chirp has {periods:,.6g} periods, and the limit is {MOST_PERIODS:,}: "
                "shorten its duration, or lower its frequencies"
            )
        return self

    @property
    def growth(self) -> float:
        """The natural logarithm of `stop` over `start`."""
        return math.log(self.stop) - math.log(self.start)

    def frequency_at(self, time: Array) -> Array:
        """The frequency (n,) in Hz at `time` (n,) in s."""
        return np.exp(math.log(self.start) + self.growth * (time / self.duration))

    def periods_at(self, time: Array) -> Array:
        """The periods (n,) that have passed at `time` (n,) in s."""
        # Counted from the higher frequency, this neither overflows nor cancels where the two are close.
        decay = np.maximum(abs(self.growth) * (time / self.duration), 1e-300)
        return time * np.maximum(self.start, self.frequency_at(time)) * (-np.expm1(-decay) / decay)

    def times(self, per_period: int, evenly: int) -> Array:
        """Times (n,) in s from start to end: `per_period` steps in each period, and `evenly` more in all."""
        shares = np.linspace(0, 1, 256 * math.ceil(1 + abs(self.growth)))
        steps = per_period * self.periods_at(shares * self.duration) + evenly * shares
        return self.duration * np.interp(np.linspace(0, steps[-1], math.ceil(steps[-1]) + 1), steps, shares)

    def wave_times(self, samples: int) -> Array:
        return self.times(SAMPLES_PER_PERIOD, samples - 1)

    def own_history(self) -> History:
        # At the slow end, the change of the frequency bends the wave more than its period does.
        time = self.times(ROWS_PER_PERIOD, math.ceil(256 * (1 + abs(self.growth))))
        wave = np.sin(2 * np.pi * self.periods_at(time) + np.radians(self.phase))
        return History.of(time, voltage=self.voltage + self.voltage_amplitude * wave)
