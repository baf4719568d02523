"""Do the controls tell feedback from the mechanics of a book? `python -m benchmarks.controls [RUNS [BOOK...]]`.

Each run simulates one of the reactive books of books.py from its own seed, and calls `qhlib.calibrate(tapes, "joint")`
with nothing set but the cut-off. Odd seeds see the best quotes alone, as the Gulf stocks' feed does. The fast books
are cut to days of an hour.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

import qhlib
from benchmarks.books import BOOKS, NO_FEEDBACK
from benchmarks.common import show
from qhlib.estimation.solution import spectral_radius
from qhlib.market.tape import Tape
from qhlib.report.claims import DRAIN, FEEDBACK
from qhlib.report.estimates import Numbers
from qhlib.report.rules import HOLDS, Case, feedback_shown
from qhlib.results.planted import planted
from qhlib.results.quantities import kernel_numbers, mean_volumes
from qhlib.study.workers.executors import Executor

SMALL_TICK = NO_FEEDBACK["fast fleeting"] | {"queue_size": 150, "spread_pull": 0.1, "lifetime": 8}
MARKETS = BOOKS | {"fast small tick": SMALL_TICK}
MARKETS = {name: book | {"duration": 3600} if name.startswith("fast") else book for name, book in MARKETS.items()}
SHOWN = ["spectral_radius", "trace_ratio", "direct_flux_ratio", "direct_volume_flux"]
MARKETS[DRIFTING := "slow drifting depth"] = MARKETS["slow mixed"]
OF_EVENTS = ("event_times", "event_types", "event_sizes")
OF_ROWS = ("book_times", "bid_prices", "ask_prices", "bid_sizes", "ask_sizes")
DEPTHS = (0.5, 1.0, 2.0)  # over the usual
SPELLS = 6  # in a day


def spliced(tapes: Sequence[Tape], rng: np.random.Generator) -> Tape:
    """A day of which each spell is cut from any one of these Tapes. The bid carries on from where it was."""
    parts: dict[str, list[np.ndarray]] = {name: [] for name in (*OF_EVENTS, *OF_ROWS)}
    bid = tapes[0].bid_prices[0, 0]
    for start, stop in pairwise(np.linspace(0, tapes[0].duration, SPELLS + 1)):
        tape = tapes[rng.integers(len(tapes))]
        events, rows = (slice(*np.searchsorted(times, [start, stop])) for times in (tape.event_times, tape.book_times))
        shift = bid - tape.bid_prices[rows.start, 0]
        bid = tape.bid_prices[rows.stop - 1, 0] + shift
        for name, values in parts.items():
            values.append(getattr(tape, name)[events if name in OF_EVENTS else rows] + shift * name.endswith("prices"))
    return replace(tapes[0], **{name: np.concatenate(values) for name, values in parts.items()})


def with_drifting_depth(book: dict[str, Any], seed: int, levels: int) -> list[Tape]:
    """Traders are more or less patient for spells of 47 minutes, for reasons that have nothing to do with the price."""
    books = [book | {name: depth * book[name] for name in ("lifetime", "queue_size")} for depth in DEPTHS]
    markets = [qhlib.simulate(**each, seed=len(DEPTHS) * seed + k, levels=levels) for k, each in enumerate(books)]
    rng = np.random.default_rng(seed)
    return [spliced(tapes, rng) for tapes in zip(*markets, strict=True)]


def run(name: str, seed: int) -> pd.DataFrame:
    """A row for each of SHOWN. Both fluxes are shares of the limit orders' volume."""
    cutoff = MARKETS[name]["memory"]
    levels = 1 if seed % 2 else 2
    tapes = qhlib.simulate(**MARKETS[name], seed=seed, levels=levels)
    days = with_drifting_depth(MARKETS[name], seed, levels) if name == DRIFTING else tapes
    fit = qhlib.calibrate(days, "joint", cutoff, jobs=1)

    def shown(numbers: pd.DataFrame) -> pd.DataFrame:
        return numbers[(numbers.event == "all") & (numbers.cutoff == cutoff)].set_index("quantity")

    estimates = fit._kernels.numbers  # the summary's rows, without the time that its tests take
    summary = estimates.summary()
    found = shown(summary.assign(noise=estimates.half_width(0.95)))
    alone = qhlib.Fit(fit._estimator.blocks, fit.grids, "joint", baseline=fit.baseline, controls="none")._raw
    found["alone"] = shown(pd.DataFrame(kernel_numbers(alone, mean_volumes(fit.measured)))).value
    found["true"] = shown(planted(tapes._market, fit.measured).summary()).value
    columns = ["value", "low", "high", "noise", "alone", "true"]
    found.loc["direct_volume_flux", columns] *= found.value["direct_flux_ratio"] / found.value["direct_flux"]

    p_value = fit._estimator.trend_p_value
    test = pd.DataFrame([("trend_p_value", "joint", "all", cutoff, p_value)], columns=summary.columns[:5])
    case = Case(fit, Numbers(pd.concat([summary, test]), "joint"))
    drains, excites = (claim.judge(case).verdict == HOLDS for claim in (DRAIN, FEEDBACK))
    verdicts = {"drains": drains, "excites": excites, "shown": not feedback_shown(case)}
    return found.loc[SHOWN, columns].assign(p=p_value, **verdicts, norms=[fit._raw.norms()] * len(SHOWN))


def cells(runs: pd.DataFrame) -> Iterator[str]:
    radius = runs.loc[["spectral_radius"]]
    yield f"{(radius.alone - radius.true).mean():+.2f}"
    yield f"{(radius.value - radius.true).mean():+.3f}"
    yield f"{spectral_radius(np.mean(radius.norms.tolist(), axis=0)) - radius.true.mean():+.3f}"
    yield f"{radius.true.between(radius.low, radius.high).mean():.0%}"
    for quantity in SHOWN[1:]:
        rows = runs.loc[[quantity]]
        error, truth = rows.value - rows.true.mean(), rows.true.mean()
        held, by_noise = (rows.low <= truth) & (truth <= rows.high), error.abs() <= rows.noise
        yield f"{100 * (rows.alone.mean() - truth):+.2f}"
        yield f"{100 * error.mean():+.2f} ± {100 * error.sem():.2f}"
        yield f"{held.mean():.0%} ({by_noise.mean():.0%})"
    flux = runs.loc[["direct_flux_ratio"]]
    yield f"{100 * flux.true.mean():z.1f}"
    yield f"{(flux.high < 0).mean():.0%}"
    yield from (f"{flux[verdict].mean():.0%}" for verdict in ("drains", "excites", "shown"))
    yield f"{(flux.p <= 0.05).mean():.0%}"


def main(runs: str = "40", *names: str) -> None:
    header = ["Book", "Radius: Eq. 1 alone", "With the book", "Of the mean norms", "Truth held"]
    for quantity in ("Trace ratio", "Direct flux", "With own sizes"):
        header += [f"{quantity}: Eq. 1 alone", "With the book", "Truth held (by noise alone)"]
    header += [
        "True flux",
        "Drain found",
        "Its verdict holds",
        "Events are brought about",
        "Feedback shown",
        "Trend found",
    ]
    with Executor() as executor:
        results = ((name, executor.map(partial(run, name), range(int(runs)), name)) for name in names or MARKETS)
        rows = ([name, *cells(pd.concat(frames))] for name, frames in results)
        show(f"Mean errors over {runs} runs. All but the radius are in percent", header, rows)


if __name__ == "__main__":
    from benchmarks import controls as importable  # workers find `run` by its module's name

    importable.main(*sys.argv[1:])
