"""Finding the header, the units and the first row of data among a file's rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from dielast.simulate.errors import InputError
from dielast.simulate.readers.cells import SPACES, Row
from dielast.simulate.readers.clock import is_clock
from dielast.simulate.readers.names import (
    is_true_measure,
    plain_name,
    plainly_named,
    quantity_named,
    spellings,
)
from dielast.simulate.readers.numbers import WITH_UNIT, is_number
from dielast.simulate.readers.quantities import UNITS, Quantity, split_label, unit_factor
from dielast.simulate.readers.table_format import TableFormat

MAX_NOTES = 1000  # lines above the header
_UNITS_LABELS = ("y unit label", "unit", "units", "einheit")


@dataclass(frozen=True)
class Layout:
    """The rows above the data that describe it, where each quantity is, and the data."""

    header: Row | None
    units: Row | None
    positions: dict[Quantity, list[int]]
    data: list[Row]

    def position_of(self, name: str) -> int | None:
        """The column with this header."""
        labels = self.header.cells if self.header else []
        return next((index for index, label in enumerate(labels) if is_called(label, name)), None)


def find_layout(path: Path, rows: list[Row], separator: str, form: TableFormat) -> Layout:
    """Tell notes, header, units and data apart."""
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{path}: there are no rows of numbers")
    top = [_as_header(row, separator) for row in rows[:MAX_NOTES]]
    names = form.columns if isinstance(form.columns, dict) else {}
    found = [_named_positions(row, names, quantity_named) for row in top]
    # Vendors' names are common in notes and in tables of results too, so a header with plain names comes first.
    plain = [_named_positions(row, names, plainly_named) for row in top]
    best = _best_header(top, plain, or_any=False)
    best = _best_header(top, found, or_any=True) if best is None else best
    if isinstance(form.columns, tuple):
        return _by_position(path, rows, top, best, form.columns)
    if best is None:
        first = next((i for i, row in enumerate(rows) if sum(map(is_number, row.cells)) > 1), 0)
        shown = rows[max(first - 1, 0)]
        raise InputError(
            f"{path}, line {shown.line}: found no header with two of the names {', '.join(UNITS)}, "
            f"but {shown.cells[:12]}. Say what the columns hold with `columns`, as in [time, stretch, voltage]"
        )
    for quantity, name in names.items():
        if name is not None and quantity not in found[best]:
            raise InputError(f"{path}, line {top[best].line}: no column {name!r} among {top[best].cells}")
    below = rows[best + 1 :]
    below = below[1:] if below and _is_rule(below[0]) else below
    has_units = below and not _has_numbers(below[0], found[best]) and _has_text(below[0], found[best])
    has_units = has_units and not any(map(WITH_UNIT.fullmatch, below[0].cells))
    units = _without_comment_mark(below[0]) if has_units else None
    data = _joined(path, below[1:] if units else below, rows[best], below[0] if units else None, found[best])
    return Layout(
        top[best], units or _units_above(rows[:best]), found[best], _without_notes(data, found[best])
    )


def _by_position(
    path: Path, rows: list[Row], top: list[Row], named: int | None, columns: tuple[Quantity | None, ...]
) -> Layout:
    """`top` are the first rows read as headers, of which row `named`, if any, has names that we know."""
    positions = {quantity: [index] for index, quantity in enumerate(columns) if quantity}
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
        _check_order(path, header, columns)
    written = {row.line: row for row in rows[:start]}
    data = rows[start:]
    if header:
        data = _joined(path, data, written[header.line], units and written[units.line], positions)
    return Layout(header, units or _units_above(rows[:start]), positions, _without_notes(data, positions))


def _units_above(rows: list[Row]) -> Row | None:
    """A row of units before the header, as LabVIEW writes it. Its first cell is a label, and no unit."""
    labelled = [
        row for row in rows if plain_name(row.cells[0]).rstrip(":") in _UNITS_LABELS and len(row.cells) > 2
    ]
    return Row(labelled[-1].line, ["", *labelled[-1].cells[1:]]) if labelled else None


def _joined(
    path: Path, rows: list[Row], header: Row, units: Row | None, positions: Mapping[Quantity, list[int]]
) -> list[Row]:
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


def is_called(label: str, name: str) -> bool:
    forms = {label, *(split_label(label, quantity)[0] for quantity in UNITS)}
    return not spellings(name).isdisjoint(map(plain_name, forms))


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
    row: Row, names: Mapping[Quantity, str | None], recognise: Callable[[str], Quantity | None]
) -> dict[Quantity, list[int]]:
    """The best columns of each quantity: a plain name beats a vendor's, and a nominal measure a true one."""
    ranked: dict[Quantity, dict[int, list[int]]] = {}
    for index, label in enumerate(row.cells):
        if not names and _is_value(label):
            continue
        quantity = next((key for key, name in names.items() if name and is_called(label, name)), None)
        rank = 0
        if quantity is None and (own := recognise(label)) not in names and own:
            quantity, rank = own, 0 if plainly_named(label) else 1 + is_true_measure(label)
        if quantity:
            ranked.setdefault(quantity, {}).setdefault(rank, []).append(index)
    return {quantity: by_rank[min(by_rank)] for quantity, by_rank in ranked.items()}


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def _best_header(rows: list[Row], found: list[dict[Quantity, list[int]]], or_any: bool) -> int | None:
    """The first row that names two quantities and has numbers under them, at once or after a units row.

    With `or_any`, the first row that names two will do if none has numbers.
    """
    named = [index for index, positions in enumerate(found) if len(positions) > 1]
    for index in named:
        for below in range(index + 1, min(index + 4, len(rows))):
            if below in named:
                break
            if _has_numbers(rows[below], found[index]):
                return index
    return named[0] if named and or_any else None


