"""A few minutes of a market: its price, its events, and what the fitted model says drove them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qhlib.market.day import Day
from qhlib.market.tape import EVENTS
from qhlib.report.figures import style

SHORTEST, FEWEST_EVENTS = 180.0, 100  # the default window lasts so many seconds, or longer to expect so many events
STEPS = 90
_PARTS = {"base": "0.8", "events": "#9fb8cf", "volatility": style.COLOURS["MO"], "trend": style.COLOURS["joint"]}


def eventful_window(day: Day, cutoff: float) -> tuple[float, float]:
    """The start and end of a few minutes that hold the day's sharpest move, after the cut-off if the day allows."""
    length = min(max(SHORTEST, FEWEST_EVENTS * day.duration / max(len(day.event_times), 1)), day.duration)
    earliest = min(cutoff, day.duration - length)
    starts = np.linspace(earliest, day.duration - length, 2000)
    price = np.concatenate([[0], np.cumsum(day.price_changes)])
    before, after = (price[np.searchsorted(day.price_times, starts + share * length)] for share in (0.3, 0.5))
    start = float(starts[np.argmax(np.abs(after - before).round(9))])
    return start, min(start + length, day.duration)


def window(day: Day, parts: pd.DataFrame, start: float, end: float, doubt: str) -> Figure:
    """`parts` is `Fit.intensity` in equal steps from `start` to `end`, and `doubt` why its price terms are unsure."""
    figure = style.new_figure(5.6)
    price, raster, whole, feedback = figure.subplots(4, 1, sharex=True, height_ratios=(1, 1, 1.3, 1.1))
    rates = parts.groupby("time")[[*_PARTS, "total"]].sum()
    edges = np.linspace(start, end, len(rates) + 1)
    _price(price, day, start, end)
    _raster(raster, day, start, end)

    whole.set(title="(c) Rate of all events", ylabel="events / s")
    whole.stairs(rates["base"], edges, fill=True, color=_PARTS["base"], label="base rate")
    excited = rates["base"] + rates["events"]
    whole.stairs(excited, edges, baseline=rates["base"], fill=True, color=_PARTS["events"], label="earlier events")
    whole.stairs(rates["total"], edges, baseline=None, color=style.INK, linewidth=0.7, label="whole model")
    observed = np.histogram(day.event_times, edges)[0] / np.diff(edges)
    whole.plot((edges[:-1] + edges[1:]) / 2, observed, ".", color=style.INK, mew=0, markersize=4, label="observed")

    feedback.set(title="(d) The part due to price changes", ylabel="events / s", xlim=(start, end))
    feedback.set_xlabel("time from the day's start (rescaled s)")
    feedback.axhline(0, color=style.GREY, linewidth=0.5)
    for name in ("volatility", "trend"):
        feedback.stairs(rates[name], edges, baseline=None, color=_PARTS[name], linewidth=1.1, label=name)
    if doubt:
        feedback.set_title(f"not to be trusted: {doubt}", loc="right", size=8, style="italic")
    style.legend(figure, [*whole.get_legend_handles_labels()[0], *feedback.get_legend_handles_labels()[0]])
    figure.align_ylabels()
    return figure


def _price(ax: Axes, day: Day, start: float, end: float) -> None:
    inside = (day.price_times >= start) & (day.price_times < end)
    levels = np.concatenate([[0], np.cumsum(day.price_changes[inside])])
    ax.stairs(levels, [start, *day.price_times[inside], end], baseline=None, color=style.INK, linewidth=0.9)
    ax.set(title="(a) Surprise price", ylabel="change (price)")
    ax.use_sticky_edges = False


def _raster(ax: Axes, day: Day, start: float, end: float) -> None:
    inside = (day.event_times >= start) & (day.event_times < end)
    times, types = day.event_times[inside], day.event_types[inside]
    for row, event in enumerate(EVENTS):
        own = times[types == row]
        opacity = float(np.clip(300 / max(len(own), 1), 0.05, 1))  # so that a busy row still shows its bursts
        rows, colour = np.full(len(own), row), style.colour(event)
        ax.plot(own, rows, "|", color=colour, markersize=6, mew=0.6, alpha=opacity, rasterized=len(own) > 5000)
    ax.set_yticks(range(6), list(map(style.symbol, EVENTS)), size=7.5)
    ax.set(title="(b) Events", ylim=(5.6, -0.6))
