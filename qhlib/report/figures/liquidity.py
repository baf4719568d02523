"""Figures 5 and 6: what price feedback does to liquidity, and the spread."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter

from qhlib.report.estimates import MARK, NO_PRICE, Estimate, Numbers
from qhlib.report.figures import curves, style

TERMS = {"quadratic": "total", "volatility": "volatility", "trend": "trend"}
_SHADES = ("0.45", "#9fb8cf", "#d9b38c")
_LEGEND, _ROW = 0.35, 2.4  # inches
_STACK = ("LO", "C", "MO")
_MULTIPLES = {0.5: ("½", "#86bbd8"), 1.0: ("1", style.COLOURS["C"]), 2.0: ("2", "#17324d")}
_SIGNALS = {
    "trend": ("(b) Square trend", r"$C_\mu(\tau)$"),
    "volatility": ("(c) Square volatility", r"$C_\sigma(\tau)$"),
    "relative_trend": ("(d) Trend over volatility", r"$C_\mathcal{T}(\tau)$"),
}


def contributions(markets: Mapping[str, Numbers]) -> Figure:
    """A row for each market, given by its label, since their volumes need not share a unit."""
    height = _LEGEND + _ROW * len(markets)
    figure = style.new_figure(height, layout=None)
    for k, (label, numbers) in enumerate(markets.items()):
        top = height - _LEGEND - _ROW * k
        frame = {"top": (top - 0.48) / height, "bottom": (top - _ROW + 0.55) / height, "left": 0.09, "right": 0.99}
        note = _contribution_row(figure.subplots(1, 3, gridspec_kw=frame | {"wspace": 0.45}), numbers)
        title = f"{textwrap.shorten(label, 90)}, lags up to {numbers.cutoff:g} s"
        figure.text(0.01, (top - 0.17) / height, title, weight="bold", parse_math=False)
        figure.text(0.01, (top - _ROW + 0.15) / height, note, size=8, color="0.3")
    keys: list[Artist] = [Patch(color=style.COLOURS[kind], label=style.NAMES[kind]) for kind in _STACK]
    keys.append(Patch(facecolor=style.GREY, edgecolor="white", hatch="////", label="negative"))
    if any(numbers.simulated for numbers in markets.values()):
        keys.append(style.key("planted", **style.PLANTED_POINT))
    style.legend(figure, keys)
    return figure


def spread(survival: pd.DataFrame, correlations: pd.DataFrame, numbers: Numbers, levels: int) -> Figure:
    """(a) The spread's survival function, and (b) to (d) its correlations with past and future signals."""
    figure = style.new_figure(5.3)
    tail, *others = figure.subplots(2, 2).flat
    _survival(tail, survival, numbers, levels)
    for ax, (signal, (title, label)) in zip(others, _SIGNALS.items(), strict=True):
        ax.set(title=title, ylabel=label, xlabel=r"lag $\tau$ (s); the signal comes first where $\tau<0$")
        _correlation(ax, correlations[correlations.signal == signal], numbers.doubt(f"{signal}_spread_asymmetry"))
    if drawn := [ax for ax in others if ax.has_data()]:
        drawn[0].legend(fontsize=8, loc="upper right")
    return figure


def _contribution_row(axes: np.ndarray, numbers: Numbers) -> str:
    """Draws one market, and returns its footnote."""
    volumes, shares, flux = axes
    volumes.set(title="(a) Volume brought about", ylabel="volume / s")
    shares.set(title="(b) By order type", ylabel="share (%)")
    flux.set(title=r"(c) Net flux $J_{\bar K}$", ylabel="volume / s")
    if np.isnan(numbers("quadratic_flux").value) or numbers.doubt("quadratic_flux"):
        for ax in axes:
            style.explain(ax, numbers.doubt("quadratic_flux") or "order sizes are unknown", width=22)
        return ""
    totals = [numbers(f"{term}_volume") for term in TERMS]
    _bars(volumes, totals)
    _shares(shares, numbers, totals)
    _bars(flux, [numbers(f"{term}_flux") for term in TERMS])
    reasons = dict.fromkeys(total.doubt or "shares of a total that may be zero" for total in totals if not total.sign)
    return f"{MARK} Undetermined: {'; '.join(reasons)}." if reasons else ""


def _bars(ax: Axes, estimates: list[Estimate]) -> None:
    for x, (estimate, shade) in enumerate(zip(estimates, _SHADES, strict=True)):
        if not estimate.doubt:
            ax.bar(x, estimate.value, 0.62, color=shade, linewidth=0)
            ax.vlines(x, estimate.low, estimate.high, color=style.INK, linewidth=0.9)
        ax.plot(x + 0.16, estimate.planted, **style.PLANTED_POINT)
    if ax.patches:
        ax.axhline(0, color=style.INK, linewidth=0.6)
    else:
        ax.set_yticks([])
    if not 0.005 < np.abs(ax.get_ylim()).max() < 5000:
        ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    _name_terms(ax, [bool(estimate.doubt) for estimate in estimates])


