"""Do planted kernels come back? Sixty million-event days of each of six markets: `python -m benchmarks.recovery`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import qhlib
from benchmarks.common import NO_FEEDBACK, eurostoxx, show
from qhlib.results.planted import planted
from qhlib.simulation.book import build_market

MARKETS = {
    "Feedback, outside price": {"price": "outside"},
    "Feedback, outside price without clustering": {"price": "outside", "clustering": 0},
    "Feedback, price made by the book": {},
    "No feedback, outside price": {"price": "outside", **NO_FEEDBACK},
    "No feedback, price made by the book": NO_FEEDBACK,
    "No feedback, price moved by market orders": {"price": "outside", **NO_FEEDBACK},
}
OVERALL = ("effective_trend_ratio", "hawkes_exponent")
KEYS = ["quantity", "event", "cutoff"]


def moved_by_market_orders(day: qhlib.Day, rng: np.random.Generator) -> qhlib.Day:
    """One market order in fifteen moves the price a tick in its own direction."""
    moves = np.isin(day.event_types, (2, 3)) & (rng.random(len(day.event_types)) < 1 / 15)
    return replace(day, price_times=day.event_times[moves], price_changes=2.0 * day.event_types[moves] - 5)


def rows(name: str, shapes: list[list[str]]) -> Iterator[list[str]]:
    market = build_market(eurostoxx(days=60, **MARKETS[name]))
    days = market.days()
    if "market orders" in name:
        rng = np.random.default_rng(0)
        days = [moved_by_market_orders(day, rng) for day in days]
    fits = [qhlib.calibrate(days, method, 1000.0) for method in ("paper", "joint")]
    tables = [fit.summary().set_index(KEYS).sort_index() for fit in fits]
    truth = planted(market, fits[0].measured)
    true = truth.summary().set_index(KEYS).value
    for quantity in ("spectral_radius", "base_ratio", "trace_ratio", "effective_trace_ratio", *OVERALL):
        for event in ["all"] if quantity in ("spectral_radius", *OVERALL) else ["C", "LO", "MO"]:
            key = quantity, event, 1000.0
            cells = [f"{t.value[key]:.3f} ± {t.high[key] - t.value[key]:.3f}" for t in tables]
            yield [quantity, event, f"{true[key]:.3f}", *cells]
    for kernel in ("L", "Z", "psi") if name.startswith("Feedback") else ():
        # The paper reads its shapes off the effective kernels.
        pairs = [
            (fit.kernel(kernel, fit.method == "paper"), truth.kernel(kernel, fit.method == "paper")) for fit in fits
        ]
        shapes.append([name, kernel, *(cell for pair in pairs for cell in agreement(*pair))])


def agreement(estimate: pd.DataFrame, truth: pd.DataFrame) -> list[str]:
    """The cosine between the two curves of C, LO and MO, with each bin weighted by its width; the bins in band."""
    pooled = estimate.event.isin(["C", "LO", "MO"])
    x, y = (frame.value[pooled] * np.sqrt(frame.lag_to - frame.lag_from)[pooled] for frame in (estimate, truth))
    inside = truth.value[pooled].between(estimate.low[pooled], estimate.high[pooled])
    return [f"{x @ y / np.sqrt((x @ x) * (y @ y)):.3f}", f"{inside.sum()}/{len(inside)}"]


def main() -> None:
    shapes: list[list[str]] = []
    for name in MARKETS:
        show(name, ["Quantity", "Event", "Planted", "paper", "joint"], rows(name, shapes))
    show("Shapes", ["Market", "Kernel", "paper: cosine", "in band", "joint: cosine", "in band"], shapes)


if __name__ == "__main__":
    main()
