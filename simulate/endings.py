"""The named ways in which a solve stops early, and the notes on a result that holds."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from dielast.simulate.result import Result, Status

_ENDINGS: dict[str, tuple[Status, str]] = {
    "pull_in": ("unstable", "no stable equilibrium continues{past}"),
    "limit_load": ("unstable", "no stable equilibrium continues: the body buckles, snaps or folds"),
    "loss_of_tension": ("unstable", "the film loses its tension{at}, and would wrinkle"),
    "breakdown": ("unstable", "the true field reaches material.breakdown{at}"),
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
    "self_contact": (
        "failed",
        "the body would pass through itself, its axis or a plane of symmetry, and contact is not modelled",
    ),
    "too_many_steps": (
        "failed",
        "the steps stay too short to reach the next breakpoint of the load; try a larger solver.tolerance",
    ),
}
_WITHOUT_VOLTAGE = ": the film pulls in"
_NEARLY_LOCKED = 0.8  # of jm; from here on, the default kappa lowers the stress by several per cent
_NOTABLE = 0.01
MOST_NEGLECTED = 0.05  # of the motion, by which inertia may change a case that has no density
# The solver had its say, and no machine or limit cut it short.
UNDECIDED = ("no_convergence", "too_many_steps")
OUT_OF_MEMORY = Result(
    "failed",
    "out_of_memory",
    "the solver ran out of memory; use a coarser mesh, fewer workers or a larger machine",
)


class Load(NamedTuple):
    """What acts on a body before t = 0."""

    words: str
    rate: float | None = None  # mN/mm, if it is one spring of negative rate


def stopped(
    result: Result, reason: str, time: float, voltage: float, carried: tuple[Load, float] | None = None
) -> Result:
    """`result`, marked as having stopped for `reason` at `time` (s) and `voltage` (kV).

    If it stopped under what acts before any voltage does, `carried` is that load, and its share so far.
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
        message = f"the body {verdict} its {load.words}: it carried {percentage}, and then {ending}"
        if load.rate and reason == "limit_load":
            held = float(f"{-share * load.rate:.2g}")
            message = (
                f"the body cannot carry its spring of {load.rate:g} mN/mm, which is stiffer than the film's "
                f"{held:g} mN/mm: give it a smaller negative rate, or stiffen the film"
            )
    critical_voltage = float(voltage) if status == "unstable" and carried is None else None
    return replace(result, status=status, reason=reason, message=message, critical_voltage=critical_voltage)


def for_inertia(result: Result) -> Result:
    """`result`, which ends where the inertia that it has neglected would have changed it, if it would."""
    if not needs_inertia(result.statistics):
        return result
    time = result.statistics["quasi_static_until"]
    message = (
        f"from t = {time:.6g} s, the rubber's inertia would change its motion {_by(result.statistics)}: give "
        "material.density, such as 1000 (kg/m³), or material.density=0 to solve it quasi-statically on purpose"
    )
    return replace(
        result.until(time), status="failed", reason="needs_inertia", message=message, critical_voltage=None
    )


def _by(statistics: Mapping[str, float]) -> str:
    change = statistics["neglected_inertia"]
    return f"by roughly {change:.0%}" if change < 0.5 else "entirely"


def in_volts(peak: float) -> str:
    """What to say if a `peak` voltage (kV) is so high that it was probably meant in volts."""
    return f"voltages are in kV: for {peak:g} V give {peak / 1000:g}"


def notes_of(statistics: Mapping[str, float], status: Status, reason: str) -> dict[str, str]:
    """The notes that follow from the `statistics` of a result of any release, as sentences by name."""
    return dict(_notes(statistics, status, reason))


def _notes(found: Mapping[str, float], status: Status, reason: str) -> Iterator[tuple[str, str]]:
    if "snapped_at" in found:
        yield "snapped", _snap(found, status)
    # Earlier releases went on where these two now end a case.
    if "charge_gathers_at" in found:
        yield (
            "charge_gathers",
            (
                f"By t = {found['charge_gathers_at']:.4g} s the result holds only if the charge cannot move along its "
                "electrode. On a conductor it would gather in one place, and the rubber would pull in there."
            ),
        )
    if needs_inertia(found) and reason != "needs_inertia":
        yield (
            "neglected_inertia",
            f"The rubber's inertia would change its motion {_by(found)}: give material.density.",
        )
    if found.get("slackness"):
        yield (
            "wrinkled",
            "A film has lost its tension, and was solved as if it stayed smooth. A real one would wrinkle.",
        )
    if (share := found.get("buckled_at_share")) is not None:
        yield (
            "buckled",
            (
                f"The body buckled on its way to t = 0, at {share:.0%} of what acts on it, and took a stable shape "
                "beside its symmetric one. A real one may take the mirror image."
            ),
        )
    if share := found.get("stiffened_share"):
        yield (
            "stiffened",
            (
                "The rubber pulls in where the grip meets the free edge, so it was stiffened there, "
                f"in up to {share:.2%} of the sheet, which raises the force a little."
            ),
        )
    if (change := found.get("volume_change", 0.0)) > _NOTABLE:
        yield (
            "volume_change",
            (
                f"The volume changes by {change:.1%} under the field, but the electric law holds only for an "
                "incompressible rubber: charges and electric forces are off by as much or more."
            ),
        )
    if (shortest := found.get("shortest_step")) and reason != "negative_permittivity":
        yield (
            "unresolved_lag",
            (
                f"The lag of the polarisation is not resolved below {1e6 * shortest:.2g} µs, because the model's "
                "instantaneous permittivity is negative along a stretched direction."
            ),
        )
    if (locking := found.get("locking", 0.0)) >= _NEARLY_LOCKED:
        yield (
            "gent_limit",
            (
                f"I1 - 3 reaches {locking:.0%} of Gent's limit jm somewhere. The rubber is then so stiff that it "
                "changes its volume, so the stress there depends on kappa."
            ),
        )
    if is_untested(found):
        yield (
            "untested",
            (
                f"{found['untested_share']:.0%} of the volume is stretched further than in the tests that the "
                "law was learned from. There it continues as the parametric law times a constant."
            ),
        )


def _snap(found: Mapping[str, float], status: Status) -> str:
    text = f"The body snapped at t = {found['snapped_at']:.5g} s"
    text += f" and {found['snapped_voltage']:.4g} kV" if found["snapped_voltage"] else ""
    if "landed_at" not in found:
        return text + (", and has not landed by the end." if status == "ok" else ", and did not land.")
    text += f", and was statically stable again from t = {found['landed_at']:.5g} s."
    more = int(found["snaps"]) - 1
    return text + (f" It snapped {'once more' if more == 1 else f'{more} more times'}." if more else "")


def is_untested(statistics: Mapping[str, float]) -> bool:
    """Whether more of a specimen went beyond a learned law's tests than a singular corner accounts for."""
    return statistics.get("untested_share", 0.0) > _NOTABLE


def needs_inertia(statistics: Mapping[str, float]) -> bool:
    """Whether a case without a density moved so fast that a rubber's inertia would change it by over 5%."""
    return statistics.get("neglected_inertia", 0.0) > MOST_NEGLECTED
