"""A table's columns as arrays in the project's units."""

import re
import warnings
from collections.abc import Collection
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError, InputWarning
from dielast.simulate.readers import lost
from dielast.simulate.readers.cells import SPACES, Row, normalise, read_rows
from dielast.simulate.readers.clock import (
    clock_times,
    evident_unit,
    is_clock,
    is_coarsely_stamped,
    mean_interval,
)
from dielast.simulate.readers.layout import find_layout
from dielast.simulate.readers.names import (
    dimension_of,
    is_true_measure,
    plain_name,
    plainly_named,
    spellings,
    stated_unit,
)
from dielast.simulate.readers.noise import is_noisy, smoothed
from dielast.simulate.readers.numbers import WITH_UNIT, evident_marks, is_number, parse_number
from dielast.simulate.readers.quantities import UNITS, Quantity, kind_of, unit_factor
from dielast.simulate.readers.table_format import TableFormat

MAX_STRETCH = 20.0  # no rubber reaches it, so such a number is in another unit
_LEAST_VOLTAGE, _MOST_VOLTAGE = 0.02, 100.0  # kV; an amplifier's monitor stays below the first
_INTERVAL = ". For evenly spaced rows, `interval` gives the time between them in s"
_RESHAPED = 0.05  # of a load's range; a filter that moves a row by more has likely taken more than noise
_CASE_ID = re.compile("[0-9a-f]{16}")
# The stretch as a power of the ratio of another dimension, in the modes of an incompressible film that fix it.
_POWERS = {
    "radial": {"equibiaxial": 1.0},
    "area": {"equibiaxial": 0.5, "pure_shear": 1.0},
    "thickness": {"equibiaxial": -0.5, "pure_shear": -1.0, "compression": 1.0},
}


class OtherColumn(NamedTuple):
    """A column that is none of the quantities: its header, what a row of units has under that, and its cells (row,)."""

    label: str
    unit: str
    cells: list[str]


