"""How far two results of one case lie apart."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.result import Result

type Array = NDArray[np.float64]
_BEFORE_AN_EARLY_END = 0.9  # of the time up to it; near an instability, curves are too steep to compare
_SHAPES = ("mm", "1")  # the units of curves that count against their change, and not against their peak
_LEAST_MOTION = 0.01  # of the peak; a smaller change is within the noise of a solve
_GIVEN = ("time", "voltage")


def _compared(one: Array, other: Array, is_whole: bool) -> list[NDArray[np.intp]]:
    """The rows at which two lists of times are compared."""
    times, *rows = np.intersect1d(one, other, return_indices=True)
    if is_whole or not len(times):
        return rows
    until = times[0] + _BEFORE_AN_EARLY_END * (min(one[-1], other[-1]) - times[0])
    return [each[times <= until] for each in rows]


def _share(ours: Array, theirs: Array, peak: float, motion: float | None) -> float:
    """The largest difference over the `peak`, and that of the change since the first row over the `motion`."""
    difference = ours - theirs
    share = np.abs(difference).max() / peak
    if motion is not None:
        share = max(share, np.abs(difference - difference[0]).max() / max(motion, _LEAST_MOTION * peak))
    return float(share)


def curve_differences(one: Result, other: Result) -> dict[str, float]:
    """The largest difference in each curve that both have, at the times that both have, as a share.

    A displacement or a stretch counts against the largest motion since t = 0, and any other curve against its peak.
    A curve that symmetry keeps at zero holds only round-off, so the curves of one unit share their scale.
    """
    ours, theirs = _compared(one.time, other.time, one.status == other.status == "ok")
    names = [name for name in one.curves if name in other.curves and name not in _GIVEN and len(ours)]
    peaks, motions = dict[str, float](), dict[str, float]()
    for name in names:
        unit = one.units[name]
        for curve in (one.curves[name], other.curves[name]):
            peaks[unit] = max(peaks.get(unit, 0.0), np.abs(curve).max())
            motions[unit] = max(motions.get(unit, 0.0), np.abs(curve - curve[0]).max())
    return {
        name: _share(
            one.curves[name][ours],
            other.curves[name][theirs],
            peak,
            motions[unit] if unit in _SHAPES else None,
        )
        for name in names
        if (peak := peaks[unit := one.units[name]]) > 0
    }


def field_differences(one: Result, other: Result) -> Mapping[str, float]:
    """The same for the fields, on the same nodes.

    The stress, the pressure and the electric field have no bound at a corner, so they are compared in the root mean
    square over the nodes.
    """
    if one.fields is None or other.fields is None:
        return {}
    ours, theirs = _compared(one.fields.time, other.fields.time, one.status == other.status == "ok")
    shares = {}
    for name in ("displacement", "potential", "pressure", "stress", "electric_field") if len(ours) else ():
        a, b = getattr(one.fields, name), getattr(other.fields, name)
        if a is None or b is None or not (peak := float(np.abs(b).max())):
            continue
        if name in ("displacement", "potential"):
            motion = float(np.abs(b - b[0]).max()) if name == "displacement" else None
            shares[name] = _share(a[ours], b[theirs], peak, motion)
        else:
            sizes = (
                np.square(each.reshape(len(each), -1), dtype=float).mean(axis=1).max()
                for each in (a[ours] - b[theirs], b)
            )
            shares[name] = float(np.sqrt(np.divide(*sizes)))
    return shares
