"""X_jb(t), the count of the events of type j in lag bin b before t, and its integrals. Times are int64 nanoseconds.

Up to an instant u, the integral of X_jb is I_j(u - edge b) - I_j(u - edge b + 1), where I_j(v) is the sum of v - t over
the events t <= v of type j. Running sums give I_j at once. It may wrap around in int64, but its differences are exact.

The compiled loops are handed their arrays, since numba takes seconds to compile any that allocate or search.
"""

from functools import cached_property

import numpy as np
from numpy import uint64

from qhlib.compiled import compiled
from qhlib.estimation.moments.lookup import Cells, bin_of, cells_of, lowest_bins, rank, short_bins
from qhlib.estimation.moments.pairs import Events
from qhlib.estimation.moments.prefetch import prefetch

VISITS_PER_EDGE = 3.0  # events visited, per cut, in the time that one more edge of running sums takes
CELLS_PER_EVENT = 2
LANES = 16  # a compiled loop is quickest over a multiple of so many numbers
AHEAD = 12  # instants: how long before they are read the cells are fetched
_1 = uint64(1)


class EventHistory:
    """The events that matter from `start` to `stop`, ready to give X and its integrals at any instants between."""

    def __init__(self, events: Events, types: int, edges: np.ndarray, start: int, stop: int) -> None:
        self._origin, self._edges = int(start - edges[-1] - 1), edges
        self._near = events.part(*np.searchsorted(events.times, [self._origin, stop], side="right"))
        self._cells = cells_of(self._near.times, self._origin, stop, CELLS_PER_EVENT)
        self._each_type = (0,) * types  # a tuple's length is known to the compiler, which unrolls loops over it
        self._running = np.empty((len(self._near.times) + 1, 2 * types), dtype=np.int64)
        self._running[0] = 0
        _add_up(self._cells.clock.view(np.int64), self._near.types, self._each_type, self._running)

    def integrals(self, cuts: np.ndarray) -> np.ndarray:
        """(segments, bins, types): the integral of each X_jb from each cut to the next, in seconds."""
        integrals = self._integrals(cuts, self._edges, self._ranks(cuts, self._edges))
        return integrals.reshape(len(cuts) - 1, len(self._edges), len(self._each_type))[:, :-1]

    def counts(self, instants: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(m, types, bins): the sum of X_jb just after each instant, times its (instants, m) `weights`."""
        older = np.zeros((weights.shape[1], len(self._edges), len(self._each_type)))
        _add_counts(self._ranks(instants, self._edges), self._each_type, self._running, weights, older)
        return -np.diff(older, axis=1).transpose(0, 2, 1)

    def against(self, cuts: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(m, types, bins): the integral of Y X_jb, where Y has (segments, m) `values` between the `cuts`.

        The first bins hold few events, and are taken by parts: each fall of Y times the integral of X_jb so far. To
        that integral, an event past those bins gives a bin's whole width. So only the events in them need a visit.
        """
        short, long, lowest = self._split
        types, columns, ranks = len(self._each_type), values.shape[1], self._ranks(cuts, long)
        of_long = (values.T @ self._integrals(cuts, long, ranks)).reshape(columns, len(long), types)

        fall = np.zeros(columns + -columns % LANES)
        visited = np.zeros((types, len(short) - 1, 2, len(fall)))
        events = self._cells.clock.view(np.int64), self._near.types, ranks[0]
        _visit(cuts - self._origin, values, *events, short, lowest, fall, visited)
        products = np.empty((columns, types, len(self._edges) - 1))
        _join(visited, short, of_long, products)
        return products

    @cached_property
    def _split(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges of the bins that are visited, those of the others, and the table that finds one of the former."""
        count = short_bins(self._near.times, len(self._near.times), self._edges, VISITS_PER_EDGE)
        return self._edges[: count + 1], self._edges[count:], lowest_bins(self._edges[: count + 1])

    def _ranks(self, instants: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """(edges, instants): the events that are past each edge."""
        ranks = np.empty((len(edges), len(instants)), dtype=np.uint32)
        _find(self._cells, instants - self._origin, edges, ranks)
        return ranks

    def _integrals(self, cuts: np.ndarray, edges: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """(segments, edges * types): the integrals over each bin, and then the events that pass the first edge."""
        size = len(edges) * len(self._each_type)
        integrals = np.empty((len(cuts), size))
        _integrate(cuts - self._origin, edges, ranks, self._each_type, self._running, np.zeros(size, int), integrals)
        return integrals[1:]


@compiled(_nrt=False)
def _add_up(times: np.ndarray, types: np.ndarray, each_type: tuple[int, ...], running: np.ndarray) -> None:
    """running[n]: among the first n events, the count of each type, then the sum of each type's times."""
    count = len(each_type)
    for n in range(uint64(len(types))):
        for j in range(2 * count):
            running[n + _1, j] = running[n, j]
        mine = uint64(types[n])
        running[n + _1, mine] += 1
        running[n + _1, mine + uint64(count)] += times[n]


@compiled(_nrt=False)
def _find(cells: Cells, instants: np.ndarray, edges: np.ndarray, ranks: np.ndarray) -> None:
    clock, shift, before = cells
    latest = (uint64(len(before) - 1) << shift) - _1  # no event comes after it
    for e in range(len(edges)):
        row, edge = ranks[e], edges[e]
        for k in range(len(instants)):
            if k + 2 * AHEAD < len(instants):
                prefetch(before, min(uint64(instants[k + 2 * AHEAD] - edge), latest) >> shift)
                prefetch(clock, before[min(uint64(instants[k + AHEAD] - edge), latest) >> shift])
            row[k] = rank(clock, shift, before, min(uint64(instants[k] - edge), latest))


@compiled(_nrt=False)
def _integrate(
    cuts: np.ndarray,
    edges: np.ndarray,
    ranks: np.ndarray,
    each_type: tuple[int, ...],
    running: np.ndarray,
    previous: np.ndarray,
    integrals: np.ndarray,
) -> None:
    """integrals[k] gets the change since the cut before, at which the differences of I_j were `previous`."""
    count = len(each_type)
    for k in range(len(cuts)):
        following = min(k + 1, len(cuts) - 1)
        prefetch(running, ranks[0, following])
        for b in range(len(edges) - 1):
            prefetch(running, ranks[b + 1, following])
            u, n, v, m = cuts[k] - edges[b], ranks[b, k], cuts[k] - edges[b + 1], ranks[b + 1, k]
            for j in range(count):
                f = uint64(count * b + j)
                inside = running[n, j] * u - running[n, count + j] - (running[m, j] * v - running[m, count + j])
                integrals[k, f], previous[f] = (inside - previous[f]) * 1e-9, inside
        for j in range(count):
            f, passed = uint64(len(previous) - count + j), running[ranks[0, k], j]
            integrals[k, f], previous[f] = passed - previous[f], passed


@compiled(_nrt=False)
def _add_counts(
    ranks: np.ndarray, each_type: tuple[int, ...], running: np.ndarray, weights: np.ndarray, older: np.ndarray
) -> None:
    """older[f, e, j]: the weighted sum of the events of type j that are past edge e, and not past the last."""
    for k in range(len(weights)):
        following, oldest = min(k + 1, len(weights) - 1), ranks[-1, k]
        for e in range(len(ranks)):
            prefetch(running, ranks[e, following])
            for f in range(len(older)):
                n, weight = ranks[e, k], weights[k, f]
                for j in range(len(each_type)):
                    older[f, e, j] += weight * (running[n, j] - running[oldest, j])


@compiled(fastmath={"contract"}, _nrt=False)
def _visit(
    cuts: np.ndarray,
    values: np.ndarray,
    times: np.ndarray,
    types: np.ndarray,
    oldest: np.ndarray,
    edges: np.ndarray,
    lowest: np.ndarray,
    fall: np.ndarray,
    visited: np.ndarray,
) -> None:
    """Over the cuts, and the events of type j that are in bin b then, visited[j, b] adds up the fall in Y, and the same
    times the event's time in that bin. Y is zero outside the cuts."""
    for k in range(len(cuts)):
        if times[oldest[k]] > cuts[k]:
            continue
        before, after = values[max(k - 1, 0)], values[min(k, len(values) - 1)]
        ends, starts = 1.0 * (k > 0), 1.0 * (k < len(values))
        for f in range(len(before)):
            fall[f] = ends * before[f] - starts * after[f]
        n = uint64(oldest[k])
        while times[n] <= cuts[k]:
            b = bin_of(edges, lowest, cuts[k] - times[n])
            j, inside = np.uint8(types[n]), float(cuts[k] - times[n] - edges[b])
            level, slope = visited[j, b, 0], visited[j, b, 1]
            for f in range(len(fall)):
                level[f] += fall[f]
                slope[f] += fall[f] * inside
            n += _1


@compiled(_nrt=False)
def _join(visited: np.ndarray, edges: np.ndarray, of_long: np.ndarray, products: np.ndarray) -> None:
    """Fill in the `products`. An event that is past a short bin has spent the whole of its width there."""
    short = len(edges) - 1
    for f in range(len(products)):
        for j in range(len(visited)):
            past = of_long[f, -1, j]
            for b in range(short - 1, -1, -1):
                products[f, j, b] = (past * (edges[b + 1] - edges[b]) + visited[j, b, 1, f]) * 1e-9
                past += visited[j, b, 0, f]
            for b in range(of_long.shape[1] - 1):
                products[f, j, short + b] = of_long[f, b, j]
