"""Functions of the lag on logarithmic axes. Magnitudes are drawn, and negative points are hollow: none is dropped."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qhlib.estimation.kernels import Kernels
from qhlib.market.tape import KINDS
from qhlib.report.estimates import Estimate
from qhlib.report.figures import style

UNITS = {
    "phi": r"\mathrm{s^{-1}}",
    "L": r"\mathrm{s^{-1}\,price^{-1}}",
    "K_d": r"\mathrm{s^{-1}\,price^{-2}}",
    "K": r"\mathrm{s^{-1}\,price^{-2}}",
    "Z": r"\mathrm{s^{-1/2}}",
    "psi": r"\mathrm{s^{-1}}",
}


def kernel_symbol(name: str, effective: bool = False) -> str:
    """In mathtext, without the dollars."""
    if name in ("phi", "psi", "Z"):
        return name if name == "Z" else f"\\{name}"
    return (rf"\bar{{{name[0]}}}" if effective else name[0]) + r"_\mathrm{d}" * (name == "K_d")


def magnitude_label(name: str, effective: bool = False) -> str:
    return f"$|{kernel_symbol(name, effective)}(t)|$  (${UNITS[name]}$)"


def rows(frame: pd.DataFrame, event: str, source: str | None = None) -> pd.DataFrame:
    return frame[(frame.event == event) & (source is None or frame.source == source)]


def planted_curves(planted: Kernels | None, name: str, effective: bool, events: Sequence[str]) -> list[pd.DataFrame]:
    return [] if planted is None else [rows(planted.kernel(name, effective), event) for event in events]


def by_kind(frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The curves of C, LO and MO, under their colours."""
    return {style.COLOURS[kind]: rows(frame, kind) for kind in KINDS}


def log_panel(ax: Axes, curves: Mapping[str, pd.DataFrame], truths: Sequence[pd.DataFrame] = ()) -> bool:
    """Draw curves, given by colour, with their bands and the planted ones. False if all are zero or undefined."""
    limits = magnitude_range([*curves.values(), *truths])
    if limits is None:
        return False
    log_axes(ax, next(iter(curves.values())), limits)
    for colour, curve in curves.items():
        signed_curve(ax, curve, colour, limits[0])
    for truth in truths:
        planted_curve(ax, truth)
    if truths and not any(truth.value.any() for truth in truths):
        ax.text(0.02, 0.98, "planted: zero", transform=ax.transAxes, va="top", size=8, style="italic")
    ax.set_xlabel(style.LAG)
    return True


def magnitude_range(curves: Sequence[pd.DataFrame]) -> tuple[float, float] | None:
    sizes = np.abs(np.concatenate([curve.value for curve in curves]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return (max(sizes.min(), sizes.max() * 1e-11) / 2.5, sizes.max() * 2.5) if len(sizes) else None


def log_axes(ax: Axes, curve: pd.DataFrame, limits: tuple[float, float], ticks: int = 6) -> None:
    lag_axis(ax, curve, ticks)
    ax.set(yscale="log", ylim=limits)
    style.decades(ax.yaxis, ticks)


def lag_axis(ax: Axes, curve: pd.DataFrame, ticks: int = 6) -> None:
    ax.set(xscale="log", xlim=(curve.lag.min() / 1.4, curve.lag_to.max()))
    style.decades(ax.xaxis, ticks)


def signed_curve(ax: Axes, curve: pd.DataFrame, colour: str, floor: float, size: float = 3.4) -> None:
    """Where an interval holds zero, the band runs off the axes, whose lower end is `floor`."""
    lag, value, low, high = (curve[name].to_numpy() for name in ("lag", "value", "low", "high"))
    height = np.where(value == 0, np.nan, np.maximum(np.abs(value), floor))
    nearest = np.maximum(np.maximum(low, -high), floor / 1e4)
    ax.fill_between(lag, nearest, np.maximum(np.maximum(high, -low), floor), color=colour, **style.BAND)
    ax.plot(lag, height, color=colour, linewidth=size / 4)
    for chosen, face in ((value > 0, colour), (value < 0, "white")):
        ax.plot(lag[chosen], height[chosen], "o", color=colour, mfc=face, mec=colour, markersize=size, mew=size / 5)


def planted_curve(ax: Axes, truth: pd.DataFrame) -> None:
    ax.plot(truth.lag, truth.value.abs().where(truth.value != 0), **style.PLANTED)


def slope_guide(ax: Axes, curves: Mapping[str, pd.DataFrame], exponent: Estimate, lags: tuple[float, float]) -> None:
    """The fitted decay, drawn above the curves over the lags at which it was measured."""
    if exponent.doubt:
        ax.text(1, 0.98, "exponent undetermined", transform=ax.transAxes, ha="right", va="top", fontsize=8, color="0.3")
        return
    inside = pd.concat(curves.values()).query("@lags[0] <= lag <= @lags[1]")
    ends = np.array(lags)
    heights = 2.5 * (inside.value.abs() * inside.lag**exponent.value).max() * ends**-exponent.value
    ax.plot(ends, heights, **style.GUIDE)
    ax.set_ylim(top=max(ax.get_ylim()[1], 1.5 * heights.max()))
    middle = np.sqrt(ends.prod()), np.sqrt(heights.prod())
    ax.annotate(f"$t^{{{-exponent.value:.2f}}}$", middle, (3, 3), textcoords="offset points", color="0.3")


def flag_shapes(ax: Axes, notes: Mapping[str, str], width: int) -> None:
    """Write the notes on a panel's curves, given by name, each note once."""
    distinct = dict.fromkeys(filter(None, notes.values()))
    parts = [f"for {', '.join(name for name in notes if notes[name] == note)}: {note}" for note in distinct]
    if parts:
        style.explain(ax, "; ".join(parts), width)
