"""Histories of stretch and voltage. Every kind becomes one piecewise linear `History`."""

import hashlib
import math
import random
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, computed_field, model_validator

from dielast.simulate.errors import InputError
from dielast.simulate.settings import Count, NonNegative, Positive, Real, Settings, Unit, added, by_kind

ROWS_PER_PERIOD = 1024  # chords of a sine are then within 5e-6 of its amplitude
MOST_PERIODS = 1000
JUMP_TIME = 1e-9  # s; a thousandth of the electric relaxation time of VHB 4910

_Rate = Annotated[Positive, Unit("s-1")]
_Duration = Annotated[Positive, Unit("s")]
_Frequency = Annotated[Positive, Unit("Hz")]
_Voltage = Annotated[Real, Unit("kV")]


@dataclass(frozen=True)
class History:
    """A load that is linear between rows: time (n,) in s, strictly rising; stretch (n,); voltage (n,), kV."""

    time: NDArray[np.float64]
    stretch: NDArray[np.float64]
    voltage: NDArray[np.float64]

    @classmethod
    def from_rows(cls, rows: list[tuple[float, float, float]]) -> "History":
        """From (time, stretch, voltage) rows, without those that take no time."""
        table = np.array(rows, dtype=float)
        if not np.isfinite(table).all():
            raise InputError("loading: its duration is not a finite number")
        return cls(*table[np.append(True, np.diff(table[:, 0]) > 0)].T.copy())


class Cycle(Settings):
    """From a stretch of 1 to `peak` and back to `trough`, at `rate` (1/s) under a constant `voltage` (kV)."""

    kind: Literal["cycle"] = "cycle"
    rate: _Rate = 0.05
    peak: Positive = 2.0
    trough: Positive = 1.0
    cycles: Annotated[Count, Field(le=10_000)] = 1
    voltage: _Voltage = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.peak == self.trough == 1:
            raise ValueError("peak and trough are both 1, so the cycle takes no time")
        return self

    def history(self) -> History:
        rows = [(0.0, 1.0, self.voltage)]
        for target in [self.peak, self.trough] * self.cycles:
            time, stretch, _ = rows[-1]
            rows.append((time + abs(target - stretch) / self.rate, target, self.voltage))
        return History.from_rows(rows)


class Relaxation(Settings):
    """A ramp to `peak` at `rate` (1/s), then a `hold` (s).

    `voltage` (kV) is on from the start, or with `rise` (s) it ramps from zero as the hold begins.
    """

    kind: Literal["relaxation"] = "relaxation"
    rate: _Rate = 0.1
    peak: Positive = 2.0
    hold: _Duration = 100.0
    voltage: _Voltage = 0.0
    rise: Annotated[NonNegative, Unit("s")] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rise > self.hold:
            raise ValueError(f"rise={self.rise:g} must not exceed hold={self.hold:g}")
        if (self.rise or self.hold) < 1e-12 * abs(self.peak - 1) / self.rate:
            raise ValueError("rise or hold is too short to be told from the end of the ramp")
        return self

    def history(self) -> History:
        ramp = abs(self.peak - 1) / self.rate
        before = 0.0 if self.rise else self.voltage
        return History.from_rows(
            [
                (0.0, 1.0, before),
                (ramp, self.peak, before),
                (ramp + self.rise, self.peak, self.voltage),
                (ramp + self.hold, self.peak, self.voltage),
            ]
        )


class Pulses(Settings):
    """A voltage alone: it rises to `voltage` (kV) in `rise`, stays `on`, falls in `rise`, and stays `off` (s)."""

    kind: Literal["pulses"] = "pulses"
    voltage: _Voltage = 2.5
    rise: _Duration = 2.0
    on: Annotated[NonNegative, Unit("s")] = 60.0
    off: Annotated[NonNegative, Unit("s")] = 60.0
    cycles: Annotated[Count, Field(le=10_000)] = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rise < 1e-12 * self.cycles * (self.on + self.off):
            raise ValueError("rise is too short to be told from the ends of the pulses")
        return self

    def history(self) -> History:
        rows = [(0.0, 1.0, 0.0)]
        for span, voltage in [
            (self.rise, self.voltage),
            (self.on, self.voltage),
            (self.rise, 0.0),
            (self.off, 0.0),
        ] * self.cycles:
            rows.append((rows[-1][0] + span, 1.0, voltage))
        return History.from_rows(rows)


class Sine(Settings):
    """`stretch + amplitude sin ωt` and `voltage + voltage_amplitude sin ωt` (kV), at `frequency` (Hz).

    `phase` is added to ωt, in degrees. With -90 the loads start from their lowest values.
    """

    kind: Literal["sine"] = "sine"
    frequency: _Frequency = 0.1
    cycles: Annotated[Count, Field(le=MOST_PERIODS)] = 3
    stretch: Positive = 1.0
    amplitude: Real = 0.0
    voltage: _Voltage = 0.0
    voltage_amplitude: _Voltage = 1.0
    phase: Annotated[Real, Unit("degree")] = added(0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.amplitude) >= self.stretch:
            raise ValueError(f"amplitude={self.amplitude:g} would take the stretch to zero or below")
        return self

    def periods_at(self, time: NDArray[np.float64]) -> NDArray[np.float64]:
        """The periods (n,) that have passed at `time` (n,) in s."""
        return self.frequency * time

    def history(self) -> History:
        periods = np.arange(self.cycles * ROWS_PER_PERIOD + 1) / ROWS_PER_PERIOD
        wave = np.sin(2 * np.pi * periods + np.radians(self.phase))
        return History(
            periods / self.frequency,
            self.stretch + self.amplitude * wave,
            self.voltage + self.voltage_amplitude * wave,
        )


