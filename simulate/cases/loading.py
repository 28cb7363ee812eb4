"""The kinds of loading. Each becomes one piecewise linear `History`."""

import hashlib
import math
import random
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ConfigDict, Discriminator, Field, Tag, computed_field, model_validator

from dielast.simulate.cases.history import Array, History, Pairs, columns_of, separate_repeats, with_rows
from dielast.simulate.channels import COMMON_LOADS
from dielast.simulate.errors import InputError
from dielast.simulate.settings import Count, Name, NonNegative, Positive, Real, Settings, Unit, added, by_kind

ROWS_PER_PERIOD = 1024  # chords of a sine are then within 5e-6 of its amplitude
MOST_PERIODS = 1000
SAMPLES_PER_PERIOD = 32  # of the curves

_Rate = Annotated[Positive, Unit("s-1")]
_Duration = Annotated[Positive, Unit("s")]
_Frequency = Annotated[Positive, Unit("Hz")]
_Voltage = Annotated[Real, Unit("kV")]


# The keys with which the voltage of each kind of waveform goes from 0 to 1, and nothing else moves.
_FROM_0_TO_1: dict[str, dict[str, Any]] = {
    "pulses": {"voltage": 1},
    "sine": {"voltage": 0.5, "voltage_amplitude": 0.5, "stretch": 1, "amplitude": 0},
    "chirp": {"voltage": 0.5, "voltage_amplitude": 0.5},
    "random": {"voltage": 1, "peak": 1, "rate": 1},
}


class Waveform(Settings):
    """A channel that goes between `low` and `high` as the voltage of this `kind` of loading does, with its keys."""

    model_config = ConfigDict(extra="allow")

    kind: Literal["pulses", "sine", "chirp", "random"]
    low: Real = 0.0
    high: Real

    @model_validator(mode="after")
    def _with_all_times(self) -> Self:
        """Equal waveforms must give equal ids."""
        assert self.model_extra is not None
        sizes = {*_FROM_0_TO_1[self.kind], "channels"}
        for key in sorted(sizes & self.model_extra.keys()):
            raise ValueError(f"a waveform takes no `{key}`: give its size by low and high")
        self.model_extra.update(self.shape.model_dump(exclude={"kind", *sizes}))
        return self

    @property
    def shape(self) -> "Loading":
        return LOADINGS[self.kind].parse({**(self.model_extra or {}), **_FROM_0_TO_1[self.kind]})


def _form_of(signal: Any) -> str:
    return (
        "[rows]"
        if isinstance(signal, list | tuple)
        else "[wave]"
        if isinstance(signal, Mapping | Waveform)
        else "[number]"
    )


_Signal = Annotated[
    Annotated[Real, Tag("[number]")] | Annotated[Pairs, Tag("[rows]")] | Annotated[Waveform, Tag("[wave]")],
    Discriminator(_form_of),
]


class _Loading(Settings):
    """`channels` gives each further load as a constant, as rows of time (s) and value, or as a `Waveform`.

    The other keys set the duration. A channel keeps its last value until then.
    """

    channels: dict[Name, _Signal] = added({})

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        for name in sorted(self.channels.keys() & self.own_loads):
            raise ValueError(f"channels.{name}: loading={dict(self)['kind']} gives the {name} itself")
        return self

    def __hash__(self) -> int:
        return hash(tuple(value for key, value in self if key != "channels"))

    @property
    def own_loads(self) -> tuple[str, ...]:
        """The names of those in `own_history`."""
        return tuple(each.name for each in COMMON_LOADS)

    @abstractmethod
    def own_history(self) -> History:
        """The history without the `channels`."""

    def wave_times(self, samples: int) -> Array | None:
        """If it is a wave, the times (n,) in s at which its curves have rows: at least `samples`."""
        return None

    @property
    def has_waves(self) -> bool:
        """Whether its history has far more rows than its curves have."""
        return any(isinstance(each, Sine | Chirp) for each in (self, *self._shapes()))

    def _shapes(self) -> Iterator["Loading"]:
        return (each.shape for each in self.channels.values() if isinstance(each, Waveform))

    def history(self) -> History:
        own = self.own_history()
        if not self.channels:
            return own
        further = {name: _columns(signal) for name, signal in self.channels.items()}
        time = with_rows(own.time, *(further[name][0] for name in sorted(further)))
        return History.of(
            time, **own.at(time).loads, **{name: np.interp(time, *each) for name, each in further.items()}
        )

    def channel_rows(self) -> Iterator[tuple[Array, History | None]]:
        """For each of the `channels`, the times (n,) in s that curves need to follow it, and any ramps it has."""
        for _, signal in sorted(self.channels.items()):
            times = signal.shape.wave_times(2) if isinstance(signal, Waveform) else None
            if times is None:
                ramps = History.of(*_columns(signal))
                yield ramps.time, ramps
            else:
                yield times, None


