"""Solve one case with the engine that its specimen needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.loading import Table
from dielast.simulate.cases.solvers import FINEST_TOLERANCE, Adaptive
from dielast.simulate.constitutive.material import VHB4910
from dielast.simulate.endings import OUT_OF_MEMORY, in_volts
from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.result import UNPOWERED, Result

# Raise it with any change that corrects finite element results, and say in `datasets` which stored ones it outdates.
SOLVER_REVISION = 4
_FAR_BEYOND = 100  # times the critical voltage


def solve(case: Case, *, progress: Callable[[float], None] | None = None) -> Result:
    """Solve `case`. Instability and divergence are reported in the result's status, not raised.

    `progress` is called with the fraction of the load history that is done.
    """
    result, finer = _solve(case, progress)
    if result.critical_voltage:
        loads = case.loading.history().loads
        peak = float(np.abs([loads[each.name] for each in case.channels.voltages]).max())
        if peak > _FAR_BEYOND * abs(result.critical_voltage):
            verdict, *clauses = result.message.split("; ")
            result = replace(result, message="; ".join([verdict, in_volts(peak), *clauses]))
    return _with_unpowered(case, result, finer) if case.solver.unpowered and len(result.time) > 1 else result


def solve_finer(case: Case, progress: Callable[[float], None] | None = None) -> Result:
    """Solve `case` on finer cells and in shorter steps than `solve` does, with fields on the same nodes."""
    kept = {key: value for key, value in case.solver if key in Adaptive.model_fields and key != "kind"}
    solver = Adaptive.parse(kept | {"tolerance": max(case.tolerance / 10, FINEST_TOLERANCE)}, "solver")
    return _solve(case.replace(solver=solver), progress, goes_further=True)[0]


def _with_unpowered(case: Case, result: Result, finer: Geometry | None) -> Result:
    """`result` with the mechanical outputs of the same history with no electric load, if that runs to its end.

    The voltage's effect is a small difference, so both are solved on the same cells, which may be `finer` ones.
    """
    history, (loads, responses) = case.loading.history(), case.channels
    electric, mechanical = ([each for each in loads if each.is_odd == is_odd] for is_odd in (True, False))
    is_settled = case.specimen.symmetries(case.specimen.config(case.material)).is_settled
    if is_settled and not (history.applies(*mechanical) or history.at(history.time[:1]).applies(*electric)):
        curves = {name: np.full_like(values, values[0]) for name, values in result.curves.items()}
    else:
        time = np.union1d(history.time[history.time < result.time[-1]], result.time)
        loading = Table.from_arrays(**history.at(time).scaled(electric, 0.0).columns)
        twin = _solve_as_posed(case.replace(loading=loading, solver=case.solver.replace(frames=0)), finer)
        if twin.reason == OUT_OF_MEMORY.reason:
            return twin
        if twin.status != "ok":
            note = f"It has no curves without its voltage, since that solve ended early: {twin.message}."
            return replace(result, notes={**result.notes, "unpowered_failed": note})
        curves = {name: values[np.searchsorted(time, result.time)] for name, values in twin.curves.items()}
    names = [each.name for each in responses if not each.is_odd]
    return replace(
        result,
        curves={**result.curves, **{UNPOWERED + name: curves[name] for name in names}},
        units={**result.units, **{UNPOWERED + name: result.units[name] for name in names}},
    )


# The engines are imported late: numba and DOLFINx are slow to load, and a training node has no DOLFINx.
def _solve(
    case: Case, progress: Callable[[float], None] | None, goes_further: bool = False
) -> tuple[Result, Geometry | None]:
    if case.specimen.fe_problem is None:
        from dielast.simulate.point.run import solve_point

        return solve_point(case, progress), None
    from dielast.simulate.fe.refinement.run import solve_truly

    return solve_truly(case, progress, goes_further)


def _solve_as_posed(case: Case, finer: Geometry | None) -> Result:
    if case.specimen.fe_problem is None:
        return _solve(case, None)[0]
    from dielast.simulate.fe.run import solve_fe

    return solve_fe(case, None, finer)


def warm_up(case: Case) -> None:
    """Compile what `case` needs into the disk cache, so that workers do not all compile it at once."""
    material = VHB4910.replace(learned={"tested": {"I1": 3.0}}) if case.is_learned else VHB4910
    if case.specimen.fe_problem is None:
        solve(Case(material=material, solver=case.solver))
        return
    from dielast.simulate.fe.run import compile_fe

    compile_fe(case, material)
