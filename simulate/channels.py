"""Channels: the named curves that go into a specimen as loads, and that come out of it as responses."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Channel:
    """A load or a response. Everything above the solver knows of it only what is declared here."""

    name: str
    unit: str
    rest: float = 0.0  # its value with no load; one that rests at 1 is a ratio, and stays positive
    is_odd: bool = False  # whether it reverses with the electric field
    is_motion: bool = False  # whether it is a displacement or a stretch
    is_local: bool = False  # whether it belongs to one probe, part or support, and not to the whole specimen
    lags: bool = False  # whether a circuit delays it


STRETCH = Channel("stretch", "1", rest=1.0, is_motion=True)
VOLTAGE = Channel("voltage", "kV", is_odd=True)
FORCE = Channel("force", "mN")
CHARGE = Channel("charge", "nC", is_odd=True)
FILM_VOLTAGE = Channel("film_voltage", "kV", is_odd=True, lags=True)
CURRENT = Channel("current", "nA", is_odd=True, lags=True)
# Every history and every result has these two. A specimen that does not take one keeps it at rest.
COMMON_LOADS = (STRETCH, VOLTAGE)


class Channels(NamedTuple):
    """Those of a specimen."""

    loads: tuple[Channel, ...] = COMMON_LOADS
    responses: tuple[Channel, ...] = (FORCE, CHARGE)

    @property
    def by_name(self) -> dict[str, Channel]:
        return {each.name: each for each in (*self.loads, *self.responses)}

    @property
    def further_loads(self) -> tuple[Channel, ...]:
        """The loads beside the `COMMON_LOADS`, in the order of their names."""
        return tuple(each for each in self.loads if each not in COMMON_LOADS)

    @property
    def voltages(self) -> tuple[Channel, ...]:
        """The loads that are the potential of an electrode."""
        return tuple(each for each in self.loads if each.is_odd and each.unit == VOLTAGE.unit)
