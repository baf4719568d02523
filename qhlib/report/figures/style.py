"""The one look of every figure: seaborn's paper theme, with a colour for each order type and each method."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

WIDTH = 7.2  # inches: two columns of a journal
INK, GREY = "0.1", "0.5"
DIVERGING = "vlag"
_PALETTE = sns.color_palette("colorblind").as_hex()
COLOURS = {"C": _PALETTE[0], "LO": _PALETTE[2], "MO": _PALETTE[3], "paper": _PALETTE[1], "joint": "#5b3f9e"}
COLOURS["price"] = "0.3"
NAMES = {"C": "cancellations", "LO": "limit orders", "MO": "market orders"}
LAG = "lag $t$ (s)"
PLANTED: dict[str, Any] = {"color": INK, "linestyle": (0, (3, 1.5)), "linewidth": 0.8, "zorder": 4}
PLANTED_POINT: dict[str, Any] = {"color": INK, "marker": "D", "markersize": 4, "mfc": "white", "linestyle": ""}
GUIDE: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1.1}
BAND: dict[str, Any] = {"alpha": 0.15, "linewidth": 0}
SIDES = {"bid": "^", "ask": "v"}

_SETTINGS = {
    **dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize", "legend.fontsize"], 9.5),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], 8.5),
    **dict.fromkeys(["xtick.major.size", "ytick.major.size"], 3),
    **dict.fromkeys(["axes.linewidth", "xtick.major.width", "ytick.major.width"], 0.7),
    **dict.fromkeys(["axes.spines.top", "axes.spines.right", "legend.frameon"], False),
    "mathtext.fontset": "stix",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.formatter.limits": (-4, 5),
    "lines.linewidth": 1.0,
    "lines.markersize": 3.4,
    "lines.markeredgewidth": 0.7,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.3,
    "pdf.fonttype": 42,
}


def new_figure(height: float, width: float = WIDTH, layout: str | None = "constrained") -> Figure:
    sns.set_theme(context="paper", style="ticks", palette="colorblind", font="STIXGeneral", rc=_SETTINGS)
    return plt.figure(figsize=(width, height), layout=layout)


def captioned(figure: Figure, caption: str) -> Figure:
    """The figure, with plain text that `Outputs.figure` sets under it."""
    figure.set_label(" ".join(caption.split()))
    return figure


def colour(event: str) -> str:
    """Of an order type, on either side of the book."""
    return COLOURS[event.partition("_")[0]]


def symbol(event: str) -> str:
    """An event type with its side as a superscript."""
    kind, _, side = event.partition("_")
    return rf"$\mathrm{{{kind}^{side}}}$" if side else kind


def marker(event: str) -> str:
    return SIDES["bid" if event.endswith("_b") else "ask"]


def key(label: str, **line: Any) -> Artist:
    return Line2D([], [], label=label, **line)


def kind_keys() -> list[Artist]:
    return [key(name, color=COLOURS[kind], marker="o") for kind, name in NAMES.items()]


def side_keys() -> list[Artist]:
    return [key(side, color=GREY, marker=mark, linestyle="") for side, mark in SIDES.items()]


def band_key() -> Artist:
    return Patch(label="95% band", color=INK, **BAND)


def curve_keys(simulated: bool) -> list[Artist]:
    """What the marks of a signed curve mean."""
    negative = key("negative", color=GREY, marker="o", mfc="white", linestyle="")
    return [negative, band_key(), key("planted", **PLANTED)] if simulated else [negative, band_key()]


def legend(figure: Figure | SubFigure, keys: Sequence[Artist]) -> None:
    """One legend above all the panels."""
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))


def decades(axis: Axis, most: int = 6) -> None:
    """Ticks of a logarithmic axis. Minor ones and mathtext are slow to draw, so it has none that it can do without."""
    low, high = sorted(axis.get_view_interval())
    narrow = high / low < 30
    axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=9) if narrow else LogLocator(numticks=most))
    axis.set_minor_locator(NullLocator())

    def label(x: float, _: int) -> str:
        low, high = sorted(axis.get_view_interval())  # which a note under the curves may since have widened
        return f"{x:g}" if narrow or (low > 1e-4 and high < 1e4) else power_of_ten(x)

    axis.set_major_formatter(FuncFormatter(label))


def power_of_ten(x: float) -> str:
    return f"${'-' if x < 0 else ''}10^{{{np.log10(abs(x)):z.0f}}}$" if x else "0"


def explain(ax: Axes, reason: str, width: int = 34) -> None:
    """Write in a panel why it is empty or, under what it holds, why that is not to be trusted."""
    box = {"facecolor": "white", "edgecolor": "0.8", "boxstyle": "round,pad=0.35", "linewidth": 0.5}
    sentences = reason.splitlines() if ax.has_data() else [reason[0].upper() + reason[1:]]
    lines = [line for sentence in sentences for line in textwrap.wrap(f"{sentence}.", width)]
    if ax.has_data():
        scale = ax.yaxis.get_transform()
        bottom, top = scale.transform(np.array(ax.get_ylim()))
        room = min(0.05 + 0.085 * len(lines), 0.6)  # of the panel's height
        ax.set_ylim(bottom=scale.inverted().transform(np.array([bottom - (top - bottom) * room / (1 - room)]))[0])
        height, align = 0.04, "bottom"
    else:
        ax.tick_params(which="both", left=False, bottom=False, labelleft=False, labelbottom=False)
        height, align = 0.5, "center"
    text = "\n".join(lines)
    ax.text(0.5, height, text, transform=ax.transAxes, ha="center", va=align, size=8, bbox=box, in_layout=False)
