"""The columns of the three price terms along a day.

With S_a and Q_a the sums of dP and dP^2 over lag bin a, they are, in order: S_a (for L), Q_a (for K_d), and for a <= c
the sum of dP_p dP_q over p != q with one lag in each bin (for K). They change only when a price change crosses the edge
of a bin, so any integral of them is an exact sum over segments. Times are int64 nanoseconds.

The compiled loops are handed their arrays, since numba takes seconds to compile any that allocate or search.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from qhlib.compiled import compiled
from qhlib.estimation.curves import symmetric

BATCH = 8192  # segments


def feature_count(bins: int) -> int:
    return 2 * bins + bins * (bins + 1) // 2


def segments(price_times: np.ndarray, edges: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The instants, from `start` to `stop`, between which the price features are constant."""
    near = price_times[np.searchsorted(price_times, start - edges[-1]) : np.searchsorted(price_times, stop)]
    crossings = np.add.outer(edges, near).ravel()
    return np.concatenate([[start], np.sort(crossings[(crossings > start) & (crossings < stop)]), [stop]])


def batches(cuts: np.ndarray) -> Iterator[np.ndarray]:
    """The cuts of a few segments at a time, so that their features take little memory."""
    return (cuts[low : low + BATCH + 1] for low in range(0, len(cuts) - 1, BATCH))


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


def against(
    integral: Callable[[np.ndarray, np.ndarray], np.ndarray],
    times: np.ndarray,
    changes: np.ndarray,
    edges: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """(features, n): the integrals from `start` to `stop` of the features times some other n columns.

    `integral(cuts, values)` must give the (m, n) ones for any step functions with (segments, m) values.

    A price change that crosses an edge adds to the few features of the bin that it enters just what it takes from those
    of the bin that it leaves. So all the features follow from a few step functions for each edge: the sums of what has
    crossed it so far.
    """
    bins, whole = len(edges) - 1, np.array([start, stop])
    lows, highs = np.searchsorted(times, start - edges, side="right"), np.searchsorted(times, stop - edges)
    crossing = np.concatenate([np.arange(low, high) for low, high in zip(lows, highs, strict=True)])
    edge = np.repeat(np.arange(bins + 1), highs - lows)
    instants, carried = times[crossing] + edges[edge], np.empty((len(crossing), bins + 2))
    at_start = price_features(whole, times, changes, edges)[0, :-1]
    order, so_far = np.argsort(instants, kind="stable"), np.zeros((bins + 1, bins + 2))
    _carry(order, edge, changes[crossing], at_start[:bins].copy(), so_far, carried)

    products = at_start[:, None] * integral(whole, np.ones((1, 1)))
    bounds, of_bin = np.append(0, np.cumsum(highs - lows)), _features_of_each_bin(bins)
    for a in np.flatnonzero(highs > lows):
        mine = slice(bounds[a], bounds[a + 1])
        crossed = integral(np.append(instants[mine], stop), carried[mine])
        if a < bins:
            products[of_bin[a]] += crossed
        if a > 0:
            products[of_bin[a - 1]] -= crossed
    return products


@compiled(_nrt=False)
def _carry(
    order: np.ndarray, edge: np.ndarray, changes: np.ndarray, sums: np.ndarray, so_far: np.ndarray, carried: np.ndarray
) -> None:
    """A crossing carries dP, dP^2, and 2 dP times each bin's `sums` of the other changes.

    Crossings are taken in `order`, and carried[k] gets what those of its edge have carried `so_far`.
    """
    for k in order:
        a, change = edge[k], changes[k]
        if a > 0:
            sums[a - 1] -= change
        so_far[a, 0] += change
        so_far[a, 1] += change * change
        for c in range(len(sums)):
            so_far[a, 2 + c] += 2 * change * sums[c]
        for f in range(so_far.shape[1]):
            carried[k, f] = so_far[a, f]
        if a < len(sums):
            sums[a] += change


@cache
def _features_of_each_bin(bins: int) -> np.ndarray:
    """(bins, 2 + bins): the positions of its S, its Q, and its products with each bin."""
    pairs = symmetric(np.arange(2 * bins, feature_count(bins)), bins)
    return np.column_stack([np.arange(bins), bins + np.arange(bins), pairs])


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


@compiled(_nrt=False)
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


@compiled(_nrt=False)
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
