"""What every kind of loading has: a history of its own, and a signal for each further channel."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ConfigDict, Discriminator, Tag, model_validator

from dielast.simulate.cases.history import Array, History, Pairs, columns_of, with_rows
from dielast.simulate.channels import COMMON_LOADS
from dielast.simulate.settings import Name, Positive, Real, Settings, Unit, added

Duration = Annotated[Positive, Unit("s")]
Voltage = Annotated[Real, Unit("kV")]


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
        sizes = {*self._class.from_0_to_1, "channels"}
        for key in sorted(sizes & self.model_extra.keys()):
            raise ValueError(f"a waveform takes no `{key}`: give its size by low and high")
        self.model_extra.update(self.shape.model_dump(exclude={"kind", *sizes}))
        return self

    @property
    def _class(self) -> type["BaseLoading"]:
        return next(
            each for each in BaseLoading.__subclasses__() if each.model_fields["kind"].default == self.kind
        )

    @property
    def shape(self) -> "BaseLoading":
        return self._class.parse({**(self.model_extra or {}), **self._class.from_0_to_1})


def _form_of(signal: Any) -> str:
    if isinstance(signal, list | tuple):
        return "[rows]"
    return "[wave]" if isinstance(signal, Mapping | Waveform) else "[number]"


_Signal = Annotated[
    Annotated[Real, Tag("[number]")] | Annotated[Pairs, Tag("[rows]")] | Annotated[Waveform, Tag("[wave]")],
    Discriminator(_form_of),
]


class BaseLoading(Settings):
    """`channels` gives each further load as a constant, as rows of time (s) and value, or as a `Waveform`.

    The other keys set the duration. A channel keeps its last value until then.
    """

    # If it can be a `Waveform`, the keys with which its voltage goes from 0 to 1, and nothing else moves.
    from_0_to_1: ClassVar[Mapping[str, float]]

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
        shapes = (each.shape for each in self.channels.values() if isinstance(each, Waveform))
        return any(each.wave_times(2) is not None for each in (self, *shapes))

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
