"""Finding the header, the units and the first row of data among a file's rows."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from dielast.simulate.channels import Channel
from dielast.simulate.errors import InputError
from dielast.simulate.readers.parsing.cells import SPACES, Row
from dielast.simulate.readers.parsing.clock import is_clock
from dielast.simulate.readers.parsing.names import (
    is_called,
    plain_name,
    plainly_named,
    quantity_named,
    remoteness,
)
from dielast.simulate.readers.parsing.numbers import NO_READING, WITH_UNIT, is_number
from dielast.simulate.readers.parsing.quantities import (
    FREQUENCY,
    QUANTITIES,
    TIME,
    UNITS,
    split_label,
    unit_factor,
)
from dielast.simulate.readers.parsing.table_format import TableFormat

type Positions = dict[Channel, list[int]]
MAX_NOTES = 1000  # lines above the header; each is tried as one, which is slow
_UNITS_LABELS = ("y unit label", "unit", "units", "einheit")
_NAME_BEFORE_UNIT = re.compile(r"^\w+:\s*")  # as in CH1:V


@dataclass(frozen=True)
class Layout:
    """The rows above the data that describe it, where each quantity is, and the data.

    `settings` are the units to which an oscilloscope's notes say that it was set, each as a row of one cell.
    """

    header: Row | None
    units: Row | None
    positions: Positions
    data: list[Row]
    settings: dict[Channel, Row]

    def position_of(self, name: str) -> int | None:
        """The column with this header."""
        labels = self.header.cells if self.header else []
        return next((index for index, label in enumerate(labels) if is_called(label, name, UNITS)), None)

    @property
    def sampling(self) -> tuple[str, str] | None:
        """The cells with the first time and the time between rows, where an oscilloscope has them under its header."""
        if self.header and self.units and (columns := _sampling_columns(self.header)):
            return self.units.cell(columns[0]), self.units.cell(columns[1])
        return None


def find_layout(
    path: Path, rows: list[Row], separator: str, form: TableFormat, known: Mapping[str, Channel]
) -> Layout:
    """Tell notes, header, units and data apart. `known` are the quantities that the columns may hold."""
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{path}: there are no rows of numbers")
    top = [_as_header(row, separator) for row in rows[:MAX_NOTES]]
    names = form.columns if isinstance(form.columns, dict) else {}
    asked: dict[Channel, str | None] = {
        each: name for name, each in known.items() if each != QUANTITIES.get(name)
    }
    asked |= {known[name]: header for name, header in names.items()}
    found = [_named_positions(row, asked, quantity_named) for row in top]
    for row, under, positions in zip(top, top[1:], found, strict=False):
        if known["frequency"] not in {*positions, *asked} and (columns := _symbols_of_frequency(row, under)):
            positions[FREQUENCY] = columns
    # Vendors' names are common in notes and in tables of results too, so a header with plain names comes first.
    plain = [_named_positions(row, asked, plainly_named) for row in top]
    has_interval = [form.interval is not None or _sampling_columns(row) is not None for row in top]
    best = _best_header(top, plain, has_interval, or_any=False)
    best = _best_header(top, found, has_interval, or_any=True) if best is None else best
    if isinstance(form.columns, tuple):
        positions = {known[name]: [index] for index, name in enumerate(form.columns) if name}
        return _by_position(path, rows, top, best, positions, asked)
    if best is None:
        first = next((i for i, row in enumerate(rows) if sum(map(is_number, row.cells)) > 1), 0)
        shown = rows[max(first - 1, 0)]
        raise InputError(
            f"{path}, line {shown.line}: found no header with two of the names {', '.join(known)}, "
            f"but {shown.cells[:12]}. Say what the columns hold with `columns`, as in [time, stretch, voltage]"
            + ". Without a time column, also give `interval`"
            * (form.interval is None)
        )
    for quantity, name in names.items():
        if name is not None and known[quantity] not in found[best]:
            raise InputError(f"{path}, line {top[best].line}: no column {name!r} among {top[best].cells}")
    below = rows[best + 1 :]
    below = below[1:] if below and _is_rule(below[0]) else below
    has_units = below and not _has_numbers(below[0], found[best]) and _has_text(below[0], found[best])
    has_units = has_units and not _begins_with_gap(below[0], found[best])
    has_units = has_units and not any(WITH_UNIT.fullmatch(c) and not is_number(c) for c in below[0].cells)
    units = _without_comment_mark(below[0]) if has_units else None
    data = _joined(path, below[1:] if units else below, rows[best], below[0] if units else None, found[best])
    return Layout(
        top[best],
        units or _units_above(rows[:best]),
        found[best],
        _without_notes(data, found[best]),
        _units_of_scope(rows[:best], top[best], found[best]),
    )


def _by_position(
    path: Path,
    rows: list[Row],
    top: list[Row],
    named: int | None,
    positions: Positions,
    asked: Mapping[Channel, str | None],
) -> Layout:
    """`top` are the first rows read as headers, of which row `named`, if any, has names that we know."""
    first = 0 if named is None else named + 1
    start = _first_numbers(path, rows[: len(top)], positions, first)
    above = [index for index in range(first, start) if not _is_rule(rows[index])]
    # Under a header that we know, any text is meant as units, also if we know none of them.
    is_units = _is_units_row if named is None else _has_text
    units = (
        _without_comment_mark(rows[above.pop()]) if above and is_units(rows[above[-1]], positions) else None
    )
    header = None if named is None else top[named]
    if header is None and above and len(top[above[-1]].cells) > max(positions.values())[0]:
        header = top[above[-1]]
    if header:
        _check_order(path, header, positions, asked)
    written = {row.line: row for row in rows[:start]}
    data = rows[start:]
    if header:
        data = _joined(path, data, written[header.line], units and written[units.line], positions)
    # Some oscilloscopes write their notes beside the first rows of data.
    notes = rows[: start if [0] in positions.values() else len(top)]
    settings = _units_of_scope(notes, header, positions)
    return Layout(header, units or _units_above(notes), positions, _without_notes(data, positions), settings)


def _symbols_of_frequency(header: Row, below: Row) -> list[int]:
    """The columns headed f, which only their unit tells from a force."""
    labels = (split_label(label, FREQUENCY.unit) for label in header.cells)
    return [
        index
        for index, (name, unit) in enumerate(labels)
        if name in ("f", "F") and unit_factor(FREQUENCY.unit, unit or below.cell(index).strip("()[] "))
    ]


def _sampling_columns(header: Row) -> tuple[int, int] | None:
    labels = [label.casefold() for label in header.cells]
    return (labels.index("start"), labels.index("increment")) if {"start", "increment"} <= {*labels} else None


def _units_of_scope(rows: list[Row], header: Row | None, positions: Positions) -> dict[Channel, Row]:
    """The units in an oscilloscope's notes. If they cannot be dealt out to the channels, each gets all."""
    notes = {plain_name(row.cells[0]).rstrip(":"): row for row in rows}
    labels = enumerate(header.cells if header else ())
    channels = [i for i, label in labels if i and label and quantity_named(label) != "time"]
    settings = {}
    for quantity, (index, *_) in positions.items():
        if note := notes.get("horizontal units" if quantity == TIME else "vertical units"):
            # A note may repeat its name for each channel, and rows of data may stand beside it.
            written = (cell for cell in note.cells if cell and cell != note.cells[0] and not _is_value(cell))
            units = [_NAME_BEFORE_UNIT.sub("", cell) for cell in written]
            if index in channels and len(units) == len(channels):
                units = [units[channels.index(index)]]
            settings[quantity] = Row(note.line, [", ".join(dict.fromkeys(units))])
    return settings


