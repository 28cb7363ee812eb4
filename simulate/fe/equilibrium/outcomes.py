"""What comes of a stage: an equilibrium, a failure or a stop, and the statistics of a solve."""

from collections.abc import Mapping
from typing import NamedTuple

from dielast.simulate.compilation import working_clock
from dielast.simulate.constitutive.dielectric import SETTLED
from dielast.simulate.endings import Load
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.terms.solid import SolidAccount
from dielast.simulate.fe.terms.term import Account, Array, Role, Stage


class Equilibrium(NamedTuple):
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
    stored_energy: float  # µJ
    kinetic_energy: float  # µJ
    power: float  # µJ/s, dissipated

    @classmethod
    def of(cls, problem: Problem, stage: Stage, iterate: Array, forces: Array) -> "Equilibrium":
        """The `iterate` of the last residual, in which the body has these `forces`."""
        x, peaks = iterate[: len(forces)], dict[str, float]()
        reactions = problem.residual(x, stage, Role.LOAD, onto=forces)
        accounts = [term.account(x, stage, base, reactions) for term, base in problem.terms_in(stage)]
        solid, stored, kinetic, power = accounts[0], 0.0, 0.0, 0.0
        assert isinstance(solid, SolidAccount)
        for each in accounts:
            stored, kinetic, power = stored + each.energy, kinetic + each.kinetic_energy, power + each.power
            peaks.update(each.peaks)
        readings = {name: gauge.read(problem.solid, solid) for name, gauge in problem.gauges.items()}
        peaks |= {name: readings[name] for name, gauge in problem.gauges.items() if not gauge.is_curve}
        return cls(
            stage.load_factors, iterate, x, x - problem.start.unknowns, forces, reactions, tuple(accounts), solid,
            readings, peaks, stored, kinetic, power,
        )  # fmt: skip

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
        self, reason: str, time: float, voltage: float, carried: tuple[Load, float] | None = None
    ) -> None:
        super().__init__(reason, time, voltage, carried)
        self.voltage = voltage


class Statistics(dict[str, float]):
    """Counts of a solve, and the time of each of its phases."""

    def __missing__(self, name: str) -> float:
        return 0.0

    def raise_peaks(self, state: Equilibrium) -> None:
        self.update({name: max(self[name], value) for name, value in state.peaks.items()})

    def timing(self, phase: str) -> "_Timer":
        """A context whose time is added to that of the `phase`."""
        return _Timer(self, "seconds_" + phase)


class _Timer:
    """A stage enters a dozen of these, and a generator's context would cost several times as much."""

    __slots__ = ("_name", "_started", "_statistics")

    def __init__(self, statistics: Statistics, name: str) -> None:
        self._statistics, self._name, self._started = statistics, name, working_clock()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._statistics[self._name] += working_clock() - self._started
