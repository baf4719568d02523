"""The tables of docs/real-markets.md: `python -m benchmarks.real [STUDY]`, with QHLIB_SAMPLES set.

Give the folder that `python -m docs.tools.real_markets --study` worked in, and its cache is used.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import qhlib
from benchmarks.common import show
from docs.tools.real_markets import MARKETS, added
from qhlib.estimation.terms.book import CONTROLS
from qhlib.study.workers.executors import Executor


def row_of(summary: pd.DataFrame, quantity: str, event: str = "all") -> pd.Series:
    rows = summary[(summary.quantity == quantity) & (summary.event == event)]
    return rows.sort_values("cutoff").iloc[-1]


def cell(row: pd.Series, factor: float = 1.0, digits: int = 1) -> str:
    value, low, high = (f"{factor * x:z.{digits}f}" for x in (row.value, row.low, row.high))
    return value if np.isnan(row.low) else f"{value} [{low}, {high}]"


def halves(fit: qhlib.Fit) -> Iterator[qhlib.Fit]:
    blocks = fit._estimator.blocks
    for some in (blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]):
        yield qhlib.Fit(some, fit.grids, "joint", baseline=fit.baseline)


def column(summary: pd.DataFrame, fit: qhlib.Fit) -> Iterator[tuple[str, str]]:
    """Fluxes are in percent of the limit orders' volume, and ratios in percent of all events."""
    paper, summary = summary[summary.method == "paper"], summary[summary.method != "paper"]
    for quantity in ("days", "count", "price_changes"):
        yield quantity, f"{row_of(summary, quantity).value:,.0f}"
    for quantity in ("one_tick_share", "tie_share"):
        yield quantity, f"{row_of(summary, quantity).value:.0%}"
    yield "baseline", str(fit.baseline)
    percent = 100 * row_of(summary, "direct_flux_ratio").value / row_of(summary, "direct_flux").value
    yield "direct_flux_ratio", cell(row_of(summary, "direct_flux_ratio"), 100)
    yield "prompt_flux_ratio", cell(row_of(summary, "prompt_flux_ratio"), 100)
    for quantity in ("direct_trend_flux", "direct_volume_flux", "quadratic_flux"):
        yield quantity, cell(row_of(summary, quantity), percent)
    for number, half in enumerate(halves(fit), start=1):
        yield f"flux, half {number}", cell(row_of(half.summary(), "direct_flux_ratio"), 100)
        yield f"trend_p_value, half {number}", f"{row_of(half.summary(), 'trend_p_value').value:.2g}"
    refits = fit.robustness().query("period == 0 and lag == @fit.cutoff")
    refits = refits[refits.chosen | (refits.controls != "book")].set_index(["quantity", "controls"])
    for quantity, factor, digits in (
        ("direct_flux", percent, 1),
        ("trace_ratio", 100, 1),
        ("leading_eigenvalue", 1, 2),
    ):
        for controls in CONTROLS:
            yield f"{quantity}, noise alone: {controls}", cell(refits.loc[quantity, controls], factor, digits)
    for quantity in ("trace_ratio", "prompt_trace_ratio", "trend_ratio", "base_ratio"):
        yield quantity, cell(row_of(summary, quantity), 100)
    for kind in fit.types.kinds:
        yield f"trace_ratio of {kind}", cell(row_of(summary, "trace_ratio", kind), 100)
    yield "trend_p_value", f"{row_of(summary, 'trend_p_value').value:.2g}"
    for quantity in ("leading_eigenvalue", "radius_range", "trend_exponent", "spread_tail_exponent"):
        yield quantity, cell(row_of(summary, quantity), digits=2)
    yield "trend_spread_asymmetry", cell(row_of(summary, "trend_spread_asymmetry"), digits=3)
    yield "paper: spectral_radius", cell(row_of(paper, "spectral_radius"), digits=2)
    yield "paper: direct_flux_ratio", cell(row_of(paper, "direct_flux_ratio"), 100)


def main(study: str = "") -> None:
    if "QHLIB_SAMPLES" not in os.environ:
        print("\nSet QHLIB_SAMPLES to remake the results on real markets.")
        return
    samples = Path(os.environ["QHLIB_SAMPLES"]).resolve()
    with tempfile.TemporaryDirectory() as scratch, Executor() as executor:
        runs = {name: added(samples, name, Path(study or scratch).resolve(), executor) for name in MARKETS}
        table = pd.DataFrame({name: dict(column(run.summary(), run.fit("joint"))) for name, run in runs.items()})
        show("Each stock", ["", *table], table.itertuples())
        gulf = {name: run.fit("joint") for name, run in runs.items() if MARKETS[name].pooled}
    groups = {"all six": list(gulf.values()), "held out": [gulf[name] for name in ("eand", "modon", "parkin")]}
    for name, fits in zip(("first half", "second half"), zip(*map(halves, gulf.values()), strict=True), strict=True):
        groups[name] = list(fits)
    quantities = ["direct_flux_ratio", "prompt_flux_ratio", "trace_ratio", "trend_ratio", "leading_eigenvalue"]
    pooled = {name: qhlib.pool(fits, quantities) for name, fits in groups.items()}
    rows = ([name, *(cell(row_of(frame, each), 100) for each in quantities)] for name, frame in pooled.items())
    show("The Gulf stocks pooled, in percent", ["", *quantities], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
