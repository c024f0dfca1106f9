"""A scene as a picture."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mlapd_gym.pictures.layout import HEIGHT, RING, WIDTH, Layout, arrange
from mlapd_gym.pictures.scene import Scene
from mlapd_gym.pictures.style import FAINT, INK, styled
from mlapd_gym.text import shortened

BAND = 40  # Pixels above the tree for the heading, and below it for the legend.
MAX_LABELS, MAX_NAMES = 400, 16  # The largest trees in which costs, and names, are written.
SERVICE, BOUGHT, INVESTED, DUE = "#0072b2", "#009e73", "#8e44ad", "#b2182b"


def frame(scene: Scene) -> np.ndarray:
    """An RGB image, always of one size. At 72 dots an inch, a point is a pixel."""
    with styled():
        figure = Figure((WIDTH / 72, (HEIGHT + 2 * BAND) / 72), dpi=72, facecolor="white")
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(-BAND, HEIGHT + BAND))
        axes.set_axis_off()
        layout = arrange(scene.tree)
        _draw_tree(axes, scene, layout)
        _draw_falls(axes, scene, layout)
        for node in range(len(scene.tree) if len(scene.tree) <= MAX_LABELS else 0):
            _label(axes, scene, layout, node)
        axes.text(14, HEIGHT + 14, shortened(scene.title, 32), size=15, weight="bold", color=INK)
        axes.text(WIDTH - 14, HEIGHT + 14, scene.heading(), size=14, ha="right", color=INK)
        _draw_legend(axes, bool(scene.prices))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _urgency(slack: Any) -> np.ndarray:
    return colormaps["YlOrRd"](0.1 + 0.55 / (1 + 3 * slack))


def _draw_tree(axes: Axes, scene: Scene, layout: Layout) -> None:
    below, due, sent = scene.tree.order[1:], scene.deadline == scene.now, scene.service
    edges = np.stack([layout.position[below], layout.position[scene.tree.parent[below]]], axis=1)
    thick = np.clip(layout.radius / 4, 1.2, 3.5)
    axes.add_collection(LineCollection(list(edges), colors=FAINT, linewidths=0.8, zorder=0))
    axes.add_collection(
        LineCollection(
            list(edges[sent[below]]), colors=SERVICE, linewidths=thick[below][sent[below]], zorder=1
        )
    )
    faces = np.where(scene.active[:, None] > 0, _urgency(scene.slack), 1.0)
    x, y = layout.position.T
    axes.scatter(
        x,
        y,
        s=(2 * layout.radius) ** 2,
        c=[DUE if is_due else tuple(face) for is_due, face in zip(due, faces, strict=True)],
        edgecolors=np.where(sent, SERVICE, "#999999").tolist(),
        linewidths=np.where(sent, thick * 0.8, 0.6).tolist(),
        zorder=3,
    )
    halo = (2 * (layout.radius[due] + RING - 1)) ** 2
    axes.scatter(x[due], y[due], s=halo, c="none", edgecolors=DUE, linewidths=2, zorder=3)


def _label(axes: Axes, scene: Scene, layout: Layout, node: int) -> None:
    """The cost goes inside the node if it fits, and otherwise just outside."""
    (x, y), radius, cost = layout.position[node], layout.radius[node], scene.tree.cost[node]
    text, write = _short(cost), partial(axes.text, ha="center", va="center_baseline", zorder=5)
    cheaper = bool(scene.prices) and scene.prices[node] < cost
    if radius >= 7:
        ink = "white" if scene.deadline[node] == scene.now else INK
        write(x, y, text, size=min(12, 1.1 * radius, 2.9 * radius / len(text)), color=ink)
        if len(scene.tree) <= MAX_NAMES and scene.tree.ids[node] != str(node):
            name, children = shortened(scene.tree.ids[node].rpartition("/")[2], 10), scene.tree.parent == node
            if (layout.position[children, 1] < y - 2 * radius).any():  # Arrows leave it downward.
                write(x + radius + 9, y + 13 * bool(scene.active[node]), name, size=9, color=INK, ha="left")
            else:
                write(x, y - radius - 22, name, size=9, color=INK)
        if scene.answered and scene.active[node] and not scene.service[node] and len(scene.tree) <= MAX_NAMES:
            write(x + radius + 5, y, "waits", size=12, color=INK, ha="left", style="italic")
        if scene.active[node] > 1:
            write(x + 0.7 * radius, y + radius + 6, f"×{scene.active[node]}", size=9, color=INK)
        if cheaper:
            box = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
            write(
                x,
                y - radius - 8,
                _short(scene.prices[node]),
                size=10,
                color=INVESTED,
                weight="bold",
                bbox=box,
            )
    elif radius >= 2.5:
        angle = -np.pi / 2 if layout.outward is None else layout.outward[node]
        x, y, turn = (
            x + (radius + 10) * np.cos(angle),
            y + (radius + 10) * np.sin(angle),
            (np.degrees(angle) + 90) % 180 - 90,
        )
        text, ink = (_short(scene.prices[node]), INVESTED) if cheaper else (text, INK)
        turn *= layout.outward is not None or len(text) > 2
        write(x, y, text, size=min(9, 2.2 * radius), color=ink, rotation=turn, rotation_mode="anchor")


def _draw_falls(axes: Axes, scene: Scene, layout: Layout) -> None:
    for fall in scene.falls:
        ends = set(fall.bought) - set(scene.tree.parent[list(fall.bought)])
        arrows = [(node, BOUGHT, "-") for node in sorted(ends)] + [
            (node, INVESTED, "--") for node in list(fall.investments)[-1:]
        ]
        for node, ink, dashes in arrows:
            arrow: dict[str, Any] = {
                "arrowstyle": "-|>",
                "connectionstyle": "arc3,rad=0.3",
                "color": ink,
                "linestyle": dashes,
            }
            arrow |= {
                "shrinkA": layout.radius[fall.node],
                "shrinkB": layout.radius[node] + 1,
                "linewidth": 1.4,
            }
            axes.annotate(
                "", layout.position[node], layout.position[fall.node], arrowprops=arrow, size=14, zorder=2
            )


def _draw_legend(axes: Axes, with_falls: bool) -> None:
    def dot(face: Any) -> Line2D:
        return Line2D(
            [], [], linestyle="", marker="o", markersize=11, markerfacecolor=face, markeredgecolor="#999999"
        )

    keys = {"active": dot(_urgency(3.0)), "urgent": dot(_urgency(0.1)), "due": dot(DUE)}
    keys["service"] = Line2D([], [], color=SERVICE, linewidth=3)
    if with_falls:
        keys["a fall buys"] = Line2D([], [], color=BOUGHT)
        keys["invests; new price"] = Line2D([], [], color=INVESTED, linestyle="--")
    axes.legend(
        keys.values(),
        keys.keys(),
        loc="lower center",
        ncols=len(keys),
        fontsize=12,
        columnspacing=1.2,
        handletextpad=0.4,
    )


def _short(value: float) -> str:
    return f"{value:.0f}" if 10 <= value < 1e5 else f"{value:.2g}"
