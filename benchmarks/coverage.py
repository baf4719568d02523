"""How often do 95% intervals hold the truth? Many small markets: `python -m benchmarks.coverage [REPLICATIONS]`."""

import datetime as dt
import sys
from dataclasses import replace
from functools import partial

import pandas as pd

import qhlib
from benchmarks.common import show
from qhlib.estimation.moments.covariances import Covariances
from qhlib.resampling import total
from qhlib.results.planted import planted
from qhlib.simulation.book import Market, build_market
from qhlib.simulation.settings import SimulationSettings
from qhlib.study.workers.executors import Executor

CUTOFF = 100.0
DESIGNS = {
    "Outside price, 20 days of an hour": {"price": "outside", "days": 20, "duration": 3600},
    "Book price, 20 days of an hour": {"price": "book", "days": 20, "duration": 3600},
    "Book price, one day of 8.5 hours": {"price": "book", "days": 1, "duration": 30_600},
}
QUANTITIES = ["spectral_radius", "base_ratio", "trace_ratio", "effective_trace_ratio", "L", "Z", "psi"]
KEYS = ["quantity", "event", "lag_to"]


def estimates(kernels: qhlib.Fit) -> pd.DataFrame:
    """The radius, then ratios and kernels for C, LO and MO."""
    summary = kernels.summary()
    frame = pd.concat(
        [summary[summary.cutoff == CUTOFF].assign(lag_to=CUTOFF)]
        + [kernels.kernel(name).assign(quantity=name) for name in ("L", "Z", "psi")]
    )
    wanted = frame.event.isin(["C", "LO", "MO"]) | (frame.quantity == "spectral_radius")
    return frame[wanted & frame.quantity.isin(QUANTITIES)][[*KEYS, "value", "low", "high"]]


def replicate(market: Market, number: int) -> tuple[pd.DataFrame, Covariances]:
    """Both methods on days of their own, since a day's seed is its date."""
    first = dt.date(2000, 1, 3) + dt.timedelta(weeks=5 * number)
    days = replace(market, settings=market.settings.model_copy(update={"first_date": first})).days()
    fits = [qhlib.calibrate(days, method, CUTOFF, jobs=1) for method in ("paper", "joint")]
    frame = pd.concat([estimates(fit).assign(method=fit.method) for fit in fits])
    return frame, Covariances(fits[0].measured.moments, fits[0].grids)


def coverage(design: str, replications: int, executor: Executor) -> pd.Series:
    market = build_market(SimulationSettings(memory=CUTOFF, queue_size=150, opening_size=70, **DESIGNS[design]))
    results = list(executor.map(partial(replicate, market), range(replications), design))
    # The truth takes its means from all the replications together: it must not follow one sample's luck.
    truths = {}
    for grids in {cov.grids for _, cov in results}:
        pooled = total(cov.moments for _, cov in results if cov.grids == grids)
        truths[grids] = estimates(planted(market, Covariances(pooled, grids)))
    both = pd.concat([frame.merge(truths[cov.grids], on=KEYS, suffixes=("", "_true")) for frame, cov in results])
    return both.value_true.between(both.low, both.high).groupby([both.method, both.quantity]).mean()


def main(replications: int = 60) -> None:
    with Executor() as executor:
        shares = {design: coverage(design, replications, executor) for design in DESIGNS}
    rows = [
        [design, method, *(f"{share[method, quantity]:.0%}" for quantity in QUANTITIES)]
        for method in ("joint", "paper")
        for design, share in shares.items()
    ]
    show(f"Coverage over {replications} replications", ["Market", "Method", *QUANTITIES], rows)


if __name__ == "__main__":
    from benchmarks import coverage as importable  # workers find `replicate` by its module's name

    importable.main(*map(int, sys.argv[1:]))
