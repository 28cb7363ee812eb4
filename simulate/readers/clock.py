"""Times that are written as clock readings, with or without a date."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

_DAY = 86_400.0
_CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-./]\d{1,2}[-./]\d{1,4})[ T]+|(?P<days>\d+) days?, )?"
    r"(?P<first>\d{1,4}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[AaPp][Mm])?(?:Z|(?P<zone>[-+]\d\d:?\d\d))?"
)


def is_clock(cell: str) -> bool:
    """Whether `cell` reads like 10:15:00, 1:30.5 or 2024-01-02 10:15:00."""
    return ":" in cell and _CLOCK.fullmatch(cell) is not None


def clock_times(cells: Sequence[str], unit: float | None) -> NDArray[np.float64]:
    """The times (n,) in s of cells that are all `is_clock`. `unit` is the column's unit in s, if it states one.

    A stopwatch, which begins within the hour 0 and has no date, keeps its zero. Any other clock counts from its
    first reading.
    """
    readings = [match for cell in cells if (match := _CLOCK.fullmatch(cell))]
    seconds = np.array([_seconds(reading, unit) for reading in readings])
    if all(reading["date"] for reading in readings):
        seconds += _days([reading["date"] for reading in readings]) * _DAY
        return seconds - seconds[0]
    if any(reading["date"] for reading in readings):
        raise ValueError("only some of the times have a date: give all of them one, or none")
    passes_midnight = (np.diff(seconds) < -0.9 * _DAY) & (seconds[:-1] < _DAY)
    seconds[1:] += _DAY * np.cumsum(passes_midnight)
    return seconds if seconds[0] < 3600 and not readings[0]["half"] else seconds - seconds[0]


def _seconds(reading: re.Match[str], unit: float | None) -> float:
    first, second, third = (int(reading[part] or 0) for part in ("first", "second", "third"))
    fraction = float("0." + reading["fraction"][1:]) if reading["fraction"] else 0.0
    if reading["third"] is None and not (reading["date"] or reading["half"] or unit == 3600):
        if reading["fraction"] is None and unit != 60:
            raise ValueError(
                f"{reading[0]!r} could be minutes and seconds, or hours and minutes: "
                "set units: {time: min} or units: {time: h}"
            )
        return 60 * first + second + fraction
    if reading["half"]:
        first = first % 12 + 12 * (reading["half"].lower() == "pm")
    zone = (reading["zone"] or "+0000").replace(":", "")
    offset = int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:]))
    return int(reading["days"] or 0) * _DAY + 3600 * first + 60 * second + third + fraction - offset


def _days(dates: Sequence[str]) -> NDArray[np.int64]:
    """The days (n,) since the first date, if every possible order of day and month gives the same."""
    parts = {text: [int(part) for part in re.split("[-./]", text)] for text in dict.fromkeys(dates)}
    year_first, day_first, month_first = (0, 1, 2), (2, 1, 0), (2, 0, 1)
    orders = [day_first] if "." in dates[0] else [day_first, month_first]
    candidates = set()
    for order in [year_first] if parts[dates[0]][0] > 31 else orders:
        with suppress(ValueError):
            days = [date(*(each[i] for i in order)).toordinal() for each in parts.values()]
            candidates.add(tuple(day - days[0] for day in days))
    if len(candidates) != 1:
        raise ValueError(f"the dates {', '.join(list(parts)[:2])} can be misread: write them as 2024-01-31")
    numbers = dict(zip(parts, candidates.pop(), strict=True))
    return np.array([numbers[text] for text in dates])