def _columns(signal: float | Pairs | Waveform) -> tuple[Array, Array]:
    """Times (n,) in s and values (n,)."""
    if not isinstance(signal, Waveform):
        return columns_of(signal if isinstance(signal, tuple) else ((0.0, signal),))
    shape = signal.shape.own_history()
    return shape.time, signal.low + (signal.high - signal.low) * shape.voltage


def _from_rows(rows: list[tuple[float, float, float]]) -> History:
    """From (time, stretch, voltage) rows, without those that take no time."""
    table = np.array(rows, dtype=float)
    if not np.isfinite(table).all():
        raise InputError("loading: its duration is not a finite number")
    return History.of(*table[np.append(True, np.diff(table[:, 0]) > 0)].T.copy())


class Cycle(_Loading):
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

    def own_history(self) -> History:
        rows = [(0.0, 1.0, self.voltage)]
        for target in [self.peak, self.trough] * self.cycles:
            time, stretch, _ = rows[-1]
            rows.append((time + abs(target - stretch) / self.rate, target, self.voltage))
        return _from_rows(rows)


class Relaxation(_Loading):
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


class Pulses(_Loading):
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


class Sine(_Loading):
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


class Chirp(_Loading):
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

    def wave_times(self, samples: int) -> Array:
        return self.times(SAMPLES_PER_PERIOD, samples - 1)

    def own_history(self) -> History:
        # At the slow end, the change of the frequency bends the wave more than its period does.
        time = self.times(ROWS_PER_PERIOD, math.ceil(256 * (1 + abs(self.growth))))
        wave = np.sin(2 * np.pi * self.periods_at(time) + np.radians(self.phase))
        return History.of(time, voltage=self.voltage + self.voltage_amplitude * wave)


class Random(_Loading):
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


class Table(_Loading):
    """A history given row by row; make one with `Table.from_arrays`. Results come at its times."""

    kind: Literal["table"] = "table"
    # The content travels with the case, because a worker may not see the file.
    rows: bytes = Field(exclude=True, repr=False)
    further: tuple[Name, ...] = added(
        ()
    )  # the channels in its columns after the time, the stretch and the voltage

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.rows).hexdigest()

    @classmethod
    def from_arrays(
        cls, time: ArrayLike, stretch: ArrayLike = 1.0, voltage: ArrayLike = 0.0, **channels: ArrayLike
    ) -> "Table":
        """From columns (n,): time in s, stretch, voltage in kV and further `channels`. A repeated time is a jump."""
        further = sorted(channels)
        columns = time, stretch, voltage, *(channels[name] for name in further)
        try:
            table = np.column_stack(np.broadcast_arrays(*columns)).astype("<f8") + 0.0
        except (TypeError, ValueError):
            raise InputError("the time and the loads must be numbers of equal length") from None
        if table.shape[1] != len(columns) or len(table) < 2:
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
        return cls.parse({"rows": table.tobytes(), "further": further})

    @property
    def own_loads(self) -> tuple[str, ...]:
        return *super().own_loads, *self.further

    @property
    def values(self) -> Array:
        """(row, column): the time in s, and then `own_loads`."""
        return np.frombuffer(self.rows, dtype="<f8").reshape(-1, 1 + len(self.own_loads))

    def own_history(self) -> History:
        time, *loads = self.values.T.copy()
        return History(separate_repeats(time), dict(zip(self.own_loads, loads, strict=True)))


Loading = Cycle | Relaxation | Pulses | Sine | Chirp | Random | Table
LOADINGS = by_kind(Loading)
