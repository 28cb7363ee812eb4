"""The curve that is wanted, from a user's table."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.history import separate_repeats
from dielast.simulate.errors import InputError, InputWarning
from dielast.simulate.readers.cells import read_rows
from dielast.simulate.readers.columns import Columns
from dielast.simulate.readers.layout import MAX_NOTES, is_called
from dielast.simulate.readers.table_format import TableFormat
from dielast.surrogates.data.domain import Domain


@dataclass(frozen=True)
class Target:
    """`values` (n,) of the curve `name` at `time` (n,) in s, under the prescribed `stretch` (n,).

    All are linear between rows. The values count from the time `start` to the time `end`.
    """

    name: str
    unit: str
    time: NDArray[np.float64]
    values: NDArray[np.float64]
    stretch: NDArray[np.float64]
    start: float
    end: float

    def at(self, time: NDArray[np.float64]) -> "Target":
        """The same target on other rows."""
        values, stretch = (np.interp(time, self.time, each) for each in (self.values, self.stretch))
        return replace(self, time=time, values=values, stretch=stretch)

    def prolonged(self, span: float) -> "Target":
        """The same target with one more row, `span` (s) after its end."""
        return self.at(np.append(self.time, self.end + span))

    @property
    def counts(self) -> NDArray[np.bool_]:
        """(n,), the rows at which the curve must follow it."""
        return (self.start <= self.time) & (self.time <= self.end)


def read_target(
    path: Path, domain: Domain, name: str | None, start: float | None, options: Mapping[str, Any]
) -> Target:
    """The column of the curve `name`, or of the first curve that the table has. `options` are of `TableFormat`."""
    names = [each for each, output in domain.outputs.items() if output.scale]
    if name is not None and name not in names:
        raise InputError(f"curve={name}: the model has {', '.join(names)}")
    form = TableFormat.parse(options, "table")
    if isinstance(form.columns, tuple):
        raise InputError(
            "table.columns must be pairs such as {time: t}, because the target is found by its name"
        )
    if form.smooth:
        raise InputError("table.smooth filters loads, and a target is followed as it is: leave it out")
    headers = form.columns or {}
    labels = [
        cell.lstrip("# ") for row in read_rows(path, form.worksheet)[0][:MAX_NOTES] for cell in row.cells
    ]
    name = name or next((each for each in names if headers.get(each)), None)
    name = name or next(
        (each for each in names if each not in headers and any(is_called(label, each) for label in labels)),
        None,
    )
    if name is None:
        raise InputError(f"{path}: no column is named after a curve of the model: {', '.join(names)}")
    output = domain.outputs[name]
    columns = Columns(path, form.replace(columns={name: name, **headers}), is_measured=name in headers)
    values = columns[name]
    if output.rest:
        columns.refuse((values < 0.3) | (values > 20), f"{name} is a ratio of lengths, which is 1 at rest")
    is_prescribed = "stretch" in domain.regime.loads and name != "stretch"
    stretch = columns.stretch() if is_prescribed else None
    time = separate_repeats(columns.time())
    for doubt in columns.doubts:
        warnings.warn(f"{path}: {doubt}.", InputWarning, stacklevel=2)
    if start is not None and start >= time[-1]:
        raise InputError(f"start={start:g} is not before the end of the target, at {time[-1]:g} s")
    stretch = np.ones_like(time) if stretch is None else stretch
    start = time[0] if start is None else max(start, time[0])
    return Target(name, output.unit, time, values, stretch, start, time[-1])
