"""Which cases have the error of their mesh controlled."""

from collections.abc import Callable

import numpy as np

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.solvers import Adaptive
from dielast.simulate.cases.specimens.actuators import Actuator, Circular
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.cases.specimens.sheet import Sheet
from dielast.simulate.fe.run import solve_fe
from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.result import Result

type Progress = Callable[[float], None] | None
_WAVES = 0.01  # of the range of the stored energy; with less kinetic energy, a sheet has no waves to resolve


def solve_truly(case: Case, progress: Progress, goes_further: bool = False) -> tuple[Result, Geometry | None]:
    """Solve `case` on cells that are fine enough, or if it `goes_further` on finer ones than those.

    Also returns those cells, unless they are the specimen's own.
    """
    specimen, solver = case.specimen, case.solver
    if not (isinstance(solver, Adaptive) and isinstance(specimen, Mesh | Sheet | Actuator)):
        return solve_fe(case, progress), None
    tolerance = solver.mesh_tolerance
    if not (
        tolerance and (isinstance(specimen, Mesh) or (isinstance(specimen, Actuator) and case.has_density))
    ):
        result = solve_fe(case, progress)
        tolerance = tolerance if _is_in_doubt(case, result) else None
        if not (tolerance or goes_further):
            return result, None
    from dielast.simulate.fe.refinement.control import solve_controlled  # SciPy is slow to load

    return solve_controlled(case, progress, tolerance, goes_further)


def _is_in_doubt(case: Case, result: Result) -> bool:
    """Whether a ready-made specimen has met what its cells were not laid out for: waves, or instability at an edge."""
    if (
        isinstance(case.specimen, Sheet | Circular)
        and result.reason in ("pull_in", "limit_load")
        and len(result.time)
    ):
        return True
    if not (case.has_density and len(result.time)):
        return False
    return bool(result.curves["kinetic_energy"].max() > _WAVES * np.ptp(result.curves["stored_energy"]))
