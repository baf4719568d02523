"""Finding an instant among events, and a lag among the edges of bins, nearly always without a search.

Indices are unsigned, which spares a test for negative ones at each access.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from qhlib.compiled import compiled

PROBES = 30  # events from which the number that a bin holds is judged
_1, _2 = uint64(1), uint64(2)

# The leading 16 bits of a float say in which sixteenth of an octave it lies, and that holds at most one edge.
_DROPPED_BITS = 48
_KEY_OF_ONE = 1023 << 4
_LOWEST_LAGS = (np.arange(_KEY_OF_ONE, _KEY_OF_ONE + 63 * 16) << _DROPPED_BITS).view(np.float64)


class Cells(NamedTuple):
    """The times of some events, in nanoseconds from an origin, with a table of where each stretch of them starts."""

    clock: np.ndarray  # the times, then three that never come
    shift: uint64  # the clock is cut into cells of 2^shift nanoseconds
    before: np.ndarray  # [c]: the events before cell c


def cells_of(times: np.ndarray, origin: int, last: int, per_event: int) -> Cells:
    """For instants from `origin` to `last`, between which the `times` must lie too.

    There are at most `per_event` cells for each event, and at least half as many. More pay only for many look-ups.
    """
    count, span = len(times), int(last - origin)
    clock = np.full(count + 3, np.iinfo(np.int64).max)
    np.subtract(times, origin, out=clock[:count])
    shift = (span // (per_event * max(count, 1))).bit_length()
    cells = Cells(clock.view(uint64), uint64(shift), np.zeros((span >> shift) + 2, dtype=np.uint32))
    _fill(*cells)
    return cells


@compiled(_nrt=False)
def _fill(clock: np.ndarray, shift: uint64, before: np.ndarray) -> None:
    for n in range(uint64(len(clock) - 3)):
        before[(clock[n] >> shift) + _1] += 1
    so_far = uint64(0)
    for cell in range(uint64(len(before))):
        so_far += before[cell]
        before[cell] = so_far


@compiled(_nrt=False)
def rank(clock: np.ndarray, shift: uint64, before: np.ndarray, instant: uint64) -> uint64:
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


def lowest_bins(edges: np.ndarray) -> np.ndarray:
    """The table that `bin_of` needs."""
    return (np.searchsorted(edges, _LOWEST_LAGS, side="right") - 1).astype(np.uint8)


@compiled(_nrt=False)
def bin_of(edges: np.ndarray, lowest: np.ndarray, lag: int) -> uint64:
    """The b for which edges[b] <= lag < edges[b + 1]."""
    key = np.float64(max(lag, 1)).view(np.int64) >> _DROPPED_BITS
    b = uint64(lowest[uint64(key - _KEY_OF_ONE)])
    return b + uint64(lag >= edges[b + _1])


def short_bins(times: np.ndarray, sources: int, edges: np.ndarray, visits_per_edge: float) -> int:
    """How many of the first bins hold so few events, after each of the first `sources`, that to visit them is quickest.

    Beyond them, each edge takes as long as `visits_per_edge` visits. There is at least one such bin.
    """
    probes = np.arange(0, sources, max(1, sources // PROBES))
    visits = (np.searchsorted(times, times[probes] + edges[:, None]) - probes).sum(axis=1)
    return 1 + int(np.argmin((visits - visits_per_edge * len(probes) * np.arange(len(edges)))[1:]))
