"""What `qhlib.calibrate` and `qhlib.analyse_spread` do, spread over workers and through the cache.

Three passes over the days keep memory bounded: survey them; measure them on the clock and grids that this settles;
and, once the kernels are fitted, correlate their signals with the spread.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from qhlib.estimation.grids import Grids
from qhlib.estimation.methods import METHODS
from qhlib.estimation.moments.sums import Moments
from qhlib.liquidity.signals import LaggedSums
from qhlib.liquidity.spread import SpreadTimes
from qhlib.machine import one_thread, trim_heap
from qhlib.market.analysis import Analysis
from qhlib.market.levels import without_depth
from qhlib.market.preparation import Preparation, in_clock_time
from qhlib.market.tape import Tape
from qhlib.pipeline import spread as liquidity
from qhlib.pipeline.calibration import threads
from qhlib.pipeline.plan import Plan, Survey, make_plan, survey
from qhlib.pipeline.schedule import Schedule, measure_days
from qhlib.resampling import Additive
from qhlib.results.fit import Fit
from qhlib.results.frames import summary_frame
from qhlib.results.glossary import QUANTITIES
from qhlib.results.quantities import Number
from qhlib.study.checking import Inspection, inspect
from qhlib.study.sources import SimulatedDay, Source
from qhlib.study.workers.cache import Cache, code_digest, digest
from qhlib.study.workers.executors import Executor

SMALL_BOOK = 30_000  # rows times levels: about a megabyte
STORED_ROWS = 40_000_000  # of larger days, from their survey until they are measured: about a gigabyte


@dataclass(frozen=True, eq=False)
class Outcome:
    """Everything that a run's notebooks show."""

    inspections: Sequence[Inspection]
    price_products: np.ndarray
    plan: Plan
    fits: dict[str, Fit]
    spread: liquidity.Spread
    summary: pd.DataFrame


class _Job(NamedTuple):
    """One day, and all that its sums depend on."""

    source: Source
    blocks: int
    prepare: Preparation
    grids: Grids
    sampling: liquidity.Sampling

    @property
    def key(self) -> str:
        return digest(self.source.key, self[1:], measuring_code())


@dataclass(frozen=True, eq=False)
class _Block(Additive):
    moments: Moments
    spread: SpreadTimes


@dataclass(frozen=True, eq=False)
class _BothMethods(Additive):
    paper: LaggedSums
    joint: LaggedSums


def measuring_code() -> str:
    """A digest of the code that a day's survey and moments depend on, beyond that which makes its Tape."""
    return code_digest("market", "estimation", "liquidity", "pipeline", "study/checking.py", "study/passes.py")


def numerical_code() -> str:
    """The same for any number of a run. Of a quantity's declaration, the words do not count."""
    declared = {each.name: (each.unit, each.kind, each.needs, each.positive) for each in QUANTITIES.values()}
    return digest(measuring_code(), code_digest("results", "simulation"), declared)


def analyse(days: Sequence[Source], analysis: Analysis, label: str, cache: Cache, executor: Executor) -> Outcome:
    surveyed = executor.map(partial(_surveyed, cache, analysis, len(days)), days, f"{label}: surveying days")
    surveys, inspections = zip(*surveyed, strict=True)
    with one_thread():
        plan = make_plan(surveys, analysis)
    observed, volumes = [day.observed for day in surveys], [day.best_volume for day in inspections]
    sampling = liquidity.choose_sampling(observed, volumes, plan.grids.cutoff, analysis.reference_volume)
    durations = [plan.prepare.duration(day.activity) for day in surveys]
    schedule = Schedule.of(plan, durations, [day.date for day in days], label)
    jobs = [_Job(*day, plan.prepare, plan.grids, sampling) for day in zip(days, schedule.blocks, strict=True)]

    cores = executor.jobs if len(days) == 1 else 1  # a lone day has them all, for its blocks
    measured = executor.map(partial(_blocks, cache, cores), jobs, f"{label}: measuring days")
    blocks = schedule.grouped(measured)
    with one_thread():
        fits = {method: schedule.fit([block.moments for block in blocks], method) for method in METHODS}
        summaries = [fit.summary() for fit in fits.values()]
        for fit in fits.values():
            fit.smoothed().summary()  # so that it is stored, and no notebook works it out again
        kernels = [liquidity.signal_kernels(fit) for fit in fits.values()]

    correlated = executor.map(partial(_correlated, cache, kernels), jobs, f"{label}: correlating days")
    pairs = schedule.grouped(correlated)
    sums = {method: [getattr(pair, method) for pair in pairs] for method in METHODS}
    levels = min(day.levels for day in inspections)
    with one_thread():
        spread = liquidity.Spread([block.spread for block in blocks], sums, sampling, levels, label)

    summary = pd.concat([summary_frame("", [_about_the_days(days, inspections)]), *summaries, spread.summary()])
    summary = summary.drop_duplicates(["quantity", "method", "event", "cutoff"])
    summary = summary.sort_values("method", key=lambda m: m.map(("", *METHODS).index), kind="stable", ignore_index=True)
    return Outcome(inspections, np.sum([day.price_products for day in surveys], axis=0), plan, fits, spread, summary)


