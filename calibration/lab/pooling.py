"""Files that pool several tests or temperatures, which must not be fitted as one history."""

import re
from collections.abc import Iterator

import numpy as np

from dielast.simulate.cases.history import Array
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.parsing.names import words_of
from dielast.simulate.readers.parsing.numbers import is_number, parse_number

SAME_TEMPERATURE = 5.0  # K; a room varies by less, and more changes the relaxation times notably
_LABELS = {"id", "test", "specimen", "sample", "run", "probe"}
_TEMPERATURES = {"temp", "temperature", "temperatur", "temperatura", "température", "teplota"}
_DEGREES = re.compile(r"(?:°|deg) ?([CF])\b(?!/)", re.IGNORECASE)
_OVERRIDE = "If the rows do belong together, give pooled: true"


def _temperatures(columns: Columns) -> Iterator[tuple[str, Array]]:
    """The header of each column of temperatures, and its values (row,) in K, with NaN where a cell has none."""
    for label, unit, cells in columns.other_columns():
        words, degrees = words_of(f"{label} {unit}"), _DEGREES.search(f"{label} {unit} {cells[0]}")
        # Beside a time or a frequency, a T is nothing else.
        is_symbol = words in ({"t", "c"}, {"t", "k"}) or (
            label == "T" and not unit and ("time" in columns or "frequency" in columns)
        )
        numbers = [_DEGREES.sub("", cell).strip() for cell in cells] if degrees else cells
        if (degrees or is_symbol or words & _TEMPERATURES) and any(map(is_number, numbers)):
            values = np.array(
                [parse_number(x, "," if "," in x else ".", None) if is_number(x) else np.nan for x in numbers]
            )
            if degrees and degrees[1].upper() == "F":
                values = (values - 32) / 1.8
            yield label, values if not degrees and np.nanmin(values) > 200 else values + 273.15


def temperature_of(columns: Columns) -> float | None:
    """The median temperature in K, if the file has such a column."""
    return next((float(np.nanmedian(values)) for _, values in _temperatures(columns)), None)


def check_one_test(columns: Columns) -> None:
    """Refuse rows that span several temperatures, or that a column labels as several tests."""
    # Rows on one clock are one history, however they are labelled. `Columns.time` refuses a clock that restarts.
    for label, _, cells in () if columns.has_clock else columns.other_columns():
        if words_of(label) & _LABELS and 1 < len(distinct := list(dict.fromkeys(cells))) <= len(cells) / 2:
            columns.refuse(
                np.array(cells) != cells[0],
                f"{label} changes from {distinct[0]} to {distinct[1]}, so the file holds several tests: "
                f"pick one, as in select: {{{label}: {distinct[0]}}}. {_OVERRIDE}",
            )
    for label, values in _temperatures(columns):
        columns.refuse(
            np.fmax.accumulate(values) - np.fmin.accumulate(values) > SAME_TEMPERATURE,
            f"{label} varies by {np.nanmax(values) - np.nanmin(values):.3g} degrees, but the model has no temperature: "
            f"keep one with `select` or `rows`. {_OVERRIDE}",
        )


def check_no_restart(columns: Columns, values: Array, what: str) -> None:
    """Refuse `values` (row,) of a file without times that jump back to their beginning, and then go on."""
    steps, size = np.abs(np.diff(values)), np.ptp(values)
    is_back = np.abs(values[2:-1] - values[0]) <= 0.05 * size
    is_jump = steps[1:-1] > np.maximum(0.2 * size, 2.5 * np.maximum.accumulate(steps)[:-2])
    columns.refuse(
        np.append([False, False], is_back & is_jump),
        f"the {what} jumps back to its first value, so the file seems to hold several tests: "
        f"pick one with `select` or `rows`. {_OVERRIDE}",
    )
