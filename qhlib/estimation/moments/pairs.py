"""Exact counts of pairs of events by type and lag: the sums behind chi_NN (Eq. 16a).

Short lags hold few pairs, which are visited one by one. For a long lag, all that matters is how many events of each
type came before it, and a running count gives that at a cost that does not depend on the lag.

The compiled loops allocate nothing and call no numpy function, which would take seconds to compile. Their indices are
unsigned, which spares a test for negative ones at each access.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from qhlib.compiled import compiled

SLAB = 1 << 17  # later events indexed at a time, with their past, so that a busy day takes little memory
CHUNK = 512  # later events handled at a time, so that the work stays in the processor's cache
VISITS_PER_EDGE = 1.5  # pairs visited, per event, in the time that one more edge of running counts takes
CELLS_PER_EVENT = 4  # at most, and at least half as many
_1, _2, _3 = uint64(1), uint64(2), uint64(3)
_HALF = 32  # bits: the counts of two types share a word
_LOW = (1 << _HALF) - 1
_ONE_EVENT = np.vstack([np.eye(3, dtype=np.int64), np.eye(3, dtype=np.int64) << _HALF])  # of each type, in three words

# The leading 16 bits of a float say in which sixteenth of an octave it lies, and that holds at most one edge.
_DROPPED_BITS = 48
_KEY_OF_ONE = 1023 << 4
_LOWEST_LAGS = (np.arange(_KEY_OF_ONE, _KEY_OF_ONE + 63 * 16) << _DROPPED_BITS).view(np.float64)


def count_pairs(times: np.ndarray, types: np.ndarray, first: int, edges: np.ndarray) -> np.ndarray:
    """pairs[i, j, b]: events n >= `first` of type i, after events m < n of type j, at a lag in [edges[b], edges[b+1]).

    `times`, (n,), and `edges`, (B + 1,), are int64 nanoseconds, in order, and edges[0] = 0. Tied events count once, at
    lag zero, in the order given.
    """
    pairs = np.zeros((6, 6, len(edges) - 1))
    while first < len(times):
        oldest = min(first, int(np.searchsorted(times, times[first] - edges[-1], side="right")))
        last = first + max(SLAB, 4 * (first - oldest))
        pairs += _in_slab(times[oldest:last], types[oldest:last], first - oldest, edges)
        first = last
    return pairs


def _in_slab(times: np.ndarray, types: np.ndarray, first: int, edges: np.ndarray) -> np.ndarray:
    probes = np.arange(first, len(times), max(1, (len(times) - first) // 100))
    visits = (probes - np.searchsorted(times, times[probes] - edges[:, None], side="right")).mean(axis=1)
    cost = visits - VISITS_PER_EDGE * np.arange(len(edges))  # of visiting up to each edge, and counting beyond it
    split = 1 + int(np.argmin(cost[1:]))
    short, long = _visited(times, types, first, edges[: split + 1]), _counted(times, types, first, edges[split:])
    return np.concatenate([short, long], axis=-1)


def _visited(times: np.ndarray, types: np.ndarray, first: int, edges: np.ndarray) -> np.ndarray:
    pairs = np.zeros((6, len(edges) - 1, 6), dtype=np.int64)
    bin_at_least = (np.searchsorted(edges, _LOWEST_LAGS, side="right") - 1).astype(np.uint8)
    oldest = int(np.searchsorted(times, times[first] - edges[-1], side="right"))
    _visit(times, types, first, oldest, edges, bin_at_least, pairs)
    return pairs.transpose(0, 2, 1)


@compiled()
def _visit(
    times: np.ndarray,
    types: np.ndarray,
    first: int,
    oldest: int,
    edges: np.ndarray,
    bin_at_least: np.ndarray,
    pairs: np.ndarray,
) -> None:
    for n in range(first, len(times)):
        now, row = times[n], pairs[types[n]]
        while now - times[oldest] >= edges[-1]:
            oldest += 1
        for m in range(uint64(oldest), uint64(n)):
            lag = now - times[m]
            key = np.float64(max(lag, 1)).view(np.int64) >> _DROPPED_BITS
            b = uint64(bin_at_least[uint64(key - _KEY_OF_ONE)])
            b += uint64(lag >= edges[b + uint64(1)])
            row[b, np.uint8(types[m])] += 1


def _counted(times: np.ndarray, types: np.ndarray, first: int, lags: np.ndarray) -> np.ndarray:
    """The pairs between each of the `lags` and the next, as a difference of the pairs at least that far apart."""
    if len(lags) < 2:
        return np.zeros((6, 6, 0))
    clock = np.full(len(times) + 3, np.iinfo(np.int64).max)
    np.subtract(times, min(times[0], times[first] - lags[-1]), out=clock[:-3])
    shift = (int(clock[-4]) // (CELLS_PER_EVENT * len(times))).bit_length()
    before = np.zeros((int(clock[-4]) >> shift) + 2, dtype=np.uint32)
    index = _Index(clock.view(uint64), uint64(shift), before, np.zeros(3 * len(times) + 3, dtype=np.int64))
    _fill(index, types)
    later = np.empty((6, min(CHUNK, _LOW // len(times))), dtype=uint64)  # a row's sums must fit in half a word
    earlier = np.zeros((len(lags), 6, 6), dtype=np.int64)
    _add_earlier(index, types, first, lags.view(uint64), later, np.zeros(6, dtype=uint64), earlier)
    return -np.diff(earlier, axis=0).transpose(1, 2, 0)


class _Index(NamedTuple):
    """Tells how many events of each type came up to any instant, nearly always without a search."""

    clock: np.ndarray  # the times, from an origin that no lag reaches beyond; then three that never come
    shift: uint64  # the clock is cut into cells of 2^shift nanoseconds
    before: np.ndarray  # [c]: the events before cell c
    running: np.ndarray  # [3 n + j]: of the first n events, those of type j in the low half, and j + 3 in the high


@compiled()
def _fill(index: _Index, types: np.ndarray) -> None:
    clock, shift, before, running = index
    a = b = c = 0
    for n in range(uint64(len(types))):
        before[(clock[n] >> shift) + _1] = n + _1
        one = _ONE_EVENT[np.uint8(types[n])]
        a, b, c = a + one[0], b + one[1], c + one[2]
        at = _3 * (n + _1)
        running[at], running[at + _1], running[at + _2] = a, b, c
    so_far = before[0]
    for cell in range(uint64(len(before))):
        so_far = before[cell] = max(so_far, before[cell])


@compiled()
def _add_earlier(
    index: _Index,
    types: np.ndarray,
    first: int,
    lags: np.ndarray,
    later: np.ndarray,
    filled: np.ndarray,
    earlier: np.ndarray,
) -> None:
    """earlier[e, i, j]: over the events of type i from `first` on, the events of type j at least lags[e] before.

    A chunk's times are dealt by type into the rows of `later`, so that a row's sums stay in registers.
    """
    clock, shift, before, running = index
    for start in range(first, len(types), later.shape[1]):
        for i in range(6):
            filled[i] = 0
        for n in range(uint64(start), uint64(min(start + later.shape[1], len(types)))):
            row = np.uint8(types[n])
            later[row, filled[row]] = clock[n]
            filled[row] += _1
        for e in range(len(lags)):
            for i in range(6):
                a = b = c = 0
                for k in range(filled[i]):
                    at = _3 * _rank(clock, shift, before, later[i, k] - lags[e])
                    a, b, c = a + running[at], b + running[at + _1], c + running[at + _2]
                for j, word in enumerate((a, b, c)):
                    earlier[e, i, j] += word & _LOW
                    earlier[e, i, j + 3] += (word >> _HALF) & _LOW


@compiled(_nrt=False)
def _rank(clock: np.ndarray, shift: uint64, before: np.ndarray, instant: uint64) -> uint64:
    """The events up to an `instant`. Two in its own cell are counted without a branch, and more by bisection."""
    cell = instant >> shift
    low = uint64(before[cell])
    if clock[low + _2] > instant:
        return low + uint64(clock[low] <= instant) + uint64(clock[low + _1] <= instant)
    high = uint64(before[cell + _1])
    while low < high:
        middle = (low + high) >> _1
        low, high = (middle + _1, high) if clock[middle] <= instant else (low, middle)
    return low
