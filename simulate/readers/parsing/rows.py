"""The rows of a table that its options select, and the columns of its quantities among their cells."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.channels import Channel
from dielast.simulate.errors import InputError
from dielast.simulate.readers.parsing.cells import SPACES, Row, normalise, read_rows
from dielast.simulate.readers.parsing.layout import find_layout
from dielast.simulate.readers.parsing.names import plain_name, spellings
from dielast.simulate.readers.parsing.numbers import is_number
from dielast.simulate.readers.parsing.quantities import QUANTITIES
from dielast.simulate.readers.parsing.table_format import TableFormat

INTERVAL_CURE = ". For evenly spaced rows, `interval` gives the time between them in s"
_CHANGES = ("units", "tare", "negate", "scale")  # the options that apply to a column, which must be there


class OtherColumn(NamedTuple):
    """A column that is none of the quantities: its header, what a row of units has under that, and its cells (row,)."""

    label: str
    unit: str
    cells: list[str]


class Rows:
    """The selected rows of a file, whose columns may hold the `QUANTITIES` and a specimen's `channels`.

    A channel with the name and the unit of one of those quantities is that quantity, and has its other names too.
    """

    def __init__(self, path: Path, form: TableFormat, channels: Iterable[Channel]) -> None:
        self.path, self.form, self.known = path, form, dict(QUANTITIES)
        self.doubts: list[str] = []  # clauses on what may have been misread
        for each in channels:
            if each.name not in QUANTITIES or each.unit != QUANTITIES[each.name].unit:
                self.known[each.name] = each
        for key in ("columns", *_CHANGES):
            for name in filter(None, getattr(form, key) or ()):
                if name not in self.known:
                    raise InputError(f"{path}: {key}: {name!r} is not one of {', '.join(self.known)}")
        rows, self._separator = read_rows(path, form.worksheet)
        self._layout = find_layout(path, rows, self._separator, form, self.known)
        self._positions = {each.name: indices for each, indices in self._layout.positions.items()}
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
        for key in _CHANGES:
            for quantity in getattr(form, key) or ():
                if quantity not in self:
                    raise self.missing(f"{quantity}, which `{key}` names")

    @property
    def has_clock(self) -> bool:
        """Whether a column gives the times, so that it shows where another test begins."""
        return "time" in self and not self._is_sampled

    def __contains__(self, quantity: str) -> bool:
        return quantity in self._positions or (quantity == "time" and self._is_sampled)

    @property
    def _is_sampled(self) -> bool:
        """Whether an interval gives the times."""
        return self.form.interval is not None or self._layout.sampling is not None

    def __len__(self) -> int:
        return len(self._rows)

    def cells(self, quantity: str) -> list[str]:
        """The text (row,) in the column of a quantity."""
        index = self._position(quantity)
        return [row.cell(index) for row in self._rows]

    @property
    def lines(self) -> NDArray[np.int64]:
        """The line (row,) of the file on which each row is."""
        return np.array([row.line for row in self._rows])

    @property
    def lines_out_of_range(self) -> list[tuple[int, int]]:
        """The first and the last line of each run of data that `rows` has left out."""
        (first, last), data = self.form.rows or (None, None), [row.line for row in self._layout.data]
        runs = (
            [line for line in data if line < (first or 0)],
            [line for line in data if line > (last or line)],
        )
        return [(run[0], run[-1]) for run in runs if run]

    def label(self, quantity: str) -> str:
        """The header of a quantity's column, which may be empty."""
        header = self._layout.header
        positions = self._positions.get(quantity)
        return header.cell(positions[0]) if header and positions else ""

    def other_columns(self) -> list[OtherColumn]:
        """The columns with a header that are none of the quantities."""
        used = {index for indices in self._positions.values() for index in indices}
        labels = enumerate(self._layout.header.cells if self._layout.header else ())
        units = self._layout.units or Row(0, [])
        return [
            OtherColumn(label, units.cell(index), [row.cell(index) for row in self._rows])
            for index, label in labels
            if label and index not in used
        ]

    def is_ignored(self, quantity: str) -> bool:
        """Whether `columns` says that the table does not have it."""
        return isinstance(self.form.columns, dict) and self.form.columns.get(quantity, "") is None

    def refuse(self, bad: NDArray[np.bool_], cause: str) -> None:
        """Raise an `InputError` at the first row where `bad` (row,) holds."""
        if bad.any():
            raise self._error(self._rows[bad.argmax()], cause)

    def missing(self, what: str) -> InputError:
        """The error for a column that is needed and not there."""
        header, other = self._layout.header, INTERVAL_CURE * (what == "time")
        if header is None or isinstance(self.form.columns, tuple):
            return InputError(f"{self.path}: `columns` has no {what}{other}")
        return self._error(header, f"among {header.cells}, found no {what}. Name it with `columns`{other}")

    def labels_beside(self, quantities: Collection[str] | None = None) -> list[str]:
        """The headers of the filled columns that neither select rows nor hold one of `quantities`, by default any."""
        used = {self._layout.position_of(name) for name in self.form.select or ()}
        used |= {at[0] for name, at in self._positions.items() if quantities is None or name in quantities}
        if self._layout.sampling is not None:
            used.add(0)  # the first column of an oscilloscope numbers the rows
        labels = enumerate(self._layout.header.cells if self._layout.header else ())
        return [x for i, x in labels if x and i not in used and any(row.cell(i) for row in self._rows)]

    def _error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {cause}")

    def _position(self, quantity: str) -> int:
        index, *others = self._positions[quantity]
        header = self._layout.header
        if header and others:
            cause = (
                f"columns {index + 1} and {others[0] + 1} both hold {quantity}: say what each column holds with "
                "`columns`, as a list in which null skips one"
            )
            raise self._error(header, cause)
        return index

    def _check_widths(self) -> None:
        """A cell too many, or too few between spaces, would shift numbers into the wrong column."""
        if not self._rows or not self._separator:
            return
        header, first = self._layout.header, self._rows[0]
        width = max(len(first.cells), len(self.form.columns or ()))
        by_position = isinstance(self.form.columns, tuple)
        if header and not by_position:
            width = self._width_under(header)
        elif self._separator == "," and not any("." in cell for row in self._rows for cell in row.cells):
            width = max(len(header.cells) if header else 0, len(self.form.columns or ()))
        elif header and self._separator != SPACES:
            width = max(width, len(header.cells))
        has_units = header and not self.form.units and any(c.endswith((")", "]")) for c in header.cells)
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

    def _width_under(self, header: Row) -> int:
        """The number of cells in a row. Where no row has a cell for each name, the fault is not that of one line."""
        names, widths = len(header.cells), {len(row.cells) for row in self._rows}
        width = min(widths)
        if width > names and is_number(self._rows[0].cell(names)):
            quotes = ", and each number with a comma its quotes" * (self._separator == ",")
            cure = f"give each column a name{quotes}"
        elif self._separator == SPACES and widths == {width} and width < names:
            # The units show that no name has spaces, and no column that may be the empty one comes before those read.
            units = self._layout.units
            used = sorted(index for indices in self._positions.values() for index in indices)
            if units and len(units.cells) == names and used == list(range(min(len(used), width))):
                empty = ", ".join(header.cells[width:])
                self.doubts.append(
                    f"the rows have {width} cells, so the columns {empty} were taken to be empty"
                )
                return width
            cure = "put quotes around a name with spaces, and delete the name and the unit of an empty column"
        else:
            return names
        raise self._error(header, f"the header has {names} names, but the rows have {width} cells: {cure}")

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


def _as_label(cell: str) -> str | float:
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else plain_name(cell)
    except ValueError:
        return cell
