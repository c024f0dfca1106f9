"""The look that all pictures share. Importing this loads matplotlib."""

import colorsys
import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

INK, FAINT = "#222222", "#c8c8c8"
POLICY_COLOURS = {
    "noadd": "#888888",
    "double": "#e69f00",
    "waterfall": "#0072b2",
    "serve-all": "#cc79a7",
    "horizon": "#56b4e9",
    "forecast": "#009e73",
    "pretrained": "#d55e00",
    "forecast:paced": "#00583f",
    "pretrained:v1": "#8c6d31",
    "pretrained:v2": "#b2182b",
    "best-online": INK,
    "shielded:pretrained": "#7b3294",
}
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # A "$" in a user's name stays a dollar sign.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "mlapd",
    "pdf.fonttype": 42,  # Journals refuse the default type.
}
USERS_OWN = ("backend", "interactive", "font.family", "font.sans-serif", "font.serif", "date.epoch")
SPACING = "spaced as log(ratio − 0.9)"  # Every figure with a `ratio_axis` says so.
RATIO_TICKS = (1, 1.05, 1.1, 1.2, 1.3, 1.5, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000, 10_000)


def colour(policy: str) -> str:
    """It follows from the name alone, so a policy has one colour in every picture."""
    hue, shade = divmod(zlib.crc32(policy.encode(errors="replace")) % 3600, 10)
    return POLICY_COLOURS.get(policy) or to_hex(colorsys.hsv_to_rgb(hue / 360, 0.85, 0.45 + shade / 25))


@contextmanager
def styled() -> Iterator[None]:
    """Of a user's own matplotlib settings, only the fonts apply."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key not in USERS_OWN}
    with matplotlib.rc_context(defaults | STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Picture(Figure):
    """A figure that keeps its style wherever it is saved, and shows itself in a notebook."""

    @styled()
    def savefig(self, *arguments: Any, **options: Any) -> None:
        super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return encode(self, "png")


def encode(figure: Figure, kind: str) -> bytes:
    """The figure as "png", "svg" or "pdf": the same bytes on every run."""
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format=kind, metadata={"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    )
    return buffer.getvalue()


def ratio_axis(axes: Axes, name: str, top: float, most: int = 9) -> None:
    """Make the axis "x" or "y" one of ratios, from 1 to `top`. It is logarithmic in the excess over 0.9, so
    that a poor policy leaves room for the good ones."""
    top = 0.9 + (max(top, 1.1) - 0.9) * 1.08
    ticks, last = [1.0], 0.1
    for tick in RATIO_TICKS:
        if tick <= top and np.log((tick - 0.9) / last) >= np.log((top - 0.9) / 0.1) / most:
            ticks, last = [*ticks, tick], tick - 0.9
    scale = lambda ratio: np.log(np.maximum(ratio - 0.9, 1e-9)), lambda place: np.exp(place) + 0.9
    getattr(axes, f"set_{name}scale")("function", functions=scale)
    getattr(axes, f"set_{name}ticks")(ticks, [f"{tick:g}" for tick in ticks])
    getattr(axes, f"set_{name}lim")(0.997, top)
    axes.grid(axis=name, color="#ececec")  # type: ignore[arg-type]
    axes.set_axisbelow(True)
