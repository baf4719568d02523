"""The functions of the past on which the intensity (Eq. 1) depends linearly, once kernels are constant on bins.

With S_a and Q_a the sums of dP and dP^2 over lag bin a, the price features are, in order: S_a (for L), Q_a (for K_d),
and for a <= c the sum of dP_p dP_q over p != q with one lag in each bin (for K). They change only when a price change
crosses the edge of a bin, so any integral of them is an exact sum over segments. The event features X_jb count the
events of type j in lag bin b. Times are int64 nanoseconds, and integrals are in seconds.

The compiled loops are handed their arrays, since numba takes seconds to compile any that allocate or search.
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


def batches(cuts: np.ndarray, longer: int = 1) -> Iterator[np.ndarray]:
    """The cuts of a few segments at a time, so that their features stay in the processor's cache."""
    return (cuts[low : low + longer * BATCH + 1] for low in range(0, len(cuts) - 1, longer * BATCH))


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


def price_features(cuts: np.ndarray, times: np.ndarray, changes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(segments, features + 1): the price features on each (cuts[k], cuts[k + 1]], then a constant 1."""
    return _multiplied(_bin_sums(cuts, times, changes, edges)[0], np.arange(len(cuts) - 1), 0)


def nonzero_price_features(
    cuts: np.ndarray, times: np.ndarray, changes: np.ndarray, edges: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """`price_features` in blocks, as (rows, columns, values). All that lies outside them is zero.

    Where price changes are rare, the first bins are mostly empty, and with them most of the features. A block holds
    the segments whose latest price change lies in one bin.
    """
    sums, latest = _bin_sums(cuts, times, changes, edges)
    for a, columns in enumerate(_features_from(len(edges) - 1)):
        if len(rows := np.flatnonzero(latest == a)):
            yield rows, columns, _multiplied(sums, rows, a)


@cache
def _features_from(bins: int) -> list[np.ndarray]:
    """For each bin, and for none, the features that involve no bin before it, and the constant."""
    first = np.concatenate([np.arange(bins), np.arange(bins), np.triu_indices(bins)[0], [bins]])
    return [np.flatnonzero(first >= a) for a in range(bins + 1)]


def _bin_sums(cuts: np.ndarray, times: np.ndarray, changes: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """(segments, 3, bins): S, Q and the sum of dP_p dP_q in each bin. Also each segment's first bin in use."""
    bins = len(edges) - 1
    sums, latest = np.empty((len(cuts) - 1, 3 * bins)), np.empty(len(cuts) - 1, dtype=np.int64)
    near = slice(*np.searchsorted(times, [cuts[0] - edges[-1], cuts[-1]], side="right"))
    padded, older = np.append(times[near], cuts[-1] + 1), np.zeros(bins + 1, dtype=np.int64)
    _follow_prices(cuts, padded, changes[near], edges, older, np.zeros(3 * bins), sums, latest)
    return sums.reshape(-1, 3, bins), latest


@compiled()
def _follow_prices(
    cuts: np.ndarray,
    times: np.ndarray,
    changes: np.ndarray,
    edges: np.ndarray,
    older: np.ndarray,
    now: np.ndarray,
    sums: np.ndarray,
    latest: np.ndarray,
) -> None:
    """older[a] counts the price changes that are past edge a, and `now` is a row of `sums`, as the cuts go by."""
    bins = len(edges) - 1
    for k in range(len(cuts) - 1):
        for a in range(bins + 1):
            while times[np.uint64(older[a])] + edges[a] <= cuts[k]:
                change = changes[older[a]]
                older[a] += 1
                for b, sign in ((a, 1.0), (a - 1, -1.0)):  # the bin that it enters, and the one that it leaves
                    if 0 <= b < bins:
                        count = older[b] - older[b + 1]  # if too few, leave no rounding error behind
                        now[b] = now[b] + sign * change if count > 0 else 0.0
                        now[bins + b] = now[bins + b] + sign * change * change if count > 0 else 0.0
                        now[2 * bins + b] = now[b] * now[b] - now[bins + b] if count > 1 else 0.0
        for f in range(len(now)):
            sums[k, f] = now[f]
        first = 0
        while first < bins and older[first] == older[first + 1]:
            first += 1
        latest[k] = first


def _multiplied(sums: np.ndarray, rows: np.ndarray, first: int) -> np.ndarray:
    """For some `rows` of the bins' `sums`, the features of the bins from `first` on, then a constant 1."""
    features = np.empty((len(rows), feature_count(sums.shape[2] - first) + 1))
    _multiply(sums, rows, np.uint64(first), features)
    return features


@compiled()
def _multiply(sums: np.ndarray, rows: np.ndarray, first: np.uint64, features: np.ndarray) -> None:
    last, one = np.uint64(sums.shape[2]), np.uint64(1)
    for k, row in enumerate(rows):
        f = np.uint64(0)
        for power in range(2):
            for a in range(first, last):
                features[k, f] = sums[row, power, a]
                f += one
        for a in range(first, last):
            features[k, f], twice = sums[row, 2, a], 2 * sums[row, 0, a]
            f += one
            for c in range(a + one, last):
                features[k, f] = twice * sums[row, 0, c]
                f += one
        features[k, f] = 1.0


def flows_by_segment(
    cuts: np.ndarray, times: np.ndarray, types: np.ndarray, price_times: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """(segments, 8): the events of each type in each (cuts[k], cuts[k + 1]], then the sums of dP^2 and of dP."""
    flows = np.zeros((len(cuts) - 1, 8))
    n, p = (np.searchsorted(each, cuts[0], side="right") for each in (times, price_times))
    _add_flows(cuts, times[n:], types[n:], price_times[p:], changes[p:], flows)
    return flows


@compiled()
def _add_flows(
    cuts: np.ndarray,
    times: np.ndarray,
    types: np.ndarray,
    price_times: np.ndarray,
    changes: np.ndarray,
    flows: np.ndarray,
) -> None:
    n = p = 0
    for k in range(len(cuts) - 1):
        while n < len(times) and times[n] <= cuts[k + 1]:
            flows[k, types[n]] += 1
            n += 1
        while p < len(price_times) and price_times[p] <= cuts[k + 1]:
            flows[k, 6] += changes[p] * changes[p]
            flows[k, 7] += changes[p]
            p += 1


def event_integrals(
    cuts: np.ndarray, times: np.ndarray, types: np.ndarray, edges: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(cuts, bins, 6): the integral of each X_jb from the first cut to each. Also (W, bins, 6): the sum over the
    segments of X_jb just after the segment's end, times each of its (segments, W) `weights`.

    The integral is a second difference of I_j(u), the sum of u - t over the events t <= u of type j. I_j may wrap
    around in int64, but its differences are exact.
    """
    bins = len(edges) - 1
    near = slice(*np.searchsorted(times, [cuts[0] - edges[-1] - 1, cuts[-1]], side="right"))
    padded = np.append(times[near], np.full(9, np.iinfo(np.int64).max))
    running = np.empty((len(padded), 12), dtype=np.int64)
    running[0] = 0
    _add_up(padded, types[near], running)
    ranks = np.searchsorted(padded, cuts[0] - edges, side="right").astype(np.uint64)
    current, previous = np.zeros(6 * len(edges), dtype=np.int64), np.zeros(6 * bins, dtype=np.int64)
    integrals, at_ends = np.empty((len(cuts), 6 * bins)), np.zeros((weights.shape[1], bins, 6))
    _integrate(cuts, padded, edges, weights, running, ranks, current, previous, np.zeros(6 * bins), integrals, at_ends)
    return integrals.reshape(len(cuts), bins, 6), at_ends


@compiled()
def _add_up(times: np.ndarray, types: np.ndarray, running: np.ndarray) -> None:
    """running[n]: among the first n events, the count of each type, then the sum of each type's times."""
    for n in range(len(types)):
        for j in range(12):
            running[n + 1, j] = running[n, j]
        running[n + 1, types[n]] += 1
        running[n + 1, types[n] + 6] += times[n]


@compiled()
def _integrate(
    cuts: np.ndarray,
    times: np.ndarray,
    edges: np.ndarray,
    weights: np.ndarray,
    running: np.ndarray,
    ranks: np.ndarray,
    current: np.ndarray,
    previous: np.ndarray,
    so_far: np.ndarray,
    integrals: np.ndarray,
    at_ends: np.ndarray,
) -> None:
    """At each cut, ranks[e] counts the events past edge e and `current` has I_j there. `previous` keeps the
    differences of I_j across the bins at the cut before."""
    for k in range(len(cuts)):
        for e in range(len(edges)):
            u, n = cuts[k] - edges[e], ranks[e]
            while times[n + np.uint64(7)] <= u:
                n += np.uint64(8)
            for stride in (np.uint64(4), np.uint64(2), np.uint64(1)):
                n += stride * np.uint64(times[n + stride - np.uint64(1)] <= u)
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
