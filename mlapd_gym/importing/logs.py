"""`import_log`: a table of requests as instances."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from mlapd_gym.errors import InputError, positive, unknown
from mlapd_gym.importing import trees
from mlapd_gym.importing.dates import read_dates
from mlapd_gym.importing.numbers import is_number, read_numbers
from mlapd_gym.importing.spelling import Spelling
from mlapd_gym.importing.tables import Table, read_table
from mlapd_gym.problem import Instance, Tree
from mlapd_gym.problem.instance import REQUEST
from mlapd_gym.storage import PathLike

PERIODS = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m"}
UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
NO_TIME = frozenset(("", "-", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "NaN", "nan", "NaT"))


@dataclass(frozen=True)
class Imported:
    instances: list[Instance]
    """One; or, when split, one for each period with a request, in order and named after it."""
    skipped: dict[str, int]
    """The incomplete rows, counted under the first column that each lacks."""
    notes: list[str]
    """What was assumed."""


def import_log(
    path: PathLike,
    *,
    arrival: str = "arrival",
    deadline: str | None = None,
    window: float | str | timedelta | None = None,
    levels: Sequence[str] = (),
    level_costs: Sequence[float] = (),
    tree: Tree | PathLike | None = None,
    node: str = "node",
    split: str | None = None,
    skip_incomplete: bool = False,
    **how_written: str | None,
) -> Imported:
    """The arguments are the flags of `mlapd import`, which `docs/importing.md` describes."""
    known = [field.name for field in fields(Spelling) if field.init]
    for name in how_written.keys() - known:
        raise unknown("option", name, known)
    spelling, span = Spelling(**how_written), None if window is None else _span(window)
    _check(deadline, window, levels, level_costs, tree, split)
    if not isinstance(tree, Tree | None):
        tree = trees.read_tree(tree, tree_spelling := replace(spelling, sheet=None))
        spelling.notes.extend(tree_spelling.notes)
    places = list(levels) or [node]
    table = read_table(
        path, [*places, arrival, *([deadline or "deadline"] if span is None else [])], spelling
    )
    table, skipped = _complete(table, len(places), skip_incomplete)

    requests = np.empty(len(table.lines), REQUEST)
    if tree is None:
        tree, requests["node"] = trees.from_levels(table, len(levels), level_costs)
    else:
        requests["node"] = trees.nodes_in(tree, table)
    times, dated = _times(table, len(places), spelling)
    requests["arrival"], requests["deadline"] = times[0], times[1] if span is None else times[0] + span
    for row in np.flatnonzero(requests["deadline"] < requests["arrival"]).tolist():
        start, end = (column[row] for column in table.columns[-2:])
        raise InputError(f"{table.place(row, -1)}: the deadline {end!r} is before the arrival {start!r}")
    has_unit = isinstance(window, timedelta) or (isinstance(window, str) and window.strip()[-1].isalpha())
    if not dated and (split or has_unit):
        spelling.notes.append("the times are numbers and were read as seconds since 1970")
    if dated and span and not has_unit:
        spelling.notes.append("the window has no unit and was read as seconds")

    whole = Instance(tree, Instance(tree, requests).by_arrival(), Path(path).stem)
    return Imported(_split(whole, split, spelling) if split else [whole], skipped, spelling.notes)


def _check(
    deadline: object,
    window: object,
    levels: Sequence[str],
    costs: Sequence[float],
    tree: object,
    split: str | None,
) -> None:
    if deadline is not None and window is not None:
        raise InputError("give --deadline or --window, not both")
    if (tree is None) == (not levels) or (tree is not None and len(costs)):
        raise InputError("give either --levels with --level-costs, or --tree")
    if isinstance(levels, str):
        raise InputError("levels must be a list of columns")
    if levels and len(costs) != len(levels) + 1:
        raise InputError(
            f"--level-costs needs {len(levels) + 1} costs, the root's and each level's, not {len(costs)}"
        )
    for cost in costs:
        positive("a level's cost", cost, or_zero=True)
    if split not in (None, *PERIODS):
        raise unknown("split", split, PERIODS)


def _span(window: float | str | timedelta) -> float:
    if isinstance(window, str):
        if not (match := re.fullmatch(rf"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*({'|'.join(UNITS)})?\s*", window)):
            raise InputError(
                f"the window {window!r} must be a number ≥ 0, with s, m, h, d or w after it for dates"
            )
        window = float(match[1]) * UNITS[match[2] or "s"]
    return positive(
        "the window", window.total_seconds() if isinstance(window, timedelta) else window, or_zero=True
    )


def _complete(table: Table, labels: int, skip: bool) -> tuple[Table, dict[str, int]]:
    """The first `labels` columns are text, in which "NA" is a name like any other."""
    lacks: dict[int, int] = {}
    for column, cells in reversed(list(enumerate(table.columns))):
        missing = ("",) if column < labels else NO_TIME
        lacks.update((row, column) for row, cell in enumerate(cells) if cell in missing)
    if lacks and not skip:
        place = table.place(min(lacks), lacks[min(lacks)])
        raise InputError(f"{place} has no value; --skip-incomplete drops such rows ({len(lacks):,} in all)")
    if len(lacks) == len(table.lines):
        raise InputError(f"{table.place(0, lacks[0])} has no value, and no row is complete")
    counts = {table.names[column]: count for column, count in sorted(Counter(lacks.values()).items())}
    return table.without(set(lacks)) if lacks else table, counts


def _times(table: Table, first: int, spelling: Spelling) -> tuple[np.ndarray, bool]:
    """The columns from `first` on, read together, so that each helps to settle the other's spelling."""
    cells, rows = [cell for column in table.columns[first:] for cell in column], len(table.lines)

    def place(at: int) -> str:
        return table.place(at % rows, first + at // rows)

    if not is_number(cells[0]):
        return read_dates(cells, place, spelling).reshape(-1, rows), True
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?", cell) for cell in cells):
        spelling.notes.append(
            f"times such as {cells[0]} were read as numbers; if they are dates, write dashes in them"
        )
    times = read_numbers(cells, place, spelling.decimal, table.delimiter)
    if times.min() > 30_000 and times.max() < 60_000:
        spelling.notes.append("the times may be a spreadsheet's day numbers; if so, format them as dates")
    return times.reshape(-1, rows), False


def _split(whole: Instance, period: str, spelling: Spelling) -> list[Instance]:
    """By the calendar period of each arrival. Periods start on a quarter hour in every time zone."""
    zone = ZoneInfo(spelling.timezone) if spelling.timezone else timezone.utc
    quarters, firsts = np.unique(whole.table["arrival"] // 900, return_index=True)
    starts: dict[str, int] = {}
    try:
        for quarter, first in zip(quarters.tolist(), firsts.tolist(), strict=True):
            starts.setdefault(datetime.fromtimestamp(900 * quarter, zone).strftime(PERIODS[period]), first)
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"--split needs dates or seconds since 1970, and {900 * quarter:g} is neither"
        ) from None
    parts = np.split(whole.table, list(starts.values())[1:])
    return [Instance(whole.tree, part, name) for name, part in zip(starts, parts, strict=True)]
