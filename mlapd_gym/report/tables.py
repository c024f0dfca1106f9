"""The summary as rows of text, for the terminal and the report."""

from mlapd_gym.evaluation.overview import GAP, UNPROVEN, difference, estimate, gap
from mlapd_gym.evaluation.results import Comparison
from mlapd_gym.evaluation.statistics import Row
from mlapd_gym.text import printable

Table = tuple[str, list[str], list[list[str]]]  # A title, the headings, and the rows.


def tables(comparison: Comparison) -> list[Table]:
    """One table for each target."""
    result = []
    for target, count in comparison.manifest["targets"].items():
        if not (rows := [row for row in comparison.shown_summary if row["target"] == target]):
            continue
        optimum = ("OPT " if rows[0]["opt_exact"] else "OPT ≥ ") + number(rows[0]["mean_opt_lower_bound"])
        title = f"{printable(target)}: " + (f"{count} episodes, mean {optimum}" if count > 1 else optimum)
        cells = [_cells(row, comparison) for row in rows]
        result.append((title, list(cells[0]), [list(each.values()) for each in cells]))
    return result


def notes(comparison: Comparison) -> list[str]:
    lines = [] if all(episode["opt_exact"] for episode in comparison.episodes) else [UNPROVEN]
    failed: dict[tuple[str, str], list[Row]] = {}
    for failure in comparison.failures:
        failed.setdefault((failure["policy"], failure["target"]), []).append(failure)
    for (policy, target), (first, *more) in failed.items():
        others = f" and {len(more)} more" if more else ""
        lines.append(
            printable(f"{policy} failed on {target}, instance {first['instance']}{others}: {first['error']}")
        )
    return lines


def number(value: float) -> str:
    return (
        f"{value:.0f}"
        if value.is_integer() and value < 1e15
        else f"{value:.1f}"
        if 1e3 <= value < 1e15
        else f"{value:.5g}"
    )


def _cells(row: Row, comparison: Comparison) -> dict[str, str]:
    cells = {"policy": printable(row["policy"])}
    if row["episodes"] == 1:
        cells |= {"cost": number(row["mean_cost"]), "ratio": estimate(row, "mean_ratio")}
    else:
        cells["mean ratio [95%]"] = estimate(row, "mean_ratio", "ratio_interval")
        cells["worst"] = estimate(row, "worst_ratio")
    if row["difference"] is not None:
        paired = difference(row), "{wins}/{ties}/{losses}".format(**row)
        heading = f"vs {printable(comparison.against or 'Waterfall')}"
        cells[heading], cells["win/tie/loss"] = ("", "") if row["policy"] == comparison.reference else paired
    if "gap" in row:
        cells[GAP.lower()] = gap(row)
    return cells
