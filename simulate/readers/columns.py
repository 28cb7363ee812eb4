"""A table's columns as arrays in the project's units."""

import re
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.channels import FORCE, Channels
from dielast.simulate.errors import InputError
from dielast.simulate.readers.parsing.cells import normalise
from dielast.simulate.readers.parsing.clock import (
    clock_times,
    evident_unit,
    is_clock,
    is_coarsely_stamped,
    mean_interval,
)
from dielast.simulate.readers.parsing.names import plain_name, stated_unit
from dielast.simulate.readers.parsing.numbers import OVERLOAD, WITH_UNIT, evident_marks, parse_number
from dielast.simulate.readers.parsing.quantities import TIME, unit_factor, units_like
from dielast.simulate.readers.parsing.rows import INTERVAL_CURE, Rows
from dielast.simulate.readers.parsing.table_format import TableFormat

_CASE_ID = re.compile("[0-9a-f]{16}")


class Columns(Rows):
    """A column is parsed when it is asked for, so others may hold anything.

    Each of a specimen's `channels` is the column of its name. `length` is a gauge length in mm that the specimen
    fixes. A table that `is_measured` may come from a machine, so even under their own names its forces need a unit.
    """

    def __init__(
        self,
        path: Path,
        form: TableFormat,
        channels: Channels | None = None,
        length: float | None = None,
        is_measured: bool = True,
    ) -> None:
        self.channels = channels or Channels()
        super().__init__(path, form, self.channels.by_name.values())
        self.length, self._is_measured = form.length or length, is_measured
        self.lost: dict[int, str] = {}  # the quantity for which each line was dropped
        self.notes: list[str] = []  # clauses on how the numbers were changed
        self._parsed: dict[str, NDArray[np.float64]] = {}
        self.units_used: dict[str, str] = {}
        self.units_assumed: set[str] = set()  # those that neither the file nor the user states

    def __getitem__(self, quantity: str) -> NDArray[np.float64]:
        """(row,), in the unit of its `known` channel, after `scale`, `tare` and `negate`."""
        if quantity not in self:
            raise self.missing(quantity)
        values = self.as_written(quantity) * (self.form.scale or {}).get(quantity, 1.0)
        at_rest = self.known[quantity].rest
        if quantity in (self.form.tare or ()):
            values += at_rest - values[0]
        return 2 * at_rest - values if quantity in (self.form.negate or ()) else values

    def time(self) -> NDArray[np.float64]:
        """(row,), s. It never falls, and repeats only where one of the columns that have been read jumps."""
        time = self["time"]
        self.refuse(
            np.append(False, np.diff(time) < 0),
            "time runs backwards. If the file holds several tests, pick one with `select` or `rows`. If the "
            "column is wrong, a calibration can do without it: give columns: {time: null} and `rate`",
        )
        if time[0] == time[-1]:
            raise self._error(self._rows[-1], f"the time is the same on every row{INTERVAL_CURE}")
        is_coarse = is_coarsely_stamped(time, (x for name, x in self._parsed.items() if name != "time"))
        if is_coarse.any():
            raise self._error(
                self._rows[is_coarse.argmax()],
                "the time repeats while the readings go on, so the clock has too few digits. For evenly spaced rows, "
                f"give the time between them in s, as in `interval`: {mean_interval(time):.4g}. If this is a jump, "
                "give its second row a slightly later time",
            )
        return time

    def drop(self, quantity: str, is_lost: NDArray[np.bool_]) -> None:
        """Leave out the rows (row,) in which the reading of a quantity is lost."""
        self.lost |= dict.fromkeys(self.lines[is_lost].tolist(), quantity)
        self._rows = list(compress(self._rows, ~is_lost))
        self._parsed = {name: values[~is_lost] for name, values in self._parsed.items()}

    def has_own_name(self, quantity: str) -> bool:
        """Whether its header is just the name that the manual gives it."""
        return plain_name(self.label(quantity)) == plain_name(quantity)

    def as_written(self, quantity: str) -> NDArray[np.float64]:
        """(row,), converted only in its unit."""
        if quantity not in self._parsed:
            if quantity == "time" and self._is_sampled:
                self._parsed[quantity] = self._sampled_times()
            elif quantity == "time" and is_clock(self._rows[0].cell(self._position(quantity))):
                self._parsed[quantity] = self._clock()
            else:
                self._parsed[quantity] = self._with_certain_unit(quantity)
        return self._parsed[quantity]

    def _with_certain_unit(self, quantity: str) -> NDArray[np.float64]:
        """The numbers of a column, unless the unit that it lacks is unlikely to be the project's."""
        values = self._numbers(quantity, self._position(quantity))
        if quantity not in self.units_assumed:
            return values
        is_force = self.known[quantity].unit == FORCE.unit
        if self._is_own_file:
            self.units_assumed.remove(quantity)
        elif is_force and (self._is_measured or not self.has_own_name(quantity)):
            raise self._error(
                self._layout.header or self._rows[0],
                f"the {quantity} has no unit. Machines write N, and dielast counts in mN: "
                f"give units: {{{quantity}: N}} or units: {{{quantity}: mN}}",
            )
        elif quantity == "time" and "time" not in (self.form.scale or {}):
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
                return values * units_like(TIME.unit)[unit]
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
        interval = self.form.interval or interval
        self.units_used["time"] = f"steps of {interval:g} s"
        return start + interval * np.searchsorted([row.line for row in self._layout.data], self.lines)

    def _clock(self) -> NDArray[np.float64]:
        cells, index = self.cells("time"), self._position("time")
        self.refuse(
            ~np.array(list(map(is_clock, cells))), "the time is not a clock reading like those above it"
        )
        header, units = self._layout.header, self._layout.units
        written = [(self.form.units or {}).get("time"), units and units.cell(index).strip("()[] ")]
        written.append(header and stated_unit(header.cell(index), TIME))
        unit = next(filter(None, written), "")
        self.units_used["time"] = "clock readings"
        try:
            return clock_times(
                cells, {"mm:ss": 60.0, "hh:mm": 3600.0}.get(unit) or unit_factor(TIME.unit, unit)
            )
        except ValueError as error:
            raise self._error(self._rows[0], str(error)) from None

    def _numbers(self, quantity: str, index: int) -> NDArray[np.float64]:
        unit, base = self._unit(quantity, index), self.known[quantity].unit
        factor, own_units = unit_factor(base, unit) or 1.0, dict[int, str]()
        stated = {"point": ".", "comma": ",", None: None}[self.form.decimal]
        values = np.empty(len(self._rows))
        for number, row in enumerate(self._rows):
            cell = row.cell(index)
            try:
                scale = units_like(base).get("%") if cell.endswith("%") else factor
                if scale is None:
                    raise ValueError(f"{cell!r} cannot be a percentage")
                if cell.endswith("%"):
                    own_units[number] = "%"
                elif (
                    cell[-1:].isalpha()
                    and (match := WITH_UNIT.fullmatch(cell))
                    and (own := unit_factor(base, match[2]))
                ):
                    cell, scale, own_units[number] = match[1], own, match[2]
                if abs(value := parse_number(cell, stated, self._evident_mark)) >= OVERLOAD:
                    raise ValueError(f"{cell!r} is an instrument's mark for no reading")
                values[number] = value * scale
            except ValueError as error:
                cure = (
                    f"; correct the cell, or end before it with rows: [null, {row.line - 1}]"
                    if number > 1
                    else ""
                )
                name = named.get(quantity) if isinstance(named := self.form.columns, dict) else None
                raise self._error(
                    row, f"the {name or quantity} {error}{cure * ('`decimal`' not in str(error))}"
                ) from None
        used = [*dict.fromkeys(own_units.values())]
        if np.delete(values, list(own_units)).any() or not used:
            used.append(unit or next(iter(units_like(base))))
            self.units_assumed |= {quantity} if values.any() and not unit else set()
        self.units_used[quantity] = " and ".join(dict.fromkeys(used))
        return values

    @cached_property
    def _evident_mark(self) -> str | None:
        used = [indices[0] for indices in self._positions.values()]
        marks = evident_marks(row.cell(index) for row in self._layout.data for index in used)
        if not marks and self._separator != ";":
            return "."
        return marks.pop() if len(marks) == 1 else None

    def _unit(self, quantity: str, index: int) -> str:
        """The unit from `units`, the header and the row under it, which must agree. It is empty if none has one.

        An oscilloscope's settings yield to `units` and to a row of units. That of its time is about the screen.
        """
        header, units_row = self._layout.header, self._layout.units
        channel = self.known[quantity]
        setting, base = self._layout.settings.get(channel), channel.unit
        written = [(header, stated_unit(header.cell(index), channel))] if header else []
        written += [(units_row, units_row.cell(index).strip("()[]{} "))] if units_row else []
        choices = ", ".join(units_like(base))
        other = (
            INTERVAL_CURE if quantity == "time" else ". A sensor's or a monitor's gain is given by `scale`"
        )
        unit = normalise((self.form.units or {}).get(quantity, ""))
        is_stated = bool(unit)
        if is_stated and unit_factor(base, unit) is None:
            raise InputError(f"{self.path}: units.{quantity}={unit!r} is not one of {choices}")
        # Beside a row of units, a bracket in the header may say something else, such as the source of a strain.
        is_known = is_stated or bool(units_row and unit_factor(base, written[-1][1]))
        if setting and not is_known and quantity != "time":
            written.insert(0, (setting, setting.cell(0)))
        for row, text in written:
            factor = unit_factor(base, text)
            is_placeholder = text in ("-", "Value") and bool(unit)
            if factor is None and text and not (is_known or is_placeholder):
                raise self._error(
                    row, f"{text!r} is not a unit of {quantity}: set `units` to one of {choices}{other}"
                )
            if factor is not None and unit and factor != unit_factor(base, unit):
                raise self._error(row, f"the {quantity} is given both in {text} and in {unit}{other}")
            unit = unit if factor is None else text
        screen = setting.cell(0) if setting and quantity == "time" and not unit else ""
        if setting and screen and unit_factor(TIME.unit, screen) != 1:
            raise self._error(
                setting,
                f"{screen!r} may be the unit of the times, or only of the screen: give units: {{time: s}}, "
                "or the unit that they have",
            )
        return unit or screen
