"""Every cell is text. One that had a type in its workbook or frame says so, and has the standard spelling."""

import math
import re
from datetime import date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

NO_TIME = frozenset(("", "-", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "NaN", "nan", "NaT"))
MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)$")


class Typed(str):
    """A number as Python writes it, or a date or a time in ISO form. No option on spelling applies to it."""

    __slots__ = ()


class Duration(Typed):
    """In seconds."""

    __slots__ = ()


class Zoned(Typed):
    """A data frame's moment in a time zone."""

    zone: tzinfo

    def end_of_day(self) -> float | None:
        """If it is a midnight, which stands for no time: the next one, in seconds since 1970."""
        if not self.startswith(("00:00:00+", "00:00:00-"), 11):
            return None
        start = datetime.combine(date.fromisoformat(self[:10]), time(), self.zone)
        return start.timestamp() + 86_400 if start.date() == date.max else (start + timedelta(1)).timestamp()


def as_cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or str(value) in ("nan", "NaN", "NaT", "<NA>"):
        return ""
    if isinstance(value, float | Decimal):
        return str(int(value)) if math.isfinite(value) and value == int(value) else Typed(value)
    if isinstance(value, timedelta):
        return Duration(value.total_seconds())
    if isinstance(value, datetime) and value.tzinfo:
        cell, name = Zoned(value.isoformat()), getattr(value.tzinfo, "zone", None)
        cell.zone = ZoneInfo(name) if name else value.tzinfo  # One of pytz's knows a single offset.
        return cell
    if isinstance(value, datetime):  # A spreadsheet cannot tell midnight from no time.
        return Typed(value.isoformat().removesuffix("T00:00:00"))
    return Typed(value.isoformat()) if isinstance(value, date | time) else str(value)


def joined(*parts: str) -> str:
    """A day, in one cell or three, and a time of day, in up to three, as one cell. A workbook's time may be
    a duration, or a share of a day."""
    if not NO_TIME.isdisjoint(parts):
        return ""
    day, *rest = parts
    if len(parts) > 2 and (len(day) <= 4 or day.isalpha()):
        day, rest = "-".join(parts[:3]), rest[2:]
    if not rest:
        return day
    clock = rest[0] if len(rest) == 1 else ":".join(part.zfill(2) for part in rest)
    if isinstance(clock, Duration) or (isinstance(clock, Typed) and clock.startswith("0.")):
        minutes, seconds = divmod(round(float(clock) * (1 if isinstance(clock, Duration) else 86_400)), 60)
        clock = Typed(f"{minutes // 60}:{minutes % 60:02}:{seconds:02}")
    cell = f"{MIDNIGHT.sub('', day)} {clock}"
    return Typed(cell) if isinstance(day, Typed) and isinstance(clock, Typed) else cell
