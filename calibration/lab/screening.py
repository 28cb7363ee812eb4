"""What goes wrong in a tensile or compression test, told from its stretch and its stress (row,)."""

import numpy as np
from numpy.typing import NDArray

from dielast.calibration.lab.listing import ListedTest
from dielast.calibration.lab.measurement import LeftOut
from dielast.simulate import InputError
from dielast.simulate.cases.history import Array
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.lost import runs
from dielast.simulate.readers.parsing.names import words_of
from dielast.simulate.readers.stretch import stretch_source

_NO_STRESS = 0.01  # of the peak; a load cell's zero drifts by about that much
_OFFSET = 0.02  # of the peak; twice that drift, so that a zeroed cell gets no warning


def _noise(values: Array) -> float:
    """The standard deviation of the noise on a smooth curve, from its third differences. Short logs show none."""
    return float(np.median(np.abs(np.diff(values, 3)))) / 3 if len(values) > 50 else 0.0


def check_direction(entry: ListedTest, columns: Columns) -> None:
    """Refuse positive numbers under a header that says the opposite of the `mode`."""
    opposite = {"tensile"} if entry.mode == "compression" else {"compressive", "compression"}
    for quantity in ("strain", "displacement", "stress", "force"):
        if words_of(columns.label(quantity)) & opposite and columns[quantity].sum() > 0:
            cure = "uniaxial" if entry.mode == "compression" else "compression"
            raise InputError(
                f"{columns.path}: {columns.label(quantity)!r} is positive, which contradicts "
                f"mode: {entry.mode}. Give mode: {cure}"
            )


def check_signs(columns: Columns, source: str, stretch: Array, stress: Array) -> None:
    """Refuse a test on which the specimen does work. `source` is the column of the stress."""
    if stress @ (stretch - 1) < 0:
        raise InputError(
            f"{columns.path}: the {source} and the strain have opposite signs. Reverse one, as in "
            f"negate: [{source}], or give mode: compression for a compression test, or tare: [{source}] for an offset"
        )


def offset_warnings(columns: Columns, source: str, stretch: Array, stress: Array) -> list[str]:
    """Whether the load cell or the crosshead was not zeroed at the first row."""
    strain, share = abs(stretch[0] - 1) / np.abs(stretch - 1).max(), abs(stress[0]) / np.abs(stress).max()
    if strain < 1e-3 and share > _OFFSET and abs(stress[0]) > 3 * _noise(stress):
        return [
            f"its {source} at rest is {share:.1%} of its peak. If that is an offset, give tare: [{source}]"
        ]
    if strain > 0.05 and share < _NO_STRESS and (column := stretch_source(columns)):
        return [
            f"it begins at a stretch of {stretch[0]:.3g}, but without a {source}. If that is an offset, "
            f"give tare: [{column}]"
        ]
    return []


def rows_before_break(stretch: Array, stress: Array) -> int:
    """How many rows come before the stress collapses for good, while the stretch grows beyond all before."""
    peak, rows = int(stress.argmax()), len(stress)
    is_gone = np.maximum.accumulate(stress[::-1])[::-1] < 0.2 * stress[peak]
    if not is_gone.any():
        return rows
    gone = int(is_gone.argmax())
    intact = int(np.flatnonzero(stress[:gone] > 0.9 * stress[peak])[-1])
    is_sudden, margin = gone - intact <= max(1, 0.02 * rows), 3 * _noise(stretch)
    is_pulled = stretch[gone] >= stretch[:gone].max() - margin and stretch[gone] > stretch[intact] - margin
    was_moving = intact > 0 and stretch[intact] - stretch[int(0.9 * intact)] > margin
    return min(peak, intact) + 1 if is_sudden and is_pulled and was_moving else rows


def slack_rows(stretch: Array, stress: Array) -> NDArray[np.bool_]:
    """The rows (row,) in which a strip hangs slack, or a platen has lifted off.

    The signs are those of a tensile test. Such rows come after some loading, and the stress stays at zero in them
    while the grips move. A specimen that shows a stress of the other sign anywhere is not slack.
    """
    noise = 4 * _noise(stress)
    limit, is_slack = _NO_STRESS * stress.max() + noise, np.zeros(len(stress), bool)
    if stress.min() < -2 * limit:
        return is_slack
    is_zero = (stress < limit) & (np.maximum.accumulate(stress) > 10 * limit)
    for first, end in runs(is_zero):
        # A curve that merely passes through zero leaves this band within a small fraction of its stroke.
        is_slack[first:end] = np.ptp(stretch[first:end]) > 3 * limit / stress.max() * np.ptp(stretch)
    return is_slack


def runs_of(lines: NDArray[np.int64], is_left_out: NDArray[np.bool_], reason: str) -> list[LeftOut]:
    """The runs of consecutive rows (row,) that are left out, by their `lines` (row,)."""
    return [LeftOut(int(lines[first]), int(lines[end - 1]), reason) for first, end in runs(is_left_out)]
