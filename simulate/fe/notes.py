"""What a user should know about a finite element result, as clauses for its message."""

from collections.abc import Iterator, Mapping

from dielast.simulate import endings
from dielast.simulate.result import Result, Status

_NEARLY_LOCKED = 0.8  # of jm; from here on, the default kappa lowers the stress by several per cent
_NOTABLE = 0.01


def on(result: Result) -> Iterator[str]:
    """The clauses that the statistics of `result` call for."""
    found = result.statistics
    if "snapped_at" in found:
        yield _snap(found, result.status)
    if endings.needs_inertia(found):
        change = found["neglected_inertia"]
        yield (
            "it moves too fast for a quasi-static solve: the rubber's inertia would change its motion "
            f"{f'by roughly {change:.0%}' if change < 0.5 else 'entirely'}; give material.density"
        )
    if (share := found.get("buckled_at_share")) is not None:
        yield (
            f"the body buckled on its way to t = 0, at {share:.0%} of what acts on it, and took a stable shape "
            "beside its symmetric one; a real one may take the mirror image"
        )
    if found.get("mesh_error", 0.0) > _NOTABLE:
        yield (
            "the cells are too long for their turn, so the body is too stiff in bending and its displacement may be "
            "more than 1% off; refine the mesh, and use quadrilaterals or hexahedra for thin parts"
        )
    if (change := found.get("volume_change", 0.0)) > _NOTABLE:
        yield (
            f"the volume changes by {change:.1%} under the field, but the electric law holds only for an "
            "incompressible rubber: charges and electric forces are off by as much or more"
        )
    if (shortest := found.get("shortest_step")) and result.reason != "negative_permittivity":
        yield (
            f"the lag of the polarisation is not resolved below {1e6 * shortest:.2g} µs, because the model's "
            "instantaneous permittivity is negative along a stretched direction"
        )
    if (locking := found.get("locking", 0.0)) >= _NEARLY_LOCKED:
        yield (
            f"I1 - 3 reaches {locking:.0%} of Gent's limit jm somewhere. The rubber is then so stiff that it "
            "changes its volume, so the stress there depends on kappa"
        )
    yield endings.untested_note(result)


def _snap(found: Mapping[str, float], status: Status) -> str:
    clause = f"the body snapped at t = {found['snapped_at']:.5g} s"
    clause += f" and {found['snapped_voltage']:.4g} kV" if found["snapped_voltage"] else ""
    if "landed_at" not in found:
        return clause + (", and has not landed by the end" if status == "ok" else ", and did not land")
    clause += f", and was statically stable again from t = {found['landed_at']:.5g} s"
    more = int(found["snaps"]) - 1
    return clause + (f"; it snapped {'once more' if more == 1 else f'{more} more times'}" if more else "")
