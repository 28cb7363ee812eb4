"""Softening after the first loading (the Mullins effect), which the law lacks and would take for viscosity.

Both put a reloading below the first loading. A viscous rubber's shortfall fades with time, or lasts up to the earlier
peak. A softened one reloads along the path on which it unloaded: its shortfall grows, and then vanishes at that peak.

The shares below are no law. They were chosen so that cycles of the published viscous rubbers pass, so they only decide
when the user is asked, and never which rows are fitted.
"""

import numpy as np
from numpy.typing import NDArray

from dielast.calibration.lab.timing import turning_rows
from dielast.simulate import InputError
from dielast.simulate.cases.history import Array
from dielast.simulate.readers.columns import Columns

_LEAST_LOSS = 0.03  # of the peak stress; a smaller gap between loading and unloading may be noise
_RETRACES = 0.3  # of that gap; softening reloads on its unloading, and viscosity well above it
_RETURNS = 0.4  # of the shortfall on the way; softening has none left at the earlier peak
_SAME_PACE = 3.0  # the legs' times may differ by this factor; beyond it, viscosity can retrace too
_LEAST_ROWS = 4  # of a leg; with fewer, the chords between rows would decide its shape


def softened_rows(time: Array, stretch: Array, stress: Array) -> range | None:
    """The rows of one softened state, from the last peak that shows softening until a higher one. None if none does."""
    strain, stress = np.abs(stretch - 1), stress * np.sign((stretch - 1).sum())
    turns, found = list(dict.fromkeys(turning_rows(strain))), None
    for start, peak, trough, end in zip(turns, turns[1:], turns[2:], turns[3:], strict=False):
        legs = np.arange(start, peak + 1), np.arange(peak, trough + 1), np.arange(trough, end + 1)
        is_virgin = strain[peak] > 1.05 * strain[: start + 1].max()
        if is_virgin and min(map(len, legs)) >= _LEAST_ROWS and _has_softened(time, strain, stress, legs):
            beyond = np.flatnonzero(strain[peak:] > 1.02 * strain[peak])
            found = range(peak + 1, peak + beyond[0] if len(beyond) else len(strain))
    return found


def _has_softened(time: Array, strain: Array, stress: Array, legs: tuple[NDArray[np.int64], ...]) -> bool:
    lowest, highest = max(strain[leg].min() for leg in legs), min(strain[leg].max() for leg in legs)
    if highest - lowest < 0.3 * strain[legs[0]].max() or highest < 0.95 * strain[legs[0]].max():
        return False
    common = np.linspace(lowest, highest, 50)

    def along(values: Array) -> list[Array]:
        ordered = (leg[strain[leg].argsort(kind="stable")] for leg in legs)
        return [np.interp(common, strain[leg], values[leg]) for leg in ordered]

    (first, back, again), times = along(stress), along(time)
    # After a hold at the peak, or a slower first loading, a viscous rubber retraces its unloading too.
    spans = [np.ptp(times[0][1:-1]), times[1][1] - times[0][-2], np.ptp(times[2][1:-1])]
    gap, drop = (first - back).mean(), first - again
    early, late = drop[: len(drop) // 3].mean(), drop[len(drop) // 2 : -len(drop) // 6].mean()
    return bool(
        max(spans) < _SAME_PACE * min(spans)
        and gap > _LEAST_LOSS * first.max()
        and np.abs(again - back).mean() < _RETRACES * gap
        and late > max(early, abs(drop[-1]) / _RETURNS)
    )


def check_no_softening(columns: Columns, time: Array, stretch: Array, stress: Array) -> None:
    """Refuse the first rows (n,) of `columns` if they seem to show softening."""
    if kept := softened_rows(time, stretch, stress):
        first, last = columns.lines[[kept.start, kept.stop - 1]]
        peak = columns.lines[next(filter(None, turning_rows(stretch)))]
        raise InputError(
            f"{columns.path}: the first loading lies above later ones that agree with each other. That looks like "
            "softening (the Mullins effect), which the model lacks and would take for viscosity. To fit the softened "
            f"rubber, give compared_rows: [{first}, {last}]. For the first loading alone, give "
            f"rows: [null, {peak}]. If it is viscosity, give compared_rows: [null, null]"
        )
