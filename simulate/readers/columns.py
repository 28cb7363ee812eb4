"""A table's columns as arrays in the project's units."""

from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.readers.cells import SPACES, Row, normalise, read_rows
from dielast.simulate.readers.clock import clock_times, is_clock
from dielast.simulate.readers.layout import find_layout
from dielast.simulate.readers.names import is_true_measure, plain_name, plainly_named, spellings, stated_unit
from dielast.simulate.readers.numbers import WITH_UNIT, evident_marks, is_number, parse_number
from dielast.simulate.readers.quantities import UNITS, Quantity, unit_factor
from dielast.simulate.readers.table_format import TableFormat

MAX_STRETCH = 20.0  # no rubber reaches it, so such a number is in another unit


class Columns:
    """The selected rows of a file. A column is parsed when it is asked for, so others may hold anything."""

    def __init__(self, path: Path, form: TableFormat) -> None:
        self.path = path
        self.units_used: dict[Quantity, str] = {}
        self.units_assumed: set[Quantity] = set()  # those that neither the file nor the user states
        self._form = form
        rows, self._separator = read_rows(path, form.worksheet)
        self._layout = find_layout(path, rows, self._separator, form)
        first, last = form.rows or (None, None)
        self._rows = [row for row in self._layout.data if (first or 0) <= row.line <= (last or row.line)]
        self._check_widths()
        for name, wanted in (form.select or {}).items():
            self._select(name, wanted)
        if len(self._rows) < 2 and form.rows and self._layout.data:
            lines = self._layout.data[0].line, self._layout.data[-1].line
            raise InputError(
                f"{path}: `rows` leaves fewer than two rows; the numbers are on lines {lines[0]} to {lines[1]}"
            )
        if len(self._rows) < 2:
            raise InputError(f"{path}: a table needs at least two rows of numbers")
        for key in ("units", "tare", "negate"):
            for quantity in getattr(form, key) or ():
                if quantity not in self:
                    raise self.missing(f"{quantity}, which `{key}` names")

    def __contains__(self, quantity: Quantity) -> bool:
        return quantity in self._layout.positions

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, quantity: Quantity) -> NDArray[np.float64]:
        """(row,), in mm, s, kPa, kV, mN, Hz or multiples of ε0, after any `tare` and `negate`."""
        if quantity not in self:
            raise self.missing(quantity)
        index = self._position(quantity)
        is_clock_time = quantity == "time" and is_clock(self._rows[0].cell(index))
        values = self._clock(index) if is_clock_time else self._numbers(quantity, index)
        at_rest = float(quantity == "stretch")
        if quantity in (self._form.tare or ()):
            values += at_rest - values[0]
        return 2 * at_rest - values if quantity in (self._form.negate or ()) else values

    @property
    def lines(self) -> NDArray[np.int64]:
        """The line (row,) of the file on which each row is."""
        return np.array([row.line for row in self._rows])

    @property
    def lines_out_of_range(self) -> list[tuple[int, int]]:
        """The first and the last line of each run of data that `rows` has left out."""
        (first, last), data = self._form.rows or (None, None), [row.line for row in self._layout.data]
        runs = (
            [line for line in data if line < (first or 0)],
            [line for line in data if line > (last or line)],
        )
        return [(run[0], run[-1]) for run in runs if run]

    def label(self, quantity: Quantity) -> str:
        """The header of a quantity's column, which may be empty."""
        header = self._layout.header
        return header.cell(self._layout.positions[quantity][0]) if header and quantity in self else ""

    def other_columns(self) -> dict[str, list[str]]:
        """The cells (row,) of each column that is none of the quantities, by its header."""
        used = {index for indices in self._layout.positions.values() for index in indices}
        labels = enumerate(self._layout.header.cells if self._layout.header else ())
        return {label: [row.cell(i) for row in self._rows] for i, label in labels if label and i not in used}

    def _clock(self, index: int) -> NDArray[np.float64]:
        cells = [row.cell(index) for row in self._rows]
        self.refuse(
            ~np.array(list(map(is_clock, cells))), "the time is not a clock reading like those above it"
        )
        header, units = self._layout.header, self._layout.units
        written = [(self._form.units or {}).get("time"), units and units.cell(index).strip("()[] ")]
        written.append(header and stated_unit(header.cell(index), "time"))
        unit = next(filter(None, written), "")
        self.units_used["time"] = "clock readings"
        try:
            return clock_times(cells, {"mm:ss": 60.0, "hh:mm": 3600.0}.get(unit) or unit_factor("time", unit))
        except ValueError as error:
            raise self._error(self._rows[0], str(error)) from None

    def _numbers(self, quantity: Quantity, index: int) -> NDArray[np.float64]:
        factor = self._factor(quantity, index)
        stated = {"point": ".", "comma": ",", None: None}[self._form.decimal]
        values = np.empty(len(self._rows))
        for number, row in enumerate(self._rows):
            cell = row.cell(index)
            try:
                scale = UNITS[quantity].get("%") if cell.endswith("%") else factor
                if scale is None:
                    raise ValueError(f"{cell!r} cannot be a percentage")
                if (
                    cell[-1:].isalpha()
                    and (match := WITH_UNIT.fullmatch(cell))
                    and (own := unit_factor(quantity, match[2]))
                ):
                    cell, scale = match[1], own
                    self.units_assumed.discard(quantity)
                values[number] = parse_number(cell, stated, self._evident_mark) * scale
            except ValueError as error:
                cure = (
                    f"; correct the cell, or end before it with rows: [null, {row.line - 1}]"
                    if number > 1
                    else ""
                )
                raise self._error(
                    row, f"the {quantity} {error}{cure * ('`decimal`' not in str(error))}"
                ) from None
        return values

    def time(self) -> NDArray[np.float64]:
        """(row,), s. It never falls, but may repeat."""
        time = self["time"]
        self.refuse(
            np.append(False, np.diff(time) < 0),
            "time runs backwards. If the file holds several tests, pick one with `select` or `rows`. If the "
            "column is wrong, a calibration can do without it: give columns: {time: null} and `rate`",
        )
        if time[0] == time[-1]:
            raise self._error(self._rows[-1], "the time is the same on every row")
        return time

    def stretch_source(self) -> Quantity | None:
        """The column that gives the stretch: the stretch, else the strain, else the displacement."""
        order: list[Quantity] = ["stretch", "strain", "displacement"]
        present = [quantity for quantity in order if quantity in self]
        # A vendor's strain is from the machine's gauge length. One that the user gives comes first.
        if self._form.length is not None and "displacement" in present:
            asked = self._form.columns or ()
            present = [
                q for q in present if q == "displacement" or q in asked or plainly_named(self.label(q))
            ]
        return next(iter(present), None)

    def stretch(self, *, is_compression: bool = False) -> NDArray[np.float64] | None:
        """(row,), or None without a `stretch_source`. A strain or a displacement `is_compression` in either sign."""
        if (source := self.stretch_source()) is None:
            return None
        values = self[source]
        if source == "displacement":
            if self._form.length is None:
                raise InputError(f"{self.path}: a displacement needs `length`, the gauge length in mm")
            values = values / self._form.length
        if source != "stretch":
            values = -values if is_compression and values.sum() > 0 else values
            values = np.exp(values.clip(max=100)) if is_true_measure(self.label(source)) else 1 + values
        cure = f'If it is in per cent, give units: {{{source}: "%"}}'
        if source == "displacement":
            cure = "Check `length`, and the unit of the displacement in `units`"
        at_rest = "it is 1 at rest, where the strain is 0"
        self.refuse(values <= 0, f"the stretch must be positive ({at_rest}). {cure}")
        self.refuse(
            values > MAX_STRETCH,
            f"the {source} gives stretches up to {values.max():.4g}, which no rubber reaches. {cure}",
        )
        return values

    def refuse(self, bad: NDArray[np.bool_], cause: str) -> None:
        """Raise an `InputError` at the first row where `bad` (row,) holds."""
        if bad.any():
            raise self._error(self._rows[bad.argmax()], cause)

    def missing(self, what: str) -> InputError:
        """The error for a column that is needed and not there."""
        header = self._layout.header
        if header is None or isinstance(self._form.columns, tuple):
            return InputError(f"{self.path}: `columns` has no {what}")
        return self._error(header, f"among {header.cells}, found no {what}. Name it with `columns`")

    def has_unnamed_columns(self) -> bool:
        """Whether the header has a column that is none of the quantities, and is not used to select."""
        labels = self._layout.header.cells if self._layout.header else []
        return sum(map(bool, labels)) > len(self._layout.positions) + len(self._form.select or {})

    def _error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {cause}")

    def _position(self, quantity: Quantity) -> int:
        index, *others = self._layout.positions[quantity]
        header = self._layout.header
        if header and others:
            cause = f"columns {index + 1} and {others[0] + 1} both hold {quantity}: choose with `columns`"
            raise self._error(header, cause)
        return index

    @cached_property
    def _evident_mark(self) -> str | None:
        used = [indices[0] for indices in self._layout.positions.values()]
        marks = evident_marks(row.cell(index) for row in self._layout.data for index in used)
        if not marks and self._separator != ";":
            return "."
        return marks.pop() if len(marks) == 1 else None

    def _check_widths(self) -> None:
        """A cell too many, or too few between spaces, would shift numbers into the wrong column."""
        if not self._rows or not self._separator:
            return
        header, first = self._layout.header, self._rows[0]
        width = max(len(first.cells), len(self._form.columns or ()))
        by_position = isinstance(self._form.columns, tuple)
        if header and not by_position:
            width = len(header.cells)
        elif self._separator == "," and not any("." in cell for row in self._rows for cell in row.cells):
            width = max(len(header.cells) if header else 0, len(self._form.columns or ()))
        elif header and self._separator != SPACES:
            width = max(width, len(header.cells))
        has_units = header and not self._form.units and any(c.endswith((")", "]")) for c in header.cells)
        if header and has_units and self._separator == SPACES and len(header.cells) > width:
            raise self._error(header, "names with spaces hide which column a unit is for: set `units`")
        for row in self._rows:
            extra = row.cells[width:]
            is_remark = extra and not any(map(is_number, extra)) and all(map(is_number, row.cells[:width]))
            if (extra and not is_remark) or (self._separator == SPACES and len(row.cells) < width):
                hint = " (a number with a comma needs quotes)" if self._separator == "," else ""
                raise self._error(
                    row,
                    f"found {len(row.cells)} cells where {width} are expected{hint}; "
                    "correct the line, or leave it out with `rows`",
                )

    def _select(self, name: str, wanted: str) -> None:
        index = self._layout.position_of(name)
        if index is None:
            labels = self._layout.header.cells if self._layout.header else "a file without a header"
            raise InputError(f"{self.path}: `select` names the column {name!r}, which is not in {labels}")
        self.refuse(np.array([not row.cell(index) for row in self._rows]), f"the {name} is empty")
        present = dict.fromkeys(row.cell(index) for row in self._rows)
        matches = {
            cell for cell in present if _as_label(cell) in {_as_label(normalise(wanted)), *spellings(wanted)}
        }
        if not matches:
            shown = ", ".join(list(present)[:12]) + ", …" * (len(present) > 12)
            raise InputError(f"{self.path}: no row has {name} = {wanted}; there are {shown}")
        self._rows = [row for row in self._rows if row.cell(index) in matches]

    def _factor(self, quantity: Quantity, index: int) -> float:
        """The unit from `units`, the header and the row under it, which must agree."""
        header, units_row = self._layout.header, self._layout.units
        written = [(header, stated_unit(header.cell(index), quantity))] if header else []
        written += [(units_row, units_row.cell(index).strip("()[]{} "))] if units_row else []
        choices = ", ".join(UNITS[quantity])
        unit = normalise((self._form.units or {}).get(quantity, ""))
        is_stated = bool(unit)
        if is_stated and unit_factor(quantity, unit) is None:
            raise InputError(f"{self.path}: units.{quantity}={unit!r} is not one of {choices}")
        # Beside a row of units, a bracket in the header may say something else, such as the source of a strain.
        is_known = is_stated or bool(units_row and unit_factor(quantity, written[-1][1]))
        for row, text in written:
            factor = unit_factor(quantity, text)
            is_placeholder = text == "-" and bool(unit)
            if factor is None and text and not (is_known or is_placeholder):
                raise self._error(
                    row, f"{text!r} is not a unit of {quantity}: set `units` to one of {choices}"
                )
            if factor is not None and unit and factor != unit_factor(quantity, unit):
                raise self._error(row, f"the {quantity} is given both in {text} and in {unit}")
            unit = unit if factor is None else text
        if not unit:
            self.units_assumed.add(quantity)
        self.units_used[quantity] = unit or next(iter(UNITS[quantity]))
        return unit_factor(quantity, unit) or 1.0


def _as_label(cell: str) -> str | float:
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else plain_name(cell)
    except ValueError:
        return cell
