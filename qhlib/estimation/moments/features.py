"""The functions of the past on which the intensity (Eq. 1) depends linearly, once kernels are constant on bins.

With S_a and Q_a the sums of dP and dP^2 over lag bin a, the price features are, in order: S_a (for L), Q_a (for K_d),
and for a <= c the sum of dP_p dP_q over p != q with one lag in each bin (for K). They change only when a price change
crosses the edge of a bin, so any integral of them is an exact sum over segments. The event features X_jb count the
events of type j in lag bin b. Times are int64 nanoseconds, and integrals are in seconds.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from qhlib.compiled import compiled

BATCH = 2048


class Series(NamedTuple):
    """Events and price changes, with times in nanoseconds."""

    times: np.ndarray
    types: np.ndarray
    price_times: np.ndarray
    changes: np.ndarray


def feature_count(bins: int) -> int:
    return 2 * bins + bins * (bins + 1) // 2


def segments(price_times: np.ndarray, edges: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The instants, from `start` to `stop`, between which the price features are constant."""
    near = price_times[np.searchsorted(price_times, start - edges[-1]) : np.searchsorted(price_times, stop)]
    crossings = np.add.outer(edges, near).ravel()
    return np.concatenate([[start], np.sort(crossings[(crossings > start) & (crossings < stop)]), [stop]])


def batches(cuts: np.ndarray) -> Iterator[np.ndarray]:
    """The cuts of a few segments at a time, so that their features stay in the processor's cache."""
    return (cuts[low : low + BATCH + 1] for low in range(0, len(cuts) - 1, BATCH))


def against_price_features(integrals: np.ndarray, values: np.ndarray, bins: int) -> np.ndarray:
    """(features + 1, n): the integral of X Y, from (cuts, n) running `integrals` of X and Y's `values` between cuts.

    By parts, it is the last value times the whole integral, less each jump of Y times the integral so far. A price
    change that crosses an edge moves only the features of the two bins beside it: a quarter of them.
    """
    jumps = values[1:] - values[:-1]
    moved = (jumps[:, :bins] != 0) | (jumps[:, bins : 2 * bins] != 0)
    first, last = moved.argmax(axis=1), bins - 1 - moved[:, ::-1].argmax(axis=1)
    group = np.where(last <= first + 1, first, bins)  # the last group has jumps of several edges at once, or of none
    result = np.outer(values[-1], integrals[-1])
    for k, columns in enumerate(_features_beside(bins)):
        rows = np.flatnonzero(group == k)
        result[columns] -= jumps[rows][:, columns].T @ integrals[rows + 1]
    return result


@cache
def _features_beside(bins: int) -> list[np.ndarray]:
    """For each bin, the features that involve it or the next; then all the features."""
    own, (rows, columns) = np.arange(bins), np.triu_indices(bins)
    involved = np.array([np.concatenate([own, own, rows]), np.concatenate([own, own, columns])])
    return [*(np.flatnonzero(np.isin(involved, (a, a + 1)).any(axis=0)) for a in own), np.arange(feature_count(bins))]


@compiled()
def _rank(times: np.ndarray, instant: int) -> int:
    """How many of `times` are at or before `instant`. numba takes seconds to compile np.searchsorted."""
    low, high = 0, len(times)
    while low < high:
        middle = (low + high) // 2
        if times[middle] <= instant:
            low = middle + 1
        else:
            high = middle
    return low


