"""Loads in time, by the names of their channels."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator

from dielast.simulate.channels import STRETCH, VOLTAGE, Channel
from dielast.simulate.settings import Real

type Array = NDArray[np.float64]
JUMP_TIME = 1e-9  # s; a thousandth of the electric relaxation time of VHB 4910
_JUMP_SPACINGS = 4096  # of floating-point numbers, which a jump takes at least


@dataclass(frozen=True)
class History:
    """Loads that are linear between rows. `time` (n,) in s rises strictly, and `loads` has (n,) for each channel."""

    time: Array
    loads: Mapping[str, Array]

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        stretch: ArrayLike = STRETCH.rest,
        voltage: ArrayLike = VOLTAGE.rest,
        **further: ArrayLike,
    ) -> "History":
        """From columns (n,) or constants. The `further` channels come last, in the order of their names."""
        time, given = np.asarray(time, float), {STRETCH.name: stretch, VOLTAGE.name: voltage}
        loads = *given.items(), *sorted(further.items())
        return cls(time, {name: np.full(time.shape, load, float) for name, load in loads})

    @property
    def stretch(self) -> Array:
        """(n,), dimensionless."""
        return self.loads[STRETCH.name]

    @property
    def voltage(self) -> Array:
        """(n,), kV."""
        return self.loads[VOLTAGE.name]

    @property
    def columns(self) -> dict[str, Array]:
        """The time and the loads by name, as among the curves of a result."""
        return {"time": self.time, **self.loads}

    def applies(self, *channels: Channel) -> bool:
        """Whether one of these loads ever leaves its value at rest."""
        return any((self.loads[each.name] != each.rest).any() for each in channels)

    def at(self, times: Array) -> "History":
        """The same loads on the rows `times` (n,) in s."""
        return History(times, {name: np.interp(times, self.time, load) for name, load in self.loads.items()})

    def scaled(self, channels: Iterable[Channel], factor: float) -> "History":
        """With the departures of some `channels` from rest multiplied by `factor`."""
        changed = {each.name: each.rest + factor * (self.loads[each.name] - each.rest) for each in channels}
        return History(self.time, {**self.loads, **changed})


def _in_order(rows: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    steps = np.diff([time for time, _ in rows])
    if (steps < 0).any() or not steps.any():
        raise ValueError("time runs backwards or stands still")
    return rows


# Pairs of a time in s and a value, which is linear between them and constant beyond. A repeated time is a jump.
Pairs = Annotated[tuple[tuple[Real, Real], ...], AfterValidator(_in_order)]


def columns_of(pairs: Pairs) -> tuple[Array, Array]:
    """Their strictly rising times (n,) in s, and their values (n,)."""
    time, values = np.array(pairs, float).T
    return separate_repeats(time), values


def separate_repeats(time: Array) -> Array:
    """Times (n,) in s that never fall, made strictly rising: repeats move apart by up to `JUMP_TIME`."""
    stamps, first, group, repeats = np.unique(
        time, return_index=True, return_inverse=True, return_counts=True
    )
    if len(stamps) == len(time):
        return time
    room = np.append(np.diff(stamps), np.diff(stamps)[-1]) / repeats
    least = _JUMP_SPACINGS * np.spacing(np.abs(stamps))
    gap = np.minimum(np.maximum(np.minimum(JUMP_TIME, 1e-3 * room), least), room)
    return time + (np.arange(len(time)) - first[group]) * gap[group]


def with_rows(time: Array, *added: Array) -> Array:
    """The rows `time` (n,) in s, and those of the `added` ones between them that differ by more than round-off."""
    for more in added:
        more = more[(time[0] < more) & (more < time[-1])]
        after = np.searchsorted(time, more)
        distances = np.minimum(more - time[after - 1], time[after] - more)
        time = np.union1d(time, more[distances > _JUMP_SPACINGS / 4 * np.spacing(np.abs(more))])
    return time
