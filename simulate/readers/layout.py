"""Finding the header, the units and the first row of data among a file's rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from dielast.simulate.errors import InputError
from dielast.simulate.readers.cells import SPACES, Row, normalise
from dielast.simulate.readers.numbers import is_number
from dielast.simulate.readers.quantities import (
    UNITS,
    Quantity,
    plain_name,
    quantity_named,
    split_label,
    unit_factor,
)
from dielast.simulate.readers.table_format import TableFormat

MAX_NOTES = 1000  # lines above the header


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
        return next((index for index, label in enumerate(labels) if _is_called(label, name)), None)


def find_layout(path: Path, rows: list[Row], separator: str, form: TableFormat) -> Layout:
    """Tell notes, header, units and data apart."""
    if not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{path}: there are no rows of numbers")
    top = [_as_header(row, separator) for row in rows[:MAX_NOTES]]
    names = form.columns if isinstance(form.columns, dict) else {}
    found = [_named_positions(row, names) for row in top]
    best = _best_header(top, found)
    if isinstance(form.columns, tuple):
        return _by_position(path, rows, top, best, form.columns)
    if best is None:
        raise InputError(
            f"{path}, line {rows[0].line}: found no header with two of the names {', '.join(UNITS)}. "
            "Say what the columns hold with `columns`, as in [time, stretch, voltage]"
        )
    for quantity, name in names.items():
        if name is not None and quantity not in found[best]:
            raise InputError(f"{path}, line {top[best].line}: no column {name!r} among {top[best].cells}")
    below = rows[best + 1 :]
    below = below[1:] if below and _is_rule(below[0]) else below
    has_units = below and not _has_numbers(below[0], found[best]) and _has_text(below[0], found[best])
    units = _without_comment_mark(below[0]) if has_units else None
    return Layout(top[best], units, found[best], _without_notes(below[1:] if units else below))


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
    return Layout(header, units, positions, _without_notes(rows[start:]))


def _is_called(label: str, name: str) -> bool:
    spellings = {label, *(split_label(label, quantity)[0] for quantity in UNITS)}
    return plain_name(normalise(name)) in map(plain_name, spellings)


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


def _named_positions(row: Row, names: Mapping[Quantity, str | None]) -> dict[Quantity, list[int]]:
    positions: dict[Quantity, list[int]] = {}
    for index, label in enumerate(row.cells):
        if not names and is_number(label):
            continue
        quantity = next((key for key, name in names.items() if name and _is_called(label, name)), None)
        if quantity is None and (own := quantity_named(label)) not in names:
            quantity = own
        if quantity:
            positions.setdefault(quantity, []).append(index)
    return positions


def _best_header(rows: list[Row], found: list[dict[Quantity, list[int]]]) -> int | None:
    """The first row that names two quantities and has numbers under them, at once or after a units row."""
    named = [index for index, positions in enumerate(found) if len(positions) > 1]
    for index in named:
        for below in range(index + 1, min(index + 4, len(rows))):
            if below in named:
                break
            if _has_numbers(rows[below], found[index]):
                return index
    return named[0] if named else None


def _has_numbers(row: Row, positions: Mapping[Quantity, list[int]]) -> bool:
    """Whether `row` has a number for some quantity. A 1 among text is the unit of a ratio."""
    cells = [row.cell(indices[0]) for indices in positions.values()]
    numbers = [cell for cell in cells if is_number(cell)]
    return bool(numbers) and (set(numbers) != {"1"} or not _has_text(row, positions))


def _has_text(row: Row, positions: Mapping[Quantity, list[int]]) -> bool:
    cells = (row.cell(indices[0]) for indices in positions.values())
    is_comment = row.cells[0].startswith("#") and not _is_units_row(row, positions)
    return not is_comment and any(cell and not is_number(cell) for cell in cells)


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
        if all(is_number(rows[index].cell(indices[0])) for indices in positions.values()):
            while index > start and _is_faulty_data(rows[index - 1], positions):
                index -= 1
            return index
    raise InputError(f"{path}: no row has a number in each of the columns {', '.join(positions)}")


def _is_faulty_data(row: Row, positions: Mapping[Quantity, list[int]]) -> bool:
    return not _is_comment(row) and _has_numbers(row, positions)


def _check_order(path: Path, header: Row, columns: tuple[Quantity | None, ...]) -> None:
    for label, quantity in zip(header.cells, columns, strict=False):
        if quantity and quantity_named(label) not in (None, quantity):
            raise InputError(
                f"{path}, line {header.line}: `columns` has {quantity} where the header has {label!r}. "
                f"If that is meant, name the column instead: {{{quantity}: {label}}}"
            )


def _without_notes(rows: list[Row]) -> list[Row]:
    """The rows without comments, and without closing remarks that contain no number."""
    data = [row for row in rows if not _is_comment(row) and not _is_rule(row)]
    while data and len(data[-1].cells) == 1 and not data[-1].cells[0][0].isdigit():
        data.pop()
    return data


def _is_comment(row: Row) -> bool:
    # A spreadsheet writes its errors as #N/A, #REF! or #NAME?, and a cell that is too narrow as ###.
    first = row.cells[0]
    is_error = first.endswith(("#N/A", "#NV", "!", "?", "###")) and len(row.cells) > 1
    return first.startswith("#") and not is_error