def _has_numbers(row: Row, positions: Mapping[Quantity, list[int]]) -> bool:
    """Whether `row` has a number for some quantity. A 1 among text is the unit of a ratio."""
    cells = [row.cell(indices[0]) for indices in positions.values()]
    numbers = [cell for cell in cells if _is_value(cell)]
    return bool(numbers) and (set(numbers) != {"1"} or not _has_text(row, positions))


def _has_text(row: Row, positions: Mapping[Quantity, list[int]]) -> bool:
    cells = (row.cell(indices[0]) for indices in positions.values())
    is_comment = row.cells[0].startswith("#") and not _is_units_row(row, positions)
    return not is_comment and any(cell and not _is_value(cell) for cell in cells)


def _is_units_row(row: Row, positions: Mapping[Quantity, list[int]]) -> bool:
    row = _without_comment_mark(row)
    cells = {quantity: row.cell(indices[0]) for quantity, indices in positions.items()}
    units = [
        cell[0] in "([" or unit_factor(quantity, cell) is not None for quantity, cell in cells.items() if cell
    ]
    return bool(units) and 2 * sum(units) >= len(units)


def _is_rule(row: Row) -> bool:
    return all(len(cell) > 2 and not cell.strip("-=:") for cell in row.cells if cell)


def _first_numbers(path: Path, rows: list[Row], positions: Mapping[Quantity, list[int]], start: int) -> int:
    """The first row of data. One with a fault is data too, so that it is reported instead of skipped."""
    for index in range(start, len(rows)):
        if all(_is_value(rows[index].cell(indices[0])) for indices in positions.values()):
            while index > start and _is_faulty_data(rows[index - 1], positions):
                index -= 1
            return index
    raise InputError(f"{path}: no row has a number in each of the columns {', '.join(positions)}")


def _is_faulty_data(row: Row, positions: Mapping[Quantity, list[int]]) -> bool:
    return not _is_comment(row) and _has_numbers(row, positions)


def _check_order(path: Path, header: Row, columns: tuple[Quantity | None, ...]) -> None:
    for label, quantity in zip(header.cells, columns, strict=False):
        if quantity and plainly_named(label) not in (None, quantity):
            raise InputError(
                f"{path}, line {header.line}: `columns` has {quantity} where the header has {label!r}. "
                f"If that is meant, name the column instead: {{{quantity}: {label}}}"
            )


def _without_notes(rows: list[Row], positions: Mapping[Quantity, list[int]]) -> list[Row]:
    """The rows without comments, closing remarks, and last rows that only longer columns fill."""
    data = [row for row in rows if not _is_comment(row) and not _is_rule(row)]
    while data:
        is_remark = len(data[-1].cells) == 1 and not data[-1].cells[0][0].isdigit()
        if not is_remark and any(data[-1].cell(index) for indices in positions.values() for index in indices):
            break
        data.pop()
    return data


def _is_comment(row: Row) -> bool:
    # A spreadsheet writes its errors as #N/A, #REF! or #NAME?, and a cell that is too narrow as ###.
    first = row.cells[0]
    is_error = first.endswith(("#N/A", "#NV", "!", "?", "###")) and len(row.cells) > 1
    return first.startswith("#") and not is_error