class Columns:
    """The selected rows of a file. A column is parsed when it is asked for, so others may hold anything.

    `curves` are those of a device that its header may name. `length` is a gauge length in mm that the specimen fixes.
    A table that `is_measured` may come from a machine, so its forces need a unit.
    """

    def __init__(
        self,
        path: Path,
        form: TableFormat,
        curves: Collection[Quantity] = (),
        length: float | None = None,
        is_measured: bool = True,
    ) -> None:
        self.path = path
        self.lost: dict[int, Quantity] = {}  # by the lines that `leave_out_lost` has taken
        self.doubts: list[str] = []  # clauses on what may have been misread
        self.notes: list[str] = []  # clauses on how the numbers were changed
        self._parsed: dict[Quantity, NDArray[np.float64]] = {}
        self.units_used: dict[Quantity, str] = {}
        self.units_assumed: set[Quantity] = set()  # those that neither the file nor the user states
        self._form, self._length, self._is_measured = form, form.length or length, is_measured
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

    @property
    def has_clock(self) -> bool:
        """Whether a column gives the times, so that it shows where another test begins."""
        return "time" in self and not self._is_sampled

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
                self._parsed[quantity] = self._with_certain_unit(quantity)
        return self._parsed[quantity]

    def _with_certain_unit(self, quantity: Quantity) -> NDArray[np.float64]:
        """The numbers of a column, unless the unit that it lacks is unlikely to be the project's."""
        values = self._numbers(quantity, self._position(quantity))
        if quantity not in self.units_assumed:
            return values
        if self._is_own_file:
            self.units_assumed.remove(quantity)
        elif kind_of(quantity) == "force" and self._is_measured:
            raise self._error(
                self._layout.header or self._rows[0],
                f"the {quantity} has no unit. Machines write N, and dielast counts in mN: "
                f"give units: {{{quantity}: N}} or units: {{{quantity}: mN}}",
            )
        elif quantity == "time" and "time" not in (self._form.scale or {}):
            try:
                unit = evident_unit(values)
            except ValueError as error:
                raise self._error(self._rows[0], str(error)) from None
            if unit not in (None, "s"):
                self.units_used["time"] = unit
                self.units_assumed.remove("time")
                self.doubts.append(
                    f"the time has no unit, and was read as Unix time in {unit}. Confirm or correct that, "
                    f"as in units: {{time: {unit}}}"
                )
                return values * UNITS["time"][unit]
        return values

    @property
    def _is_own_file(self) -> bool:
        """Whether it is an export or a prediction of dielast's, whose rows begin with the id of their case."""
        return self._layout.position_of("case") == 0 and bool(_CASE_ID.fullmatch(self._rows[0].cell(0)))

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
        is_log = len(self) >= lost.LEAST_ROWS
        for quantity in read if is_log else ():
            is_blank = self._matching(quantity, lost.NO_READING)
            if is_blank.mean() <= lost.MOST_LOST and not is_blank[[0, -1]].any():
                self._drop(quantity, is_blank)
        for quantity in ["time"] * ("time" in self) + read:
            self._as_written(quantity)
        for quantity in read if is_log else ():
            values = self._parsed[quantity]
            time = self["time"] if "time" in self else self.lines.astype(float)
            is_mark = self._matching(quantity, lost.OUT_OF_RANGE)
            is_lone = lost.out_of_line(time, values, is_mark | (values == 0))
            stays = is_lone & ~is_mark
            # A source can switch off for the time of one row, before anything responds.
            if quantity != "voltage":
                stays = lost.may_be_meant(values, stays, self._parsed.get("voltage", 0 * values))
            if stays.any():
                self.doubts.append(
                    f"the {quantity} drops to 0 for a moment in {named_lines(self.lines[stays])}. If that is a lost "
                    "reading, delete the line"
                )
            self._drop(quantity, is_lone & ~stays)

    def prescribed(
        self,
        name: str,
        time: NDArray[np.float64],
        load: NDArray[np.float64],
        is_slow: bool,
        key: str = "smooth: ",
    ) -> NDArray[np.float64]:
        """A `load` (n,) at strictly rising times, filtered only if `smooth` asks for it.

        If each kink `is_slow` to solve, many get a warning before the wait. `key` is how the user gives a width.
        """
        if self._form.smooth is None and is_slow and is_noisy(load):
            width = float(f"{10 * np.ptp(time) / len(time):.1g}")
            advice = (
                f"{self.path}: the {name} is fast or noisy, so nearly every row is a breakpoint, and finite elements "
                f"are slow. If it is noise, filter it with a width in s, as in {key}{width:g}. "
                f"If it is the signal, say so with {key}0."
            )
            warnings.warn(advice, InputWarning, stacklevel=2)
        if not self._form.smooth or not np.ptp(load):
            return load
        filtered = smoothed(time, load, self._form.smooth)
        change = np.abs(filtered - load).max() / np.ptp(load)
        said = f"{key}{self._form.smooth:g} has changed the {name} by up to {change:.1%} of its range"
        if change > _RESHAPED:
            self.doubts.append(f"{said}. If that was not noise, lower the width")
        else:
            self.notes.append(said)
        return filtered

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

    def other_columns(self) -> list[OtherColumn]:
        """The columns with a header that are none of the quantities."""
        used = {index for indices in self._layout.positions.values() for index in indices}
        labels = enumerate(self._layout.header.cells if self._layout.header else ())
        units = self._layout.units or Row(0, [])
        return [
            OtherColumn(label, units.cell(index), [row.cell(index) for row in self._rows])
            for index, label in labels
            if label and index not in used
        ]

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
        unit = self._unit(quantity, index)
        factor, own_units = unit_factor(quantity, unit) or 1.0, dict[int, str]()
        stated = {"point": ".", "comma": ",", None: None}[self._form.decimal]
        values = np.empty(len(self._rows))
        for number, row in enumerate(self._rows):
            cell = row.cell(index)
            try:
                scale = UNITS[kind_of(quantity)].get("%") if cell.endswith("%") else factor
                if scale is None:
                    raise ValueError(f"{cell!r} cannot be a percentage")
                if cell.endswith("%"):
                    own_units[number] = "%"
                elif (
                    cell[-1:].isalpha()
                    and (match := WITH_UNIT.fullmatch(cell))
                    and (own := unit_factor(quantity, match[2]))
                ):
                    cell, scale, own_units[number] = match[1], own, match[2]
                if abs(value := parse_number(cell, stated, self._evident_mark)) >= lost.OVERLOAD:
                    raise ValueError(f"{cell!r} is an instrument's mark for no reading")
                values[number] = value * scale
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
        used = [*dict.fromkeys(own_units.values())]
        if np.delete(values, list(own_units)).any() or not used:
            used.append(unit or next(iter(UNITS[kind_of(quantity)])))
            self.units_assumed |= {quantity} if values.any() and not unit else set()
        self.units_used[quantity] = " and ".join(dict.fromkeys(used))
        return values

    def time(self) -> NDArray[np.float64]:
        """(row,), s. It never falls, and repeats only where one of the columns that have been read jumps."""
        time = self["time"]
        self.refuse(
            np.append(False, np.diff(time) < 0),
            "time runs backwards. If the file holds several tests, pick one with `select` or `rows`. If the "
            "column is wrong, a calibration can do without it: give columns: {time: null} and `rate`",
        )
        if time[0] == time[-1]:
            raise self._error(self._rows[-1], f"the time is the same on every row{_INTERVAL}")
        is_coarse = is_coarsely_stamped(time, (x for name, x in self._parsed.items() if name != "time"))
        if is_coarse.any():
            raise self._error(
                self._rows[is_coarse.argmax()],
                "the time repeats while the readings go on, so the clock has too few digits. For evenly spaced rows, "
                f"give the time between them in s, as in `interval`: {mean_interval(time):.4g}. If this is a jump, "
                "give its second row a slightly later time",
            )
        return time

    def stretch_source(self) -> Quantity | None:
        """The column that gives the stretch: the stretch, else the strain, else the displacement."""
        order: list[Quantity] = ["stretch", "strain", "displacement"]
        present = [quantity for quantity in order if quantity in self]
        # A vendor's strain is from the machine's gauge length. One that the user gives comes first.
        if self._length is not None and "displacement" in present:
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
        source = self.stretch_source()
        if self._form.length is not None and source != "displacement":
            cure = f". To use that, give columns: {{{source}: null}}" * ("displacement" in self)
            self.doubts.append(f"`length` has no effect, since the stretch is not from a displacement{cure}")
        if source is None:
            return None
        values = self[source]
        if source == "displacement":
            if self._length is None:
                raise InputError(f"{self.path}: a displacement needs `length`, the gauge length in mm")
            values = values / self._length
        if source != "stretch":
            values = -values if mode == "compression" and values.sum() > 0 else values
            is_true = is_true_measure(self.label(source))
            values = np.exp(values.clip(max=100)) if is_true else 1 + values
            self.notes += [f"{self.label(source)!r} was read as a logarithmic strain"] * is_true
        cure = f'If it is in per cent, give units: {{{source}: "%"}}'
        if source == "displacement":
            cure = "Check `length`, and the unit of the displacement in `units`"
        at_rest = "it is 1 at rest, where the strain is 0"
        self.refuse(values <= 0, f"the stretch must be positive ({at_rest}). {cure}")
        if source != "displacement" and (dimension := dimension_of(self.label(source))):
            values = values ** self._power(source, dimension, mode, values)
            self.notes.append(f"{self.label(source)!r} was converted from the {dimension} {source}")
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
            cause = (
                f"columns {index + 1} and {others[0] + 1} both hold {quantity}: say what each column holds with "
                "`columns`, as a list in which null skips one"
            )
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
            width = self._width_under(header)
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
            used = sorted(index for indices in self._layout.positions.values() for index in indices)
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

    def _unit(self, quantity: Quantity, index: int) -> str:
        """The unit from `units`, the header and the row under it, which must agree. It is empty if none has one.

        An oscilloscope's settings yield to `units` and to a row of units. That of its time is about the screen.
        """
        header, units_row = self._layout.header, self._layout.units
        setting = self._layout.settings.get(quantity)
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
        if setting and not is_known and quantity != "time":
            written.insert(0, (setting, setting.cell(0)))
        for row, text in written:
            factor = unit_factor(quantity, text)
            is_placeholder = text in ("-", "Value") and bool(unit)
            if factor is None and text and not (is_known or is_placeholder):
                raise self._error(
                    row, f"{text!r} is not a unit of {quantity}: set `units` to one of {choices}{other}"
                )
            if factor is not None and unit and factor != unit_factor(quantity, unit):
                raise self._error(row, f"the {quantity} is given both in {text} and in {unit}{other}")
            unit = unit if factor is None else text
        screen = setting.cell(0) if setting and quantity == "time" and not unit else ""
        if setting and screen and unit_factor("time", screen) != 1:
            raise self._error(
                setting,
                f"{screen!r} may be the unit of the times, or only of the screen: give units: {{time: s}}, "
                "or the unit that they have",
            )
        return unit or screen


def named_lines(lines: Collection[int]) -> str:
    """Such as "line 7" or "lines 7, 9", with at most five numbers."""
    numbers = [*map(str, sorted(lines)[:5]), *["…"] * (len(lines) > 5)]
    return f"line{'s' * (len(lines) > 1)} {', '.join(numbers)}"


def _as_label(cell: str) -> str | float:
    try:
        return float(cell.replace(",", ".")) if is_number(cell) else plain_name(cell)
    except ValueError:
        return cell