def _units_above(rows: list[Row]) -> Row | None:
    """A row of units before the header, as LabVIEW writes it. Its first cell is a label, and no unit."""
    labelled = [
        row for row in rows if plain_name(row.cells[0]).rstrip(":") in _UNITS_LABELS and len(row.cells) > 2
    ]
    return Row(labelled[-1].line, ["", *labelled[-1].cells[1:]]) if labelled else None


def _joined(path: Path, rows: list[Row], header: Row, units: Row | None, positions: Positions) -> list[Row]:
    """The data without each later copy of the `header`, its `units` and the notes above it."""
    data: list[Row] = []
    remaining = iter(rows)
    for row in remaining:
        if row.cells != header.cells:
            data.append(row)
            continue
        while data and not _has_numbers(data[-1], positions):
            data.pop()
        if units and (below := next(remaining, units)).cells != units.cells:
            raise InputError(
                f"{path}, line {below.line}: the header is repeated, but not the units of line {units.line}. "
                "Save each block as a file of its own"
            )
    return data


def _without_comment_mark(row: Row) -> Row:
    if not row.cells[0].startswith("#"):
        return row
    first = row.cells[0].lstrip("# ")
    return Row(row.line, [first, *row.cells[1:]])


def _as_header(row: Row, separator: str) -> Row:
    row = _without_comment_mark(row)
    if separator != SPACES:
        return row
    labels: list[str] = []
    for word in filter(None, row.cells):
        if labels and word[0] in "([":
            labels[-1] += f" {word}"
        else:
            labels.append(word)
    return Row(row.line, labels)


def _named_positions(
    row: Row, asked: Mapping[Channel, str | None], recognise: Callable[[str], str | None]
) -> Positions:
    """The best columns of each quantity. Those that are `asked` for have that header, and none for None."""
    ranked: dict[Channel, dict[int, list[int]]] = {}
    taken = {each.name for each in asked}
    may_be_number = any(header and _is_value(header) for header in asked.values())
    for index, label in enumerate(row.cells):
        if _is_value(label) and not may_be_number:
            continue
        if quantity := _asked_for(label, asked):
            ranked.setdefault(quantity, {}).setdefault(str(asked[quantity]) not in label, []).append(index)
        elif (own := recognise(label)) and own not in taken:
            ranked.setdefault(QUANTITIES[own], {}).setdefault(remoteness(label), []).append(index)
    return {quantity: by_rank[min(by_rank)] for quantity, by_rank in ranked.items()}


