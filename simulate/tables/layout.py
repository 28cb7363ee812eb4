"""Finding the header, the units and the first row of data among a file's rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from dielast.simulate.errors import InputError
from dielast.simulate.spec import Positive, Spec
from dielast.simulate.tables.cells import SPACES, Row, normalise
from dielast.simulate.tables.numbers import is_number
from dielast.simulate.tables.quantities import (
    UNITS,
    Quantity,
    plain_name,
    quantity_named,
    split_label,
    unit_factor,
)

MAX_NOTES = 1000  # lines above the header

# YAML turns a unit of 1 or a sheet called 2024 into a number.
Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)]


class TableFormat(Spec):
    """What a table's file does not say about itself; docs/calibration.md explains each key."""

    columns: tuple[Quantity | None, ...] | dict[Quantity, Text | None] | None = None
    units: dict[Quantity, Text] | None = None
    select: dict[Text, Text] | None = None
    decimal: Literal["point", "comma"] | None = None
    worksheet: Text | None = None
    length: Positive | None = None

    @field_validator("columns", "units", mode="before")
    @classmethod
    def _check_quantities(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple | Mapping):
            if given is None:
                return None
            raise ValueError(
                f"expected a list such as [time, stretch] or pairs such as {{time: s}}: {given!r}"
            )
        names = [name for name in given if name is not None]
        for name in names:
            if name not in list(UNITS):
                raise ValueError(f"{name!r} is not one of {', '.join(UNITS)}")
            if names.count(name) > 1:
                raise ValueError(f"{name} is given twice")
        return given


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
        positions = {quantity: [index] for index, quantity in enumerate(form.columns) if quantity}
        start = _first_numbers(path, rows, positions, 0 if best is None else best + 1)
        above = [_as_header(row, separator) for row in rows[max(0, start - 2) : start]]
        has_units = above and _is_units_row(rows[start - 1], positions)
        units = _without_comment_mark(rows[start - 1]) if has_units else None
        candidates = (above[:-1] if units else above) if best is None else [top[best]]
        is_header = candidates and len(candidates[-1].cells) >= max(max(positions.values())[0], 1) + 1
        header = candidates[-1] if is_header else None
        _check_order(path, header, form.columns)
        return Layout(header, units, positions, _without_notes(rows[start:]))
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
    for index in range(start, min(start + MAX_NOTES, len(rows))):
        if all(is_number(rows[index].cell(indices[0])) for indices in positions.values()):
            while index > start and _is_faulty_data(rows[index - 1], positions):
                index -= 1
            return index
    raise InputError(f"{path}: no row has a number in each of the columns {', '.join(positions)}")


def _is_faulty_data(row: Row, positions: Mapping[Quantity, list[int]]) -> bool:
    return not row.cells[0].startswith("#") and _has_numbers(row, positions)


def _check_order(path: Path, header: Row | None, columns: tuple[Quantity | None, ...]) -> None:
    for label, quantity in zip(header.cells if header else [], columns, strict=False):
        if header and quantity and quantity_named(label) not in (None, quantity):
            raise InputError(
                f"{path}, line {header.line}: `columns` has {quantity} where the header has {label!r}. "
                f"If that is meant, name the column instead: {{{quantity}: {label}}}"
            )


def _without_notes(rows: list[Row]) -> list[Row]:
    """Without comments, or closing remarks that hold no number."""
    data = [row for row in rows if not _is_comment(row) and not _is_rule(row)]
    while data and len(data[-1].cells) == 1 and not data[-1].cells[0][0].isdigit():
        data.pop()
    return data


def _is_comment(row: Row) -> bool:
    # A spreadsheet writes its errors as #N/A, #REF! or #NAME?, and a cell that is too narrow as ###.
    first = row.cells[0]
    is_error = first.endswith(("#N/A", "#NV", "!", "?", "###")) and len(row.cells) > 1
    return first.startswith("#") and not is_error
