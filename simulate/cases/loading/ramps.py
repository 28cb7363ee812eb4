"""Loadings that are made of ramps and holds."""

import random
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dielast.simulate.cases.history import History
from dielast.simulate.cases.loading.base import BaseLoading, Duration, Voltage
from dielast.simulate.errors import InputError
from dielast.simulate.settings import Count, NonNegative, Positive, Real, Unit, added

_Rate = Annotated[Positive, Unit("s-1")]


def _from_rows(rows: list[tuple[float, float, float]]) -> History:
    """From (time, stretch, voltage) rows, without those that take no time."""
    table = np.array(rows, dtype=float)
    if not np.isfinite(table).all():
        raise InputError("loading: its duration is not a finite number")
    return History.of(*table[np.append(True, np.diff(table[:, 0]) > 0)].T.copy())


class Cycle(BaseLoading):
    """From a stretch of 1 to `peak` and back to `trough`, at `rate` (1/s) under a constant `voltage` (kV)."""

    kind: Literal["cycle"] = "cycle"
    rate: _Rate = 0.05
    peak: Positive = 2.0
    trough: Positive = 1.0
    cycles: Annotated[Count, Field(le=10_000)] = 1
    voltage: Voltage = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.peak == self.trough == 1:
            raise ValueError("peak and trough are both 1, so the cycle takes no time")
        return self

    def own_history(self) -> History:
        rows = [(0.0, 1.0, self.voltage)]
        for target in [self.peak, self.trough] * self.cycles:
            time, stretch, _ = rows[-1]
            rows.append((time + abs(target - stretch) / self.rate, target, self.voltage))
        return _from_rows(rows)


class Relaxation(BaseLoading):
    """A ramp to `peak` at `rate` (1/s), then a `hold` (s).

    `voltage` (kV) is on from the start, or with `rise` (s) it ramps from zero as the hold begins.
    """

    kind: Literal["relaxation"] = "relaxation"
    rate: _Rate = 0.1
    peak: Positive = 2.0
    hold: Duration = 100.0
    voltage: Voltage = 0.0
    rise: Annotated[NonNegative, Unit("s")] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rise > self.hold:
            raise ValueError(f"rise={self.rise:g} must not exceed hold={self.hold:g}")
        if (self.rise or self.hold) < 1e-12 * abs(self.peak - 1) / self.rate:
            raise ValueError("rise or hold is too short to be told from the end of the ramp")
        return self

    def own_history(self) -> History:
        ramp = abs(self.peak - 1) / self.rate
        before = 0.0 if self.rise else self.voltage
        return _from_rows(
            [
                (0.0, 1.0, before),
                (ramp, self.peak, before),
                (ramp + self.rise, self.peak, self.voltage),
                (ramp + self.hold, self.peak, self.voltage),
            ]
        )


class Pulses(BaseLoading):
    """A voltage alone: it rises to `voltage` (kV) in `rise`, stays `on`, falls in `rise`, and stays `off` (s)."""

    from_0_to_1: ClassVar = {"voltage": 1}

    kind: Literal["pulses"] = "pulses"
    voltage: Voltage = 2.5
    rise: Duration = 2.0
    on: Annotated[NonNegative, Unit("s")] = 60.0
    off: Annotated[NonNegative, Unit("s")] = 60.0
    cycles: Annotated[Count, Field(le=10_000)] = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rise < 1e-12 * self.cycles * (self.on + self.off):
            raise ValueError("rise is too short to be told from the ends of the pulses")
        return self

    def own_history(self) -> History:
        rows = [(0.0, 1.0, 0.0)]
        for span, voltage in [
            (self.rise, self.voltage),
            (self.on, self.voltage),
            (self.rise, 0.0),
            (self.off, 0.0),
        ] * self.cycles:
            rows.append((rows[-1][0] + span, 1.0, voltage))
        return _from_rows(rows)


class Random(BaseLoading):
    """Seeded ramps and holds for `duration` (s), no faster than `rate` (1/s), up to `peak` and `voltage`.

    A real sheet goes slack on unloading, so the stretch keeps a third of its highest extension so far.
    With `rise` (s), the voltage starts from zero, and each change takes from that time up to its whole segment.
    """

    from_0_to_1: ClassVar = {"voltage": 1, "peak": 1, "rate": 1}

    kind: Literal["random"] = "random"
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    duration: Duration = 120.0
    segments: Annotated[Count, Field(le=10_000)] = 6
    rate: _Rate = 0.05
    peak: Annotated[Real, Field(ge=1)] = 2.0
    voltage: Voltage = 4.0
    rise: Annotated[Positive | None, Unit("s")] = added(None)

    def own_history(self) -> History:
        # Python guarantees this stream across versions, which NumPy's generators do not.
        draw = random.Random(self.seed).random
        ends = np.cumsum([0.25 + draw() for _ in range(self.segments)])
        time, stretch, highest = 0.0, 1.0, 1.0
        voltage = self.voltage * max(0.0, 2 * draw() - 1)
        rows = [(time, stretch, voltage if self.rise is None else 0.0)]
        for end in ends / ends[-1] * self.duration:
            moves, target, switches, level = draw(), draw(), draw(), draw()
            if moves < 0.7 or time == 0:
                lowest = 1 + (highest - 1) / 3
                reach = self.rate * (end - time)
                stretch += min(max(lowest + target * (self.peak - lowest) - stretch, -reach), reach)
            if self.rise is not None and (switches < 0.8 or time == 0):
                # The root favours high voltages, because their effect grows with their square.
                voltage, share = self.voltage * level**0.5, min(1.0, self.rise / (end - time)) ** draw()
                if share < 0.8:
                    before = rows[-1][1]
                    rows.append((time + share * (end - time), before + share * (stretch - before), voltage))
            elif switches < 0.6:
                voltage = self.voltage * level
            time, highest = float(end), max(highest, stretch)
            rows.append((time, stretch, voltage))
        return _from_rows(rows)