def _asked_for(label: str, asked: Mapping[Channel, str | None]) -> Channel | None:
    """The quantity with this header, if possible in its letter case. `push_n` is itself before it is `push` in N."""
    ranks = {
        each: (header not in label, -len(header))
        for each, header in asked.items()
        if header and is_called(label, header, [each.unit])
    }
    return min(ranks, key=ranks.__getitem__, default=None)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def _best_header(
    rows: list[Row], found: list[Positions], has_interval: list[bool], or_any: bool
) -> int | None:
    """The first row that names two quantities and has numbers under them, at once or after a units row.

    Where a row `has_interval`, the time is one of them. With `or_any`, the first row that names two will do if none
    has numbers.
    """
    named = [i for i, positions in enumerate(found) if len({*positions, *[TIME] * has_interval[i]}) > 1]
    for index in named:
        for below in range(index + 1, min(index + 4, len(rows))):
            if below in named:
                break
            if _has_numbers(rows[below], found[index]):
                return index
    return named[0] if named and or_any else None


def _has_numbers(row: Row, positions: Positions) -> bool:
    """Whether `row` has a number for some quantity. A 1 among text is the unit of a ratio."""
    cells = [row.cell(indices[0]) for indices in positions.values()]
    numbers = [cell for cell in cells if _is_value(cell)]
    return bool(numbers) and (set(numbers) != {"1"} or not _has_text(row, positions))


def _begins_with_gap(row: Row, positions: Positions) -> bool:
    """Whether `row` is data whose time is lost, although its other numbers could be the unit 1."""
    return TIME in positions and bool(
        NO_READING.fullmatch(cell := row.cell(positions[TIME][0])) and cell.strip("-")
    )


def _has_text(row: Row, positions: Positions) -> bool:
    cells = (row.cell(indices[0]) for indices in positions.values())
    is_comment = row.cells[0].startswith("#") and not _is_units_row(row, positions)
    return not is_comment and any(cell and not _is_value(cell) for cell in cells)


def _is_units_row(row: Row, positions: Positions) -> bool:
    row = _without_comment_mark(row)
    cells = {quantity: row.cell(indices[0]) for quantity, indices in positions.items()}
    units = [
        cell[0] in "([" or unit_factor(quantity.unit, cell) is not None
        for quantity, cell in cells.items()
        if cell
    ]
    return bool(units) and 2 * sum(units) >= len(units)


def _is_rule(row: Row) -> bool:
    return all(len(cell) > 2 and not cell.strip("-=:") for cell in row.cells if cell)


def _first_numbers(path: Path, rows: list[Row], positions: Positions, start: int) -> int:
    """The first row of data. One with a fault is data too, so that it is reported instead of skipped."""
    for index in range(start, len(rows)):
        if all(_is_value(rows[index].cell(indices[0])) for indices in positions.values()):
            while index > start and _is_faulty_data(rows[index - 1], positions):
                index -= 1
            return index
    names = ", ".join(each.name for each in positions)
    raise InputError(f"{path}: no row has a number in each of the columns {names}")


def _is_faulty_data(row: Row, positions: Positions) -> bool:
    return not _is_comment(row) and _has_numbers(row, positions)


def _check_order(path: Path, header: Row, positions: Positions, asked: Mapping[Channel, str | None]) -> None:
    for quantity, (index,) in positions.items():
        label = header.cell(index)
        own = _asked_for(label, asked) if quantity in asked else None
        if (own.name if own else plainly_named(label)) not in (None, quantity.name):
            raise InputError(
                f"{path}, line {header.line}: `columns` has {quantity.name} where the header has {label!r}. "
                f"If that is meant, name the column instead: {{{quantity.name}: {label}}}"
            )


def _without_notes(rows: list[Row], positions: Positions) -> list[Row]:
    """The rows without comments, closing remarks, and last rows that only longer columns fill."""
    data = [row for row in rows if not _is_comment(row) and not _is_rule(row)]
    while data:
        first, *others = data[-1].cells
        is_remark = not (others or first[0].isdigit() or is_number(first))
        if not is_remark and any(data[-1].cell(index) for indices in positions.values() for index in indices):
            break
        data.pop()
    return data


def _is_comment(row: Row) -> bool:
    # A spreadsheet writes its errors as #N/A, #REF! or #NAME?, and a cell that is too narrow as ###.
    first = row.cells[0]
    is_error = first.endswith(("#N/A", "#NV", "!", "?", "###")) and len(row.cells) > 1
    return first.startswith("#") and not is_error
