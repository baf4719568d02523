"""From a Day to its Moments. Every sum is exact: nothing is binned in time, or sampled. Times are int64 nanoseconds."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from qhlib.estimation.bins import to_nanoseconds
from qhlib.estimation.grids import Grids
from qhlib.estimation.moments import features
from qhlib.estimation.moments.history import EventHistory
from qhlib.estimation.moments.mixed import add_mixed_sums
from qhlib.estimation.moments.pairs import Events, count_pairs
from qhlib.estimation.moments.segments import Series, between, flows_by_segment
from qhlib.estimation.moments.stretches import Timeline
from qhlib.estimation.moments.sums import NOTHING, Moments, Subintervals, Sums
from qhlib.estimation.terms.term import side_by_side
from qhlib.market.day import Day
from qhlib.market.events import ADDS_VOLUME, BOOK_EVENTS
from qhlib.resampling import total

LONG = 0.01  # of the cut-off: the lags from which the ends of a stretch count
MOST_EVENTS = 2_000_000  # measured at a time, on average, so that a busy day takes little memory
EDGE_STEPS = 512  # over the cut-off that follows an end


def measure(day: Day, grids: Grids, joint: bool, block: int = 0, blocks: int = 1) -> Moments:
    """The moments of one of the equal blocks of a day that has been `untied`. It sees its past in the blocks before."""
    start, stop = Timeline(day, grids).divide(blocks)[block : block + 2].tolist()
    first, last = np.searchsorted(day.event_times, [start * 1e-9, stop * 1e-9]).tolist()
    parts = 1 + (last - first) // MOST_EVENTS
    ends = [start + (stop - start) * k // parts for k in range(parts + 1)]
    return total(measure_between(day, grids, joint, *each) for each in pairwise(ends))


def measure_between(day: Day, grids: Grids, joint: bool, start: int, stop: int) -> Moments:
    """The same for the instants after `start`, up to and including `stop`. A day opens with a `start` of -1."""
    design, timeline = grids.design, Timeline(day, grids)
    near = slice(*np.searchsorted(day.event_times, [start * 1e-9 - 1.01 * grids.cutoff, stop * 1e-9 + 1e-3]))
    series = series_of(day, near)
    in_day = max(1, int(timeline.measured * 1e-9 / grids.subinterval))
    subinterval_ends = timeline.divide(in_day)
    by_subinterval = np.zeros((in_day, design.flows.size + len(design) + 1))
    if joint:
        usual_rates = _usual_rates(day)
        steps = side_by_side([term.steps(day, start, stop) for term in design.step_terms])

    regular, post_jump = [NOTHING], [NOTHING]
    for stretch in timeline.stretches(start, stop):
        cuts = features.segments(series.price_times, grids.prices.nanoseconds, stretch.start, stretch.stop)
        sums = _sums_of_both_methods(series, grids, cuts)
        if joint and stretch.regular:
            ends = between(subinterval_ends, stretch.start, stretch.stop)
            first = np.searchsorted(subinterval_ends, stretch.start, side="right") - 1
            by_subinterval[first : first + len(ends) - 1] += add_mixed_sums(sums, series, grids, steps, cuts, ends)
            at_start, at_stop = (edge_correction(series, grids, end, usual_rates) for end in cuts[[0, -1]])
            sums = replace(sums, ends=at_start - at_stop)
        (regular if stretch.regular else post_jump).append(sums)

    numbers = np.flatnonzero(by_subinterval[:, -1])
    owned = slice(*np.searchsorted(series.events.times, [start, stop], side="right"))
    types, count = series.events.types[owned].astype(np.intp), len(grids.types)
    sizes = None if day.event_sizes is None else day.event_sizes[near][owned]
    silence = timeline.silent(start, stop) * 1e-9
    return Moments(
        seconds=np.array((stop - max(start, 0)) * 1e-9 - silence),
        silence=np.array(silence),
        counts=np.bincount(types, minlength=count).astype(float),
        volumes=np.full(count, np.nan) if sizes is None else np.bincount(types, sizes, minlength=count),
        ties=np.array(float(day.ties.events if day.ties and start < 0 else 0)),
        price_powers=_powers(series, start, stop),
        regular=total(regular),
        post_jump=total(post_jump),
        subintervals=(Subintervals(start < 0, in_day, numbers, by_subinterval[numbers]),) if joint else (),
    )


def series_of(day: Day, near: slice = slice(None)) -> Series:
    """The day's price changes and some of its events, each marked with the volume that it adds to its queue."""
    types = day.event_types[near]
    if day.event_sizes is None or day.types != BOOK_EVENTS:
        marks = np.full(len(types), np.nan)
    else:
        marks = np.where(ADDS_VOLUME, 1.0, -1.0).take(types) * day.event_sizes[near]
    events = Events(to_nanoseconds(day.event_times[near]), types, marks)
    return Series(events, to_nanoseconds(day.price_times), day.price_changes)


