"""Solve one case with the engine that its specimen needs."""

from collections.abc import Callable

from dielast.simulate.case import Case
from dielast.simulate.result import Result
from dielast.simulate.specimens import Point

# Raise it with any change that corrects finite element results, so that stored ones are known to be outdated.
SOLVER_REVISION = 2


def solve(case: Case, *, progress: Callable[[float], None] | None = None) -> Result:
    """Solve `case`. Instability and divergence are reported in the result's status, not raised.

    `progress` is called with the share of the load history that is done.
    """
    # Imported late: numba and DOLFINx are slow to load, and a training node has no DOLFINx.
    if isinstance(case.specimen, Point):
        from dielast.simulate.point import solve_point

        return solve_point(case, progress)
    from dielast.simulate.fe.run import solve_fe

    return solve_fe(case, progress)


def warm_up(case: Case) -> None:
    """Compile what `case` needs into the disk cache, so that workers do not all compile it at once."""
    if isinstance(case.specimen, Point):
        solve(Case(solver=case.solver))
        return
    from dielast.simulate.fe.run import compile_fe

    compile_fe(case)
