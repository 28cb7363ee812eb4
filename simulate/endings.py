"""The named ways in which a solve stops early."""

from dataclasses import replace

from dielast.simulate.result import Result, Status

_ENDINGS: dict[str, tuple[Status, str]] = {
    "pull_in": ("unstable", "no stable equilibrium continues past {voltage:.5g} kV"),
    "limit_load": ("unstable", "no stable equilibrium continues under this load"),
    "negative_permittivity": (
        "unstable",
        "the model's instantaneous permittivity is negative along a stretched direction, "
        "so the field grows by itself; lower the stretch or slow the voltage",
    ),
    "no_convergence": (
        "failed",
        "the iteration does not converge however short the step; try a finer mesh or a milder load",
    ),
}


def instability(voltage: float) -> str:
    """The reason for a loss of stability at this voltage."""
    return "pull_in" if voltage else "limit_load"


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
