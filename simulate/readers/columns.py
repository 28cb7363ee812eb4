"""A table's columns as arrays in the project's units."""

from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.readers.cells import SPACES, Row, normalise, read_rows
from dielast.simulate.readers.layout import find_layout
from dielast.simulate.readers.numbers import evident_marks, is_number, parse_number
from dielast.simulate.readers.quantities import UNITS, Quantity, plain_name, stated_unit, unit_factor
from dielast.simulate.readers.table_format import TableFormat


class Columns:
    """The selected rows of a file. A column is parsed when it is asked for, so others may hold anything."""

    def __init__(self, path: Path, form: TableFormat) -> None:
        self.path = path
        self.units_used: dict[Quantity, str] = {}
        self._form = form
        rows, self._separator = read_rows(path, form.worksheet)
        self._layout = find_layout(path, rows, self._separator, form)
        self._rows = self._layout.data
        self._check_widths()
        for name, wanted in (form.select or {}).items():
            self._select(name, wanted)
        if len(self._rows) < 2:
            raise InputError(f"{path}: a table needs at least two rows of numbers")
        for quantity in form.units or {}:
            if quantity not in self:
                raise self.missing(f"{quantity}, which `units` names")

    def __contains__(self, quantity: Quantity) -> bool:
        return quantity in self._layout.positions

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, quantity: Quantity) -> NDArray[np.float64]:
        """(row,), in mm, s, kPa, kV, mN, Hz or multiples of ε0."""
        if quantity not in self:
            raise self.missing(quantity)
        index = self._position(quantity)
        factor = self._factor(quantity, index)
        stated = {"point": ".", "comma": ",", None: None}[self._form.decimal]
        values = np.empty(len(self._rows))
        for number, row in enumerate(self._rows):
            cell = row.cell(index)
            try:
                scale = UNITS[quantity].get("%") if cell.endswith("%") else factor
                if scale is None:
                    raise ValueError(f"{cell!r} cannot be a percentage")
                values[number] = parse_number(cell, stated, self._evident_mark) * scale
            except ValueError as error:
                raise self._error(row, f"the {quantity} {error}") from None
        return values

    def time(self) -> NDArray[np.float64]:
        """(row,), s. It never falls, but may repeat."""
        time = self["time"]
        several = "" if self._form.select else " (if the file holds several tests, pick one with `select`)"
        self.refuse(np.append(False, np.diff(time) < 0), f"time runs backwards{several}")
        if time[0] == time[-1]:
            raise self._error(self._rows[-1], "the time is the same on every row")
        return time

    def stretch(self) -> NDArray[np.float64] | None:
        """(row,), from the stretch, else the strain, else the displacement. None without any of them."""
        if "stretch" in self:
            stretch = self["stretch"]
        elif "strain" in self:
            stretch = 1 + self["strain"]
        elif "displacement" not in self:
            return None
        elif self._form.length is None:
            raise InputError(f"{self.path}: a displacement needs `length`, the gauge length in mm")
        else:
            stretch = 1 + self["displacement"] / self._form.length
        self.refuse(stretch <= 0, "the stretch must be positive (it is 1 at rest, where the strain is 0)")
        return stretch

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
        if header and {"true", "cauchy", "hencky"} & set(plain_name(header.cell(index)).split()):
            raise self._error(header, f"{header.cell(index)!r} is not the nominal (engineering) {quantity}")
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
                raise self._error(row, f"found {len(row.cells)} cells where {width} are expected{hint}")

    def _select(self, name: str, wanted: str) -> None:
        index = self._layout.position_of(name)
        if index is None:
            labels = self._layout.header.cells if self._layout.header else "a file without a header"
            raise InputError(f"{self.path}: `select` names the column {name!r}, which is not in {labels}")
        self.refuse(np.array([not row.cell(index) for row in self._rows]), f"the {name} is empty")
        present = dict.fromkeys(row.cell(index) for row in self._rows)
        matches = {cell for cell in present if _as_label(cell) == _as_label(normalise(wanted))}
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
        for row, text in written:
            factor = unit_factor(quantity, text)
            if factor is None and text and not is_stated:
                raise self._error(
                    row, f"{text!r} is not a unit of {quantity}: set `units` to one of {choices}"
                )
            if factor is not None and unit and factor != unit_factor(quantity, unit):
                raise self._error(row, f"the {quantity} is given both in {text} and in {unit}")
            unit = unit if factor is None else text
        self.units_used[quantity] = unit or next(iter(UNITS[quantity]))
        return unit_factor(quantity, unit) or 1.0


def _as_label(cell: str) -> str | float:
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else plain_name(cell)
    except ValueError:
        return cell
