"""A time level: an accepted equilibrium, with the work and the dissipation up to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.equilibrium.outcomes import Equilibrium
from dielast.simulate.fe.problems.problem import Problem


@dataclass(frozen=True)
class TimeLevel:
    """An accepted equilibrium, `elapsed` (s) after the breakpoint at `origin` (s). Energies are in µJ."""

    problem: Problem
    origin: float
    elapsed: float
    state: Equilibrium
    dissipated: float = 0.0
    work: float = 0.0

    @property
    def time(self) -> float:
        return self.origin + self.elapsed

    @property
    def energy(self) -> float:
        """All that is stored, kinetic or dissipated."""
        return self.state.stored_energy + self.state.kinetic_energy + self.dissipated

    @cached_property
    def smooth(self) -> NDArray[np.float64]:
        """The outputs that are smooth in time: the stored and the kinetic energy, work and the functionals."""
        energies = self.state.stored_energy, self.state.kinetic_energy, self.work
        copies, dot = self.problem.copies, self.problem.space.dot
        functionals = (
            g.offset + dot(g.weights, getattr(self.state, g.source))
            for g in self.problem.functionals.values()
        )
        return np.array([*(copies * each for each in energies), *functionals])


def work_pairs(problem: Problem, state: Equilibrium) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The work conjugate vectors (unknown,): forces with potentials, and displacements with charges."""
    u, potential = problem.space.displacement_dofs, problem.space.potential_dofs
    efforts, moves = np.zeros((2, problem.space.size))
    efforts[u], moves[u] = state.forces[u], state.unknowns[u]
    efforts[potential], moves[potential] = state.unknowns[potential], -state.forces[potential]
    return efforts, moves
