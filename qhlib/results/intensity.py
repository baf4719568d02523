"""The fitted intensity of Eq. 1 along a day, term by term, and how well it fits that day. Instants are nanoseconds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from qhlib.estimation.bins import to_nanoseconds
from qhlib.estimation.joint import goodness
from qhlib.estimation.joint.regression import Regression
from qhlib.estimation.joint.windows import Baseline
from qhlib.estimation.moments import features
from qhlib.estimation.moments.history import EventHistory
from qhlib.estimation.moments.measuring import measure, series_of
from qhlib.estimation.moments.stretches import Timeline
from qhlib.estimation.solution import Solution
from qhlib.estimation.terms.term import side_by_side
from qhlib.market.day import Day

PARTS = ("base", "events", "volatility", "trend")
UPDATES = 4  # of a causal base rate, in one cut-off


def intensity_frame(
    solution: Solution, baseline: Baseline, day: Day, seconds: np.ndarray, causal: bool = False
) -> pd.DataFrame:
    """The mean of each of PARTS, and their `total`, between each of the instants `seconds` and the next."""
    means = integrated(solution, baseline, day, to_nanoseconds(seconds), causal) / np.diff(seconds)[:, None, None]
    frame = pd.DataFrame(means.transpose(0, 2, 1).reshape(-1, len(PARTS)), columns=PARTS)
    frame.insert(0, "time", np.repeat(seconds[:-1] + np.diff(seconds) / 2, len(solution.types)))
    frame.insert(1, "event", np.tile(solution.types.names, len(means)))
    return frame.assign(total=frame[list(PARTS)].sum(axis=1))


def residuals(solution: Solution, baseline: Baseline, day: Day, events: int) -> Iterator[np.ndarray]:
    """For each type, the integral of its fitted intensity from each of its events to the next.

    Under the right model these are independent unit exponentials. At most `events` are used, from the cut-off on.
    """
    count, first = len(solution.types), int(np.searchsorted(day.event_times, solution.grids.cutoff))
    at, types = to_nanoseconds(day.event_times[first : first + events]), day.event_types[first : first + events]
    steps = integrated(solution, baseline, day, at).sum(axis=1) if len(at) > 1 else np.zeros((0, count))
    compensator = _running(steps)[: len(at)]
    return (np.diff(compensator[types == i, i]) for i in range(count))


def score(solution: Solution, day: Day) -> tuple[int, float]:
    """The day's events that count, and the score per event that `goodness` defines. (0, NaN) if there are none."""
    solution = _suited(solution, day)
    test = Regression([measure(day, solution.grids, joint=True)], solution.grids)
    if not test.measured_blocks or not test.whole.rates.any():
        return 0, np.nan
    rate = test.whole.rates.sum()
    per_second = goodness.score(solution.coefficients, test.equations("constant"), solution.rates)
    return round(rate * test.whole.sums.exposure), per_second / rate


def integrated(solution: Solution, baseline: Baseline, day: Day, at: np.ndarray, causal: bool = False) -> np.ndarray:
    """(len(at) - 1, PARTS, types): the integral of each part from each instant to the next.

    The base holds what the state of the book and any covariates add, beyond their means.
    """
    solution, timeline = _suited(solution, day), Timeline(day, solution.grids)
    parts = _explained(solution, day, at)
    if baseline == "constant" or not timeline.measured:
        ends, rates = at[[0, -1]], solution.base()[None]
    elif causal:
        ends, rates = _trailing_base_rates(solution, baseline, day, timeline, at)
    else:
        ends, rates = _refitted_base_rates(solution, baseline, day, timeline, at)
    so_far = _running(rates * np.diff(ends)[:, None] * 1e-9)
    parts[:, PARTS.index("base")] += np.diff([np.interp(at, ends, column) for column in so_far.T]).T
    return parts


def _suited(solution: Solution, day: Day) -> Solution:
    """Without the terms of which the day lacks the makings, such as a book. They then stay at their means."""
    terms = tuple(term for term in solution.grids.extra if term.applies_to(day))
    extra = {term.name: solution.extra[term.name] for term in terms}
    return replace(solution, grids=replace(solution.grids, extra=terms), extra=extra)