class Chirp(Settings):
    """A voltage alone, `voltage + voltage_amplitude sin θ` (kV), for up to 1,000 periods.

    Its frequency goes logarithmically from `start` to `stop` (Hz) in `duration` (s). θ starts at `phase`, in degrees.
    """

    kind: Literal["chirp"] = "chirp"
    start: _Frequency = 1.0
    stop: _Frequency = 100.0
    duration: _Duration = 2.0
    voltage: _Voltage = 0.0
    voltage_amplitude: _Voltage = 1.0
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

    def frequency_at(self, time: NDArray[np.float64]) -> NDArray[np.float64]:
        """The frequency (n,) in Hz at `time` (n,) in s."""
        return np.exp(math.log(self.start) + self.growth * (time / self.duration))

    def periods_at(self, time: NDArray[np.float64]) -> NDArray[np.float64]:
        """The periods (n,) that have passed at `time` (n,) in s."""
        # Counted from the higher frequency, this neither overflows nor cancels where the two are close.
        decay = np.maximum(abs(self.growth) * (time / self.duration), 1e-300)
        return time * np.maximum(self.start, self.frequency_at(time)) * (-np.expm1(-decay) / decay)

    def times(self, per_period: int, evenly: int) -> NDArray[np.float64]:
        """Times (n,) in s from start to end: `per_period` steps in each period, and `evenly` more in all."""
        shares = np.linspace(0, 1, 256 * math.ceil(1 + abs(self.growth)))
        steps = per_period * self.periods_at(shares * self.duration) + evenly * shares
        return self.duration * np.interp(np.linspace(0, steps[-1], math.ceil(steps[-1]) + 1), steps, shares)

    def history(self) -> History:
        # At the slow end, the change of the frequency bends the wave more than its period does.
        time = self.times(ROWS_PER_PERIOD, math.ceil(256 * (1 + abs(self.growth))))
        wave = np.sin(2 * np.pi * self.periods_at(time) + np.radians(self.phase))
        return History(time, np.ones_like(time), self.voltage + self.voltage_amplitude * wave)


class Random(Settings):
    """Seeded ramps and holds for `duration` (s), no faster than `rate` (1/s), up to `peak` and `voltage`.

    A real sheet goes slack on unloading, so the stretch keeps a third of its highest extension so far.
    With `rise` (s), the voltage starts from zero, and each change takes from that time up to its whole segment.
    """

    kind: Literal["random"] = "random"
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    duration: _Duration = 120.0
    segments: Annotated[Count, Field(le=10_000)] = 6
    rate: _Rate = 0.05
    peak: Annotated[Real, Field(ge=1)] = 2.0
    voltage: _Voltage = 4.0
    rise: Annotated[Positive | None, Unit("s")] = added(None)

    def history(self) -> History:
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
        return History.from_rows(rows)


class Table(Settings):
    """A history given row by row; make one with `Table.from_arrays`. Results come at its times."""

    kind: Literal["table"] = "table"
    # The content travels with the case, because a worker may not see the file.
    rows: bytes = Field(exclude=True, repr=False)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.rows).hexdigest()

    @classmethod
    def from_arrays(cls, time: ArrayLike, stretch: ArrayLike = 1.0, voltage: ArrayLike = 0.0) -> "Table":
        """From time (n,) in s, stretch (n,) and voltage (n,) in kV. A repeated time is a jump."""
        try:
            table = np.column_stack(np.broadcast_arrays(time, stretch, voltage)).astype("<f8") + 0.0
        except (TypeError, ValueError):
            raise InputError("time, stretch and voltage must be numbers of equal length") from None
        if table.shape[1] != 3 or len(table) < 2:
            raise InputError("a loading table needs one-dimensional columns of at least two rows")
        for bad, cause in (
            (~np.isfinite(table).all(axis=1), "a value is not a finite number"),
            (np.append(False, np.diff(table[:, 0]) < 0), "time runs backwards"),
            (table[:, 1] <= 0, "the stretch must be positive"),
        ):
            if bad.any():
                raise InputError(f"row {bad.argmax() + 1} of the loading table: {cause}")
        if table[-1, 0] == table[0, 0]:
            raise InputError("the loading table takes no time")
        return cls(rows=table.tobytes())

    def history(self) -> History:
        time, stretch, voltage = np.frombuffer(self.rows, dtype="<f8").reshape(-1, 3).T.copy()
        return History(separate_repeats(time), stretch, voltage)


def separate_repeats(time: NDArray[np.float64]) -> NDArray[np.float64]:
    """Times (n,) in s that never fall, made strictly rising: repeats move apart by up to `JUMP_TIME`."""
    stamps, first, group, repeats = np.unique(
        time, return_index=True, return_inverse=True, return_counts=True
    )
    if len(stamps) == len(time):
        return time
    room = np.append(np.diff(stamps), np.diff(stamps)[-1]) / repeats
    gap = np.minimum(np.maximum(np.minimum(JUMP_TIME, 1e-3 * room), 4096 * np.spacing(np.abs(stamps))), room)
    return time + (np.arange(len(time)) - first[group]) * gap[group]


Loading = Cycle | Relaxation | Pulses | Sine | Chirp | Random | Table
LOADINGS = by_kind(Loading)
