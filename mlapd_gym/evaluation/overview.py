"""A comparison in one table: mean ratios by policy and target."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from mlapd_gym.evaluation.statistics import Row
from mlapd_gym.evaluation.summaries import leaders
from mlapd_gym.text import printable

MARK = "*"
UNPROVEN = f"{MARK} rests on a lower bound, not a proven optimum: the true ratio may be lower."
MEAN, GAP = "Mean [95%]", "Over best online"
MAX_COLUMNS = 8  # With more targets, they become the rows.


class Overview(NamedTuple):
    rows: list[list[str]]
    """The first holds the headings."""
    best: set[tuple[int, int]]
    """The row and column of each lowest ratio, and of each that is within noise of it."""
    remarks: tuple[str, ...] = ()

    def reading(self, best: str) -> str:
        """How to read it, where the best is shown in this way."""
        text = (
            f"Mean cost over the offline optimum: 1 is perfect. The lowest is {best}, with the next ones "
            "that are within noise of it, if paired 95% intervals put it ahead of all the rest."
        )
        return " ".join([text, *self.remarks])

    def with_rows_of(self, heading: str) -> "Overview":
        """The table with a row for each "Policy", or for each "Target"."""
        if self.rows[0][0] == heading:
            return self
        rows = list(map(list, zip(*self.rows, strict=True)))
        rows[0][0] = heading
        return Overview(rows, {(column, row) for row, column in self.best}, self.remarks)


def overview(comparison: Any) -> Overview:
    """Of a `Comparison`."""
    targets, names = short_names(comparison.manifest["targets"]), list(comparison.shown)
    table, remarks = Overview([["Policy"], *([printable(name)] for name in names)], set()), []

    def add(heading: str, cells: dict[str, str], best: Iterable[str] = ()) -> None:
        table.best.update((1 + names.index(name), len(table.rows[0])) for name in best)
        for row, cell in zip(table.rows, [heading, *(cells.get(name, "–") for name in names)], strict=True):
            row.append(cell)

    entries, (rival, best_online) = comparison.entries(), comparison.rivals()
    overall = {name: entry.overall(rival, best_online) for name, entry in entries.items()}
    means = {name: estimate(row, "mean_ratio", "ratio_interval") for name, row in overall.items()}
    add(MEAN if len(targets) > 1 else next(iter(targets.values())), means, leaders(entries))
    if comparison.against and rival:
        differences = {name: difference(row) for name, row in overall.items()}
        add(f"vs {printable(comparison.against)}", differences | {comparison.against: ""})
    if best_online:
        add(GAP, {name: gap(row) for name, row in overall.items()})
    if len(targets) > 1:
        remarks.append("In the mean, each target counts the same.")
        for target, heading in targets.items():
            rows = (row for row in comparison.shown_summary if row["target"] == target)
            add(
                heading,
                {row["policy"]: estimate(row, "mean_ratio") for row in rows},
                leaders(comparison.entries([target])),
            )
    for name, seeds in comparison.shown.items():
        if len(seeds) > 1:
            remarks.append(
                f"{printable(name)} is the mean of {len(seeds)} seeds, whose spread its intervals count."
            )
    return table._replace(remarks=tuple(remarks)).with_rows_of(
        "Policy" if len(targets) <= MAX_COLUMNS else "Target"
    )


def short_names(targets: Iterable[str]) -> dict[str, str]:
    """A preset goes by its bare name, and a hard suite by its own, unless two targets would share one."""
    pattern = r"^(hard-v\d+)/MLAPD-Hard-v\d+$|^(?:[\w-]+-v\d+/)?MLAPD-(\w+)-v0$"
    names = {target: re.sub(pattern, r"\1\2", target) for target in targets}
    uses = Counter(names.values())
    return {target: printable(name if uses[name] == 1 else target) for target, name in names.items()}


def estimate(row: Row, key: str, interval_key: str = "", style: str = ".3f") -> str:
    text, interval = format(row[key], style) + ("" if row["opt_exact"] else MARK), row.get(interval_key)
    return f"{text} [{interval[0]:{style}}, {interval[1]:{style}}]" if interval else text


def difference(row: Row) -> str:
    return estimate(row, "difference", "difference_interval", "+.3f")


def gap(row: Row) -> str:
    """It rests on no optimum, and so is never marked."""
    return estimate(row | {"opt_exact": True}, "gap", "gap_interval", "+.1%")
