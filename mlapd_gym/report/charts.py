"""A comparison's charts. Each function returns a matplotlib figure."""

import math

import numpy as np
from matplotlib.axes import Axes

from mlapd_gym.evaluation.overview import MARK, short_names
from mlapd_gym.evaluation.results import WATERFALL, Comparison
from mlapd_gym.evaluation.statistics import Row
from mlapd_gym.pictures.style import FAINT, INK, SPACING, Picture, colour, ratio_axis, styled
from mlapd_gym.text import shortened

MAX_PANELS = 24
MARKERS, DASHES = "os^Dv<P>X", ("-", "--", "-.")


@styled()
def means(comparison: Comparison) -> Picture:
    """Each policy's mean ratio on each target, with its 95% interval."""
    targets, policies = _targets(comparison), list(comparison.shown)
    figure = Picture((min(4 + len(targets), 9), 3.8), dpi=110, layout="constrained")
    axes, dots, top = figure.subplots(), {}, 1.0
    for row in (row for row in comparison.shown_summary if row["target"] in targets):
        place, ink = policies.index(row["policy"]), colour(row["policy"])
        spot = list(targets).index(row["target"]) + 0.75 * ((place + 0.5) / len(policies) - 0.5)
        low, high = row["ratio_interval"] or [row["mean_ratio"]] * 2
        axes.vlines(spot, low, high, ink, linewidth=1)
        (dots[place],) = axes.plot(
            spot, row["mean_ratio"], MARKERS[place % len(MARKERS)], color=ink, markersize=5
        )
        top = max(top, high)
    labels = [
        _label(name, [row for row in comparison.shown_summary if row["target"] == target])
        for target, name in targets.items()
    ]
    crowded = len(labels) * max(map(len, labels)) > 100
    axes.set_xticks(range(len(labels)), labels, rotation=30 * crowded, ha="right" if crowded else "center")
    for edge in range(1, len(labels)):
        axes.axvline(edge - 0.5, color=FAINT, linewidth=0.5)
    axes.set(xlim=(-0.5, len(labels) - 0.5), ylabel=f"mean competitive ratio,\n{SPACING}")
    ratio_axis(axes, "y", top, 14)
    figure.legend(
        [dots[at] for at in sorted(dots)],
        [shortened(policies[at], 24) for at in sorted(dots)],
        loc="outside right upper",
    )
    return figure


@styled()
def distributions(comparison: Comparison) -> Picture:
    """For each target, a box for each policy: quartiles, whiskers at 5% and 95%, and the rest as dots."""
    targets, policies = _targets(comparison), list(comparison.shown)
    figure, panels = _grid(len(targets), 0.7 + 0.22 * len(policies))
    for at, ((target, name), axes) in enumerate(zip(targets.items(), panels, strict=True)):
        entries = comparison.entries([target])
        groups = [entries[policy].rows if policy in entries else [] for policy in policies]
        for place, (policy, group) in enumerate(zip(policies, groups, strict=True)):
            axes.boxplot(
                _ratios(group),
                positions=[place],
                orientation="horizontal",
                widths=0.65,
                whis=(5, 95),
                patch_artist=True,
                manage_ticks=False,
                boxprops={"facecolor": colour(policy), "linewidth": 0},
                medianprops={"color": INK},
                flierprops={
                    "marker": ".",
                    "markersize": 3,
                    "markeredgecolor": "none",
                    "markerfacecolor": INK,
                },
            )
        episodes = [episode for group in groups for episode in group]
        axes.set_yticks(
            range(len(policies)), ["" if at % 3 else shortened(policy, 20) for policy in policies]
        )
        axes.set(ylim=(len(policies) - 0.4, -0.6), title=_label(name, episodes))
        ratio_axis(axes, "x", _ratios(episodes).max(initial=1), 7)
    figure.supxlabel(f"competitive ratio, {SPACING}", fontsize=9)
    return figure


@styled()
def profile(comparison: Comparison) -> Picture:
    """The share of all episodes that each policy serves within a given ratio."""
    figure = Picture((9, 3.6), dpi=110, layout="constrained")
    axes, lines, labels = figure.subplots(), [], []
    ratio_axis(axes, "x", _ratios(comparison.episodes).max(initial=1), 14)
    for place, (policy, entry) in enumerate(comparison.entries().items()):
        episodes = entry.rows
        ratios = [1, *np.sort(_ratios(episodes)), axes.get_xlim()[1]]
        shares = np.minimum(np.arange(len(ratios)) / len(episodes), 1)
        lines += axes.step(ratios, shares, DASHES[place // 7 % 3], where="post", color=colour(policy))
        labels.append(_label(policy, episodes))
    axes.set(
        xlabel=f"competitive ratio τ, {SPACING}", ylabel="share of episodes with ratio ≤ τ", ylim=(0, 1.02)
    )
    axes.legend(lines, labels, loc="lower right")
    return figure


@styled()
def against_waterfall(comparison: Comparison) -> Picture | None:
    """Each policy's ratio over Waterfall's, one dot for each episode. None if there is no such pair."""
    entries, waterfall = comparison.entries(), comparison.name_of(WATERFALL)
    if waterfall not in entries or len(entries) == 1:
        return None
    reference = _ratios(entries.pop(waterfall).rows)
    figure, panels = _grid(len(entries), 2.9)
    figure.supxlabel(f"Both axes are {SPACING}.", fontsize=9)
    for (policy, entry), axes in zip(entries.items(), panels, strict=True):
        episodes, ratios = entry.rows, np.concatenate([table.mean(axis=0) for table in entry.ratios])
        for name in "xy":
            ratio_axis(axes, name, max(ratios.max(), reference.max()), 7)
        axes.plot(axes.get_xlim(), axes.get_xlim(), color=FAINT, zorder=1)
        size = 5 if len(ratios) > 100 else 20
        axes.scatter(
            reference, ratios, size, colour(policy), alpha=0.6, linewidths=0, rasterized=len(ratios) > 5000
        )
        axes.set(title=_label(policy, episodes), xlabel="Waterfall's ratio", ylabel="its ratio", box_aspect=1)
    return figure


def _targets(comparison: Comparison) -> dict[str, str]:
    return dict(list(short_names(comparison.manifest["targets"]).items())[:MAX_PANELS])


def _grid(count: int, height: float) -> tuple[Picture, list[Axes]]:
    rows, columns = math.ceil(count / 3), min(count, 3)
    figure = Picture((2.25 * columns + 2.25, 0.3 + rows * height), dpi=110, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _ratios(episodes: list[Row]) -> np.ndarray:
    return np.array([episode["competitive_ratio"] for episode in episodes])


def _label(name: str, episodes: list[Row]) -> str:
    return shortened(name, 32) + ("" if all(episode["opt_exact"] for episode in episodes) else f" {MARK}")
