"""`import_log`: a table of requests as instances."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import timedelta, timezone
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mlapd_gym.errors import InputError, positive, unknown, unknown_option
from mlapd_gym.importing import trees
from mlapd_gym.importing.cells import NO_TIME
from mlapd_gym.importing.labels import Labels
from mlapd_gym.importing.periods import PERIODS, split_log
from mlapd_gym.importing.spelling import Spelling
from mlapd_gym.importing.tables import Table, read_table
from mlapd_gym.importing.times import Window, read_times
from mlapd_gym.importing.verdicts import Verdicts
from mlapd_gym.problem import Instance, Tree
from mlapd_gym.problem.frames import is_frame
from mlapd_gym.problem.instance import REQUEST


@dataclass(frozen=True)
class Imported:
    instances: list[Instance]
    """One; or, when split, one for each period with a request, in order and named after it."""
    skipped: dict[str, int]
    """The rows that were dropped: incomplete ones under the first column that each lacks, others by cause."""
    notes: list[str]
    """What was assumed."""
    losses: str = ""
    """`skipped` in words, with the first line of each cause."""


def import_log(
    path: Any,
    *,
    arrival: str = "arrival",
    deadline: str | None = None,
    window: float | str | timedelta | None = None,
    levels: Sequence[str] = (),
    level_costs: Sequence[float] = (),
    tree: Any = None,
    node: str = "node",
    split: str | None = None,
    skip_incomplete: bool = False,
    skip_invalid: bool = False,
    end_of_day: bool = False,
    exact_labels: bool = False,
    **how_written: str | None,
) -> Imported:
    """Read a file, a pandas or Polars frame, or a list of either. `tree` may be one of those, or a `Tree`.
    The keywords are the flags of `mlapd import`."""
    known = [field.name for field in fields(Spelling) if field.init]
    for name in how_written.keys() - known:
        raise unknown_option(name, known)
    spelling, labels, logs = Spelling(**how_written), Labels(exact_labels), _sources(path)
    span = None if window is None else Window.of(window)
    _check(deadline, window, levels, level_costs, tree, split)
    if span and end_of_day:
        raise InputError("--end-of-day goes with a column of deadlines, not with --window")
    if not isinstance(tree, Tree | None):
        tree = trees.read_tree(_sources([tree])[0], tree_spelling := replace(spelling, sheet=None), labels)
        spelling.notes.extend(tree_spelling.notes)
    places, last = list(levels) or [node], span.column if span else deadline or "deadline"
    verdicts = Verdicts(read_table(logs, [*places, arrival, *filter(None, [last])], spelling))
    _reject_malformed(verdicts, len(places))
    arrivals, deadlines = read_times(verdicts, len(places), span, spelling, end_of_day, bool(split))
    nodes = _nodes_in(tree, verdicts, labels) if tree else None
    kept = np.array(verdicts.drop())
    verdicts.require(skip_incomplete, skip_invalid)

    requests = np.empty(kept.sum(), REQUEST)
    requests["arrival"], requests["deadline"] = arrivals[kept], deadlines[kept]
    if nodes is None:
        tree, requests["node"] = trees.from_levels(verdicts.table, level_costs, labels)
    else:
        requests["node"] = nodes[kept]
    name = "" if is_frame(logs[0]) else Path(Path(logs[0]).name.removesuffix(".gz")).stem
    whole = Instance(tree, Instance(tree, requests).by_arrival(), name)
    skipped = {fault.lacks or cause: fault.rows for cause, fault in verdicts.faults.items()}
    own_zone = getattr(verdicts.table.columns[len(places)][0], "zone", timezone.utc)
    zone = ZoneInfo(spelling.timezone) if spelling.timezone else own_zone
    instances = split_log(whole, split, zone, spelling.notes) if split else [whole]
    return Imported(instances, skipped, spelling.notes + labels.notes(), verdicts.counts())


def _sources(given: Any) -> list[Any]:
    sources = list(given) if isinstance(given, list | tuple) and given else [given]
    for source in sources:
        if not isinstance(source, str | os.PathLike) and not is_frame(source):
            raise InputError(
                f"a table must be a path, or a pandas or Polars DataFrame, not {type(source).__name__}"
            )
    return sources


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


def _reject_malformed(verdicts: Verdicts, labels: int) -> None:
    """These rows must not help to settle a spelling. In the first `labels` columns, "NA" is a name."""
    table = verdicts.table
    verdicts.reject("too many cells", table.overlong, lambda row: f"{table.line(row)} {table.overlong[row]}")
    for column, (name, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        missing = ("",) if column < labels else NO_TIME
        rows = [row for row, cell in enumerate(cells) if cell in missing]
        verdicts.reject(f"no {name}", rows, partial(_lacks, table, column), name)
    verdicts.drop()


def _lacks(table: Table, column: int, row: int) -> str:
    return f"{table.place(row, column)} has no value"


def _nodes_in(tree: Tree, verdicts: Verdicts, labels: Labels) -> np.ndarray:
    """The nodes that the table's first column names."""
    table, cells = verdicts.table, verdicts.table.columns[0]
    nodes = np.fromiter(map(labels.find(tree.ids, cells).get, cells), np.int64)
    rows = np.flatnonzero(nodes < 0).tolist()
    verdicts.reject(
        "an unknown node", rows, lambda row: f"{table.place(row, 0)}: unknown node {cells[row]!r}"
    )
    return nodes
