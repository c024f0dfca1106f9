"""Dates as people write them, as seconds since 1970.

A log has few different days, so each cell is cut into a day, which dateutil reads once, and a time of day.
"""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from dateutil import parser

from mlapd_gym.errors import InputError
from mlapd_gym.importing.spelling import Spelling

EPOCH = datetime(1970, 1, 1)
CLOCK = re.compile(
    r"(?:T|(?<![\d:]))(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?![\d:])\s*(?:([AaPp])\.?\s?[Mm]\b\.?)?"
    r"\s*(Z\b|UTC|GMT)?\s*(?:([-+])(\d\d?):?([0-5]\d)?\b)?",
    re.ASCII,
)
COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)")
DIGITS = re.compile(r"(\d{1,4}) ?([-/.]) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
ORDERS = ("mdy", "dmy", "ymd")


def read_dates(cells: Sequence[str], place: Callable[[int], str], spelling: Spelling) -> np.ndarray:
    days: dict[str, int] = {}
    day, (clock, fraction, offset) = np.empty(len(cells), np.int64), np.empty((3, len(cells)))
    for at, cell in enumerate(cells):
        try:
            text, clock[at], fraction[at], offset[at] = _cut(cell)
        except ValueError:
            raise InputError(f"{place(at)}: {cell!r} has no such time of day") from None
        day[at] = days.setdefault(text, len(days))

    def quote(index: int) -> str:
        at = int(np.argmax(day == index))
        return f"{place(at)}: {cells[at]!r}"

    seconds, local = _midnights(list(days), quote, spelling)[day] + clock, np.isnan(offset)
    if spelling.timezone:
        offset[local] = _offsets(seconds[local], spelling)
    elif local.all():
        spelling.notes.append("the dates have no time zone and were read as UTC; --timezone sets another")
    elif local.any():
        at = int(np.argmax(local))
        raise InputError(
            f"{place(at)}: {cells[at]!r} has no time-zone offset, though others do; pass --timezone"
        )
    return seconds - np.nan_to_num(offset) + fraction


def _cut(cell: str) -> tuple[str, int, float, float]:
    """The day's text, the whole seconds since midnight, their fraction, and the offset from UTC or NaN."""
    if not cell.isascii():
        cell = " ".join(cell.replace("−", "-").split())
    match = CLOCK.search(cell) or CLOCK.search(cell := COMPACT.sub(r"\1-\2-\3T\4:\5:\6", cell))
    if not match:
        return cell, 0, 0.0, np.nan
    hours, minutes, seconds, digits, half, utc, sign, shift_hours, shift_minutes = match.groups()
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if minute > 59 or second > 60 or hour > (12 if half else 23 if minute or second else 24):
        raise ValueError
    if half:
        hour = hour % 12 + (12 if half in "Pp" else 0)
    offset = 0.0 if utc else np.nan
    if sign:
        offset = (int(shift_hours) * 3600 + int(shift_minutes or 0) * 60) * (1 if sign == "+" else -1)
    day = cell[: match.start()] + " " + cell[match.end() :]
    return day, hour * 3600 + minute * 60 + second, float("0." + digits) if digits else 0.0, offset


def _midnights(days: list[str], quote: Callable[[int], str], spelling: Spelling) -> np.ndarray:
    """One order of day, month and year must fit all of `days`."""
    orders = [spelling.date_order] if spelling.date_order else list(ORDERS)
    readings = []
    for index, text in enumerate(days):
        readings.append(reading := _readings(text.strip(" ,"), spelling.date_order))
        if not reading:
            is_zone = re.search(r"\b[A-Z]{1,3}[SDE]?T\b", text)
            raise InputError(
                f"{quote(index)} "
                + (
                    "names a time zone; write its offset, such as -05:00"
                    if is_zone
                    else "is neither a number nor a whole, valid date"
                )
            )
        if not reading.keys() & orders:
            raise InputError(
                f"{quote(index)} does not fit the order {' or '.join(orders)} of the other dates"
            )
        orders = [order for order in orders if order in reading]
    for index, reading in enumerate(readings):
        if len({reading[order] for order in orders}) > 1:
            flags = " or ".join(f"--date-order {order}" for order in orders)
            raise InputError(f"{quote(index)}: day and month cannot be told apart in this file; pass {flags}")
    if not all(re.search(r"\d{4}", text) for text in days):
        spelling.notes.append(
            f"years have two digits: {days[0].strip()!r} was read as {readings[0][orders[0]]}"
        )
    return np.array([(reading[orders[0]] - EPOCH.date()).days * 86_400.0 for reading in readings])


def _readings(text: str, given: str | None) -> dict[str, date]:
    """What a day means under each order in which it is valid."""
    if not (match := DIGITS.fullmatch(text)):
        return dict.fromkeys(ORDERS, found) if (found := _named_day(text, given == "ymd")) else {}
    first, mark, second, third = match.groups()
    readings = {}
    for order in ORDERS:
        parts = dict(zip("ymd" if len(first) == 4 else order, (first, second, third), strict=True))
        year = int(parts["y"])
        if len(parts["y"]) == 4 or (
            len(parts["y"]) == 2 and (order != "ymd" or mark == "-" or given == "ymd")
        ):
            with suppress(ValueError):
                century = 0 if len(parts["y"]) == 4 else 2000 if year < 69 else 1900
                readings[order] = date(year + century, int(parts["m"]), int(parts["d"]))
    return readings


def _named_day(text: str, year_first: bool) -> date | None:
    """dateutil fills gaps from a default, so a day counts only if two defaults give the same."""
    if len(text) > 60 or not re.search(r"[A-Za-z]{3}", text):
        return None
    with suppress(ValueError, OverflowError, Warning), warnings.catch_warnings():
        warnings.simplefilter("error")
        one, other = (
            parser.parse(text, default=datetime(year, at, at), yearfirst=year_first)
            for year, at in ((2000, 1), (2004, 3))
        )
        if one == other and one.tzinfo is None and one.time() == EPOCH.time():
            return one.date()
    return None


def _offsets(local: np.ndarray, spelling: Spelling) -> np.ndarray:
    """Clocks change on a quarter hour, so each quarter is looked up once."""
    zone = ZoneInfo(spelling.timezone or "UTC")
    quarters, index = np.unique(local // 900, return_inverse=True)
    moments = [EPOCH + timedelta(seconds=900 * quarter) for quarter in quarters.tolist()]
    before, after = (
        np.array([zone.utcoffset(each.replace(fold=fold)) for each in moments], "m8[s]")[index]
        for fold in (0, 1)
    )
    if unclear := np.count_nonzero(before != after):
        spelling.notes.append(
            f"{unclear:,} times fall in a change of the clocks and took the offset before it"
        )
    return before.astype(np.float64)
