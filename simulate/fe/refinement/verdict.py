"""The ending of a case whose mesh could not be made fine enough."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, inf

from dielast.simulate.cases.specimens.specimen import Specimen
from dielast.simulate.fe.refinement.estimate import CRITICAL_LOAD, Finding
from dielast.simulate.fe.terms.term import Array
from dielast.simulate.result import Result


def _ended(result: Result, message: str) -> Result:
    return replace(result, status="failed", reason="mesh_too_coarse", message=message, critical_voltage=None)


def too_straight(result: Result) -> Result:
    return _ended(
        result.until(-inf),
        "the cells are too large to follow the curves of the script without folding: add "
        "Mesh.MeshSizeFromCurvature = 24; to it, or more for a thin wall",
    )


def too_coarse(result: Result, findings: Sequence[Finding], place: Array, specimen: Specimen) -> Result:
    """`result`, whose last mesh has these `findings`, and its worst cell at this `place` (axis,) in mm."""
    error, unknowns = result.statistics.get("mesh_error", inf), result.statistics["unknowns"]
    worst = max(findings, key=lambda each: each.share).of if findings else CRITICAL_LOAD
    found = f"on {unknowns:,.0f} unknowns, {worst} may still be {f'{error:.1%}' if error < 1 else 'far'} off"
    found += f", mostly due to the cells near ({', '.join(f'{each:.4g}' for each in place)}) mm" * bool(
        findings
    )
    found += ", and finer cells would exceed the budget or not converge"
    found += f" (on the last ones, {result.message})" * bool(result.message)
    cures = [
        "more specimen.cells"
        if specimen.mesh_keys
        else "a finer mesh, of quadrilaterals or hexahedra if it is thin"
    ]
    if worst == CRITICAL_LOAD:
        cures += ["a lower load", "a rubber that stiffens (material.jm) if a corner pulls in"]
    cures.append(
        f"solver.mesh_tolerance={f'{ceil(100 * error + 0.5) / 100:g}' if error < 0.49 else 'null'} to accept it"
    )
    return _ended(result, f"{found}; try {', or '.join(cures)}")
