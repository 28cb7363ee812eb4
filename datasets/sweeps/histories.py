"""The load histories that a design draws, and the ranges that they are drawn from."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from dielast.datasets.sweeps.sampling import DIGITS, integer, log_uniform, rounded, uniform
from dielast.simulate.cases.loading import Chirp, Cycle, Loading, Pulses, Random, Relaxation, Sine
from dielast.simulate.settings import Count, Positive, Real, Settings, added

_LONGEST_RAMP = 0.8  # the fraction of a relaxation's duration; the rest is the hold
_MARGIN = 1 - 10.0 ** (2 - DIGITS)  # keeps a rounded history within the longest duration
_CHIRP_END = 0.25  # the share of the logarithmic range of frequencies in which each end of a chirp lies
_VOLTAGE_ALONE = ("pulses", "ramp", "sine", "chirp")

_Kind = Literal["cycle", "relaxation", "random", "pulses", "ramp", "sine", "chirp"]
_Stretch = Annotated[Real, Field(ge=1)]
_Share = Annotated[Real, Field(ge=0, lt=1)]


class Histories(Settings):
    """Each range is (lowest, highest). The files in `conf/design/` give their meanings and units."""

    kinds: Annotated[tuple[_Kind, ...], Field(min_length=1)] = ("cycle", "relaxation", "random")
    rate: tuple[Positive, Positive] = (0.01, 0.1)
    peak: tuple[_Stretch, _Stretch] = (1.2, 2.5)
    voltage: tuple[Real, Real] = (0.0, 5.0)
    duration: tuple[Positive, Positive] = (30.0, 300.0)
    cycles: tuple[Count, Count] = (1, 3)
    trough: tuple[_Share, _Share] = (0.3334, 0.6)
    segments: tuple[Count, Count] = (3, 8)
    rise: tuple[Positive, Positive] = added((0.1, 10.0))
    frequency: tuple[Positive, Positive] = added((0.01, 1.0))

    @model_validator(mode="after")
    def _check_histories(self) -> Self:
        for name, limits in self:
            if name != "kinds" and isinstance(limits, tuple) and limits[0] > limits[1]:
                raise ValueError(f"{name}={list(limits)} must be [lowest, highest]")
        for kind in sorted({"cycle", "relaxation"} & set(self.kinds)):
            if self.peak[0] == 1:
                raise ValueError(f"a {kind} history needs a peak above 1")
            if self._slowest_rate(kind, self.peak[1], self.trough[0]) > self.rate[1]:
                raise ValueError(
                    f"a {kind} history to a peak of {self.peak[1]:g} does not fit in {self.duration[1]:g} s "
                    "even at the highest rate: raise design.duration or design.rate"
                )
        return self

    def _is_voltage_alone(self, kind: str) -> bool:
        return kind in _VOLTAGE_ALONE or self.peak[1] == 1

    def _kind(self, unit: Mapping[str, float]) -> str:
        return self.kinds[integer((0, len(self.kinds) - 1), unit["kind"])]

    def _duration(self, unit: Mapping[str, float]) -> float:
        """That of a history without a stretch, in s."""
        return log_uniform(self.duration, unit["duration"]) * _MARGIN

    def _loading(self, unit: Mapping[str, float], voltage: float) -> Loading:
        """The history at the point `unit` of the unit cube, with this `voltage` (kV)."""
        if self._is_voltage_alone(kind := self._kind(unit)):
            return self._voltage_alone(kind, unit, voltage, self._duration(unit))
        peak, share = uniform(self.peak, unit["peak"]), uniform(self.trough, unit["trough"])
        rates = max(self.rate[0], self._slowest_rate(kind, peak, share)), self.rate[1]
        rate = rounded(log_uniform(rates, unit["rate"]))
        common = {"rate": rate, "peak": peak, "voltage": voltage}
        ramp, (shortest, longest) = (peak - 1) / rate, self.duration
        if kind == "cycle":
            fitting = int(((longest * _MARGIN / ramp - 1) / (1 - share) + 1) / 2)
            counts = self.cycles[0], max(self.cycles[0], min(self.cycles[1], fitting))
            trough = round(1 + share * (peak - 1), DIGITS + 3)
            return Cycle.parse(
                {**common, "trough": trough, "cycles": integer(counts, unit["cycles"])}, "loading"
            )
        if kind == "relaxation":
            duration = uniform((max(shortest, ramp / _LONGEST_RAMP), longest), unit["duration"])
            return Relaxation.parse({**common, "hold": rounded((duration - ramp) * _MARGIN)}, "loading")
        drawn = {
            "seed": int(unit["seed"] * 2**30),
            "duration": uniform(self.duration, unit["duration"]),
            "segments": integer(self.segments, unit["segments"]),
        }
        return Random.parse({**common, **drawn}, "loading")

    def _voltage_alone(
        self, kind: str, unit: Mapping[str, float], voltage: float, duration: float
    ) -> Loading:
        """A history that starts from zero. It takes the coordinates that the stretch has no use for."""
        cycles = integer(self.cycles, unit["cycles"])
        period = duration / cycles
        if kind == "random":
            drawn: dict[str, Any] = {
                "seed": int(unit["seed"] * 2**30),
                "segments": integer(self.segments, unit["segments"]),
            }
            drawn |= {"duration": rounded(duration), "rise": self.rise[0]}
            return Random.parse({**drawn, "peak": 1, "voltage": voltage}, "loading")
        wave = {"voltage": voltage / 2, "voltage_amplitude": voltage / 2, "phase": -90}
        if kind == "sine":
            return Sine.parse({**wave, "frequency": rounded(1 / period), "cycles": cycles}, "loading")
        if kind == "chirp":
            shares = _CHIRP_END * unit["rate"], 1 - _CHIRP_END * unit["peak"]
            ends = [rounded(log_uniform(self.frequency, share)) for share in shares]
            start, stop = ends if unit["trough"] < 0.5 else ends[::-1]
            return Chirp.parse(
                {**wave, "start": start, "stop": stop, "duration": rounded(duration)}, "loading"
            )
        rise = period / 2 if kind == "ramp" else min(log_uniform(self.rise, unit["rate"]), period / 5)
        on = (period - 2 * rise) * uniform((0.3, 0.95), unit["peak"])
        spans = {"rise": rounded(rise), "on": rounded(on), "off": rounded(period - 2 * rise - on)}
        return Pulses.parse({**spans, "voltage": voltage, "cycles": cycles}, "loading")

    def _slowest_rate(self, kind: str, peak: float, trough_share: float) -> float:
        """The rate (1/s) at which the shortest history of this kind takes the longest duration."""
        ramps = {
            "cycle": 1 + (2 * self.cycles[0] - 1) * (1 - trough_share),
            "relaxation": 1 / _LONGEST_RAMP,
            "random": 0.0,
        }
        return ramps[kind] * (peak - 1) / (self.duration[1] * _MARGIN)
