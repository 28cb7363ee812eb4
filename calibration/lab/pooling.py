"""Files that pool several tests or temperatures, which must not be fitted as one history."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.names import words_of
from dielast.simulate.readers.numbers import is_number, parse_number

SAME_TEMPERATURE = 5.0  # K
_LABELS = {"id", "test", "specimen", "sample", "run", "probe"}
_TEMPERATURES = {"temp", "temperature", "temperatur", "temperatura", "température", "teplota"}
_OVERRIDE = "If the rows do belong together, give pooled: true"


def _temperatures(columns: Columns) -> tuple[str, NDArray[np.float64]] | None:
    """The header of a column of temperatures, and its values (row,) in K."""
    for label, cells in columns.other_columns().items():
        words = words_of(label)
        is_named = bool(words & _TEMPERATURES) or words in ({"t", "c"}, {"t", "k"})
        if is_named and all(map(is_number, cells)):
            values = np.array([parse_number(cell, "," if "," in cell else ".", None) for cell in cells])
            return label, values if values.min() > 200 else values + 273.15
    return None


def temperature_of(columns: Columns) -> float | None:
    """The median temperature in K, if the file has such a column."""
    found = _temperatures(columns)
    return None if found is None else float(np.median(found[1]))


def check_one_test(columns: Columns) -> None:
    """Refuse rows that span several temperatures, or that a column labels as several tests."""
    # Rows on one clock are one history, however they are labelled. `Columns.time` refuses a clock that restarts.
    for label, cells in () if "time" in columns else columns.other_columns().items():
        if words_of(label) & _LABELS and 1 < len(distinct := list(dict.fromkeys(cells))) <= len(cells) / 2:
            columns.refuse(
                np.array(cells) != cells[0],
                f"{label} changes from {distinct[0]} to {distinct[1]}, so the file holds several tests: "
                f"pick one, as in select: {{{label}: {distinct[0]}}}. {_OVERRIDE}",
            )
    if found := _temperatures(columns):
        label, values = found
        columns.refuse(
            np.maximum.accumulate(values) - np.minimum.accumulate(values) > SAME_TEMPERATURE,
            f"{label} varies by {np.ptp(values):.3g} degrees, but the model has no temperature: "
            f"keep one with `select` or `rows`. {_OVERRIDE}",
        )


def check_no_restart(columns: Columns, values: NDArray[np.float64], what: str) -> None:
    """Refuse `values` (row,) of a file without times that jump back to their beginning, and then go on."""
    steps, size = np.abs(np.diff(values)), np.ptp(values)
    is_back = np.abs(values[2:-1] - values[0]) <= 0.05 * size
    is_jump = steps[1:-1] > np.maximum(0.2 * size, 2.5 * np.maximum.accumulate(steps)[:-2])
    columns.refuse(
        np.append([False, False], is_back & is_jump),
        f"the {what} jumps back to its first value, so the file seems to hold several tests: "
        f"pick one with `select` or `rows`. {_OVERRIDE}",
    )
