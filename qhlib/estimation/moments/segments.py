"""Sums over the segments between some instants, the *cuts*. Segment k is (cuts[k], cuts[k + 1]].

Times are int64 nanoseconds, and integrals are in seconds.
The compiled loops are handed their arrays, since numba takes seconds to compile any that allocate or search.
"""

from typing import NamedTuple

import numpy as np

from qhlib.compiled import compiled
from qhlib.estimation.moments.pairs import Events
from qhlib.estimation.terms.design import Flows


class Series(NamedTuple):
    """Events and price changes."""

    events: Events
    price_times: np.ndarray
    changes: np.ndarray


def flows_by_segment(cuts: np.ndarray, series: Series, rows: Flows) -> np.ndarray:
    """(segments, flows): what happens in each segment."""
    flows = np.zeros((len(cuts) - 1, rows.size))
    events = series.events.part(*np.searchsorted(series.events.times, cuts[[0, -1]], side="right"))
    _add_events(cuts, events, rows.volume, flows)
    inside = slice(*np.searchsorted(series.price_times, cuts[[0, -1]], side="right"))
    segment, changes = np.searchsorted(cuts, series.price_times[inside]) - 1, series.changes[inside]
    flows[:, rows.squares] = np.bincount(segment, changes**2, len(flows))
    flows[:, rows.changes] = np.bincount(segment, changes, len(flows))
    return flows


@compiled(_nrt=False)
def _add_events(cuts: np.ndarray, events: Events, of_marks: int, flows: np.ndarray) -> None:
    times, types, marks = events
    n = np.uint64(0)
    for k in range(len(flows)):
        row, end, marked = flows[k], cuts[k + 1], 0.0
        while n < len(times) and times[n] <= end:
            row[np.uint8(types[n])] += 1
            marked += marks[n]
            n += np.uint64(1)
        row[of_marks] = marked


def between(instants: np.ndarray, start: int, stop: int) -> np.ndarray:
    """`start`, the `instants` after it and before `stop`, and `stop`."""
    inside = instants[np.searchsorted(instants, start, side="right") : np.searchsorted(instants, stop)]
    return np.concatenate([[start], inside, [stop]])


class StepHistory:
    """Columns that have (segments, n) `values` between some `cuts`, ready to give their integrals."""

    def __init__(self, cuts: np.ndarray, values: np.ndarray) -> None:
        self.cuts, self.values = cuts, values
        self._running = np.empty_like(values)
        self._running[0] = 0
        _add_up(cuts, values, self._running)

    def integrals(self, instants: np.ndarray) -> np.ndarray:
        """(instants - 1, n): from each instant to the next."""
        segments = np.searchsorted(self.cuts[1:-1], instants)
        integrals = np.empty((len(instants) - 1, self.values.shape[1]))
        _integrate(segments, (instants - self.cuts[segments]) * 1e-9, self.values, self._running, integrals)
        return integrals


@compiled(_nrt=False)
def _add_up(cuts: np.ndarray, values: np.ndarray, running: np.ndarray) -> None:
    for k in range(len(values) - 1):
        length, before, after = (cuts[k + 1] - cuts[k]) * 1e-9, running[k], running[k + 1]
        for f in range(values.shape[1]):
            after[f] = before[f] + values[k, f] * length


@compiled(_nrt=False)
def _integrate(
    segments: np.ndarray, seconds: np.ndarray, values: np.ndarray, running: np.ndarray, integrals: np.ndarray
) -> None:
    """Each instant lies so many `seconds` into one of the `segments`."""
    for n in range(len(integrals)):
        low, high = segments[n], segments[n + 1]
        for f in range(values.shape[1]):
            partial = values[high, f] * seconds[n + 1] - values[low, f] * seconds[n]
            integrals[n, f] = running[high, f] - running[low, f] + partial
