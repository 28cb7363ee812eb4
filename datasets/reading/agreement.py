"""Whether two copies of a case hold one result. Other processors round otherwise, and then take other steps."""

import numpy as np

from dielast.datasets.reading.source import Source, read_checked
from dielast.datasets.storage.record import Record

_TOLERANCES = 5  # by which two solves may differ; the solver's tolerance bounds the error of one step
_OF_FIXED_STEPS = 1e-3  # the tolerance of the iteration in `solver=paper`
_BEFORE_INSTABILITY = 0.9  # of the time up to it; nearer, the curves are too steep to compare


def disagreement(one: tuple[Source, Record], other: tuple[Source, Record]) -> str | None:
    """How two results of one revision differ, if they do by more than the solver's tolerance explains."""
    first, second = one[1], other[1]
    if first.solver_revision != second.solver_revision or "failed" in (first.status, second.status):
        return None
    if first.status != second.status:
        return f"it is {first.status} in one and {second.status} in the other"
    limit = _TOLERANCES * first.config["solver"].get("tolerance", _OF_FIXED_STEPS)
    voltages = first.critical_voltage or 0.0, second.critical_voltage or 0.0
    if abs(voltages[0] - voltages[1]) > limit * max(map(abs, voltages)):
        return f"its critical voltage is {voltages[0]:.6g} kV in one and {voltages[1]:.6g} kV in the other"
    names = [name for name in first.curves if name in second.curves]
    if all(first.curves[name] == second.curves[name] for name in names):
        return None
    ours, theirs = (read_checked(*each, ()).curves for each in (one, other))
    times, *rows = np.intersect1d(ours["time"], theirs["time"], return_indices=True)
    if first.status == "ok" and not len(times):
        return "its times differ"
    if first.status != "ok" and len(times):
        rows = [each[times - times[0] <= _BEFORE_INSTABILITY * np.ptp(times)] for each in rows]
    # A curve that symmetry keeps at zero holds only round-off, so curves of one unit share their scale.
    peaks: dict[str, float] = {}
    for name in names:
        unit = first.curves[name]["units"]
        peaks[unit] = max(
            peaks.get(unit, 0.0), *(np.abs(each[name]).max(initial=0) for each in (ours, theirs))
        )
    shares = {
        name: np.abs(ours[name][rows[0]] - theirs[name][rows[1]]).max(initial=0) / peak
        for name in names
        if (peak := peaks[first.curves[name]["units"]]) > 0
    }
    worst = max(shares, key=lambda name: shares[name], default=None)
    if worst is None or shares[worst] <= limit:
        return None
    return f"its {worst} differs by {100 * shares[worst]:.2g}% of the peak"
