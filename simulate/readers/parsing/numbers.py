"""Numbers with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        rf"{_EXPONENT}(?: ?%)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "d": "e", "D": "e", **dict.fromkeys(f"{other} '’%")})
    for mark, other in (".,", ",.")
}
# 1,250 and 1.250 are each either 1250 or 1.25.
AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}(?: ?%)?")
WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?) ?([^\W\d]\S*)")  # such as 12.5 ms
OVERLOAD = 9.9e37  # what instruments write for infinity
NO_READING = re.compile(
    r"|[-+]?(nan|inf|f{4,}|9[.,]9\d*e\+?0?37)|#?n/?a|-+|null|ovld|overflow", re.IGNORECASE
)


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def evident_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks in those `cells` that can be read in only one way."""
    marks: set[str] = set()
    for cell in cells:
        for mark, pattern in _NUMBER.items():
            if mark not in marks and mark in cell and pattern.fullmatch(cell):
                marks.update("" if AMBIGUOUS.fullmatch(cell) else mark)
    return marks


def parse_number(cell: str, stated: str | None, evident: str | None) -> float:
    """The value of `cell` without any % sign, or a ValueError that says what is wrong with it.

    `stated` is the decimal mark that the user gave, and `evident` the one that the rest of the file shows.
    """
    if not cell:
        raise ValueError("is empty")
    if not stated and (match := AMBIGUOUS.fullmatch(cell)):
        if match[1] != evident:
            whole, fraction = cell.split(match[1])
            raise ValueError(
                f"{cell!r} could be {whole}{fraction} or {whole}.{fraction}: set `decimal` to point or comma"
            )
        stated = evident
    for mark in stated or ".,":
        if _NUMBER[mark].fullmatch(cell) and math.isfinite(value := float(cell.translate(_TO_PYTHON[mark]))):
            return value
    with_mark = f" with the decimal mark {stated!r}" if stated else ""
    raise ValueError(f"{cell[:40]!r} is not a finite number{with_mark}")
