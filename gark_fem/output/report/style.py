"""The look of the charts, and their files."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from math import ceil
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gark_fem.text import printable

# This is Okabe and Ito's palette, which suits readers with colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, GREY, FAINT = "#1c2430", "#7b8592", "#e3e6ea"
WIDTH = 5.0  # So many inches are half of the page on a desktop, and still legible on a phone.
LONGEST_LABEL = 28

_SETTINGS = {
    "text.parse_math": False,
    "font.size": 9.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "gark-fem",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the report's style in place of the user's settings. Make and save figures inside."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def short(name: str, longest: int = LONGEST_LABEL) -> str:
    text = printable(name)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def tick(value: float, position: float) -> str:
    """Return a tick label that needs no offset or factor beside the axis."""
    if 1000 <= value < 1e7:
        return f"{value:,.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.4g}").replace("-", "−")


def line_style(k: int) -> dict[str, Any]:
    """Return the style of the k-th physics or field, which is the same in every chart."""
    rounds, colour = divmod(k, len(PALETTE))
    return {"color": PALETTE[colour], "linestyle": ("-", "--", ":", "-.")[rounds % 4]}


def stacked(
    heights: Sequence[float], legend: Sequence[str], shared: bool = True
) -> tuple[Figure, Sequence[Axes]]:
    """Return a figure and its axes, above one another and under room for a legend of these names.

    The margins are fixed, since an automatic layout would double the time of a figure.
    """
    top = 0.35 + 0.22 * ceil(len(legend) / _columns(legend))
    gap, bottom = 0.45 if shared else 0.85, 0.5
    total = top + sum(heights) + gap * (len(heights) - 1) + bottom
    figure = Figure(figsize=(WIDTH, total))
    spacing = gap * len(heights) / sum(heights)
    figure.subplots_adjust(0.16, bottom / total, 0.96, 1 - top / total, hspace=spacing)
    axes = figure.subplots(len(heights), sharex=shared, squeeze=False, height_ratios=heights)
    for each in axes[:, 0]:
        each.grid(axis="y")
        each.yaxis.set_major_formatter(tick)
        each.locator_params(axis="y", nbins=4)
    return figure, list(axes[:, 0])


def add_legend(figure: Figure, handles: Sequence[Artist], names: Sequence[str]) -> None:
    labels = [short(name) for name in names]
    figure.legend(handles, labels, loc="upper right", ncols=_columns(names), borderaxespad=0.2)


def _columns(legend: Sequence[str]) -> int:
    widest = max((len(short(name)) for name in legend), default=0)
    return int(WIDTH // (0.65 + 0.07 * widest))


def rendered(figure: Figure, kind: str) -> bytes:
    figure.savefig(file := BytesIO(), format=kind)
    return file.getvalue()
