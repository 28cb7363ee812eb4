"""Curves as CSV: one row for each case and time."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from dielast.datasets.exports.declaration import Format
from dielast.datasets.exports.selection import Selected
from dielast.datasets.storage.parameters import parameters_of

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")


def write_csv(path: Path, columns: Sequence[str], cases: Iterable[Mapping[str, Any]]) -> None:
    """Write `columns` of each case, a mapping with `time` (n,). A value that is not an array is repeated.

    Numbers keep every digit. A cell is empty where a case has no such value.
    """
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, columns))
        for case in cases:
            cells = (
                value.tolist()
                if isinstance(value, np.ndarray)
                else repeat(_as_text(value), len(case["time"]))
                for value in map(case.get, columns)
            )
            writer.writerows(zip(*cells, strict=True))


def _export(path: Path, selected: Selected, attributes: Mapping[str, str]) -> None:
    """The curves, followed by the status, the split and the parameters that vary."""
    varied = [parameter.key for parameter in selected.inventory.parameters() if parameter.varies]
    cases = (
        {**parameters_of(record.config), **numbers.curves, "case": record.id}
        | {"status": record.status, "split": record.split}
        for record, numbers in selected
    )
    write_csv(path, ["case", *selected.inventory.curves, "status", "split", *varied], cases)


def _as_text(value: Any) -> Any:
    # A spreadsheet would run such text as a formula, but not behind an apostrophe.
    if isinstance(value, str):
        value = value.replace("\r", " ")
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return value


FORMAT = Format(
    _export,
    layout="One row for each case and time. A cell is empty where a case has no such value, and a case "
    "that stopped at once has no row. Text that a spreadsheet would run as a formula begins with an "
    "apostrophe.",
    loader="""\
import pandas as pd
data = pd.read_csv({name!r}, dtype={{"case": str}})
first = data[data.case == data.case[0]]
print(first.describe())
print(data.groupby("case").time.max())""",
    only="curves",
)