def _sums_of_both_methods(series: Series, grids: Grids, cuts: np.ndarray) -> Sums:
    """From the first cut to the last: events against events, and all the flows against the price terms."""
    design, flows = grids.design, grids.design.flows
    responses = np.zeros((flows.size, len(design) + 1))
    products = np.zeros((len(design) + 1 - design.events.stop, len(design) + 1))

    edges, types = grids.events.nanoseconds, len(grids.types)
    oldest, first, last = np.searchsorted(series.events.times, [cuts[0] - edges[-1], *cuts[[0, -1]]], side="right")
    events = series.events.part(oldest, last)
    pairs = count_pairs(events, first - oldest, edges, types).reshape(types + 1, -1)
    responses[flows.events, design.events], responses[flows.volume, design.events] = pairs[:-1], pairs[-1]
    products[-1, design.events] = _event_integrals(events, types, edges, cuts[0], cuts[-1]).ravel()

    columns = np.r_[design.prices, len(design)]
    responses[:, columns], products[np.ix_(columns - design.events.stop, columns)] = _price_sums(series, grids, cuts)
    return Sums(_powers(series, cuts[0], cuts[-1]), responses, products, NOTHING.ends)


def _price_sums(series: Series, grids: Grids, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The responses to the price terms and the constant, and the integrals of their products."""
    edges, rows_of_flows = grids.prices.nanoseconds, grids.design.flows
    size = features.feature_count(len(grids.prices)) + 1
    responses, products = np.zeros((rows_of_flows.size, size)), np.zeros((size, size))
    for some in features.batches(cuts):
        flows, roots = flows_by_segment(some, series, rows_of_flows), np.sqrt(np.diff(some) * 1e-9)
        for rows, columns, values in features.nonzero_price_features(some, series.price_times, series.changes, edges):
            responses[:, columns] += flows[rows].T @ values
            values *= roots[rows, None]
            products[np.ix_(columns, columns)] += values.T @ values
    return responses, products


def edge_correction(series: Series, grids: Grids, instant: int, rates: np.ndarray) -> np.ndarray:
    """The integral of X_jb X_kc after an `instant`, due to the events before it, each type less its usual rate.

    A pair of events counts in the stretch that holds the later one, but goes on acting for up to a cut-off. So the
    integral over a stretch is that of its pairs, plus this term at its start, less this term at its end. The two cancel
    on average. But a burst just before the start would otherwise be in the columns and not in their covariance.
    """
    edges = grids.events.nanoseconds[np.searchsorted(grids.events.edges, LONG * grids.cutoff) :]
    after = np.linspace(0, edges[-1], EDGE_STEPS + 1).astype(np.int64)
    history = EventHistory(series.events, len(rates), edges, instant, instant)
    step = grids.cutoff / EDGE_STEPS
    counts = history.integrals(instant + after).transpose(0, 2, 1) / step
    middles = (after[1:] + after[:-1]) / 2
    still_past = np.diff(np.maximum(edges, middles[:, None])) * 1e-9  # of each bin, in seconds
    excess = counts - rates[:, None] * still_past[:, None]
    return np.tensordot(excess, excess, axes=(0, 0)) * step


def _usual_rates(day: Day) -> np.ndarray:
    """(types,): the median over the parts of a day that have events, which a burst or a silence does not move."""
    parts = np.split(day.event_types, np.searchsorted(day.event_times, np.linspace(0, day.duration, 16)[1:-1]))
    counts = [np.bincount(part, minlength=len(day.types)) for part in parts if len(part)]
    return np.median(counts, axis=0) * len(parts) / day.duration if counts else np.zeros(len(day.types))


def _powers(series: Series, start: int, stop: int) -> np.ndarray:
    changes = series.changes[slice(*np.searchsorted(series.price_times, [start, stop], side="right"))]
    return np.vander(changes, 5, increasing=True).sum(axis=0)


def _event_integrals(events: Events, types: int, edges: np.ndarray, start: int, stop: int) -> np.ndarray:
    """(types, bins). An event spends a bin's whole width in that bin, unless it is within a cut-off of either end."""
    low = int(np.searchsorted(events.times, start, side="right"))
    high = max(low, int(np.searchsorted(events.times, stop - edges[-1])))
    whole = np.outer(np.bincount(events.types[low:high], minlength=types), np.diff(edges) * 1e-9)
    near_ends = Events(*(np.append(values[:low], values[high:]) for values in events))
    return whole + EventHistory(near_ends, types, edges, start, stop).integrals(np.array([start, stop]))[0].T
