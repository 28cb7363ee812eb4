"""Solve one case with the engine that its specimen needs."""

from collections.abc import Callable

from dielast.simulate.cases.case import Case
from dielast.simulate.result import Result

# Raise it with any change that corrects finite element results, so that stored ones are known to be outdated.
SOLVER_REVISION = 2


def solve(case: Case, *, progress: Callable[[float], None] | None = None) -> Result:
    """Solve `case`. Instability and divergence are reported in the result's status, not raised.

    `progress` is called with the fraction of the load history that is done.
    """
    # Imported late: numba and DOLFINx are slow to load, and a training node has no DOLFINx.
    if case.specimen.fe_problem is None:
        from dielast.simulate.point.run import solve_point

        return solve_point(case, progress)
    from dielast.simulate.fe.run import solve_fe

    return solve_fe(case, progress)


def warm_up(case: Case) -> None:
    """Compile what `case` needs into the disk cache, so that workers do not all compile it at once."""
    if case.specimen.fe_problem is None:
        solve(Case(solver=case.solver))
        return
    from dielast.simulate.fe.run import compile_fe

    compile_fe(case)
