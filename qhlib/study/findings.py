"""From an instrument's days to everything that its notebooks show, in three passes of bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from qhlib.estimation.fit import Fit
from qhlib.estimation.frames import summary_frame
from qhlib.estimation.methods import METHODS
from qhlib.estimation.quantities import Number
from qhlib.liquidity import results
from qhlib.liquidity.signals import LaggedSums
from qhlib.market.analysis import Analysis
from qhlib.resampling import blocks_per_day, grouped
from qhlib.study import daily
from qhlib.study.plan import Plan, Survey, make_plan
from qhlib.study.sources import SimulatedDay, Source
from qhlib.study.workers.cache import Cache
from qhlib.study.workers.executors import Executor, one_thread


@dataclass(frozen=True, eq=False)
class Findings:
    surveys: list[Survey]
    plan: Plan
    fits: dict[tuple[str, bool], Fit]  # by method, and whether smoothed
    survival: pd.DataFrame
    correlations: dict[str, pd.DataFrame]  # by method
    summary: pd.DataFrame


def find(days: Sequence[Source], analysis: Analysis, label: str, cache: Cache, executor: Executor) -> Findings:
    """Survey the days, measure them on the clock and grids that this settles, fit, then correlate with the spread."""
    surveys = list(executor.map(partial(daily.surveyed, cache, analysis), days, f"{label}: surveying days"))
    with one_thread():
        plan = make_plan(surveys, analysis)
    cutoff = plan.grids.cutoff
    counts = blocks_per_day([day.inspection.observed for day in surveys], cutoff)
    jobs = list(map(daily.Job, days, counts))

    measured = executor.map(partial(daily.measured, cache, plan), jobs, f"{label}: measuring days")
    blocks = grouped((block for day in measured for block in day.blocks), sum(counts))
    moments, spread = [block.moments for block in blocks], [block.spread for block in blocks]
    variants = [(method, smooth) for smooth in (False, True) for method in METHODS]
    with one_thread():
        fits = {
            variant: Fit(moments, plan.grids, variant[0], label, variant[1], analysis.baseline) for variant in variants
        }
        summaries = [fits[method, False].summary() for method in METHODS]
        kernels = [_signal_kernels(fits[method, True]) for method in METHODS]
        tail = results.tail_summary(spread, plan.reference_volume)

    correlated = executor.map(partial(daily.correlated, cache, plan, kernels), jobs, f"{label}: correlating days")
    sums = grouped((block for day in correlated for block in day), sum(counts))
    correlations = {}
    for k, method in enumerate(METHODS):
        own = [LaggedSums(both.spread, np.split(both.signal, len(METHODS), axis=1)[k]) for both in sums]
        correlations[method], asymmetry = results.correlation_frames(own, plan.step, method, cutoff)
        summaries.append(asymmetry)
    summary = pd.concat([summary_frame("", [_about_the_days(days, surveys)]), *summaries, tail])
    summary = summary.drop_duplicates(["quantity", "method", "event", "cutoff"])
    summary = summary.sort_values("method", key=lambda m: m.map(("", *METHODS).index), kind="stable", ignore_index=True)
    return Findings(surveys, plan, fits, results.survival_frame(spread), correlations, summary)


def _about_the_days(days: Sequence[Source], surveys: Sequence[Survey]) -> Iterator[Number]:
    shares, seconds = zip(*((day.inspection.one_tick, day.inspection.observed) for day in surveys), strict=True)
    yield Number("one_tick_share", "all", np.nan, float(np.average(shares, weights=seconds)), exact=True)
    yield Number("days", "all", np.nan, len(days), "days", exact=True)
    if isinstance(days[0], SimulatedDay):
        yield Number("simulated", "all", np.nan, 1.0, exact=True)


def _signal_kernels(fit: Fit) -> np.ndarray:
    """The effective Z and psi, averaged over C, LO and MO: the paper does not say whose it takes."""
    return np.array([fit.kernel(name, effective=True).groupby("lag").value.mean().fillna(0) for name in ("Z", "psi")])
