"""The breakpoints at which a support changes its speed at once, and so strikes a body that has mass."""

import numpy as np

from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.terms.sliding import Sliding

_SUDDEN = 0.02  # of the greatest speed


def impulse_times(problem: Problem) -> frozenset[float]:
    """In s. The body is at rest before the first row of its load."""
    space, (time, values) = problem.space, problem.factors
    if not problem.mass:
        return frozenset()
    moves = space.total(np.abs(problem.dirichlet.patterns[:, space.is_displacement]).sum(axis=1))
    for term in problem.terms:
        if isinstance(term, Sliding):
            moves[term.factor] += abs(term.distance)
    speeds = np.diff(values[moves > 0]) / np.diff(time)
    jumps = np.abs(np.diff(speeds, prepend=0.0))
    return frozenset(
        time[:-1][(jumps > _SUDDEN * np.abs(speeds).max(axis=1, keepdims=True)).any(axis=0)].tolist()
    )
