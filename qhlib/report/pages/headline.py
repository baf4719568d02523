"""The few numbers of a summary that a reader wants first."""

from typing import Any

import pandas as pd

from qhlib.estimation.methods import METHODS

HEADLINE = {
    "count": "Events",
    "price_changes": "Price changes",
    "spectral_radius": "Spectral radius",
    "truncated_radius": "… of shorter lags only",
    "radius_range": "… over baselines and lags",
    "baseline_window": "A base rate for each",
    "base_ratio": "Base ratio",
    "trace_ratio": "Trace ratio",
    "effective_trace_ratio": "Effective trace ratio",
    "trend_p_value": "Trend effect, p-value",
    "spread_tail_exponent": "Spread tail exponent",
}


def headline(summary: pd.DataFrame) -> pd.DataFrame:
    """One row a quantity and one column a method, as text with 95% intervals, for all events together.

    Each is at the longest cut-off, but for the truncated radius, which is at every shorter one.
    """
    summary = summary.astype({"method": object, "event": object}).fillna({"method": "", "event": "all", "cutoff": 0})
    summary = summary[summary["event"] == "all"]
    counts = summary.groupby("quantity")["value"].first()
    baseline = {counts.get("days"): "day", 1: "whole run"}.get(counts.get("baseline_windows", 0), "")
    rows = []
    for quantity, title in HEADLINE.items():
        found = summary[summary["quantity"] == quantity]
        if quantity == "radius_range" and (found["low"] == found["high"]).all():
            continue
        cutoffs = sorted(set(found["cutoff"]))
        if quantity == "truncated_radius":
            cutoffs = [cutoff for cutoff in cutoffs if cutoff < summary["cutoff"].max()]
        else:
            cutoffs = cutoffs[-1:]
        for cutoff in cutoffs:
            numbers = {n.method: _text(n, baseline) for n in found[found["cutoff"] == cutoff].itertuples()}
            numbers = {method: numbers.get(method, numbers.get("", "")) for method in METHODS}
            rows.append({"quantity": title, **numbers, "cut-off": f"{cutoff:g} s" if cutoff else ""})
    return pd.DataFrame(rows)


def _text(number: Any, baseline: str) -> str:
    if pd.isna(number.value):
        return "undetermined"
    match number.quantity:
        case "count" | "price_changes":
            return f"{number.value:,.0f}"
        case "radius_range":
            return f"{number.low:z.3f} to {number.high:z.3f}"
        case "baseline_window":
            return baseline or f"{number.value:,.0f} s"
        case "trend_p_value":
            return f"{number.value:.2g}"
    return f"{number.value:z.3f}" + ("" if pd.isna(number.low) else f" [{number.low:z.3f}, {number.high:z.3f}]")
