"""What comes of a stage: an equilibrium, a failure or a stop, and the statistics of a solve."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter

from dielast.simulate.constitutive.dielectric import SETTLED
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.terms.solid import SolidAccount
from dielast.simulate.fe.terms.term import Account, Array, Role, Stage


@dataclass(frozen=True)
class Equilibrium:
    """A converged stage. It never changes, so a rejected step leaves no trace."""

    load_factors: Array  # (factor,)
    iterate: Array  # see `terms.solid`
    unknowns: Array  # (unknown,)
    departure: Array  # (unknown,), from the start
    forces: Array  # (unknown,), the body's, in mN, and its negated charges in nC
    reactions: Array  # (unknown,), `forces` less the applied loads
    accounts: tuple[Account, ...]  # one for each term
    solid: SolidAccount  # the first of those
    readings: Mapping[str, float]  # of the problem's gauges
    peaks: Mapping[str, float]  # the numbers whose largest values become statistics

    @classmethod
    def of(cls, problem: Problem, stage: Stage, iterate: Array, forces: Array) -> "Equilibrium":
        """The `iterate` of the last residual, in which the body has these `forces`."""
        x = iterate[: problem.space.size]
        departure, reactions = x - problem.start.unknowns, forces + problem.residual(x, stage, Role.LOAD)
        accounts = tuple(term.account(x, stage, base, reactions) for term, base in problem.terms_in(stage))
        solid = accounts[0]
        assert isinstance(solid, SolidAccount)
        readings = {name: gauge.read(problem.solid, solid) for name, gauge in problem.gauges.items()}
        peaks = {name: value for account in accounts for name, value in account.peaks.items()}
        peaks |= {name: readings[name] for name, gauge in problem.gauges.items() if not gauge.is_curve}
        return cls(
            stage.load_factors, iterate, x, departure, forces, reactions, accounts, solid, readings, peaks
        )

    @property
    def stored_energy(self) -> float:
        """In µJ."""
        return sum(account.energy for account in self.accounts)

    @property
    def kinetic_energy(self) -> float:
        """In µJ."""
        return sum(account.kinetic_energy for account in self.accounts)

    @property
    def power(self) -> float:
        """What is dissipated, in µJ/s."""
        return sum(account.power for account in self.accounts)

    @property
    def at_rest(self) -> Stage:
        """The stage in which nothing flows from this state."""
        return Stage(self.load_factors, tuple(account.internal for account in self.accounts), 0.0, SETTLED)

    def reached_in(self, step: float, problem: Problem) -> Stage:
        """A stage of this `step` (s) that this state solves. Its tangent shows the modes that grow in that time."""
        pairs = zip(problem.terms, self.accounts, strict=True)
        bases = tuple(each.internal - term.time_steps(step, 0.0) * each.rates for term, each in pairs)
        return Stage(self.load_factors, bases, step, SETTLED)


class StepFailure(Exception):
    """The iteration has found no equilibrium."""


class Stop(Exception):
    """The solve cannot go on, for a reason of `endings`. The arguments are those of `endings.stopped`."""

    def __init__(
        self, reason: str, time: float, voltage: float, carried: tuple[str, float] | None = None
    ) -> None:
        super().__init__(reason, time, voltage, carried)
        self.voltage = voltage


class Statistics(dict[str, float]):
    """Counts of a solve, and the time of each of its phases."""

    def __missing__(self, name: str) -> float:
        return 0.0

    def raise_peaks(self, state: Equilibrium) -> None:
        self.update({name: max(self[name], value) for name, value in state.peaks.items()})

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        started = perf_counter()
        try:
            yield
        finally:
            self[f"seconds_{phase}"] += perf_counter() - started
