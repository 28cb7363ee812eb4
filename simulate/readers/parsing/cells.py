"""From a text file or a workbook to rows of cells."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from dielast.simulate.errors import InputError
from dielast.simulate.readers.parsing.numbers import AMBIGUOUS, is_number
from dielast.simulate.readers.text_file import decode, read_bytes

MAX_MEGABYTES = 100  # all cells are held as strings, which takes many times the file's size
MAX_LINES = 2_000_000  # for the same reason, where lines are short
MAX_UNPACKED_MEGABYTES = 400  # a workbook's XML takes about four times the room of the same CSV
SPACES = " "
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": ("an .xls or encrypted workbook", "save it as .xlsx or .csv"),
    b"MATLAB ": ("a MATLAB file", "export it as .csv, with writetable or writematrix"),
    b"TDSm": ("a TDMS file", "export it as .csv or .xlsx"),
    b"\x89HDF": ("an HDF5 file", "export its columns as .csv"),
}
_SAMPLE_LINES = 1000  # spread over the file, so that its data outvote its notes
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\u200b": None, "\u200e": None, "\u200f": None})
_COMMENT_MARK = re.compile(r"^\s*#\s+")  # it is no cell of its own
_WORD = re.compile(r'"([^"]*)"|((?:\([^()]*\)|\[[^\[\]]*\]|\S)+)')


class Row(NamedTuple):
    """The cells of one line, trimmed, and without the empty ones at its end."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


def read_rows(path: Path, worksheet: str | None) -> tuple[list[Row], str]:
    """The rows of `path` that are not blank, and what separates their cells (nothing, in a workbook)."""
    content = read_bytes(path, MAX_MEGABYTES)
    for signature, (kind, cure) in _UNREADABLE.items():
        if content.startswith(signature):
            raise InputError(f"{path}: {kind} cannot be read; {cure}")
    if content.startswith(b"PK\x03\x04"):
        return _workbook_rows(content, path, worksheet), ""
    if worksheet is not None:
        raise InputError(f"{path}: `worksheet` is given, but this is not a workbook")
    text = decode(content, path)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: the file has more than the limit of {MAX_LINES:,} lines")
    lines = normalise(text).split("\n")
    separator = _separator(lines)
    try:
        return list(_text_rows(lines, separator)), separator
    except ValueError as error:
        raise InputError(f"{path}, {error}") from None


def normalise(text: str) -> str:
    """`text` with plain forms for full-width signs, superscripts, odd spaces and minus signs."""
    if text.isascii():
        return text
    # A superscript after a digit is a power, which must not become one more digit.
    text = re.sub(r"(?<=[0-9])(?=[⁰¹²³⁴-⁹⁻])", "^", text)
    return unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)


def _row(line: int, cells: list[str]) -> Row:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [quoted or bare for quoted, bare in _WORD.findall(_COMMENT_MARK.sub("#", line))]
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _text_rows(lines: list[str], separator: str) -> Iterator[Row]:
    index = 0
    while index < len(lines):
        first, last = index, _end_of_quoted_cell(lines, index, separator)
        index = last + 1
        try:
            row = _row(first + 1, _split(" ".join(lines[first:index]), separator))
        except csv.Error as error:
            raise ValueError(f"line {first + 1}: {error}") from None
        if row.cells:
            yield row


def _end_of_quoted_cell(lines: list[str], first: int, separator: str) -> int:
    """The line on which a quoted cell with line breaks closes. A stray quote must not swallow rows."""
    if lines[first].count('"') % 2 and re.search(rf'(^|[{separator}])"([^"]|"")*$', lines[first]):
        for last in range(first + 1, min(first + 10, len(lines))):
            before, quote, _ = lines[last].replace('""', "").partition('"')
            if sum(is_number(cell.strip()) for cell in before.split(separator)) > 1:
                break
            if quote and lines[last].count('"') % 2:
                return last
    return first


def _separator(lines: list[str]) -> str:
    """The separator that sets the most numbers free."""
    filled = [line[:10_000] for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // _SAMPLE_LINES)]

    def score(separator: str) -> tuple[int, float]:
        rows = [_split(line, separator) for line in sample]
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        # In "0, 5," the commas are no decimal marks.
        numbers = sum(is_number(cell) and not cell.endswith(",") for cell in cells)
        return numbers, numbers / max(1, len(cells))

    best = max("\t;|,", key=score)
    # Spaces also stand inside text cells, so they win only by leaving fewer cells that are not numbers.
    if not score(best)[0] or (best == "," and score(SPACES)[1] > 0.5):
        return max((best, SPACES), key=lambda separator: score(separator)[1])
    return best


def _workbook_rows(content: bytes, path: Path, worksheet: str | None) -> list[Row]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 10**6:
                raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB")
        sheets = _worksheets(content)
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path}: cannot be read as an .xlsx workbook: {error}") from None
    if worksheet is None:
        names = [name for name, rows in sheets.items() if any(_has_two_numbers(row) for row in rows)]
        if len(names) > 1:
            raise InputError(f"{path}: several sheets hold numbers: set `worksheet` to one of {names}")
        return sheets[names[0]] if names else []
    if worksheet not in sheets:
        raise InputError(f"{path}: there is no worksheet {worksheet!r}, only {list(sheets)}")
    return sheets[worksheet]


def _has_two_numbers(row: Row) -> bool:
    return sum(map(is_number, row.cells)) > 1


def _worksheets(content: bytes) -> dict[str, list[Row]]:
    import openpyxl

    sheets = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state too few rows, and the rest would be lost
            rows = (_row(line, list(map(_cell_text, cells))) for line, cells in enumerate(sheet.rows, 1))
            sheets[sheet.title] = [row for row in rows if row.cells]
    return sheets


def _cell_text(cell: Any) -> str:
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else normalise(str(cell.value))
    percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    text = f"{100 * cell.value:.15g}" if percent else repr(cell.value)
    return text + "0" * bool(AMBIGUOUS.fullmatch(text)) + "%" * percent
