"""Times as clocks write them: as readings with or without a date, as counts since an epoch, and too coarsely."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

_DAY = 86_400.0
_UNIX_TIMES = (1e9, 4.1e9)  # s; the years 2001 to 2099
_SPREADSHEET_DAYS = (36_526, 73_050)  # the years 2000 to 2099
# Of a column's range. With 20% of a ramp in each tick of a clock the stress was 3% off, so this much leaves 0.3%.
_NEGLIGIBLE = 0.02
_NOISE = 0.1  # of a column's range; the rows of one tick that differ by more hold a signal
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


def evident_unit(times: NDArray[np.float64]) -> str | None:
    """The unit of `times` (n,) that state none, if they count from 1970. Raises `ValueError` for another epoch."""
    for unit, per_second in (("s", 1.0), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if _UNIX_TIMES[0] <= times[0] / per_second < _UNIX_TIMES[1]:
            return unit
    if times[0] >= _UNIX_TIMES[1]:
        raise ValueError(
            f"a time of {times[0]:.4g} counts a clock's ticks: give their unit, as in units: {{time: ms}}"
        )
    if _SPREADSHEET_DAYS[0] <= times[0] < _SPREADSHEET_DAYS[1] and np.ptp(times) < 1:
        raise ValueError(
            f"a time of {times[0]:.10g} could be in seconds, or a spreadsheet's date in days: give "
            "units: {time: s}, and for days also scale: {time: 86400}"
        )
    return None


def is_coarsely_stamped(
    time: NDArray[np.float64], columns: Iterable[NDArray[np.float64]]
) -> NDArray[np.bool_]:
    """The rows (n,) that repeat a `time` (n,) because the clock has too few digits, and not because a column jumps.

    A jump takes two rows, and breaks the course of a column (n,). A coarse clock gives most of its times to more rows
    than that, or repeats one where every column that changes goes on as it did.
    """
    is_repeat = np.diff(time) == 0
    if not is_repeat.any():
        return np.zeros(len(time), bool)
    _, firsts, counts = np.unique(time, return_index=True, return_counts=True)
    if np.median(counts) > 2:
        return np.append(False, is_repeat) & any(
            _moves_within_ticks(each, firsts, counts) for each in columns
        )
    goes_on, jumps = np.zeros((2, len(is_repeat)), bool)
    for values in columns:
        steps, least = np.diff(values), _NEGLIGIBLE * np.ptp(values)
        around = np.pad(steps, 1)
        is_alike = np.maximum(np.abs(around[:-2] - steps), np.abs(around[2:] - steps)) < np.abs(steps) / 2
        goes_on |= is_alike & (np.abs(steps) > least)
        jumps |= ~is_alike & (np.abs(steps) > least)
    return np.append(False, is_repeat & goes_on & ~jumps)


def _moves_within_ticks(
    values: NDArray[np.float64], firsts: NDArray[np.int64], counts: NDArray[np.int64]
) -> bool:
    """Whether a column (n,) changes notably in the time of one tick. `firsts` and `counts` (tick,) are rows."""
    drifts = np.abs(np.diff(np.add.reduceat(values, firsts) / counts))
    spans = np.maximum.reduceat(values, firsts) - np.minimum.reduceat(values, firsts)
    return bool(max(drifts.max() / _NEGLIGIBLE, spans.max() / _NOISE) > np.ptp(values))


def mean_interval(time: NDArray[np.float64]) -> float:
    """The time between the rows of a coarse clock (n,), from the first rows of its whole ticks."""
    stamps, firsts = np.unique(time, return_index=True)
    whole = int(len(stamps) > 2)  # the log may have begun late in the first tick
    return float((stamps[-1] - stamps[whole]) / (firsts[-1] - firsts[whole]))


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
