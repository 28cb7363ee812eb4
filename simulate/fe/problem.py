"""A boundary value problem as vectors over the unknowns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.space import Space
from dielast.simulate.loading import History
from dielast.simulate.scheme import load_at
from dielast.simulate.tensors import IDENTITY

# Loads are sums over channels, each a history times a fixed pattern. A user's histories follow these three.
EXTENSION, VOLTAGE, CONSTANT = range(3)


class Gauge(NamedTuple):
    """A curve: `offset` + `weights` · one of the vectors of an equilibrium."""

    source: str  # "unknowns", "forces" (internal), or "reactions" (internal minus applied)
    weights: NDArray[np.float64]  # (unknown,)
    unit: str
    offset: float = 0.0


@dataclass(frozen=True)
class Problem:
    """What is held, loaded and measured. Before the first instant all channels are zero and x is `start`."""

    space: Space
    materials: Any  # (cell,), records of `law.parameters`
    time: NDArray[np.float64]  # (row,), s
    channels: NDArray[np.float64]  # (channel, row), linear between rows
    held: NDArray[np.bool_]  # (unknown,)
    motions: NDArray[np.float64]  # (channel, unknown): held unknowns are start + channels · motions
    loads: NDArray[np.float64]  # (channel, unknown): applied forces, and applied charges negated
    gauges: Mapping[str, Gauge]
    start: NDArray[np.float64]  # (unknown,)
    start_Cv: tuple[float, ...] = IDENTITY
    copies: int = 1  # how many mirror images make the whole specimen
    # Applied loads that depend on the unknowns: functions of them and of the channels.
    following_loads: Sequence[Callable[[NDArray[np.float64], NDArray[np.float64]], NDArray[np.float64]]] = ()
    # `materials` with a singular corner stiffened, to be tried if that corner may be what ends the solve.
    stiffened: Any = None
    # Dimensionless curves that are not smooth in time: functions of the Cauchy stress (point, 6).
    indicators: Mapping[str, Callable[[NDArray[np.float64]], float]] = field(default_factory=dict)

    def channels_at(self, rows: tuple[int, int], elapsed: float) -> NDArray[np.float64]:
        """The channels (channel,) at `elapsed` (s) after the first of `rows`, and not after the second."""
        return np.array([load_at(self.time, values, *rows, elapsed) for values in self.channels])

    def applied(self, x: NDArray[np.float64], channels: NDArray[np.float64]) -> NDArray[np.float64]:
        """All applied loads (unknown,)."""
        return channels @ self.loads + sum(load(x, channels) for load in self.following_loads)

    def mismatch(self, x: NDArray[np.float64], channels: NDArray[np.float64]) -> NDArray[np.float64]:
        """What `x` lacks (unknown,) to meet the prescribed displacements and potentials."""
        return np.where(self.held, self.start + channels @ self.motions - x, 0.0)

    def start_internal(self) -> NDArray[np.float64]:
        """Cv and Ev (point, 9) before the first instant."""
        return np.tile([*self.start_Cv, 0.0, 0.0, 0.0], (len(self.space.elements.volumes), 1))


def standard_channels(history: History) -> NDArray[np.float64]:
    """(3, row): stretch - 1, voltage, and one."""
    return np.stack([history.stretch - 1, history.voltage, np.ones_like(history.time)])
