"""The few numbers of a summary that a reader wants first."""

from typing import Any

import pandas as pd

from qhlib.estimation.methods import METHODS

HEADLINE = {
    "count": "Events",
    "price_changes": "Price changes",
    "spectral_radius": "Spectral radius",
    "base_ratio": "Base ratio",
    "trace_ratio": "Trace ratio",
    "effective_trace_ratio": "Effective trace ratio",
    "spread_tail_exponent": "Spread tail exponent",
}


def headline(summary: pd.DataFrame) -> pd.DataFrame:
    """One row a quantity and one column a method, as text with 95% intervals: all events, at the longest cut-off."""
    summary = summary.astype({"method": object, "event": object}).fillna({"method": "", "event": "all", "cutoff": 0})
    rows = []
    for quantity, title in HEADLINE.items():
        found = summary[(summary["quantity"] == quantity) & (summary["event"] == "all")]
        if len(found):
            cutoff = found["cutoff"].max()
            numbers = {n.method: _interval(n) for n in found[found["cutoff"] == cutoff].itertuples()}
            numbers = {method: numbers.get(method, numbers.get("", "")) for method in METHODS}
            rows.append({"quantity": title, **numbers, "cut-off": f"{cutoff:g} s" if cutoff else ""})
    return pd.DataFrame(rows)


def _interval(number: Any) -> str:
    if pd.isna(number.value):
        return "undetermined"
    if number.quantity in ("count", "price_changes"):
        return f"{number.value:,.0f}"
    return f"{number.value:.3f}" + ("" if pd.isna(number.low) else f" [{number.low:.3f}, {number.high:.3f}]")
