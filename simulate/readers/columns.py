"""A table's columns as arrays in the project's units."""

import re
from collections.abc import Collection
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.readers import lost
from dielast.simulate.readers.cells import SPACES, Row, normalise, read_rows
from dielast.simulate.readers.clock import clock_times, is_clock
from dielast.simulate.readers.layout import find_layout
from dielast.simulate.readers.names import (
    dimension_of,
    is_true_measure,
    plain_name,
    plainly_named,
    spellings,
    stated_unit,
)
from dielast.simulate.readers.numbers import WITH_UNIT, evident_marks, is_number, parse_number
from dielast.simulate.readers.quantities import UNITS, Quantity, kind_of, unit_factor
from dielast.simulate.readers.table_format import TableFormat

MAX_STRETCH = 20.0  # no rubber reaches it, so such a number is in another unit
_LEAST_VOLTAGE, _MOST_VOLTAGE = 0.02, 100.0  # kV; an amplifier's monitor stays below the first
_INTERVAL = ". For evenly spaced rows, `interval` gives the time between them in s"
# The stretch as a power of the ratio of another dimension, in the modes of an incompressible film that fix it.
_POWERS = {
    "radial": {"equibiaxial": 1.0},
    "area": {"equibiaxial": 0.5, "pure_shear": 1.0},
    "thickness": {"equibiaxial": -0.5, "pure_shear": -1.0, "compression": 1.0},
}


