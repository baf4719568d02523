"""The work on one day, as it is sent to a worker: load, call one function, save."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qhlib.estimation.moments.sums import Moments, measure
from qhlib.liquidity.signals import LaggedSums, lagged_sums, signals
from qhlib.liquidity.spread import SpreadTimes, effective_spread, spread_times
from qhlib.market.analysis import Analysis
from qhlib.resampling import Additive
from qhlib.study.plan import Plan, Survey, survey
from qhlib.study.sources import Source
from qhlib.study.workers.cache import Cache, code_digest, digest


class Job(NamedTuple):
    source: Source
    blocks: int


@dataclass(frozen=True, eq=False)
class Block(Additive):
    moments: Moments
    spread: SpreadTimes


@dataclass(frozen=True, eq=False)
class Measured:
    """A day's sums, and the short series from which its correlations follow once Z and psi are known."""

    blocks: list[Block]
    price_times: np.ndarray
    price_changes: np.ndarray
    spread: np.ndarray  # every `Plan.step` seconds, from the cut-off on


def numerical_code() -> str:
    """A digest of the code that any number depends on, beyond that which makes a Tape."""
    steps = ("checking", "plan", "daily", "findings")
    return code_digest("market", "estimation", "liquidity", "simulation", *(f"study/{step}.py" for step in steps))


def surveyed(cache: Cache, analysis: Analysis, source: Source) -> Survey:
    settings = analysis.price_sampling, analysis.predictor_order
    key = digest(source.key, settings, numerical_code())
    return cache.remember("surveys", key, lambda: survey(source.tape(), *settings))


def measured(cache: Cache, plan: Plan, job: Job) -> Measured:
    key = digest(job.source.key, job.blocks, plan, numerical_code())
    return cache.remember("moments", key, lambda: _measure(plan, job))


def correlated(cache: Cache, plan: Plan, kernels: list[np.ndarray], job: Job) -> list[LaggedSums]:
    """The day's blocks of sums, for the signals of each pair of Z and psi in `kernels`, one after the other."""
    day = measured(cache, plan, job)
    at, edges = _sample_times(plan, len(day.spread)), plan.grids.prices.edges
    series = np.vstack([signals(at, day.price_times, day.price_changes, edges, *pair) for pair in kernels])
    return lagged_sums(series, day.spread, plan.reach, job.blocks)


def _measure(plan: Plan, job: Job) -> Measured:
    tape = job.source.tape()
    day, rows = plan.day(tape), plan.clock(tape).rescaled(tape.book_times)
    block_of_row = np.minimum((rows * (job.blocks / day.duration)).astype(np.int64), job.blocks - 1)
    times = spread_times(tape, plan.reference_volume, block_of_row, job.blocks)
    at = _sample_times(plan, int((day.duration - plan.grids.cutoff) / plan.step))
    spread, _ = effective_spread(tape, plan.reference_volume, np.searchsorted(rows, at, side="right") - 1)
    blocks = [Block(measure(day, plan.grids, True, k, job.blocks), times[k]) for k in range(job.blocks)]
    return Measured(blocks, day.price_times, day.price_changes, spread.astype(np.float32))


def _sample_times(plan: Plan, count: int) -> np.ndarray:
    return plan.grids.cutoff + plan.step * np.arange(count)