@compiled()
def price_features(cuts: np.ndarray, times: np.ndarray, changes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(segments, features + 1): the price features on each (cuts[k], cuts[k + 1]], then a constant 1."""
    bins = len(edges) - 1
    features = np.empty((len(cuts) - 1, 2 * bins + bins * (bins + 1) // 2 + 1))
    older = np.zeros(bins + 1, dtype=np.int64)  # price changes past each edge
    for a in range(bins + 1):
        older[a] = _rank(times, cuts[0] - edges[a])
    sums, squares = np.zeros(bins), np.zeros(bins)
    for a in range(bins):
        for change in changes[older[a + 1] : older[a]]:
            sums[a] += change
            squares[a] += change**2
    for k in range(len(cuts) - 1):
        for a in range(bins + 1):
            while older[a] < len(times) and times[older[a]] + edges[a] <= cuts[k]:
                change = changes[older[a]]
                older[a] += 1
                if a < bins:
                    sums[a] += change
                    squares[a] += change**2
                if a > 0:
                    emptied = older[a] == older[a - 1]  # then leave no rounding error behind
                    sums[a - 1] = 0.0 if emptied else sums[a - 1] - change
                    squares[a - 1] = 0.0 if emptied else squares[a - 1] - change**2
        row, f = features[k], 2 * bins
        for a in range(bins):
            row[a], row[bins + a] = sums[a], squares[a]
            row[f] = sums[a] ** 2 - squares[a] if older[a] - older[a + 1] > 1 else 0.0
            for c in range(1, bins - a):
                row[f + c] = 2 * sums[a] * sums[a + c]
            f += bins - a
        row[f] = 1.0
    return features


@compiled()
def flows_by_segment(
    cuts: np.ndarray, times: np.ndarray, types: np.ndarray, price_times: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """(segments, 8): the events of each type in each (cuts[k], cuts[k + 1]], then the sums of dP^2 and of dP."""
    flows = np.zeros((len(cuts) - 1, 8))
    n, p = _rank(times, cuts[0]), _rank(price_times, cuts[0])
    for k in range(len(cuts) - 1):
        while n < len(times) and times[n] <= cuts[k + 1]:
            flows[k, types[n]] += 1
            n += 1
        while p < len(price_times) and price_times[p] <= cuts[k + 1]:
            flows[k, 6] += changes[p] ** 2
            flows[k, 7] += changes[p]
            p += 1
    return flows


@compiled()
def event_integrals(
    cuts: np.ndarray, times: np.ndarray, types: np.ndarray, edges: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(cuts, bins, 6): the integral of each X_jb from the first cut to each. Also (W, bins, 6): the sum over the
    segments of X_jb just after the segment's end, times each of its (segments, W) `weights`.

    The integral is a second difference of I_j(u), the sum of u - t over the events t <= u of type j. I_j may wrap
    around in int64, but its differences are exact.
    """
    oldest, newest = _rank(times, cuts[0] - edges[-1] - 1), _rank(times, cuts[-1])
    padded = np.full(newest - oldest + 9, np.iinfo(np.int64).max)
    running = np.zeros((newest - oldest + 1, 12), dtype=np.int64)  # counts, then sums of times
    for n in range(newest - oldest):
        padded[n] = times[oldest + n]
        for j in range(12):
            running[n + 1, j] = running[n, j]
        running[n + 1, types[oldest + n]] += 1
        running[n + 1, types[oldest + n] + 6] += padded[n]
    integrals = np.empty((len(cuts), (len(edges) - 1) * 6))
    so_far = np.zeros((len(edges) - 1) * 6)
    at_ends = np.zeros((weights.shape[1], len(edges) - 1, 6))
    ranks = np.empty(len(edges), dtype=np.uint64)
    for e in range(len(edges)):
        ranks[e] = _rank(padded, cuts[0] - edges[e])
    current, previous = np.zeros(len(edges) * 6, dtype=np.int64), np.zeros((len(edges) - 1) * 6, dtype=np.int64)
    for k in range(len(cuts)):
        for e in range(len(edges)):
            u, n = cuts[k] - edges[e], ranks[e]
            while padded[n + np.uint64(7)] <= u:
                n += np.uint64(8)
            for stride in (np.uint64(4), np.uint64(2), np.uint64(1)):
                n += stride * np.uint64(padded[n + stride - np.uint64(1)] <= u)
            ranks[e] = n
            for j in range(6):
                current[np.uint64(6 * e + j)] = running[n, j] * u - running[n, j + 6]
        for f in range(len(previous)):
            inside = current[f] - current[f + 6]
            so_far[f] += (inside - previous[f]) * (1e-9 if k else 0.0)
            integrals[k, f] = so_far[f]
            previous[f] = inside
        for w in range(weights.shape[1] if k else 0):
            if weights[k - 1, w] != 0:
                for e in range(len(edges) - 1):
                    for j in range(6):
                        at_ends[w, e, j] += weights[k - 1, w] * (running[ranks[e], j] - running[ranks[e + 1], j])
    return integrals.reshape(len(cuts), len(edges) - 1, 6), at_ends
