"""How far two results of one case lie apart."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.channels import STRETCH, VOLTAGE
from dielast.simulate.result import Result

type Array = NDArray[np.float64]
BEFORE_AN_EARLY_END = 0.9  # of the time up to it; nearer to an instability, curves are too steep to judge
_SHAPES = ("mm", "1")  # the units of curves that count against their change, and not against their peak
LEAST_MOTION = 0.01  # of the peak; a smaller change is within the noise of a solve


def _compared(one: Array, other: Array, is_whole: bool) -> list[NDArray[np.intp]]:
    """The rows at which two lists of times are compared."""
    times, *rows = np.intersect1d(one, other, return_indices=True)
    if is_whole or not len(times):
        return rows
    until = times[0] + BEFORE_AN_EARLY_END * (min(one[-1], other[-1]) - times[0])
    return [each[times <= until] for each in rows]


class Scale(NamedTuple):
    """What a difference counts against."""

    peak: float
    motion: float | None  # for the change since t = 0, if the quantity is a displacement or a stretch


def scales_of(results: Sequence[Result], displacement: float = 0.0) -> dict[str, Scale]:
    """Of each curve that all `results` have, unless it is zero. Their largest `displacement` in mm may be known.

    A curve that symmetry keeps at zero holds only noise, so the curves of one unit share their scale. All forces may
    vanish, so they count against no less than a share of one that would store the body's energy.
    """
    given = {each.name: each.unit for each in (VOLTAGE, *results[0].channels.further_loads)}
    units = {name: unit for name, unit in results[0].units.items() if name not in ("time", *given)}
    units = {name: unit for name, unit in units.items() if all(name in each.curves for each in results)}
    peaks, motions, energy = defaultdict(float, mm=displacement), defaultdict[str, float](float), 0.0
    for result in (each for each in results if len(each.time)):
        for name, unit in units.items():
            curve = result.curves[name]
            peaks[unit] = max(peaks[unit], np.abs(curve).max())
            motions[unit] = max(motions[unit], np.abs(curve - curve[0]).max())
        for name, unit in given.items():
            peaks[unit] = max(peaks[unit], np.abs(result.curves.get(name, 0.0)).max())
        energy = max(energy, np.ptp(result.curves.get("stored_energy", 0.0)))
    peaks["mN"] = max(peaks["mN"], LEAST_MOTION * energy / (peaks["mm"] or np.inf))
    return {
        name: Scale(peak, max(motions[unit], LEAST_MOTION * peak) if unit in _SHAPES else None)
        for name, unit in units.items()
        if (peak := float(peaks[unit])) > 0
    }


def _share(ours: Array, theirs: Array, scale: Scale) -> float:
    """The largest difference over the peak, and that of the change since the first row over the motion."""
    difference = ours - theirs
    share = np.abs(difference).max() / scale.peak
    if scale.motion is not None:
        share = max(share, np.abs(difference - difference[0]).max() / scale.motion)
    return float(share)


def curve_differences(one: Result, other: Result) -> dict[str, float]:
    """The largest difference in each curve that both have, at the times that both have, as a share.

    A displacement or a stretch counts against the largest motion since t = 0, and any other curve against its peak.
    """
    ours, theirs = _compared(one.time, other.time, one.status == other.status == "ok")
    displacement = 0.0 if other.fields is None else float(np.abs(other.fields.displacement).max())
    scales = scales_of([one, other], displacement) if len(ours) else {}
    return {
        name: _share(one.curves[name][ours], other.curves[name][theirs], scale)
        for name, scale in scales.items()
    }


def critical_difference(one: Result, other: Result) -> float:
    """The difference of the loads at which both have stopped early, as a share of the larger."""

    def loads(result: Result) -> Array:
        others = (STRETCH, *result.channels.further_loads)
        last = [result.curves[each.name][-1] - each.rest if len(result.time) else 0.0 for each in others]
        return np.array([result.critical_voltage or 0.0, *last, result.statistics.get("carried_share", 1.0)])

    if "ok" in (one.status, other.status):
        return 0.0
    ours, theirs = loads(one), loads(other)
    return float((np.abs(ours - theirs) / np.abs([ours, theirs]).max(axis=0).clip(min=1e-12)).max())


def field_differences(one: Result, other: Result, weights: Array | None = None) -> Mapping[str, float]:
    """The same for the fields, on the same nodes.

    The stress, the pressure and the electric field have no bound at a corner, so they are compared in the root mean
    square over the nodes, which may have `weights` (node,).
    """
    if one.fields is None or other.fields is None:
        return {}
    ours, theirs = _compared(one.fields.time, other.fields.time, one.status == other.status == "ok")
    shares: dict[str, float] = {}
    for name in ("displacement", "potential", "pressure", "stress", "electric_field") if len(ours) else ():
        a, b = getattr(one.fields, name), getattr(other.fields, name)
        if a is None or b is None or not (peak := float(np.abs(b).max())):
            continue
        if name in ("displacement", "potential"):
            motion = (
                max(float(np.abs(b - b[0]).max()), LEAST_MOTION * peak) if name == "displacement" else None
            )
            shares[name] = _share(a[ours], b[theirs], Scale(peak, motion))
        else:
            sizes = (
                np.average(np.square(np.atleast_3d(each), dtype=float).sum(axis=2), 1, weights).max()
                for each in (a[ours] - b[theirs], b)
            )
            shares[name] = float(np.sqrt(np.divide(*sizes)))
    return shares
