"""Readings that an instrument has lost, and for which it writes nothing, a word, a zero or a row of nines."""

import re

import numpy as np
from numpy.typing import NDArray

LEAST_ROWS = 20  # a shorter table is no log, and each of its rows is meant
MOST_LOST = 0.05  # of the rows
OVERLOAD = 9.9e37  # what instruments write for infinity
NO_READING = re.compile(
    r"|[-+]?(nan|inf|f{4,}|9[.,]9\d*e\+?0?37)|#?n/?a|-+|null|ovld|overflow", re.IGNORECASE
)
OUT_OF_RANGE = re.compile(r"[-+]?9{3,}([.,]9*0*)?")
_LONGEST_RUN, _NEIGHBOURS = 3, 3  # rows
_FAR, _NOTABLE = 10.0, 0.05  # times the scatter of the neighbours, and times the range of the column


def runs(is_marked: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The first row and the end (run, 2) of each run of consecutive rows that are marked (row,)."""
    return np.flatnonzero(np.diff(is_marked, prepend=False, append=False)).reshape(-1, 2)


def out_of_line(
    time: NDArray[np.float64], values: NDArray[np.float64], is_suspect: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Those suspect rows (row,) that stand alone, far from a line on which the rows before and after them lie."""
    short = [(first, end) for first, end in runs(is_suspect) if end - first <= _LONGEST_RUN]
    is_sound, is_lost = np.ones(len(values), bool), np.zeros(len(values), bool)
    for first, end in short:
        is_sound[first:end] = False
    sound, steps = np.flatnonzero(is_sound), np.diff(time)
    least = _NOTABLE * np.ptp(values[sound])
    for first, end in short:
        place = int(np.searchsorted(sound, first))
        if not 2 <= place <= len(sound) - 2 or abs(values[first] - values[sound[place]]) <= least / 2:
            continue
        near = sound[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]
        line = np.polynomial.Polynomial.fit(near, values[near], 1)
        scatter = np.abs(values[near] - line(near)).max()
        # A load that is meant to go to zero and back has rows at times of its own.
        is_sampled = np.ptp(steps[first - 2 : end + 1]) <= steps[first - 2 : end + 1].mean()
        is_lost[first:end] = is_sampled and abs(values[first] - line(first)) > max(_FAR * scatter, least)
    return is_lost


def may_be_meant(
    values: NDArray[np.float64], is_lone: NDArray[np.bool_], voltage: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Those lone zeros (row,) of a column (row,) that may be real.

    All may be if they are many, or if the column also falls to zero at once elsewhere, as a drive of two levels does.
    A single one may be if the `voltage` (row,) leaves its course in the same row.
    """
    if not is_lone.any():
        return is_lone
    falls = (values[1:] == 0) & ~is_lone[1:] & (np.abs(values[:-1]) > np.ptp(values) / 2)
    if falls.any() or is_lone.mean() > MOST_LOST:
        return is_lone
    rows = np.arange(len(values))
    course = np.interp(rows, rows[~is_lone], voltage[~is_lone])
    return is_lone & (np.abs(voltage - course) > _NOTABLE * np.abs(voltage).max())