class Columns:
    """The selected rows of a file. A column is parsed when it is asked for, so others may hold anything.

    `curves` are those of a device that its header may name.
    """

    def __init__(self, path: Path, form: TableFormat, curves: Collection[Quantity] = ()) -> None:
        self.path = path
        self.lost: dict[int, Quantity] = {}  # by the lines that `leave_out_lost` has taken
        self.doubts: list[str] = []  # clauses on what may have been misread
        self._parsed: dict[Quantity, NDArray[np.float64]] = {}
        self.units_used: dict[Quantity, str] = {}
        self.units_assumed: set[Quantity] = set()  # those that neither the file nor the user states
        self._form = form
        rows, self._separator = read_rows(path, form.worksheet)
        self._layout = find_layout(path, rows, self._separator, form, curves)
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
        for key in ("units", "tare", "negate", "scale"):
            for quantity in getattr(form, key) or ():
                if quantity not in self:
                    raise self.missing(f"{quantity}, which `{key}` names")

    def __contains__(self, quantity: Quantity) -> bool:
        return quantity in self._layout.positions or (quantity == "time" and self._is_sampled)

    @property
    def _is_sampled(self) -> bool:
        """Whether an interval gives the times."""
        return self._form.interval is not None or self._layout.sampling is not None

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, quantity: Quantity) -> NDArray[np.float64]:
        """(row,), in mm, s, kPa, kV, mN, nC, nA, pF, Hz or multiples of ε0, after `scale`, `tare` and `negate`."""
        if quantity not in self:
            raise self.missing(quantity)
        values = self._as_written(quantity) * (self._form.scale or {}).get(quantity, 1.0)
        at_rest = float(kind_of(quantity) == "stretch")
        if quantity in (self._form.tare or ()):
            values += at_rest - values[0]
        return 2 * at_rest - values if quantity in (self._form.negate or ()) else values

    def _as_written(self, quantity: Quantity) -> NDArray[np.float64]:
        if quantity not in self._parsed:
            if quantity == "time" and self._is_sampled:
                self._parsed[quantity] = self._sampled_times()
            elif quantity == "time" and is_clock(self._rows[0].cell(self._position(quantity))):
                self._parsed[quantity] = self._clock(self._position(quantity))
            else:
                self._parsed[quantity] = self._numbers(quantity, self._position(quantity))
        return self._parsed[quantity]

    def _sampled_times(self) -> NDArray[np.float64]:
        cells = self._layout.sampling or ("0", "0")
        try:
            start, interval = (parse_number(cell, None, self._evident_mark) for cell in cells)
        except ValueError as error:
            raise self._error(
                self._layout.units or self._rows[0], f"the start or the increment {error}"
            ) from None
        interval = self._form.interval or interval
        self.units_used["time"] = f"steps of {interval:g} s"
        return start + interval * np.searchsorted([row.line for row in self._layout.data], self.lines)

    def leave_out_lost(self, *quantities: Quantity | None) -> None:
        """Drop the rows of a log in which one of these columns has lost its reading. Call this before reading any."""
        read = [each for each in quantities if each and each in self._layout.positions]
        if len(self) < lost.LEAST_ROWS:
            return
        for quantity in read:
            is_blank = self._matching(quantity, lost.NO_READING)
            if is_blank.mean() <= lost.MOST_LOST and not is_blank[[0, -1]].any():
                self._drop(quantity, is_blank)
        for quantity in read:
            values = self._as_written(quantity)
            time = self["time"] if "time" in self else self.lines.astype(float)
            is_mark = self._matching(quantity, lost.OUT_OF_RANGE)
            is_lost = lost.out_of_line(time, values, is_mark | (values == 0))
            # No body returns to rest for the time of one row, but a source can.
            if quantity == "voltage" and len(lines := self.lines[is_lost & ~is_mark]):
                self.doubts.append(
                    f"the voltage drops to 0 for a moment in {named_lines(lines)}. If that is a lost reading, "
                    "delete it"
                )
            self._drop(quantity, is_lost & (is_mark | (quantity != "voltage")))

    def _matching(self, quantity: Quantity, pattern: re.Pattern[str]) -> NDArray[np.bool_]:
        index = self._position(quantity)
        return np.array([pattern.fullmatch(row.cell(index)) is not None for row in self._rows])

    def _drop(self, quantity: Quantity, is_lost: NDArray[np.bool_]) -> None:
        self.lost |= dict.fromkeys(self.lines[is_lost].tolist(), quantity)
        self._rows = list(compress(self._rows, ~is_lost))
        self._parsed = {name: values[~is_lost] for name, values in self._parsed.items()}

    def voltage(self) -> NDArray[np.float64]:
        """(row,), kV, with a doubt if no actuator is driven by that much or that little."""
        voltage = self["voltage"]
        peak = np.abs(voltage).max()
        if peak >= _MOST_VOLTAGE and "voltage" in self.units_assumed:
            self.doubts.append(
                f"the voltage has no unit, so it was read in kV, and peaks at {peak:g} kV. "
                "If it is in volts, give units: {voltage: V}"
            )
        if 0 < peak < _LEAST_VOLTAGE and "voltage" not in (self._form.scale or {}):
            self.doubts.append(
                f"the voltage peaks at {1e3 * peak:.3g} V, which moves next to nothing. If it is an amplifier's "
                "monitor output, give its gain, as in scale: {voltage: 1000}"
            )
        return voltage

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
        positions = self._layout.positions.get(quantity)
        return header.cell(positions[0]) if header and positions else ""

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
                scale = UNITS[kind_of(quantity)].get("%") if cell.endswith("%") else factor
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
                name = named.get(quantity) if isinstance(named := self._form.columns, dict) else None
                raise self._error(
                    row, f"the {name or quantity} {error}{cure * ('`decimal`' not in str(error))}"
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

    def stretch(self, mode: str | None = None) -> NDArray[np.float64] | None:
        """(row,), or None without a `stretch_source`.

        The `mode` of the test says what a strain of the area or the thickness means. In compression, a strain or a
        displacement may have either sign.
        """
        if (source := self.stretch_source()) is None:
            return None
        values = self[source]
        if source == "displacement":
            if self._form.length is None:
                raise InputError(f"{self.path}: a displacement needs `length`, the gauge length in mm")
            values = values / self._form.length
        if source != "stretch":
            values = -values if mode == "compression" and values.sum() > 0 else values
            values = np.exp(values.clip(max=100)) if is_true_measure(self.label(source)) else 1 + values
        cure = f'If it is in per cent, give units: {{{source}: "%"}}'
        if source == "displacement":
            cure = "Check `length`, and the unit of the displacement in `units`"
        at_rest = "it is 1 at rest, where the strain is 0"
        self.refuse(values <= 0, f"the stretch must be positive ({at_rest}). {cure}")
        if source != "displacement" and (dimension := dimension_of(self.label(source))):
            values = values ** self._power(source, dimension, mode, values)
        self.refuse(
            values > MAX_STRETCH,
            f"the {source} gives stretches up to {values.max():.4g}, which no rubber reaches. {cure}",
        )
        return values

    def _power(
        self, source: Quantity, dimension: str, mode: str | None, ratios: NDArray[np.float64]
    ) -> float:
        label, powers = self.label(source), _POWERS[dimension]
        if mode not in powers:
            raise InputError(
                f"{self.path}: {label!r} gives the stretch only in the mode {' or '.join(powers)}. "
                f"Choose that, or ignore the column with columns: {{{source}: null}}"
            )
        if powers[mode] < 0 and (ratios - 1).sum() > 0:
            raise InputError(
                f"{self.path}: {label!r} says that the film gets thicker. If it counts the thinning as positive, "
                f"give negate: [{source}]"
            )
        return powers[mode]

    def refuse(self, bad: NDArray[np.bool_], cause: str) -> None:
        """Raise an `InputError` at the first row where `bad` (row,) holds."""
        if bad.any():
            raise self._error(self._rows[bad.argmax()], cause)

    def missing(self, what: str) -> InputError:
        """The error for a column that is needed and not there."""
        header, other = self._layout.header, _INTERVAL * (what == "time")
        if header is None or isinstance(self._form.columns, tuple):
            return InputError(f"{self.path}: `columns` has no {what}{other}")
        return self._error(header, f"among {header.cells}, found no {what}. Name it with `columns`{other}")

    def has_unnamed_columns(self) -> bool:
        """Whether the header has a column that is none of the quantities, and is not used to select."""
        labels = self._layout.header.cells if self._layout.header else []
        filled = [label for index, label in enumerate(labels) if label and self._is_filled(index)]
        # The first column of an oscilloscope numbers the rows.
        is_numbered = self._layout.sampling is not None and "time" not in self._layout.positions
        return len(filled) > len(self._layout.positions) + len(self._form.select or {}) + is_numbered

    def _is_filled(self, index: int) -> bool:
        return any(row.cell(index) for row in self._rows)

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
        choices = ", ".join(UNITS[kind_of(quantity)])
        other = _INTERVAL if quantity == "time" else ". A sensor's or a monitor's gain is given by `scale`"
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
                    row, f"{text!r} is not a unit of {quantity}: set `units` to one of {choices}{other}"
                )
            if factor is not None and unit and factor != unit_factor(quantity, unit):
                raise self._error(row, f"the {quantity} is given both in {text} and in {unit}{other}")
            unit = unit if factor is None else text
        if not unit:
            self.units_assumed.add(quantity)
        self.units_used[quantity] = unit or next(iter(UNITS[kind_of(quantity)]))
        return unit_factor(quantity, unit) or 1.0


def named_lines(lines: Collection[int]) -> str:
    """Such as "line 7" or "lines 7, 9", with at most five numbers."""
    numbers = [*map(str, sorted(lines)[:5]), *["…"] * (len(lines) > 5)]
    return f"line{'s' * (len(lines) > 1)} {', '.join(numbers)}"


def _as_label(cell: str) -> str | float:
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else plain_name(cell)
    except ValueError:
        return cell
