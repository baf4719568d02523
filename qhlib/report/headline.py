"""The few numbers of a summary that a reader wants first."""

from typing import Any

import pandas as pd

HEADLINE = {
    "count": "Events",
    "price_changes": "Price changes",
    "spectral_radius": "Spectral radius",
    "base_ratio": "Base ratio",
    "trace_ratio": "Trace ratio",
    "effective_trace_ratio": "Effective trace ratio",
    "spread_tail_exponent": "Spread tail exponent",
}
POOLED = ("all", "C", "LO", "MO")


def headline(summary: pd.DataFrame) -> pd.DataFrame:
    """One row a quantity and one column a method, as text with 95% intervals, at the longest cut-off."""
    summary = summary.astype({"method": object, "event": object}).fillna({"method": "", "event": "all", "cutoff": 0})
    rows = []
    for quantity, title in HEADLINE.items():
        found = summary[summary["quantity"] == quantity]
        found = found[found["cutoff"] == found["cutoff"].max()]
        for event in POOLED[:1] if quantity == "count" else POOLED:
            numbers = found[found["event"] == event]
            if len(numbers):
                cutoff = numbers["cutoff"].iloc[0]
                row = {
                    "quantity": title if event == "all" else f"{title}, {event}",
                    "cut-off": f"{cutoff:g} s" if cutoff else "",
                }
                rows.append(row | {number.method or "measured": _interval(number) for number in numbers.itertuples()})
    return pd.DataFrame(rows, columns=["quantity", "cut-off", "measured", "paper", "joint"], dtype=object).fillna("")


def _interval(number: Any) -> str:
    if pd.isna(number.value):
        return "undetermined"
    if number.quantity in ("count", "price_changes"):
        return f"{number.value:,.0f}"
    return f"{number.value:.3f}" + ("" if pd.isna(number.low) else f" [{number.low:.3f}, {number.high:.3f}]")
