"""The ending of a case whose mesh could not be made fine enough."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, inf

from numpy.typing import NDArray

from dielast.simulate.cases.specimens.specimen import Specimen
from dielast.simulate.fe.refinement.estimate import CRITICAL_LOAD, Finding
from dielast.simulate.result import Result


def _ended(result: Result, until: float, message: str) -> Result:
    return replace(
        result.until(until), status="failed", reason="mesh_too_coarse", message=message, critical_voltage=None
    )


def too_straight(result: Result) -> Result:
    return _ended(
        result,
        -inf,
        "the cells are too large to follow the curves of the script without folding: add "
        "Mesh.MeshSizeFromCurvature = 24; to it, or more for a thin wall",
    )


def too_coarse(
    result: Result, findings: Sequence[Finding], tolerance: float, place: NDArray, specimen: Specimen
) -> Result:
    """`result`, for as long as its `findings` are within the `tolerance`. The worst cell is at this `place` (mm)."""
    error, unknowns = result.statistics.get("mesh_error"), result.statistics["unknowns"]
    worst = max(findings, key=lambda each: each.share, default=Finding(inf, CRITICAL_LOAD, -inf))
    of_curves = [each for each in findings if each.of != CRITICAL_LOAD or not result.critical_voltage]
    first_wrong = min(
        (each.time for each in of_curves if each.share > tolerance or each is worst), default=inf
    )
    until = max((each.time for each in of_curves if each.time < first_wrong), default=-inf)
    size = "an unknown share" if error is None else "its whole size" if error >= 1 else f"{error:.1%}"
    found = f"on {unknowns:,.0f} unknowns, {worst.of} may still be off by {size}, and the budget allows no finer cells"
    found += f", most of all near ({', '.join(f'{each:.4g}' for each in place)}) mm" if findings else ""
    found += f"; on them {result.message}" if result.message else ""
    cures = [
        "more specimen.cells"
        if specimen.mesh_keys
        else "a mesh that is finer there, with quadrilaterals or hexahedra in thin layers"
    ]
    if worst.of == CRITICAL_LOAD:
        cures += ["a lower load", "a rubber that stiffens (material.jm) if a corner pulls in"]
    if error is not None and error < 0.49:
        cures.append(f"solver.mesh_tolerance={ceil(100 * error + 0.5) / 100:g} to accept it")
    return _ended(result, until, f"{found}; try {', or '.join(cures)}")
