"""The state in which a pre-stretch and constant loads leave a body after a very long time."""

from dataclasses import replace

import numpy as np

from dielast.simulate.fe.equilibrium.continuation import initial_equilibrium
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Statistics
from dielast.simulate.fe.equilibrium.stability import Stability
from dielast.simulate.fe.linear.factorisation import Factorisation
from dielast.simulate.fe.problems.problem import LoadFactors, Problem

_TIGHTER = 0.01  # than the solve's tolerance, which counts against the far smaller departure from this state


def relaxed(problem: Problem, linear: Factorisation, tolerance: float, statistics: Statistics) -> Problem:
    """`problem`, started from the relaxed equilibrium under its `preload`. Raises `Stop` if there is none.

    No branch carries stress in that state, so it is an elastic problem.
    """
    if (preload := problem.start.preload) is None:
        return problem
    time = problem.factors.time
    constant = replace(problem, factors=LoadFactors(time, np.repeat(preload[:, None], len(time), axis=1)))
    elastic = constant.with_solid(materials=problem.solid.materials.without_branches())
    solver = Newton(elastic, linear, max(_TIGHTER * tolerance, 1e-8), statistics)
    state, _ = initial_equilibrium(solver, Stability.unknown(solver), may_buckle=True)
    solver.forces(state.iterate, state.at_rest)
    return replace(
        problem.with_solid(
            relaxed_at=solver.solid.isochoric_strain(), origin=solver.solid.found.shape.batches
        ),
        start=problem.start._replace(unknowns=state.unknowns, factors=preload, preload=None, first_share=1.0),
    )
