"""Curves as CSV, with one row for each case and time, or their peaks with one row for each case."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat, starmap
from pathlib import Path
from typing import Any

import numpy as np

from dielast.datasets.exports.declaration import Format
from dielast.datasets.exports.selection import Selected
from dielast.datasets.storage.arrays import CaseArrays, unpack
from dielast.datasets.storage.parameters import NOTES, parameters_of
from dielast.datasets.storage.record import Record

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")


def write_csv(path: Path, columns: Sequence[str], cases: Iterable[Mapping[str, Any]]) -> None:
    """Write `columns` of each case, a mapping of arrays (n,) and of single values, which are repeated.

    Numbers keep every digit. A cell is empty where a case has no such value.
    """
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, columns))
        for case in cases:
            rows = len(case["time"]) if "time" in case else 1
            cells = (
                value.tolist() if isinstance(value, np.ndarray) else repeat(_as_text(value), rows)
                for value in map(case.get, columns)
            )
            writer.writerows(zip(*cells, strict=True))


def _varied(selected: Selected) -> list[str]:
    return [parameter.key for parameter in selected.inventory.parameters() if parameter.varies]


def _notes(selected: Selected, record: Record | None = None) -> dict[str, int]:
    """A column for each note that some case has, with 1 if `record` has it and else 0."""
    own = record.notes if record else {}
    return {NOTES + name: int(name in own) for name in sorted(selected.inventory.tally.notes)}


def _export(path: Path, selected: Selected, attributes: Mapping[str, str]) -> None:
    """The curves, followed by the status, the split, the parameters that vary and the notes."""
    cases = (
        {**parameters_of(record.config), **numbers.curves, "case": record.id}
        | {"status": record.status, "split": record.split}
        | _notes(selected, record)
        for record, numbers in selected
    )
    write_csv(
        path,
        ["case", *selected.inventory.curves, "status", "split", *_varied(selected), *_notes(selected)],
        cases,
    )


def _export_cases(path: Path, selected: Selected, attributes: Mapping[str, str]) -> None:
    """How each case ended, the peaks of its curves, the parameters that vary and the notes."""

    def row_of(record: Record, numbers: CaseArrays) -> dict[str, Any]:
        result = unpack(record, numbers)
        peaks = {
            peak_name(name): float(result.time[-1]) if name == "time" else result.peak(name)
            for name in result.curves
            if record.rows
        }
        return {
            **parameters_of(record.config),
            **vars(record),
            **peaks,
            **_notes(selected, record),
            "case": record.id,
        }

    def peak_name(curve: str) -> str:
        return "end_time" if curve == "time" else f"peak_{curve}"

    verdict, peaks = (
        ["status", "reason", "critical_voltage", "split"],
        map(peak_name, selected.inventory.curves),
    )
    write_csv(
        path,
        ["case", *verdict, *peaks, *_varied(selected), *_notes(selected), "message"],
        starmap(row_of, selected),
    )


def _as_text(value: Any) -> Any:
    # A spreadsheet would run such text as a formula, but not behind an apostrophe.
    if isinstance(value, str):
        value = value.replace("\r", " ")
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return value


_TEXT = (
    "`notes.NAME` is 1 where a case has that note, and 0 elsewhere. "
    "Text that a spreadsheet would run as a formula begins with an apostrophe."
)
_OPENER = """\
import pandas as pd
data = pd.read_csv({name!r}, dtype={{"case": str}})
"""
FORMAT = Format(
    _export,
    layout="One row for each case and time. A cell is empty where a case has no such value, and a case "
    f"that stopped at once has no row. {_TEXT}",
    loader=_OPENER
    + """\
case = data[data.case == {id!r}]
print(case[["time", {curve!r}]])
print(data.groupby("case").time.max())""",
    batches="""\
import torch
part = data[data.split == {split!r}].groupby("case")[{curves!r}]
rows = [torch.tensor(each.to_numpy()) for _, each in part]
curves = torch.nn.utils.rnn.pad_sequence(rows, batch_first=True, padding_value=torch.nan)  # (case, row, curve)
cases = torch.utils.data.TensorDataset(curves.nan_to_num(), curves.isfinite().all(dim=2))
for batch, mask in torch.utils.data.DataLoader(cases, batch_size=32, shuffle=True):
    print(batch.shape, mask.sum())""",
    only="curves",
    curve_name=_as_text,
)
CASES = Format(
    _export_cases,
    layout="One row for each case. `peak_NAME` is the value of that curve with the largest magnitude on the whole "
    "path up to `end_time`, or on the stored rows for a case that a release before format 3 solved. "
    f"A cell is empty where a case has no such value. {_TEXT}",
    loader=_OPENER
    + """\
print(data.status.value_counts())
print(data[["case", "status", "critical_voltage", {curve!r}]])""",
    only="curves",
    curve_name=lambda curve: f"peak_{curve}",
)
