"""Exact counts of pairs of events by type and lag: the sums behind chi_NN (Eq. 16a).

Short lags hold few pairs, which are visited one by one. For a long lag, all that matters is how many events of each
type have come by then, and a running count gives that at a cost that does not depend on the lag.

The compiled loops allocate nothing and call no numpy function, which would take seconds to compile. Their indices are
unsigned, which spares a test for negative ones at each access.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from qhlib.compiled import compiled
from qhlib.estimation.moments.lookup import Cells, bin_of, cells_of, lowest_bins, rank, short_bins

SLAB = 1 << 17  # earlier events handled at a time, with their future, so that a busy day takes little memory
CHUNK = 512  # earlier events dealt by type at a time, so that the work stays in the processor's cache
VISITS_PER_EDGE = 1.5  # pairs visited, per event, in the time that one more edge of running counts takes
CELLS_PER_EVENT = 4
_1, _2, _3, _4 = uint64(1), uint64(2), uint64(3), uint64(4)

# A row of running sums is four words: three that each hold the counts of two types, and one for the marks.
_HALF = 32  # bits
_LOW = (1 << _HALF) - 1
_ONE_EVENT = np.vstack([np.eye(3, dtype=np.int64), np.eye(3, dtype=np.int64) << _HALF])
_TYPES_IN_A_ROW = len(_ONE_EVENT)


class Events(NamedTuple):
    """Events in order of time."""

    times: np.ndarray  # int64 nanoseconds
    types: np.ndarray  # int8
    marks: np.ndarray  # float64: a number that each event carries, such as its signed size

    def part(self, start: int, stop: int) -> "Events":
        return Events(*(values[start:stop] for values in self))


def count_pairs(events: Events, first: int, edges: np.ndarray, types: int) -> np.ndarray:
    """pairs[i, j, b]: events n >= `first` of type i, after events m < n of type j, at a lag in [edges[b], edges[b+1]).

    One more row i comes last, which adds up the marks of the later events, whatever their type. `edges`, (B + 1,), are
    int64 nanoseconds, and edges[0] = 0. Tied events count once, at lag zero, in the order given.
    """
    times = events.times
    pairs, start = np.zeros((types + 1, types, len(edges) - 1)), 0
    while start < len(times) and first < len(times):
        in_reach = int(np.searchsorted(times, times[start] + edges[-1])) - start
        stop = min(start + max(SLAB, 4 * in_reach), len(times))
        last = int(np.searchsorted(times, times[stop - 1] + edges[-1]))
        if first < last:
            pairs += _in_slab(events.part(start, last), stop - start, max(first - start, 0), edges, types)
        start = stop
    return pairs


def _in_slab(events: Events, sources: int, first: int, edges: np.ndarray, types: int) -> np.ndarray:
    """The pairs whose earlier event is among the first `sources`, and whose later one is `first` or after."""
    split = short_bins(events.times, sources, edges, VISITS_PER_EDGE)
    short = _visited(events, sources, first, edges[: split + 1], types)
    long = _counted(events.part(0, sources), events.part(first, len(events.times)), edges[split:], types)
    return np.concatenate([short, long], axis=-1)


def _visited(events: Events, sources: int, first: int, edges: np.ndarray, types: int) -> np.ndarray:
    pairs = np.zeros((types, len(edges) - 1, types + 1))
    _visit(events, sources, first, edges, lowest_bins(edges), pairs)
    return pairs.transpose(2, 0, 1)


@compiled(_nrt=False)
def _visit(events: Events, sources: int, first: int, edges: np.ndarray, lowest: np.ndarray, pairs: np.ndarray) -> None:
    times, types, marks = events
    beyond, of_marks = 0, uint64(pairs.shape[0])
    for m in range(sources):
        now, row = times[m], pairs[types[m]]
        while beyond < len(times) and times[beyond] - now < edges[-1]:
            beyond += 1
        for n in range(uint64(max(m + 1, first)), uint64(beyond)):
            b = bin_of(edges, lowest, times[n] - now)
            row[b, np.uint8(types[n])] += 1
            row[b, of_marks] += marks[n]


def _counted(earlier: Events, later: Events, lags: np.ndarray, types: int) -> np.ndarray:
    """The pairs between each of the `lags` and the next, as a difference of the pairs that are closer than that."""
    if len(lags) < 2:
        return np.zeros((types + 1, types, 0))
    origin, count = earlier.times[0], len(later.times)
    running = np.zeros(4 * (count + 1), dtype=np.int64)
    index = _Index(
        cells_of(later.times, origin, earlier.times[-1] + lags[-1], CELLS_PER_EVENT), running, running.view(np.float64)
    )

    dealt = np.empty((types, min(CHUNK, _LOW // count)), dtype=uint64)  # a row's sums must fit in half a word
    times, reaches = (earlier.times - origin).view(uint64), (lags - 1).view(uint64)
    rows = []
    for lowest in range(0, types, _TYPES_IN_A_ROW):
        in_row = np.arange(types)[:, None] == lowest + np.arange(_TYPES_IN_A_ROW)
        _fill(index, later, in_row @ _ONE_EVENT)
        counts, marks = np.zeros((len(lags), types, _TYPES_IN_A_ROW), dtype=np.int64), np.zeros((len(lags), types))
        _add_closer(index, times, earlier.types, reaches, dealt, np.zeros(types, dtype=uint64), counts, marks)
        rows.append(counts[..., : types - lowest])
    return np.diff(np.dstack([*rows, marks]), axis=0).T


class _Index(NamedTuple):
    """Tells how many events of each type came up to any instant."""

    cells: Cells
    running: np.ndarray  # [4 n + j]: of the first n events, those of type j in the low half, and j + 3 in the high
    marks: np.ndarray  # [4 n + 3]: the sum of their marks. This is the same memory, read as floats


@compiled(_nrt=False)
def _fill(index: _Index, events: Events, one_event: np.ndarray) -> None:
    _, running, marks = index
    a = b = c = 0
    marked = 0.0
    for n in range(uint64(len(events.types))):
        one = one_event[np.uint8(events.types[n])]
        a, b, c, marked = a + one[0], b + one[1], c + one[2], marked + events.marks[n]
        at = _4 * (n + _1)
        running[at], running[at + _1], running[at + _2], marks[at + _3] = a, b, c, marked


@compiled(_nrt=False)
def _add_closer(
    index: _Index,
    times: np.ndarray,
    types: np.ndarray,
    reaches: np.ndarray,
    dealt: np.ndarray,
    filled: np.ndarray,
    counts: np.ndarray,
    marked: np.ndarray,
) -> None:
    """counts[e, j, i]: over the given events of type j, the indexed events of type i up to reaches[e] after them.

    A chunk's times are dealt by type into the rows of `dealt`, so that a row's sums stay in registers.
    """
    (clock, shift, before), running, marks = index
    for start in range(0, len(types), dealt.shape[1]):
        for j in range(len(filled)):
            filled[j] = 0
        for m in range(uint64(start), uint64(min(start + dealt.shape[1], len(types)))):
            row = np.uint8(types[m])
            dealt[row, filled[row]] = times[m]
            filled[row] += _1
        for e in range(len(reaches)):
            for j in range(len(filled)):
                a = b = c = 0
                mark = 0.0
                for k in range(filled[j]):
                    at = _4 * rank(clock, shift, before, dealt[j, k] + reaches[e])
                    a, b, c = a + running[at], b + running[at + _1], c + running[at + _2]
                    mark += marks[at + _3]
                marked[e, j] += mark
                for i, word in enumerate((a, b, c)):
                    counts[e, j, i] += word & _LOW
                    counts[e, j, i + 3] += (word >> _HALF) & _LOW