def _shares(ax: Axes, numbers: Numbers, totals: list[Estimate]) -> None:
    """Of the sum of magnitudes, so that a negative part keeps its place."""
    for x, (term, total) in enumerate(zip(TERMS, totals, strict=True)):
        values, planted = np.array([(e.value, e.planted) for e in (numbers(f"{term}_volume", k) for k in _STACK)]).T
        heights = 100 * np.abs(values) / (np.abs(values).sum() or np.nan)
        for kind, value, height, top in zip(_STACK, values, heights, heights.cumsum(), strict=True):
            look: dict[str, Any] = {"color": style.COLOURS[kind], "hatch": "////" if value < 0 else ""}
            look["alpha"] = 1 if total.sign else 0.3
            ax.bar(x, height, 0.62, bottom=top - height, edgecolor="white", linewidth=0.4, **look)
        ax.plot(x + 0.16, 100 * planted[0] / (np.abs(planted).sum() or np.nan), **style.PLANTED_POINT)
    ax.axhline(50, color=style.INK, linewidth=0.7, linestyle=":")
    ax.set(ylim=(0, 100), yticks=[0, 25, 50, 75, 100])
    _name_terms(ax, [not total.sign for total in totals])


def _name_terms(ax: Axes, marked: list[bool]) -> None:
    names = [name + MARK if mark else name for name, mark in zip(TERMS.values(), marked, strict=True)]
    ax.set_xticks(range(3), names)
    ax.set_xlim(-0.55, 2.55)


def _survival(ax: Axes, survival: pd.DataFrame, numbers: Numbers, levels: int) -> None:
    title = "(a) Effective spread" if levels > 1 else "(a) Quoted spread (the book has one level)"
    ax.set(title=title, xlabel="spread $S$ (ticks)", ylabel="share of time wider than $S$")
    seen = survival[(survival.value > 0) & ((survival.multiple == 1) | (levels > 1))]
    if seen.empty:
        style.explain(ax, "the spread never varies, so it has no tail")
        return
    floor = seen.value.min() / 4
    ax.set(xscale="log", yscale="log", ylim=(floor, 1.6), xlim=(seen.spread.min() / 1.15, seen.spread.max() * 2))
    for multiple, curve in seen.groupby("multiple"):
        name, colour = _MULTIPLES[multiple]
        label = rf"{name} × $V_\mathrm{{best}}$" if levels > 1 else "measured"
        ax.fill_between(curve.spread, curve.low.clip(lower=floor), curve.high, color=colour, **style.BAND)
        ax.plot(curve.spread, curve.value, "o-", color=colour, label=label, markersize=3.4 if len(curve) < 30 else 2)
    if np.isnan(numbers("spread_tail_exponent").value):
        style.explain(ax, numbers("spread_tail_exponent").doubt)
    else:
        _tails(ax, seen[seen.multiple == 1], numbers)
    style.decades(ax.xaxis)
    style.decades(ax.yaxis)
    ax.legend(fontsize=8, loc="best", labelspacing=0.25)


def _tails(ax: Axes, curve: pd.DataFrame, numbers: Numbers) -> None:
    start, stop = numbers("spread_tail_from").value, numbers("spread_tail_to").value
    exponent, rate = numbers("spread_tail_exponent"), numbers("spread_exponential_rate").value
    spreads, level = np.geomspace(start, stop, 50), np.interp(start, curve.spread, curve.value)
    ax.axvspan(start, stop, color="0.95", zorder=0, linewidth=0)
    label = f"$S^{{{-exponent.value:.1f}}}$" + (" (undetermined)" if exponent.doubt else "")
    ax.plot(spreads, level * (spreads / start) ** -exponent.value, "--", color=style.COLOURS["MO"], label=label)
    ax.plot(spreads, level * np.exp(-rate * (spreads - start)), ":", color=style.INK, label="exponential")


def _correlation(ax: Axes, curve: pd.DataFrame, doubt: str) -> None:
    if curve.value.isna().all():
        style.explain(ax, NO_PRICE if doubt == NO_PRICE else "the spread or the signal never varies in the sample")
        return
    if doubt or not curves.stands_out(curve):
        style.explain(ax, f"nothing to show: {doubt or curves.NOISE}")
        return
    future = (curve.lag >= 0).to_numpy()
    ax.axhline(0, color=style.GREY, linewidth=0.5)
    ax.axvline(0, color=style.GREY, linewidth=0.5)
    ax.fill_between(curve.lag, curve.low, curve.high, color=style.COLOURS["C"], **style.BAND)
    ax.plot(curve.lag, curve.value, color=style.COLOURS["C"], label="measured")
    ax.plot(-curve.lag[future], curve.value[future], color=style.COLOURS["MO"], lw=0.7, label=r"$\tau>0$, mirrored")
    ax.margins(x=0)
