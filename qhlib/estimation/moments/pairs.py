"""Exact counts of pairs of events by type and lag: the sums behind chi_NN (Eq. 16a).

Short lags hold few pairs, which are visited one by one. For a long lag, all that matters is how many events of each
type came before it, and a running count gives that at a cost that does not depend on the lag.
"""

import numpy as np

from qhlib.compiled import compiled

CHUNK = 4096  # later events handled at a time, so that the work stays in the processor's cache
VISITS_PER_EDGE = 3.0  # pairs visited, per event, in the time that one more edge of running counts takes
_LOW = (1 << 32) - 1
_MANTISSA_KEPT = 52 - 4  # a float's leading bits index sixteenths of an octave, which hold at most one edge


def count_pairs(times: np.ndarray, types: np.ndarray, first: int, edges: np.ndarray) -> np.ndarray:
    """pairs[i, j, b]: events n >= `first` of type i, after events m < n of type j, at a lag in [edges[b], edges[b+1]).

    `times` and `edges` are int64. Tied events count once, at lag zero, in the order given.
    """
    pairs = np.zeros((6, 6, len(edges) - 1))
    if first >= len(times):
        return pairs
    probes = np.arange(first, len(times), max(1, (len(times) - first) // 500))
    visits = (probes - np.searchsorted(times, times[probes] - edges[:, None], side="right")).mean(axis=1)
    split = 1 + int(np.argmin((visits - VISITS_PER_EDGE * np.arange(len(edges)))[1:]))
    lowest_lags = (np.arange(1023 << 4, 1086 << 4) << _MANTISSA_KEPT).view(np.float64)
    bin_at_least = np.searchsorted(edges, lowest_lags, side="right").astype(np.uint8) - 1
    pairs[..., :split] = _visit_pairs(times, types, first, edges[: split + 1], bin_at_least).transpose(0, 2, 1)
    if split < len(edges) - 1:
        pairs[..., split:] = -np.diff(_count_earlier(times, types, first, edges[split:]), axis=0).transpose(1, 2, 0)
    return pairs


@compiled()
def _visit_pairs(
    times: np.ndarray, types: np.ndarray, first: int, edges: np.ndarray, bin_at_least: np.ndarray
) -> np.ndarray:
    pairs = np.zeros((6, len(edges) - 1, 6), dtype=np.int64)
    oldest = np.searchsorted(times, times[first] - edges[-1], side="right")
    for n in range(first, len(times)):
        now, row = times[n], pairs[types[n]]
        while now - times[oldest] >= edges[-1]:
            oldest += 1
        for m in range(np.uint64(oldest), np.uint64(n)):
            lag = now - times[m]
            bits = np.float64(max(lag, 1)).view(np.int64)
            b = np.uint64(bin_at_least[np.uint64((bits >> _MANTISSA_KEPT) - (1023 << 4))])
            row[b + np.uint64(lag >= edges[b + np.uint64(1)]), np.uint8(types[m])] += 1
    return pairs


@compiled()
def _count_earlier(times: np.ndarray, types: np.ndarray, first: int, lags: np.ndarray) -> np.ndarray:
    """earlier[e, i, j]: over the events of type i, the sum of the number of type j at least lags[e] before."""
    running = np.zeros((len(times) + 1, 3), dtype=np.int64)  # the counts of two types share a word
    for n in range(len(times)):
        for word in range(3):
            running[n + 1, word] = running[n, word] + (types[n] == word) + ((types[n] == word + 3) << 32)
    earlier = np.zeros((len(lags), 6, 6), dtype=np.int64)
    ranks = np.empty(CHUNK + 1, dtype=np.uint32)
    size = max(1, min(CHUNK, _LOW // len(times)))  # a chunk's sums must fit in half a word
    for start in range(first, len(times), size):
        later = times[start : start + size]
        order, bounds = _sort_by_type(types[start : start + size])
        for e in range(len(lags)):
            _rank(times, later, lags[e], ranks)
            for i in range(6):
                a = b = c = 0
                for k in order[bounds[i] : bounds[i + 1]]:
                    a, b, c = a + running[ranks[k], 0], b + running[ranks[k], 1], c + running[ranks[k], 2]
                for word, packed in enumerate((a, b, c)):
                    earlier[e, i, word] += packed & _LOW
                    earlier[e, i, word + 3] += (packed >> 32) & _LOW
    return earlier


@compiled()
def _sort_by_type(types: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bounds = np.zeros(8, dtype=np.int64)
    for kind in types:
        bounds[kind + 2] += 1
    bounds = np.cumsum(bounds)
    order = np.empty(len(types), dtype=np.uint32)
    for n, kind in enumerate(types):
        order[bounds[kind + 1]] = n
        bounds[kind + 1] += 1
    return order, bounds


@compiled()
def _rank(times: np.ndarray, later: np.ndarray, lag: int, ranks: np.ndarray) -> None:
    """ranks[k] = how many `times` are at most later[k] - lag, by a merge.

    A step of a merge waits for the one before, so four quarters of `later` advance together, without branches.
    """
    size = len(later)
    e0, e1, e2, e3 = np.uint64(size // 4), np.uint64(size // 2), np.uint64(3 * size // 4), np.uint64(size)
    k0, k1, k2, k3 = np.uint64(0), e0, e1, e2
    m0, m1 = _seek(times, later[k0] - lag), _seek(times, later[k1] - lag)
    m2, m3 = _seek(times, later[k2] - lag), _seek(times, later[k3] - lag)
    while k0 < e0 and k1 < e1 and k2 < e2 and k3 < e3:
        for _ in range(min(e0 - k0, e1 - k1, e2 - k2, e3 - k3)):
            k0, m0 = _step(times, later, lag, ranks, k0, m0)
            k1, m1 = _step(times, later, lag, ranks, k1, m1)
            k2, m2 = _step(times, later, lag, ranks, k2, m2)
            k3, m3 = _step(times, later, lag, ranks, k3, m3)
    for k, m, end in ((k0, m0, e0), (k1, m1, e1), (k2, m2, e2), (k3, m3, e3)):
        while k < end:
            k, m = _step(times, later, lag, ranks, k, m)


@compiled()
def _seek(times: np.ndarray, limit: int) -> np.uint64:
    return np.uint64(np.searchsorted(times, limit, side="right"))


@compiled()
def _step(
    times: np.ndarray, later: np.ndarray, lag: int, ranks: np.ndarray, k: np.uint64, m: np.uint64
) -> tuple[np.uint64, np.uint64]:
    passed = np.uint64(times[m] <= later[k] - lag)
    ranks[k] = m
    return k + (np.uint64(1) - passed), m + passed
