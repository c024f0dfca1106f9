"""Dates as people write them, as seconds since 1970.

A log has few different days, so each cell is cut into a day, which is read once, and a time of day.
"""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import lru_cache, partial

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.importing.calendar_days import form_of, midnights
from mlapd_gym.importing.cells import Zoned
from mlapd_gym.importing.spelling import Spelling
from mlapd_gym.importing.time_of_day import LAST_SECOND, cut, zone_offsets

BARE = re.compile(r"(\d{6,8})(?:(?<=\d{8}) ?(\d\d)(\d\d)(\d\d)?|([ T]\d\d?:.*))?")  # A date of digits alone.


def read_dates(
    cells: Sequence[str], place: Callable[[int], str], spelling: Spelling, rows: int, end_of_day: bool
) -> tuple[np.ndarray, dict[int, str]]:
    """The times, and what is wrong with each cell that has none. `cells` are columns of `rows`, one after
    another, and `end_of_day` holds for all but the first."""
    days, faults, respell = dict[str, int](), dict[int, str](), _respelling(spelling)
    day, doubtful = np.empty(len(cells), np.int64), np.zeros(len(cells), bool)
    clock, fraction, offset = np.zeros((3, len(cells)))
    for at, cell in enumerate(cells):
        try:
            text, clock[at], fraction[at], offset[at], doubtful[at] = cut(
                respell(cell) if respell and type(cell) is str else cell
            )
        except ValueError as error:
            text, faults[at] = "", str(error)
        day[at] = days.setdefault(text.strip(" ,"), len(days))

    def quote(at: int) -> str:
        return f"{place(at)}: {cells[at]!r}"

    starts, bad_days = midnights(list(days), lambda index: quote(int(np.argmax(day == index))), spelling)
    faults = {at: bad_days[day[at]] for at in np.flatnonzero(np.isnan(starts)[day]).tolist()} | faults
    faults |= _ranges(doubtful, clock, offset, quote, spelling)
    seconds, local = starts[day] + np.nan_to_num(clock), np.isnan(offset)
    if spelling.timezone:
        faults |= dict.fromkeys(
            np.flatnonzero(local & (seconds > LAST_SECOND)).tolist(), "is past the calendar's end"
        )
    seconds[list(faults)] = np.nan
    seconds[rows:] += 86_400 * (end_of_day & np.isnan(clock[rows:]))
    local &= (read := ~np.isnan(seconds))
    if spelling.timezone:
        offset[local] = zone_offsets(seconds[local], spelling)
    elif (local == read).all():
        spelling.notes.append("the dates have no time zone and were read as UTC; --timezone sets another")
    elif local.any():
        raise InputError(
            f"{quote(int(np.argmax(local)))} has no time-zone offset, though others do; pass --timezone"
        )
    _note_mixed_forms(
        np.array(list(map(form_of, days)))[day].reshape(-1, rows), read.reshape(-1, rows), quote, spelling
    )
    seconds = seconds - np.nan_to_num(offset) + fraction
    for at, cell in enumerate(cells[rows:] if end_of_day else (), rows):
        if isinstance(cell, Zoned) and (end := cell.end_of_day()) is not None:
            seconds[at] = end
    return seconds, faults


def _respelling(spelling: Spelling) -> Callable[[str], str] | None:
    if spelling.date_format:
        return lru_cache(100_000)(partial(_by_format, spelling.date_format))
    return partial(_with_marks, spelling.date_order) if spelling.date_order else None


def _by_format(form: str, cell: str) -> str:
    try:
        moment = datetime.strptime(cell, form)
    except ValueError:
        raise ValueError(f"does not fit the --date-format {form}") from None
    return moment.isoformat() if re.search("%[HIXcz]", form) else moment.date().isoformat()


def _with_marks(order: str, cell: str) -> str:
    """A date of digits alone, with dashes put in. As a number, it may have lost a leading zero."""
    if not (match := BARE.fullmatch(cell)):
        return cell
    digits = match[1].zfill(8) if len(match[1]) == 7 else match[1]
    first = len(digits) - 4 if order == "ymd" else 2
    clock = f" {match[2]}:{match[3]}:{match[4] or '00'}" if match[2] else match[5] or ""
    return f"{digits[:first]}-{digits[first : first + 2]}-{digits[first + 2 :]}{clock}"


def _ranges(
    doubtful: np.ndarray,
    clock: np.ndarray,
    offset: np.ndarray,
    quote: Callable[[int], str],
    spelling: Spelling,
) -> dict[int, str]:
    """`09:00-11:00` is a range of times, unless that offset also stands where it could end no range."""
    ranges = doubtful & ~np.isin(offset, offset[~doubtful | (clock >= -offset)])
    for at in np.flatnonzero(doubtful & ~ranges)[:1].tolist():
        spelling.notes.append(f"{quote(at)} was read as a time with an offset from UTC, not as a range")
    return dict.fromkeys(np.flatnonzero(ranges).tolist(), "is a range of times, not one time")


def _note_mixed_forms(
    forms: np.ndarray, read: np.ndarray, quote: Callable[[int], str], spelling: Spelling
) -> None:
    """A spreadsheet converts the dates that fit its own order, often wrongly, and leaves the rest as text."""
    for column, (form, usable) in enumerate(zip(forms, read & (forms != ""), strict=True)):
        kinds, firsts = np.unique(form[usable], return_index=True)
        if len(kinds) > 1:
            one, other = (column * len(form) + np.flatnonzero(usable)[firsts[at]] for at in (-1, 0))
            spelling.notes.append(
                f"{quote(one)} is not written like {quote(other).rpartition(': ')[2]}; if a spreadsheet "
                "converted part of this column, it may have mixed up days, months and years"
            )
