"""A log cut into one episode for each day, week or month."""

from datetime import datetime, time, timedelta, tzinfo

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.problem import Instance

PERIODS = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m"}


def split_log(whole: Instance, period: str, zone: tzinfo, notes: list[str]) -> list[Instance]:
    """By the calendar period of each arrival, in `zone`. The requests are in order of arrival."""
    rest, episodes, crossing = whole.table, [], 0
    while len(rest):
        name, end = _period_of(rest["arrival"][0], period, zone)
        part, rest = np.split(rest, [int(rest["arrival"].searchsorted(end)) or 1])
        episodes.append(Instance(whole.tree, part, name))
        crossing += int((part["deadline"] >= end).sum()) if len(rest) else 0
    if crossing:
        notes.append(
            f"{crossing / len(whole.table):.1%} of the windows ({crossing:,}) cross a cut between {period}s "
            f"in {zone}; no service can, so the episodes' optima may sum to more than the whole log's"
        )
    return episodes


def _period_of(arrival: float, period: str, zone: tzinfo) -> tuple[str, float]:
    """Its name, and when it ends."""
    try:
        day = datetime.fromtimestamp(arrival // 1, zone).date()
        name = day.strftime(PERIODS[period])
        while day.strftime(PERIODS[period]) == name:
            day += timedelta(1)
    except (ValueError, OverflowError, OSError):
        raise InputError(f"--split needs dates or seconds since 1970, and {arrival:g} is neither") from None
    return name, datetime.combine(day, time(), zone).timestamp()
