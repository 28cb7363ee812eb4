"""The histories that a design draws for named channels. Each starts from rest, and is independent of the others."""

import math
import random
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import field_validator

from dielast.datasets.sweeps.histories import Histories
from dielast.datasets.sweeps.sampling import DIGITS, rounded, uniform
from dielast.simulate.cases.loading import Chirp, Loading, Relaxation, Sine
from dielast.simulate.channels import STRETCH, VOLTAGE, Channel, Channels
from dielast.simulate.settings import Name, Real, added

type _Range = tuple[float, float]
UNSTRETCHED = {"cycle": "ramp", "relaxation": "pulses"}  # the shapes of these kinds, for another load
_IDLE = 0.1  # the share of the cases in which a channel rests, so that the others are also seen without it
_SPAN = (0.6, 0.95)  # of the duration, so that channels neither begin nor end together
_COORDINATES = ("kind", "cycles", "segments", "seed", "rate", "peak", "trough")  # of a shape


class ChannelHistories(Histories):
    """`channels` gives a load of the specimen a range (lowest, highest) of levels, or one value that it keeps."""

    channels: dict[Name, tuple[Real, Real] | Real | None] = added({})

    @field_validator("channels", mode="before")
    @classmethod
    def _ranges_or_values(cls, given: Any) -> Any:
        for name, limits in given.items() if isinstance(given, Mapping) else ():
            ends = list(limits) if isinstance(limits, list | tuple) else [limits] * 2
            are_numbers = all(isinstance(end, int | float) and math.isfinite(end) for end in ends)
            if limits is not None and not (are_numbers and len(ends) == 2 and ends[0] <= ends[1]):
                raise ValueError(f"{name}={limits} must be [lowest, highest], or one number")
        return given

    @property
    def _given(self) -> dict[str, _Range | float]:
        return {name: limits for name, limits in self.channels.items() if limits is not None}

    def _check_channels(self, taken: Channels) -> None:
        """Raise `ValueError` unless `channels` suits a specimen that has the channels `taken`."""
        loads = {each.name: each for each in taken.loads}
        for name in sorted(self._given.keys() - loads.keys()):
            raise ValueError(
                f"channels.{name} is no load of the specimen, which takes {', '.join(loads) or 'none'}"
            )
        for load in (each for each in taken.further_loads if each.name not in self._given):
            raise ValueError(
                f"a condition follows the channel {load.name}, which nothing draws: give its range in {load.unit} by "
                f"'+design.channels.{load.name}=[low,high]', or one value to keep"
            )
        if STRETCH.name in self._given:
            raise ValueError(
                "channels.stretch: the stretch is drawn by design.kinds, design.peak and design.rate"
            )
        if VOLTAGE.name in self._given and self._stretches(taken):
            raise ValueError(
                "channels.voltage needs histories without a stretch, as in design=channels. Under a stretch, give "
                "design.voltage"
            )

    # A design without `channels` draws a stretch and a voltage even if nothing follows them, as it was released.
    def _stretches(self, taken: Channels) -> bool:
        return (STRETCH in taken.loads or not self._given) and not all(
            map(self._is_voltage_alone, self.kinds)
        )

    def _draws_peak(self, taken: Channels) -> bool:
        """Whether the key `voltage` is in use."""
        return not self._given or (VOLTAGE in taken.loads and VOLTAGE.name not in self._given)

    def _common_loading(self, unit: Mapping[str, float], voltage: float, taken: Channels) -> Loading:
        """The stretch and the voltage at the point `unit`. Unless `channels` has that, `voltage` is its peak in kV."""
        if not self._given or self._stretches(taken):
            return self._loading(unit, voltage if self._draws_peak(taken) else VOLTAGE.rest)
        kind, duration = self._shape(unit), self._duration(unit)
        if self._draws_peak(taken):
            return self._voltage_alone(kind, unit, voltage, duration)
        if not isinstance(limits := self._limits(VOLTAGE, unit, taken), tuple):
            return Relaxation(peak=STRETCH.rest, hold=rounded(duration), voltage=limits)
        # It has one peak where a further channel has several levels, so the larger of two stands for them.
        peak = max(uniform(limits, unit["voltage"]), uniform(limits, _stream(unit, VOLTAGE.name)()), key=abs)
        loading = self._voltage_alone(kind, unit, peak, duration)
        if isinstance(loading, Sine | Chirp) and limits[0] <= -peak <= limits[1]:
            return loading.replace(voltage=VOLTAGE.rest, voltage_amplitude=peak, phase=0.0)
        return loading

    def _with_further(self, loading: Loading, unit: Mapping[str, float], taken: Channels) -> Loading:
        """`loading`, with a signal that fits in its duration for each of the further loads."""
        if not taken.further_loads:
            return loading
        duration, signals = float(loading.own_history().time[-1]), {}
        for load in taken.further_loads:
            limits, draw = self._limits(load, unit, taken), _stream(unit, load.name)
            signals[load.name] = (
                self._signal(load, limits, duration, draw) if isinstance(limits, tuple) else limits
            )
        return loading.replace(channels=signals)

    def _limits(self, load: Channel, unit: Mapping[str, float], taken: Channels) -> _Range | float:
        """What `channels` gives for `load`, or its value at rest if it idles in this case. One load always moves."""
        lots = {
            name: _stream(unit, f"{name} idles")()
            for name, each in self._given.items()
            if isinstance(each, tuple)
        }
        others_move = self._stretches(taken) or (self._draws_peak(taken) and any(self.voltage))
        if lots.get(load.name, 1.0) < _IDLE and (others_move or lots[load.name] < max(lots.values())):
            return load.rest
        return self._given.get(load.name, load.rest)

    def _shape(self, unit: Mapping[str, float]) -> str:
        return UNSTRETCHED.get(kind := self._kind(unit), kind)

    def _signal(self, load: Channel, limits: _Range, duration: float, draw: Callable[[], float]) -> Any:
        """A wave, or rows of time (s) and value in which each pulse, ramp or step goes to a level of its own."""
        unit, span = {name: draw() for name in _COORDINATES}, duration * uniform(_SPAN, draw())
        shape = self._voltage_alone(self._shape(unit), unit, 1.0, span)
        if isinstance(shape, Sine | Chirp):
            times = shape.model_dump(exclude={"stretch", "amplitude", "voltage", "voltage_amplitude"})
            mirrored = 2 * load.rest - (level := uniform(limits, draw()))
            start = (
                {"low": mirrored, "phase": 0.0} if limits[0] <= mirrored <= limits[1] else {"low": load.rest}
            )
            return times | start | {"high": level}
        history, delay = shape.own_history(), (duration - span) * draw()
        rows, level = [], load.rest
        for time, share, before in zip(history.time, history.voltage, (0.0, *history.voltage), strict=False):
            if share != before:
                level = uniform(limits, draw()) if share else load.rest
            rows.append((rounded(delay + time, DIGITS + 3), level))  # a short rise keeps its digits
        return rows


def _stream(unit: Mapping[str, float], name: str) -> Callable[[], float]:
    """Random shares for this `name` in the case at `unit`. Python guarantees them across versions."""
    return random.Random(f"{int(unit['seed'] * 2**30)} {name}").random
