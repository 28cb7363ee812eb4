"""Whether two copies of a case hold one result. Other processors round otherwise, and then take other steps."""

from dielast.datasets.reading.source import Source, read_checked
from dielast.datasets.storage.arrays import unpack
from dielast.datasets.storage.audits import percent
from dielast.datasets.storage.record import Record, is_answer
from dielast.simulate.differences import curve_differences

_TOLERANCES = 5  # by which two solves may differ; the solver's tolerance bounds the error of one step
_OF_FIXED_STEPS = 1e-3  # the tolerance of the iteration in `solver=paper`


def disagreement(one: tuple[Source, Record], other: tuple[Source, Record]) -> str | None:
    """How two results of one revision differ, if they do by more than the solver's tolerance explains."""
    first, second = one[1], other[1]
    # Another revision has other rows and may have other values, and the newer one simply counts.
    if first.solver_revision != second.solver_revision:
        return None
    if not all(is_answer(record.status, record.reason) for record in (first, second)):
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
    shares = curve_differences(
        *(unpack(record, read_checked(source, record, ())) for source, record in (one, other))
    )
    worst = max(shares, key=lambda name: shares[name], default=None)
    if worst is None or shares[worst] <= limit:
        return None
    return f"its {worst} differs by {percent(shares[worst])}"
