"""The time of day in a cell, and its offset from UTC."""

import math
import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from mlapd_gym.importing.spelling import Spelling

EPOCH = datetime(1970, 1, 1)
FIRST_SECOND, LAST_SECOND = ((each - EPOCH) // timedelta(seconds=1) for each in (datetime.min, datetime.max))
CLOCK = re.compile(
    r"(?:T|(?<![\d:]))(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?![\d:])\s*(?:([AaPp])\.?\s?[Mm]\b\.?)?"
    r"\s*(Z\b|UTC|GMT)?\s*(?:([-+])(\d\d?):?([0-5]\d)?\b)?",
    re.ASCII,
)
RESPELT = (  # Other ways to write a time of day: compact, with dots, and as a bare hour.
    (re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)"), r"\1-\2-\3T\4:\5:\6"),
    (re.compile(r"((?:\d\d|\d{4}\.),? +\d\d?)\.(\d\d)\.(\d\d)\b"), r"\1:\2:\3"),
    (re.compile(r"((?:\d\d|\d{4}\.),? +\d\d?)[.h](\d\d)\b"), r"\1:\2"),
    (re.compile(r"( \d\d?)( ?[AaPp]\.?[Mm]\b)"), r"\1:00\2"),
)


def cut(cell: str) -> tuple[str, float, float, float, bool]:
    """The day's text; the whole seconds since midnight, or NaN; their fraction; the offset from UTC, or NaN;
    and whether that offset could also end a range of times. A `ValueError` says what is wrong."""
    if not cell.isascii():
        cell = " ".join(cell.replace("−", "-").split())
    if not (match := CLOCK.search(cell)):
        respelt = (pattern.sub(standard, cell) for pattern, standard in RESPELT)
        if not (match := next(filter(None, map(CLOCK.search, respelt)), None)):
            return cell, math.nan, 0.0, math.nan, False
        cell = match.string
    hours, minutes, seconds, digits, half, utc, sign, shift_hours, shift_minutes = match.groups()
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if minute > 59 or second > 60 or hour > (12 if half else 23 if minute or second else 24):
        raise ValueError("has no such time of day")
    if half:
        hour = hour % 12 + (12 if half in "Pp" else 0)
    offset, doubtful = 0.0 if utc else math.nan, False
    if sign:
        offset = (int(shift_hours) * 3600 + int(shift_minutes or 0) * 60) * (1 if sign == "+" else -1)
        doubtful = sign == "-" and not (utc or seconds or match[0].startswith("T"))
        if not -12 * 3600 <= offset <= 14 * 3600 or (doubtful and len(shift_hours) < 2):
            raise ValueError("is a range of times, or has no real offset from UTC")
    day = cell[: match.start()] + " " + cell[match.end() :]
    return day, hour * 3600 + minute * 60 + second, float("0." + digits) if digits else 0.0, offset, doubtful


def zone_offsets(local: np.ndarray, spelling: Spelling) -> np.ndarray:
    """Of local times. Clocks change on a quarter hour, so each quarter is looked up once."""
    zone = ZoneInfo(spelling.timezone or "UTC")
    quarters, index = np.unique(
        np.nan_to_num(local).clip(FIRST_SECOND, LAST_SECOND) // 900, return_inverse=True
    )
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
