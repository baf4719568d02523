"""`joint` on markets that break its assumptions: `python -m benchmarks.rough [PART [RUNS]]`.

The parts are recovery, coverage, placebos and clocks, of which the last needs QHLIB_SAMPLES. Every fit is
`qhlib.calibrate(days, "joint", cutoff)`, with nothing else set. Recovery holds the book fixed, but on a placebo, whose
price is not its book's. The other parts are given no book.
"""

import datetime as dt
import os
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import qhlib
from benchmarks.common import NO_FEEDBACK, show
from qhlib.notes.fits import radius_depends_on_baseline, radius_from_long_lags
from qhlib.results.planted import planted
from qhlib.simulation.book import Market, build_market
from qhlib.simulation.settings import SimulationSettings
from qhlib.study.workers.executors import Executor

# Thirty days of seven hours, at seven events a second.
MARKET = {
    "days": 30,
    "duration": 25_200,
    "rate": (1.5, 1.5, 0.5),
    "spectral_radius": 0.693,
    "trace_ratio": (0.066,) * 3,
    "trend_share": (0.44,) * 3,
    "price": "outside",
}
SHORT = {"duration": 3600, "memory": 100}  # for a cut-off of 100 s, where many runs are needed
UNEVEN, NEWS, CLOCK, TAILS = {"day_spread": 0.4}, {"news": 0.3}, {"clock": 1.0}, {"tail": 3}
ALL = UNEVEN | CLOCK | TAILS
BOOK = {"price": "book", "queue_size": 200, "opening_size": 90}
NO_TREND = {"trend_share": (0, 0, 0)}
SHOWN = {
    "radius": "spectral_radius",
    "radius to 10 s": "truncated_radius",
    "base": "base_ratio",
    "trace": "trace_ratio",
    "effective trace": "effective_trace_ratio",
}


class Case(NamedTuple):
    name: str
    traits: dict[str, Any]
    cutoff: float = 1000.0
    placebo: bool = False  # no feedback, and a price that market orders move
    book: bool = False  # whether its Days have one

    def market(self) -> Market:
        return build_market(SimulationSettings(**MARKET | self.traits | (NO_FEEDBACK if self.placebo else {})))


def placebo_day(day: qhlib.Day, tail: float | None, rng: np.random.Generator) -> qhlib.Day:
    """One market order in seven moves the price in its own direction: by a tick, or by Student's t."""
    moves = np.isin(day.event_types, (2, 3)) & (rng.random(len(day.event_types)) < 1 / 7)
    sizes = np.abs(rng.standard_t(tail, moves.sum())) if tail else 1.0
    return replace(day, price_times=day.event_times[moves], price_changes=(2.0 * day.event_types[moves] - 5) * sizes)


def fitted(case: Case, market: Market, number: int) -> qhlib.Fit:
    """On days of its own, since a day's seed is its date."""
    first = dt.date(2000, 1, 3) + dt.timedelta(weeks=7 * number)
    days = replace(market, settings=market.settings.model_copy(update={"first_date": first})).days(
        with_book=case.book and not case.placebo
    )
    if case.placebo:
        rng = np.random.default_rng(number)
        days = [placebo_day(day, market.settings.tail, rng) for day in days]
    return qhlib.calibrate(days, "joint", case.cutoff, jobs=1)


def tested(case: Case, market: Market, number: int) -> float:
    """The summary's trend_p_value, without the time that its other rows take."""
    return fitted(case, market, number)._estimator.trend_p_value


def run(case: Case, market: Market, number: int) -> pd.DataFrame:
    """The SHOWN quantities and their truths."""
    fit = fitted(case, market, number)

    def shown(summary: pd.DataFrame) -> pd.DataFrame:
        lag = np.where(summary.quantity == "truncated_radius", 10.0, case.cutoff)
        rows = summary[(summary.event == "all") & (summary.cutoff == lag)].set_index("quantity")
        return rows.reindex(SHOWN.values())[["value", "low", "high"]].set_axis(SHOWN)

    doubted = any(
        getattr(note, "kind", None) in (radius_depends_on_baseline, radius_from_long_lags) for note in fit.notes
    )
    true = shown(planted(market, fit.measured).summary()).value
    baseline = fit.baseline if isinstance(fit.baseline, str) else f"{fit.baseline:g} s"
    return shown(fit.summary()).assign(true=true, baseline=baseline, doubted=doubted)


def runs_of(case: Case, runs: int, executor: Executor) -> dict[str, pd.DataFrame]:
    """For each of SHOWN, a row a run. The truth is its mean over the runs: it must not follow one sample's luck."""
    results = pd.concat(executor.map(partial(run, case, case.market()), range(runs), case.name))
    return {name: results.loc[[name]].assign(true=results.true[[name]].mean()) for name in SHOWN}


