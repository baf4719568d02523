"""The sums that `joint` alone needs: each term against the others, and all of them by subinterval."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from qhlib.estimation.grids import Grids
from qhlib.estimation.moments import features
from qhlib.estimation.moments.history import EventHistory
from qhlib.estimation.moments.segments import Series, StepHistory, between, flows_by_segment
from qhlib.estimation.moments.sums import Sums
from qhlib.estimation.terms.term import Steps

EVENTS_PER_CUT = 32  # events that take about as much memory as the columns at one cut


def add_mixed_sums(
    sums: Sums, series: Series, grids: Grids, steps: Steps, cuts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Add those of a stretch, whose price terms change at `cuts`.

    Returns the flows and the integrals of the columns, the constant included, from each of `ends` to the next.
    """
    design = grids.design
    integrals = np.zeros((len(ends) - 1, len(design)))
    for start, stop in _batches(series, steps, cuts, int(grids.events.nanoseconds[-1])):
        first, last = np.searchsorted(ends, start, side="right") - 1, np.searchsorted(ends, stop)
        integrals[first:last] += _add_batch(sums, series, grids, steps, between(ends, start, stop))

    # The products of the StepTerms with the price terms and with the constant were each taken one way round.
    square = sums.products[:, design.events.stop :]
    prices, extra = design.rows(design.prices), design.rows(design.extra)
    square[extra, prices] = square[prices, extra].T
    square[-1, extra] = square[extra, -1] = integrals[:, design.extra].sum(axis=0)
    return np.column_stack([flows_by_segment(ends, series, design.flows), integrals, np.diff(ends) * 1e-9])


def _batches(series: Series, steps: Steps, cuts: np.ndarray, cutoff: int) -> Iterator[tuple[int, int]]:
    """Parts of the stretch, so short that their columns take little memory, and their integrals fit in int64."""
    size = max(1, min(features.BATCH, 2**62 // (cutoff * EVENTS_PER_CUT)))
    others = (between(times, cuts[0], cuts[-1]) for times in (steps.times, series.events.times[::EVENTS_PER_CUT]))
    every = np.sort(np.concatenate([cuts, *others]), kind="stable")
    return pairwise(np.unique(np.append(every[::size], cuts[-1])).tolist())


def _add_batch(sums: Sums, series: Series, grids: Grids, steps: Steps, ends: np.ndarray) -> np.ndarray:
    """From the first of `ends` to the last. Returns the integrals of the columns from each to the next."""
    design, start, stop = grids.design, ends[0], ends[-1]
    events = EventHistory(series.events, len(grids.types), grids.events.nanoseconds, start, stop)
    step_cuts = between(steps.times, start, stop) if design.step_terms else ends[[0, -1]]
    values = steps.at(steps.rows_after(step_cuts[:-1])).T if design.step_terms else np.zeros((1, 0))
    extra = StepHistory(step_cuts, np.ascontiguousarray(values, float))
    if design.step_terms:
        _add_step_sums(sums, series, grids, events, extra)

    moves = slice(*np.searchsorted(series.price_times, [start, stop], side="right"))
    powers = series.changes[moves, None] ** [2, 1]
    sums.responses[design.flows.price, design.events] += events.counts(series.price_times[moves], powers).reshape(2, -1)

    def against_the_others(cuts: np.ndarray, values: np.ndarray) -> np.ndarray:
        by_subinterval = StepHistory(cuts, values).integrals(np.maximum(ends, cuts[0]))
        of_events = events.against(cuts, values).reshape(values.shape[1], -1)
        return np.hstack([of_events, values.T @ extra.integrals(cuts), by_subinterval.T])

    edges = grids.prices.nanoseconds
    products = features.against(against_the_others, series.price_times, series.changes, edges, start, stop)
    of_events, of_extra, by_subinterval = np.split(products, [design.events.stop, 1 - len(ends)], axis=1)
    sums.products[design.rows(design.prices), design.events] += of_events
    sums.products[design.rows(design.prices), design.extra] += of_extra
    lags = events.integrals(ends).transpose(0, 2, 1).reshape(len(ends) - 1, -1)
    return np.hstack([lags, by_subinterval.T, extra.integrals(ends)])


def _add_step_sums(sums: Sums, series: Series, grids: Grids, events: EventHistory, extra: StepHistory) -> None:
    """Add the StepTerms' sums against the flows, the lags of events and themselves."""
    design, cuts, values = grids.design, extra.cuts, extra.values
    rows = design.rows(design.extra)
    sums.responses[:, design.extra] += flows_by_segment(cuts, series, design.flows).T @ values
    sums.products[rows, design.events] += events.against(cuts, values).reshape(values.shape[1], -1)
    weighted = values * np.sqrt(np.diff(cuts) * 1e-9)[:, None]
    sums.products[rows, design.extra] += weighted.T @ weighted
