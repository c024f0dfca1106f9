"""Days as people write them. One order of day, month and year must fit a whole log."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime

import numpy as np
from dateutil import parser

from mlapd_gym.errors import InputError
from mlapd_gym.importing.spelling import Spelling
from mlapd_gym.importing.time_of_day import EPOCH

DIGITS = re.compile(r"(\d{1,4}) ?([-/.]) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
ORDERS = ("mdy", "dmy", "ymd")


def midnights(
    days: list[str], quote: Callable[[int], str], spelling: Spelling
) -> tuple[np.ndarray, dict[int, str]]:
    """Each day's start in seconds since 1970, and what is wrong with each that has none."""
    orders, readings, faults = [spelling.date_order] if spelling.date_order else list(ORDERS), {}, {}
    for index, text in enumerate(days):
        if not (reading := _readings(text, spelling.date_order)):
            is_zone = re.search(r"\b[A-Z]{1,3}[SDE]?T\b", text)
            faults[index] = (
                "names a time zone; write its offset, such as -05:00"
                if is_zone
                else "is neither a number nor a whole, valid date (--date-format reads other spellings)"
            )
        elif reading.keys() & orders:
            orders, readings[index] = [order for order in orders if order in reading], reading
        elif spelling.date_order:
            faults[index] = f"does not fit the order {spelling.date_order}"
        else:
            raise InputError(
                f"{quote(index)} does not fit the order {' or '.join(orders)} of the other dates; "
                "--date-order says which rows are right"
            )
    seconds = np.full(len(days), np.nan)
    for index, reading in readings.items():
        if len({reading[order] for order in orders}) > 1:
            flags = " or ".join(f"--date-order {order}" for order in orders)
            raise InputError(f"{quote(index)}: day and month cannot be told apart in this file; pass {flags}")
        seconds[index] = (reading[orders[0]] - EPOCH.date()).days * 86_400
    if short := [index for index in readings if not re.search(r"\d{4}", days[index])]:
        spelling.notes.append(
            f"years have two digits: {days[short[0]]!r} was read as {readings[short[0]][orders[0]]}"
        )
    return seconds, faults


def form_of(day: str) -> str:
    """How a day of digits is laid out: "iso" if its year comes first, or its mark and its year's length."""
    match = DIGITS.fullmatch(day)
    return "" if not match else "iso" if len(match[1]) == 4 else f"{match[2]}{len(match[4])}"


def _full_year(year: int) -> int:
    return year + (2000 if year < 69 else 1900)


class _Years(parser.parserinfo):
    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if century_specified or year > 99 else _full_year(year)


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
                year = year if len(parts["y"]) == 4 else _full_year(year)
                readings[order] = date(year, int(parts["m"]), int(parts["d"]))
    return readings


def _named_day(text: str, year_first: bool) -> date | None:
    """dateutil fills gaps from a default, so a day counts only if two defaults give the same."""
    if len(text) > 60 or not re.search(r"[A-Za-z]{3}", text):
        return None
    with suppress(ValueError, OverflowError, Warning), warnings.catch_warnings():
        warnings.simplefilter("error")
        one, other = (
            parser.parse(text, _Years(), default=datetime(year, at, at), yearfirst=year_first)
            for year, at in ((2000, 1), (2004, 3))
        )
        if one == other and one.tzinfo is None and one.time() == EPOCH.time():
            return one.date()
    return None
