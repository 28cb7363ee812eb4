"""A boundary value problem: a list of terms, with its loads in time, its start, its outputs and its events."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.history import History
from dielast.simulate.channels import COMMON_LOADS, Channel, Channels
from dielast.simulate.endings import Load
from dielast.simulate.fe.discretisation.freedom import Freedom
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.discretisation.ties import Ties
from dielast.simulate.fe.terms.motion import Motion
from dielast.simulate.fe.terms.solid import Solid, SolidAccount
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term
from dielast.simulate.integration.breakpoints import loads_at
from dielast.simulate.result import Result

# Each load is a sum of fixed patterns times load factors. Further channels come after these three factors.
EXTENSION, VOLTAGE, CONSTANT = range(3)


class LoadFactors(NamedTuple):
    """The load factors in time. They are linear between the rows."""

    time: Array  # (row,), s
    values: Array  # (factor, row)

    @classmethod
    def of(cls, history: History) -> "LoadFactors":
        """The stretch minus 1, the voltage, 1, and any further channels, which rest at 0."""
        stretch, voltage, *further = history.loads.values()
        return cls(history.time, np.stack([stretch - 1, voltage, np.ones_like(history.time), *further]))

    @property
    def duration(self) -> float:
        return self.time[-1] - self.time[0]

    def at(self, rows: tuple[int, int], elapsed: float) -> Array:
        """The factors (factor,) at `elapsed` (s) after the first of `rows`, and not after the second."""
        factors = np.empty(len(self.values))
        loads_at(self.time, self.values, *rows, elapsed, factors)
        return factors


def factors_of(loads: Channels) -> dict[Channel, int]:
    """The place of each of the `loads` among `LoadFactors.of` a history."""
    further = {each: CONSTANT + 1 + place for place, each in enumerate(loads.further_loads)}
    return dict(zip(COMMON_LOADS, (EXTENSION, VOLTAGE), strict=True)) | further


class Dirichlet(NamedTuple):
    """The prescribed unknowns. They change from the start by `patterns` times the change of the load factors.

    The members of a tie change by that too, and by one more amount that they share.
    """

    is_held: NDArray[np.bool_]  # (unknown,)
    patterns: Array  # (factor, unknown)


class Start(NamedTuple):
    """The body just before t = 0, and how it is led to its first equilibrium."""

    unknowns: Array  # (unknown,)
    factors: Array | float = 0.0  # (factor,), under which it has those
    loads: str = "loads"  # what acts up to t = 0, in words, besides the voltage
    first_share: float = 1.0  # of those loads, which the first stage tries
    late: tuple[tuple[int, Load], ...] = ()  # the factors that wait for the others, with their loads
    # (factor,): if given, the body first relaxes under these, and starts from there.
    preload: Array | None = None


class Functional(NamedTuple):
    """An output curve that is linear in one vector of an equilibrium: `offset` + `weights` · vector."""

    # "unknowns", their "departure" from the start, the body's "forces", or "reactions" (those less the loads).
    source: str
    weights: Array  # (unknown,)
    offset: float = 0.0
    rate_of: str | None = None  # another functional, whose derivative by time is added
    is_at_a_point: bool = False


class Gauge(NamedTuple):
    """A number that is read in each equilibrium, and need not be smooth in time."""

    read: Callable[[Solid, SolidAccount], float]
    is_curve: bool = True  # if not, its peak is a statistic
    unit: str = "1"
    # For the magnitude of what can reverse: its signs (level,) in successive equilibria, so that it passes through 0.
    signs: Callable[[Sequence[SolidAccount]], Array] | None = None


class Event(NamedTuple):
    """A condition that stops a solve. Steps close in on it, and none is accepted beyond it."""

    reason: str  # of `endings`
    margin: Callable[[Mapping[str, float]], float]  # of the gauges' readings; it is negative beyond the event
    near: float = 0.0  # if stability is lost with a smaller margin, this event is to blame


class Parts(NamedTuple):
    """The names that a user has given to parts of the mesh."""

    regions: Mapping[str, NDArray[np.int64]]  # cells by their original numbers; a later group overrides
    electrodes: Mapping[str, NDArray[np.int32]]  # this rank's nodes


@dataclass(frozen=True)
class Problem:
    """The sum of the `terms`' residuals vanishes wherever no Dirichlet condition holds."""

    terms: tuple[Term, ...]  # the first is the solid
    factors: LoadFactors
    dirichlet: Dirichlet
    start: Start
    functionals: Mapping[str, Functional]  # by the names of the `channels`, and `force` in any case
    channels: Channels = field(default_factory=Channels)
    gauges: Mapping[str, Gauge] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    # Whether the body passes through itself between two iterates. Steps close in on that as on an event.
    touches_itself: Callable[[Array, Array], bool] | None = None
    # Given this problem and its result, another one to try. The result that gets further is kept.
    remedy: Callable[["Problem", Result], "Problem | None"] = field(default=lambda problem, result: None)
    copies: int = 1  # how many mirror images make the whole specimen
    parts: Parts | None = None

    @cached_property
    def solid(self) -> Solid:
        assert isinstance(self.terms[0], Solid)
        return self.terms[0]

    @cached_property
    def space(self) -> Space:
        return self.terms[0].space

    @cached_property
    def is_dynamic(self) -> bool:
        """Whether a term beside the solid has a state in time, and so stiffens the tangent of a short step."""
        return any(type(term).account is not Term.account for term in self.terms[1:])

    @cached_property
    def mass(self) -> float:
        """In kg."""
        return sum(term.mass for term in self.terms if isinstance(term, Motion))

    @cached_property
    def response_time(self) -> float:
        """Roughly that in s of its fastest snap, in which a shear wave would cross it. It is infinite without mass."""
        space = self.space
        stiffness = (
            space.total(self.solid.materials.constants["shear_modulus"] @ space.cell_volumes)
            / space.extent**2
        )
        return float(np.sqrt(self.mass / stiffness)) or np.inf

    @cached_property
    def voltage_factors(self) -> list[int]:
        """The places of the electrodes' voltages among the load factors."""
        return [factors_of(self.channels)[each] for each in self.channels.voltages]

    def voltage(self, load_factors: Array) -> float:
        """The voltage in kV that is reported with an ending: of several, the largest in magnitude."""
        return float(max(load_factors[self.voltage_factors], key=abs, default=0.0))

    def with_solid(self, **changes: Any) -> "Problem":
        return replace(self, terms=(replace(self.solid, **changes), *self.terms[1:]))

    @cached_property
    def ties(self) -> Ties:
        return Ties(self.space, [tied for term in self.terms if (tied := term.tied())])

    def freedom(self) -> Freedom:
        is_negative = np.zeros(self.space.size, bool)
        for term in self.terms:
            is_negative |= term.negative_pivots()
        return Freedom(self.space, self.dirichlet.is_held, self.ties, is_negative)

    def start_bases(self) -> tuple[Array, ...]:
        """The terms' internal variables before t = 0."""
        return tuple(term.start() for term in self.terms)

    def terms_in(self, stage: Stage) -> Iterator[tuple[Term, Array]]:
        """Each term, with its base."""
        return zip(self.terms, stage.bases, strict=True)

    @cached_property
    def _acting(self) -> dict[tuple[Role, ...], list[int]]:
        return {}

    def residual(self, x: Array, stage: Stage, *roles: Role, onto: Array | None = None) -> Any:
        """The sum (unknown,) over the terms of these `roles`, added `onto` a vector. Without either it is None."""
        if roles not in self._acting:
            self._acting[roles] = [
                i
                for i, term in enumerate(self.terms)
                if term.role in roles and type(term).residual is not Term.residual
            ]
        total: Any = onto
        for i in self._acting[roles]:
            part = self.terms[i].residual(x, stage, stage.bases[i])
            total = part if total is None else total + part
        return total

    def mismatch(self, x: Array, load_factors: Array) -> Array:
        """The change (unknown,) of `x` that would make it meet the Dirichlet conditions and the ties."""
        (is_held, patterns), start, ties = self.dirichlet, self.start, self.ties
        lag = start.unknowns - x + (load_factors - start.factors).dot(patterns)
        mismatch = lag * is_held
        if ties.count:
            mismatch[ties.members] = lag[ties.members] - ties.led(lag - mismatch)
        return mismatch