def error(rows: pd.DataFrame) -> str:
    errors = (rows.value - rows.true).to_numpy()
    return f"{errors.mean():+z.3f} ({np.abs(errors).max():.3f})"


def recovery(executor: Executor, runs: int = 4) -> None:
    traits = {"Clean": {}, "Uneven days": UNEVEN, "A 1 s clock": CLOCK, "t(3) price changes": TAILS, "All three": ALL}
    cases = [Case(name, each) for name, each in traits.items()]
    cases += [Case("Clean", {}, 100.0), Case("News", NEWS, 100.0), Case("News", NEWS)]
    rows = []
    for case in cases:
        found, placebo = (runs_of(case._replace(book=True, placebo=each), runs, executor) for each in (False, True))
        radius = found["radius"]
        errors = [error(found[name]) for name in ("radius", "radius to 10 s", "trace")] + [error(placebo["trace"])]
        rows.append([case.name, f"{case.cutoff:g} s", radius.baseline.mode()[0], *errors, f"{radius.doubted.sum()}"])
    header = ["Market", "Cut-off", "Baseline", "Radius", "Up to 10 s", "Trace ratio", "A placebo's", "Doubted"]
    show(f"Mean error (and the largest) over {runs} runs", header, rows)


def coverage(executor: Executor, runs: int = 80) -> None:
    names = ["radius", "radius to 10 s", "base", "trace", "effective trace"]
    rows = []
    markets = {
        "Uneven days, t(3)": UNEVEN | TAILS,
        "All three": ALL,
        "A 1 s clock, price made by the book": CLOCK | BOOK,
    }
    for case in (Case(name, traits) for name, traits in markets.items()):
        found = runs_of(case, runs, executor)
        held = [found[name].true.between(found[name].low, found[name].high).mean() for name in names]
        near = (np.abs(found["radius"].value - found["radius"].true) < 0.04).mean()
        rows.append([case.name, *(f"{share:.0%}" for share in held), error(found["radius"]), f"{near:.0%}"])
    show(f"Coverage over {runs} runs", ["Market", *names, "Radius's error", "Within 0.04"], rows)


def placebos(executor: Executor, runs: int = 100) -> None:
    cases = [
        Case("Moved by market orders; news", SHORT | NEWS, 100.0, placebo=True),
        Case("Moved by market orders; all three and news", SHORT | ALL | NEWS, 100.0, placebo=True),
        Case("Made by the book; news", SHORT | BOOK | NEWS | NO_FEEDBACK, 100.0),
        Case("Outside, with volatility feedback alone; t(3) and news", SHORT | NO_TREND | TAILS | NEWS, 100.0),
        Case("With a trend effect; all three and news", SHORT | ALL | NEWS, 100.0),
    ]
    rows = []
    for case in cases:
        found = np.array(list(executor.map(partial(tested, case, case.market()), range(runs), case.name)))
        rows.append([case.name, f"{np.mean(found <= 0.05):.0%}"])
    show(f"The trend test at 5%, over {runs} runs", ["Price", "Rejects"], rows)


def clocks(executor: Executor, runs: int = 1) -> None:
    if "QHLIB_SAMPLES" not in os.environ:
        print("\nSet QHLIB_SAMPLES to round the clocks of real days.")
        return
    samples = Path(os.environ["QHLIB_SAMPLES"])
    tapes = {
        "AMZN": qhlib.read(*samples.glob("lobster/AMZN_*")),
        "ESH4": qhlib.read(*samples.glob("databento/esh4-*"), open="23:01", close="24:00", timezone="UTC"),
    }

    def rounded(day: qhlib.Day, tick: float) -> qhlib.Day:
        return replace(day, event_times=day.event_times // tick * tick, price_times=day.price_times // tick * tick)

    rows = []
    for name, (day,) in zip(tapes, map(qhlib.to_days, tapes.values()), strict=True):
        for method in ("paper", "joint"):
            days = (day, *(rounded(day, tick) for tick in (1e-3, 0.1, 1.0)))
            fits = [qhlib.calibrate(each, method, controls="none") for each in days]
            radii = [fit.summary().set_index("quantity").value["spectral_radius"] for fit in fits]
            rows.append([name, method, *(f"{radius:.3f}" for radius in radii)])
    show("The radius of real days on coarser clocks", ["Sample", "Method", "As recorded", "1 ms", "0.1 s", "1 s"], rows)


def main(part: str = "", *runs: str) -> None:
    parts = {work.__name__: work for work in (recovery, coverage, placebos, clocks)}
    with Executor() as executor:
        for work in [parts[part]] if part else parts.values():
            work(executor, *map(int, runs))


if __name__ == "__main__":
    from benchmarks import rough as importable  # workers find `run` by its module's name

    importable.main(*sys.argv[1:])
