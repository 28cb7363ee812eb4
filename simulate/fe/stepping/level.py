"""A time level: an accepted equilibrium, with the work and the dissipation up to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium
from dielast.simulate.fe.kernels.levels import work_products
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.terms.term import Account, StepError


@dataclass(frozen=True)
class TimeLevel:
    """An accepted equilibrium, `elapsed` (s) after the breakpoint at `origin` (s). Energies are in µJ."""

    problem: Problem
    origin: float
    elapsed: float
    state: Equilibrium
    dissipated: float = 0.0
    work: float = 0.0
    # At the end of a step: its errors by the term's number, and the accounts less those, if they would last.
    errors: Mapping[int, StepError] = field(default_factory=dict)
    corrected: tuple[Account, ...] | None = None

    @property
    def onward(self) -> tuple[Account, ...]:
        """The accounts from which the next step starts."""
        return self.corrected or self.state.accounts

    @property
    def time(self) -> float:
        return self.origin + self.elapsed

    @property
    def voltage(self) -> float:
        """As `Problem.voltage`."""
        return self.problem.voltage(self.state.load_factors)

    @property
    def energy(self) -> float:
        """All that is stored, kinetic or dissipated."""
        return self.state.stored_energy + self.state.kinetic_energy + self.dissipated

    @cached_property
    def outputs(self) -> list[float]:
        """The dissipated energy and power, the gauges' readings, and then those that are smooth in time.

        They are the stored and the kinetic energy, the work and the functionals.
        """
        state, copies, dot = self.state, self.problem.copies, self.problem.space.dot
        return [
            copies * self.dissipated, copies * state.power, *state.readings.values(),
            copies * state.stored_energy, copies * state.kinetic_energy, copies * self.work,
            *(g.offset + dot(g.weights, getattr(state, g.source)) for g in self.problem.functionals.values()),
        ]  # fmt: skip


def work_products_of(states: Sequence[Equilibrium], space: Space) -> list[list[float]]:
    """The moves from the first of three `states` to each of the others, times the efforts at each, in µJ."""
    products = np.zeros((2, 3))
    unknowns, forces = zip(*((state.unknowns, state.forces) for state in states), strict=True)
    work_products(unknowns, forces, *space.own_kinds, products)
    return space.total(products).tolist()
