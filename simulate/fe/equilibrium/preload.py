"""The state in which a pre-stretch and constant loads leave a body after a very long time."""

from dataclasses import replace

import numpy as np

from dielast.simulate.fe.equilibrium.linear import Factorisation
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.stage import Statistics
from dielast.simulate.fe.kernels.cells import TRIAL
from dielast.simulate.fe.problems.problem import Problem

_TIGHTER = 0.01  # than the solve's tolerance, which counts against the far smaller departure from this state


def relaxed(problem: Problem, linear: Factorisation, tolerance: float, statistics: Statistics) -> Problem:
    """`problem`, started from the relaxed equilibrium under its `preload`. Raises `Stop` if there is none.

    No branch carries stress in that state, so it is an elastic problem, and each Cv then equals C̄.
    """
    if problem.preload is None:
        return problem
    factors = np.repeat(problem.preload[:, None], len(problem.time), axis=1)
    elastic = replace(problem, materials=problem.materials.without_branches(), load_factors=factors)
    solver = Newton(elastic, linear, max(_TIGHTER * tolerance, 1e-8), statistics)
    start = solver.initial_equilibrium().unknowns
    F = solver.trial[:, TRIAL.F : TRIAL.F + 9].reshape(-1, 3, 3)
    C = (F.transpose(0, 2, 1) @ F / np.cbrt(np.linalg.det(F))[:, None, None] ** 2)[
        :, [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]
    ]
    return replace(
        problem, start=start, start_Cv=C, start_factors=problem.preload, preload=None, is_relaxed=True
    )