def _refitted_base_rates(
    solution: Solution, baseline: Baseline, day: Day, timeline: Timeline, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the day's windows, and the (windows, types) base rates that give each its own number of events."""
    ends = timeline.divide(1 if baseline == "day" else max(1, int(timeline.measured * 1e-9 / float(baseline))))
    ends[0] = timeline.spans[0, 0]
    first, last = np.clip(np.searchsorted(ends, at[[0, -1]]), 1, len(ends) - 1)
    ends = ends[first - 1 : last + 1]
    events, seconds = _unexplained(solution, day, timeline, ends)
    ends[[0, -1]] = at[[0, -1]]  # the first window's rates hold in the history before it too
    return ends, events / seconds


def _trailing_base_rates(
    solution: Solution, baseline: Baseline, day: Day, timeline: Timeline, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same from the past alone: each is that of the window before it, with one cut-off at the Fit's own rates."""
    step = timeline.cutoff // UPDATES
    ends = step * np.arange(at[-1] // step + 2)
    events, seconds = map(_running, _unexplained(solution, day, timeline, ends))
    window = len(ends) if baseline == "day" else round(float(baseline) * 1e9 / step)
    now = np.arange(len(ends) - 1)
    since = np.maximum(now - window, 0)
    prior = solution.grids.cutoff
    return ends, (events[now] - events[since] + prior * solution.base()) / (seconds[now] - seconds[since] + prior)


def _unexplained(solution: Solution, day: Day, timeline: Timeline, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between each of `ends` and the next: the (n, types) events left to the base rates, and (n, 1) seconds seen."""
    times = to_nanoseconds(day.event_times)
    so_far = [np.searchsorted(times[day.event_types == i], ends, side="right") for i in range(len(solution.types))]
    observed = np.diff(ends) - np.array(list(map(timeline.silent, ends[:-1], ends[1:])))
    return np.diff(so_far).T - _explained(solution, day, ends).sum(axis=1), observed[:, None] * 1e-9


def _explained(solution: Solution, day: Day, at: np.ndarray) -> np.ndarray:
    """As `integrated`, but without the base rates."""
    grids, design = solution.grids, solution.grids.design
    events, price_times, changes = series_of(day)
    steps = side_by_side([term.steps(day, at[0], at[-1]) for term in design.step_terms])
    cuts = np.union1d(at, features.segments(price_times, grids.prices.nanoseconds, at[0], at[-1]))
    cuts = np.union1d(cuts, np.clip(steps.times, at[0], at[-1]))

    signed = solution.bare._replace(diagonal=np.zeros_like(solution.bare.diagonal)).packed()
    unsigned = solution.bare.packed() - signed
    on_steps = solution.coefficients[:, design.extra]
    step_means = [mean for term in design.step_terms for mean in solution.extra_means[term.name]]
    parts = []
    for some in features.batches(cuts):
        seconds = np.diff(some)[:, None] * 1e-9
        history = EventHistory(events, len(solution.types), grids.events.nanoseconds, some[0], some[-1])
        of_events = np.tensordot(history.integrals(some), solution.hawkes, axes=((1, 2), (2, 1)))
        prices = features.price_features(some, price_times, changes, grids.prices.nanoseconds)[:, :-1] * seconds
        of_steps = np.zeros_like(of_events)
        if design.step_terms:
            of_steps = (steps.at(steps.rows_after(some[:-1])).T - step_means) * seconds @ on_steps.T
        parts.append(np.stack([of_steps, of_events, prices @ unsigned.T, prices @ signed.T], axis=1))
    whole = np.concatenate([np.zeros((0, len(PARTS), len(solution.types))), *parts])
    return np.diff(_running(whole)[np.searchsorted(cuts, at)], axis=0)


def _running(values: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, ... rows."""
    return np.cumsum(np.concatenate([np.zeros((1, *values.shape[1:])), values]), axis=0)
