"""The named ways in which a solve stops early."""

from collections.abc import Mapping
from dataclasses import replace

from dielast.simulate.result import Result, Status

_ENDINGS: dict[str, tuple[Status, str]] = {
    "pull_in": ("unstable", "no stable equilibrium continues{past}"),
    "limit_load": ("unstable", "no stable equilibrium continues: the body buckles, snaps or folds"),
    "loss_of_tension": ("unstable", "the film loses its tension{at}, and would wrinkle"),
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
_WITHOUT_VOLTAGE = ": the film pulls in"
# The solver had its say, and no machine or limit cut it short.
UNDECIDED = ("no_convergence", "too_many_steps")
OUT_OF_MEMORY = Result(
    "failed",
    "out_of_memory",
    "the solver ran out of memory; use a coarser mesh, fewer workers or a larger machine",
)


def stopped(
    result: Result, reason: str, time: float, voltage: float, carried: tuple[str, float] | None = None
) -> Result:
    """`result`, marked as having stopped for `reason` at `time` (s) and `voltage` (kV).

    If it stopped under what acts before any voltage does, `carried` is that load in words, and its share so far.
    """
    status, explanation = _ENDINGS[reason]
    if carried is None:
        past = f" past {voltage:.5g} kV" if voltage else _WITHOUT_VOLTAGE
        message = f"at t = {time:.6g} s, {explanation.format(at=f' at {voltage:.5g} kV', past=past)}"
    else:
        load, share = carried
        result = replace(result, statistics={**result.statistics, "carried_share": share})
        verdict = "cannot carry" if status == "unstable" else "could not be brought to carry"
        percentage = f"{min(100 * share, 99.9):.3g}%"
        ending = explanation.format(at="", past=_WITHOUT_VOLTAGE)
        message = f"the body {verdict} its {load}: it carried {percentage}, and then {ending}"
    critical_voltage = float(voltage) if status == "unstable" and carried is None else None
    return replace(result, status=status, reason=reason, message=message, critical_voltage=critical_voltage)


def in_volts(peak: float) -> str:
    """What to say if a `peak` voltage (kV) is so high that it was probably meant in volts."""
    return f"voltages are in kV: for {peak:g} V give {peak / 1000:g}"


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


def needs_inertia(statistics: Mapping[str, float]) -> bool:
    """Whether a case without a density moved so fast that a rubber's inertia would change it by over 3%."""
    return statistics.get("neglected_inertia", 0.0) > 0.03
