"""The times of a test's rows, and the weights of those rows in its error."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dielast.calibration.lab.listing import ListedFile
from dielast.calibration.lab.measurement import LoadedTest
from dielast.calibration.lab.pooling import check_no_restart
from dielast.simulate import InputError
from dielast.simulate.cases.history import Array, History
from dielast.simulate.cases.loading import Table
from dielast.simulate.readers.columns import Columns

REVERSAL = 0.05  # of the range of the load; a smaller turn is noise
_AVERAGED_ROWS = 500  # enough for dozens in each leg of a few cycles; each costs a time step
RELAXING = 1e12  # s; a film that has relaxed before its test has had this long
_FOLLOWED = 0.01  # of a load's range; averaging moves no row by more, to stay below a fit's error
_HOLDING = 0.01  # of the extension; a ramp begins and ends this close to its limits, above the noise
_LEAST_HOLD = 0.3  # of the duration; a test that ends in a shorter hold is not a relaxation test


def turning_rows(load: Array) -> list[int]:
    """The rows between which a load (n,) goes one way, but for noise. Some may be the same."""
    threshold = REVERSAL * np.ptp(load)
    turns, furthest, direction = [0], 0, 0.0
    for row, value in enumerate(load):
        gain = value - load[furthest]
        if gain * direction > 0:
            furthest = row
        elif abs(gain) > threshold:
            turns.append(furthest)
            furthest, direction = row, np.sign(gain)
    # The last turn is kept however small, because the test may end just after it.
    return [*turns, furthest, len(load) - 1]


def travel(load: Array) -> Array:
    """The distance (n,) that a load (n,) has covered. Summing every wiggle would count noise as motion."""
    distance = np.zeros(len(load))
    for first, last in pairwise(turning_rows(load)):
        leg = (load[first : last + 1] - load[first]) * np.sign(load[last] - load[first])
        distance[first : last + 1] = distance[first] + np.maximum.accumulate(leg)
    return distance


def is_one_ramp(time: Array, load: Array) -> bool:
    """Whether a `load` (n,) changes at about one rate throughout."""
    return bool(np.abs(load - np.interp(time, time[[0, -1]], load[[0, -1]])).max() < 0.1 * np.ptp(load))


def time_since_loading(columns: Columns) -> Array:
    """The times (row,) in s of a test under a constant load, which count from the moment that load was reached."""
    time = columns.time()
    columns.refuse(
        (time < 0) | (time[0] > 100 * np.ptp(time)),
        "under a constant load, time must count from the start of the hold. If that is the first row, give "
        "tare: [time]",
    )
    return time


def time_of_voltage(entry: ListedFile, columns: Columns, voltage: Array) -> Array:
    """The times (row,) in s since the first row, of a test that a `voltage` (row,) drives."""
    if "time" in columns and entry.voltage_rate is not None:
        raise InputError(f"{columns.path}: the rows have times, so leave out `voltage_rate`")
    if "time" in columns:
        return columns.time() - columns["time"][0]
    if entry.voltage_rate is None or not np.ptp(voltage):
        raise columns.missing("time")
    if not entry.pooled:
        check_no_restart(columns, voltage, "voltage")
    return travel(voltage) / entry.voltage_rate


class Ramp(NamedTuple):
    """The times in s at which the loading of a relaxation test begins, and at which its hold does."""

    start: float
    end: float


def ramp_before_hold(history: History) -> Ramp | None:
    """The ramp of a relaxation test, or None for any other test."""
    time, extension = history.time, history.stretch - 1
    final = np.median(extension[-5:]) if len(time) > 50 else extension[-1]
    if np.abs(extension).max() >= 1.1 * abs(final):
        return None
    arrival = int((extension / final > 1 - _HOLDING).argmax())
    if (
        time[-1] - time[arrival] < _LEAST_HOLD * (time[-1] - time[0])
        or (extension[arrival:] / final).min() < 0.9
    ):
        return None
    at_rest = np.flatnonzero(extension[:arrival] / final < _HOLDING)
    return Ramp(time[at_rest[-1] if len(at_rest) else 0], time[arrival])


def logarithmic_weights(since: Array, ramp: float) -> Array:
    """Weights (n,) that are uniform in the logarithm of the times `since` (n,) a hold began, in s.

    Rows before the hold are on a `ramp` of this many seconds, and together count as one decade. Relaxation that
    is much faster than the ramp or the sampling cannot be seen, so the logarithm is cut off there.
    """
    shortest = max(ramp / 10, since[since > 0].min())
    place = np.where(
        since < 0, (since / (ramp or 1.0)).clip(min=-1), np.log10(1 + since.clip(min=0) / shortest)
    )
    # Rows with one time stamp share their weight.
    distinct, index, counts = np.unique(place, return_inverse=True, return_counts=True)
    spans = np.diff(distinct)
    return ((np.append(spans, 0) + np.append(0, spans)) / counts)[index] * len(since) / (2 * spans.sum())


def averaged[Test: LoadedTest](test: Test) -> Test:
    """A long log as the means of about `_AVERAGED_ROWS` runs of rows, which are short where the weights are large.

    A run in which the means would not follow a load keeps its rows. So does a short log, and any rows that lead
    up to the measured ones.
    """
    rows, history, weights = len(test.measured), test.history, test.weights
    if rows <= 2 * _AVERAGED_ROWS:
        return test
    place = np.cumsum(weights / weights.mean() + 1)
    starts = np.unique(
        np.searchsorted(place, np.linspace(0, place[-1], _AVERAGED_ROWS, endpoint=False), "right")
    )

    def means(values: Array) -> Array:
        return np.add.reduceat(values[-rows:], starts) / np.diff(starts, append=rows)

    while True:
        is_missed = np.zeros(rows, bool)
        for load in history.loads.values():
            followed = np.interp(history.time[-rows:], means(history.time), means(load))
            is_missed |= np.abs(followed - load[-rows:]) > _FOLLOWED * (np.ptp(load) or np.inf)
        is_split = np.logical_or.reduceat(is_missed, starts).repeat(np.diff(starts, append=rows))
        if len(finer := np.union1d(starts, np.flatnonzero(is_split))) == len(starts):
            break
        starts = finer
    lead = len(history.time) - rows + 1
    loading = Table.from_arrays(
        **{name: np.append(x[:lead], means(x)) for name, x in history.columns.items()}
    )
    weights = np.add.reduceat(weights, starts) * np.logical_and.reduceat(weights > 0, starts)
    notes = (*test.notes, *[f"its {rows:,} rows were averaged to {len(starts):,}"] * (len(starts) < rows))
    return replace(test, loading=loading, measured=means(test.measured), weights=weights, notes=notes)