def _tape_key(source: Source) -> str:
    return digest(source.key, measuring_code())


def _tape(cache: Cache, source: Source) -> Tape:
    with suppress(KeyError):
        return cache.get("tapes", _tape_key(source))
    return source.tape()


def _small(tape: Tape) -> bool:
    return len(tape.book_times) * tape.levels <= SMALL_BOOK


def _worth_storing(tape: Tape, source: Source, days: int) -> bool:
    """A small day is far quicker to load than to make again. So is a simulated one, if there is room."""
    rows = len(tape.book_times)
    return _small(tape) or (isinstance(source, SimulatedDay) and rows * max(days, 20) <= STORED_ROWS)


def _surveyed(cache: Cache, analysis: Analysis, days: int, source: Source) -> tuple[Survey, Inspection]:
    def compute() -> tuple[Survey, Inspection]:
        tape = _tape(cache, source)
        if _worth_storing(tape, source, days):
            cache.put("tapes", _tape_key(source), tape)
        inspection = inspect(tape)
        tape = without_depth(tape)
        trim_heap()
        return survey(tape, analysis), inspection

    key = digest(source.key, analysis.price_sampling, analysis.predictor_order, measuring_code())
    return cache.remember("surveys", key, compute)


def _measured(cache: Cache, job: _Job, cores: int = 1) -> tuple[list[Moments], liquidity.SpreadDay]:
    def compute() -> tuple[list[Moments], liquidity.SpreadDay]:
        tape = _tape(cache, job.source)
        trim_heap()
        depth = liquidity.read_depth(tape, job.prepare, job.sampling, job.blocks)
        if not _small(tape):
            cache.drop("tapes", _tape_key(job.source))
        tape = without_depth(tape)  # a busy day's depth and its Day are never in memory together
        trim_heap()
        clock, day = job.prepare.clock(tape), in_clock_time(tape, job.prepare.price_sampling)
        del tape  # nor are its Tape and its rescaled times
        trim_heap()
        day = job.prepare.rescaled(day, clock)
        spread = liquidity.SpreadDay(*depth, day.price_times, day.price_changes)
        trim_heap()
        with threads(cores) as each:
            return next(measure_days([day], [job.blocks], job.grids, True, each)), spread

    return cache.remember("moments", job.key, compute)


def _blocks(cache: Cache, cores: int, job: _Job) -> list[_Block]:
    moments, spread = _measured(cache, job, cores)
    return list(map(_Block, moments, spread.times))


def _correlated(cache: Cache, kernels: list[liquidity.SignalKernels], job: _Job) -> list[_BothMethods]:
    _, day = _measured(cache, job)
    return list(map(_BothMethods, *(liquidity.correlate(day, job.sampling, each) for each in kernels)))


def _about_the_days(days: Sequence[Source], inspections: Sequence[Inspection]) -> Iterator[Number]:
    shares, seconds = zip(*((day.one_tick, day.observed) for day in inspections), strict=True)
    yield Number("one_tick_share", "all", np.nan, float(np.average(shares, weights=seconds)))
    yield Number("days", "all", np.nan, len(days))
    if isinstance(days[0], SimulatedDay):
        yield Number("simulated", "all", np.nan, 1.0)
