"""Exact counts of pairs of events by type and lag: the sums behind chi_NN (Eq. 16a).

Short lags hold few pairs, which are visited one by one. For a long lag, all that matters is how many events of each
type came before it, and a running count gives that at a cost that does not depend on the lag.

The compiled loops allocate nothing and call no numpy function, which would take seconds to compile. Their indices are
unsigned, which spares a test for negative ones at each access.
"""

import numpy as np
from numpy import uint64

from qhlib.compiled import compiled

CHUNK = 8192  # later events handled at a time, so that the work stays in the processor's cache
VISITS_PER_EDGE = 3.0  # pairs visited, per event, in the time that one more edge of running counts takes
_HALF = 32  # bits: the counts of two types share a word
_LOW = (1 << _HALF) - 1

# The leading 16 bits of a float say in which sixteenth of an octave it lies, and that holds at most one edge.
_DROPPED_BITS = 48
_KEY_OF_ONE = 1023 << 4
_LOWEST_LAGS = (np.arange(_KEY_OF_ONE, _KEY_OF_ONE + 63 * 16) << _DROPPED_BITS).view(np.float64)


def count_pairs(times: np.ndarray, types: np.ndarray, first: int, edges: np.ndarray) -> np.ndarray:
    """pairs[i, j, b]: events n >= `first` of type i, after events m < n of type j, at a lag in [edges[b], edges[b+1]).

    `times`, (n,), and `edges`, (B + 1,), are int64 nanoseconds, in order, and edges[0] = 0. Tied events count once, at
    lag zero, in the order given.
    """
    if first >= len(times):
        return np.zeros((6, 6, len(edges) - 1))
    probes = np.arange(first, len(times), max(1, (len(times) - first) // 500))
    visits = (probes - np.searchsorted(times, times[probes] - edges[:, None], side="right")).mean(axis=1)
    cost = visits - VISITS_PER_EDGE * np.arange(len(edges))  # of visiting up to each edge, and counting beyond it
    split = 1 + int(np.argmin(cost[1:]))
    short, long = _visited(times, types, first, edges[: split + 1]), _counted(times, types, first, edges[split:])
    return np.concatenate([short, long], axis=-1, dtype=float)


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
    running = np.zeros((len(times) + 1, 3), dtype=np.int64)
    _count_by_type(types, running)
    size = max(4, min(CHUNK, _LOW // len(times)))  # a chunk's sums must fit in half a word
    quarters = np.minimum(np.arange(first, len(times), size)[:, None] + np.arange(5) * size // 4, len(times))
    starts = np.searchsorted(times, times[np.minimum(quarters, len(times) - 1)] - lags[:, None, None], side="right")
    words = np.zeros((len(quarters), len(lags), 6, 3), dtype=np.int64)
    ranks = np.empty(len(times), dtype=np.uint32)
    _add_earlier(times, types, lags, running, quarters.astype(uint64), starts.astype(uint64), ranks, words)
    earlier = np.concatenate([words & _LOW, (words >> _HALF) & _LOW], axis=-1).sum(axis=0)
    return -np.diff(earlier, axis=0).transpose(1, 2, 0)


@compiled()
def _count_by_type(types: np.ndarray, running: np.ndarray) -> None:
    """running[n, j]: among the first n events, those of type j in the low half, and of type j + 3 in the high half."""
    for n in range(len(types)):
        for j in range(3):
            running[n + 1, j] = running[n, j] + np.int64(types[n] == j) + (np.int64(types[n] == j + 3) << _HALF)


@compiled()
def _add_earlier(
    times: np.ndarray,
    types: np.ndarray,
    lags: np.ndarray,
    running: np.ndarray,
    quarters: np.ndarray,
    starts: np.ndarray,
    ranks: np.ndarray,
    words: np.ndarray,
) -> None:
    """words[c, e, i]: over the events of type i in chunk c, the sum of the `running` counts lags[e] before.

    The rank of times[k] - lag among the times comes from a merge. A step of a merge waits for the one before, so the
    four `quarters` of a chunk advance together, without branches, each from the rank in `starts`.
    """
    for c in range(len(quarters)):
        for e in range(len(lags)):
            lag = lags[e]
            k0, k1, k2, k3 = quarters[c, 0], quarters[c, 1], quarters[c, 2], quarters[c, 3]
            m0, m1, m2, m3 = starts[e, c, 0], starts[e, c, 1], starts[e, c, 2], starts[e, c, 3]
            end0, end1, end2, end3 = k1, k2, k3, quarters[c, 4]
            while k0 < end0 and k1 < end1 and k2 < end2 and k3 < end3:
                for _ in range(min(end0 - k0, end1 - k1, end2 - k2, end3 - k3)):
                    k0, m0 = _step(times, lag, ranks, k0, m0)
                    k1, m1 = _step(times, lag, ranks, k1, m1)
                    k2, m2 = _step(times, lag, ranks, k2, m2)
                    k3, m3 = _step(times, lag, ranks, k3, m3)
            for k, m, end in ((k0, m0, end0), (k1, m1, end1), (k2, m2, end2), (k3, m3, end3)):
                while k < end:
                    k, m = _step(times, lag, ranks, k, m)
            sums = words[c, e]
            for k in range(quarters[c, 0], end3):
                i, rank = np.uint8(types[k]), ranks[k]
                for j in range(3):
                    sums[i, j] += running[rank, j]


@compiled()
def _step(times: np.ndarray, lag: int, ranks: np.ndarray, k: uint64, m: uint64) -> tuple[uint64, uint64]:
    """Either event m is at least `lag` before event k, and is passed, or m is the rank of k, and k is done."""
    passed = uint64(times[m] <= times[k] - lag)
    ranks[k] = m
    return k + (uint64(1) - passed), m + passed
