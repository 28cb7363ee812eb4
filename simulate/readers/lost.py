"""Readings that an instrument has lost, and for which it writes nothing, a word, a zero or a row of nines."""

import re
from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.parsing.numbers import NO_READING

_LEAST_ROWS = 20  # a shorter table is no log, and each of its rows is meant
_MOST_LOST = 0.05  # of the rows; more are no mishap, but a fault of the sensor or a part of the signal
_OUT_OF_RANGE = re.compile(r"[-+]?9{3,}([.,]9*0*)?")
_LONGEST_RUN, _NEIGHBOURS = 3, 3  # rows; a longer run may be a rest, and six rows show a scatter
_FAR, _NOTABLE = 10.0, 0.05  # of that scatter and of the range; noise and rounding stay well below


def leave_out_lost(columns: Columns, *quantities: str | None) -> None:
    """Drop the rows of a log in which one of these columns has lost its reading. Call this before reading any."""

    def matching(quantity: str, pattern: re.Pattern[str]) -> NDArray[np.bool_]:
        return np.array([pattern.fullmatch(cell) is not None for cell in columns.cells(quantity)])

    read = [each for each in quantities if each and each in columns]
    screened = read if len(columns) >= _LEAST_ROWS else []
    # A source can switch off for the time of one row, before anything responds.
    sources = {"voltage", *(each.name for each in columns.channels.further_loads)} & {*read}
    for quantity in screened:
        is_blank = matching(quantity, NO_READING)
        if is_blank.mean() <= _MOST_LOST and not is_blank[[0, -1]].any():
            columns.drop(quantity, is_blank)
    for quantity in ["time"] * ("time" in columns) + read:
        columns.as_written(quantity)
    for quantity in screened:
        values, is_mark = columns.as_written(quantity), matching(quantity, _OUT_OF_RANGE)
        time = columns["time"] if "time" in columns else columns.lines.astype(float)
        is_lone = _out_of_line(time, values, is_mark | (values == 0))
        stays = is_lone & ~is_mark
        if quantity not in sources:
            stays = _may_be_meant(values, stays, map(columns.as_written, sources))
        if stays.any():
            columns.doubts.append(
                f"the {quantity} drops to 0 for a moment in {named_lines(columns.lines[stays])}. If that is a lost "
                "reading, delete the line"
            )
        columns.drop(quantity, is_lone & ~stays)


def named_lines(lines: Collection[int]) -> str:
    """Such as "line 7" or "lines 7, 9", with at most five numbers."""
    numbers = [*map(str, sorted(lines)[:5]), *["…"] * (len(lines) > 5)]
    return f"line{'s' * (len(lines) > 1)} {', '.join(numbers)}"


def runs(is_marked: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The first row and the end (run, 2) of each run of consecutive rows that are marked (row,)."""
    return np.flatnonzero(np.diff(is_marked, prepend=False, append=False)).reshape(-1, 2)


def _out_of_line(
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


def _may_be_meant(
    values: NDArray[np.float64], is_lone: NDArray[np.bool_], sources: Iterable[NDArray[np.float64]]
) -> NDArray[np.bool_]:
    """Those lone zeros (row,) of a column (row,) that may be real.

    All may be if they are many, or if the column also falls to zero at once elsewhere, as a drive of two levels does.
    A single one may be if one of the `sources` (row,) leaves its course in the same row.
    """
    if not is_lone.any():
        return is_lone
    falls = (values[1:] == 0) & ~is_lone[1:] & (np.abs(values[:-1]) > np.ptp(values) / 2)
    if falls.any() or is_lone.mean() > _MOST_LOST:
        return is_lone
    rows, is_driven = np.arange(len(values)), np.zeros(len(values), bool)
    for source in sources:
        course = np.interp(rows, rows[~is_lone], source[~is_lone])
        is_driven |= np.abs(source - course) > _NOTABLE * np.abs(source).max()
    return is_lone & is_driven
