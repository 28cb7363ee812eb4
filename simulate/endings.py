"""The named ways in which a solve stops early."""

from collections.abc import Mapping
from dataclasses import replace

from dielast.simulate.result import Result, Status

_ENDINGS: dict[str, tuple[Status, str]] = {
    "pull_in": ("unstable", "no stable equilibrium continues past {voltage:.5g} kV"),
    "limit_load": ("unstable", "no stable equilibrium continues: the body buckles, snaps or folds"),
    "loss_of_tension": ("unstable", "the film loses its tension at {voltage:.5g} kV, and would wrinkle"),
    "negative_permittivity": (
        "unstable",
        "the model's instantaneous permittivity is negative along a stretched direction, "
        "so the field grows by itself; lower the stretch or slow the voltage",
    ),
    "fixed_step_diverged": (
        "failed",
        "a fixed step did not converge; raise solver.steps, or use solver=adaptive, which also detects instability",
    ),
    "no_convergence": (
        "failed",
        "the iteration does not converge however short the step; "
        "cells may be folding at a sharp corner, so try another mesh or a milder load",
    ),
    "too_many_steps": (
        "failed",
        "the steps stay too short to reach the next breakpoint of the load; try a larger solver.tolerance",
    ),
}
OUT_OF_MEMORY = Result(
    "failed",
    "out_of_memory",
    "the solver ran out of memory; use a coarser mesh, fewer workers or a larger machine",
)


def stopped(result: Result, reason: str, time: float, voltage: float) -> Result:
    """`result`, marked as having stopped for `reason` at `time` (s) and `voltage` (kV)."""
    status, explanation = _ENDINGS[reason]
    return replace(
        result,
        status=status,
        reason=reason,
        message=f"at t = {time:.6g} s, {explanation.format(voltage=voltage)}",
        critical_voltage=float(voltage) if status == "unstable" else None,
    )


def untested_note(result: Result) -> str:
    """What to say if a learned law was used beyond its tests."""
    if not is_untested(result.statistics):
        return ""
    return (
        f"{result.statistics['untested_share']:.0%} of the volume is stretched further than in the tests that the "
        "law was learned from; there it continues as the parametric law times a constant"
    )


def is_untested(statistics: Mapping[str, float]) -> bool:
    """Whether more of a specimen went beyond a learned law's tests than a singular corner accounts for."""
    return statistics.get("untested_share", 0.0) > 0.01
