"""What the controls for the book remember of the past, and the instants at which they are brought up to date.

The controls are step functions. They step when the state of the book changes, and then at ever longer intervals until
it changes again. A *memory* is a sum over the past that fades at each step:

    y <- y exp(-dt / tau) + (what has happened since the step before).

The compiled loops are handed their arrays, since numba takes seconds to compile any that allocate or search.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from qhlib.compiled import compiled
from qhlib.estimation.bins import to_nanoseconds
from qhlib.market.book import Book
from qhlib.market.day import Day
from qhlib.market.tape import EVENTS, slices

SLOTS = 64  # ticks over which covered queues are kept
CATCHING_UP = 4096  # steps at a time, so that those before the ones asked for take little memory
SLOWING, BUSY_SLOWING = 1.5, 3  # the ratio of one wait for a step to the wait before, without and with a tolerance
LARGEST_SIZE = 10  # times the mean: a larger order counts as this, so that no single one decides a coefficient

OF_A_QUEUE = ("opened", "uncovered", "joined", "left", "traded", "joined before", "left before")
"""The memories of one side of the book. The first five are of the present best queue: that it was opened inside the
spread, or uncovered behind the best; the numbers of orders that have joined and left it since; and the market orders
that it has met, which take old orders where cancellations take young ones. The last two are the orders that have joined
and left all other queues."""

_OPENED, _UNCOVERED, _JOINED, _LEFT, _TRADED, _JOINED_BEFORE, _LEFT_BEFORE = range(len(OF_A_QUEUE))
_PRESENT, _EACH = _JOINED_BEFORE, len(OF_A_QUEUE)
_ACTIVITY = 2 * _EACH  # the rows of the memories: those of the two queues, the count of events, each type's sizes
_SIZES = _ACTIVITY + 1
_MO_BID, _MO_ASK = EVENTS.index("MO_b"), EVENTS.index("MO_a")
_1 = uint64(1)  # unsigned indices spare a test for negative ones at each access


class Updates(NamedTuple):
    """When the controls step. A queue's change counts once it exceeds `tolerance` times the queue plus `floor`."""

    tolerance: float  # 0 to follow every row of the book
    floor: float
    after_move: float  # seconds until the next step if nothing happens, after a quote has moved
    after_change: float  # and after any other change


def step_times(book: Book, updates: Updates, start: float, stop: float) -> np.ndarray:
    """The instants from the last change before `start` until `stop`, in seconds."""
    rows = max(1, int(np.searchsorted(book.times, stop)))
    at = _changes(book, updates, rows) if updates.tolerance else np.arange(rows)
    at = at[max(0, np.searchsorted(book.times[at], start) - 1) :]
    moved = (book.quotes[:, at] != book.quotes[:, np.maximum(at - 1, 0)]).any(axis=0)
    opens_instant = np.flatnonzero(np.diff(book.times[at], prepend=-1))
    starts = book.times[at[opens_instant]]
    wait = np.where(np.logical_or.reduceat(moved, opens_instant), updates.after_move, updates.after_change)

    found, ends = [starts], np.append(starts[1:], stop)
    while len(starts):
        in_time = starts + wait < ends
        starts, ends, wait = starts[in_time], ends[in_time], wait[in_time]
        found.append(starts + wait)
        wait = wait * (BUSY_SLOWING if updates.tolerance else SLOWING)
    steps = np.sort(np.concatenate(found), kind="stable")
    return steps[np.append(True, np.diff(to_nanoseconds(steps)) > 0)]


def _changes(book: Book, updates: Updates, rows: int) -> np.ndarray:
    """Of the first so many rows, those that count as changes."""
    found, last = [], np.full((2, 2), np.nan, np.float32)
    for some in slices(rows):
        quotes, queues = _best(book, some)
        changed = np.empty(quotes.shape[1], dtype=bool)
        _mark_changes(quotes, queues, updates.tolerance, updates.floor, last, changed)
        found.append(some.start + np.flatnonzero(changed))
    return np.concatenate(found)


def _best(book: Book, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    return np.ascontiguousarray(book.quotes[:, rows], np.float32), np.ascontiguousarray(
        book.queues[:, rows], np.float32
    )


@compiled(_nrt=False)
def _mark_changes(
    quotes: np.ndarray, queues: np.ndarray, tolerance: float, floor: float, last: np.ndarray, changed: np.ndarray
) -> None:
    """last[side] has the quote and the queue at the latest change."""
    for m in range(len(changed)):
        counts = False
        for side in range(2):
            drift = abs(queues[side, m] - last[side, 1])
            counts |= (quotes[side, m] != last[side, 0]) | (drift > tolerance * (last[side, 1] + floor))
        changed[m] = counts
        if counts:
            for side in range(2):
                last[side, 0], last[side, 1] = quotes[side, m], queues[side, m]


class _State(NamedTuple):
    """All that is remembered at one step. A queue that a better quote has covered is kept until it comes back."""

    scales: tuple[float, ...]  # S of them, in seconds. The compiler knows a tuple's length, and unrolls loops over it
    now: np.ndarray  # (memories, S)
    covered: np.ndarray  # (side, SLOTS, the memories of a present queue, S). A price's slot is its remainder
    covered_quote: np.ndarray  # (side, SLOTS), NaN for an empty slot
    covered_at: np.ndarray  # (side, SLOTS) seconds


class Memories:
    """The memories along some steps of a day. They are worked out as they are asked for, which is quickest in order."""

    _step: int
    _state: _State

    def __init__(self, day: Day, steps: np.ndarray, scales: tuple[float, ...], sizes: tuple[float, ...]) -> None:
        """`sizes` are the means of each type, if sizes are to be remembered."""
        assert day.book is not None
        self._day, self._book, self._steps, self._scales, self._sizes = day, day.book, steps, scales, sizes
        self._rewind()

    def at(self, steps: np.ndarray) -> tuple[np.ndarray, ...]:
        """Just after some steps, given by their numbers in order. With S scales and n steps, it returns:

        rows      (n,): of the book
        queues    (side, OF_A_QUEUE, S, n)
        activity  (S, n): the events of all types
        sizes     (types, S, n): the sizes of each type's events over their mean, less 1
        """
        if steps[0] < self._step:
            self._rewind()
        while steps[0] > self._step + CATCHING_UP:
            self.at(np.array([self._step + CATCHING_UP]))
        times = self._steps[self._step : steps[-1] + 1]
        rows, event_ends = (_count_up_to(each, times) for each in (self._book.times, self._day.event_times))
        rows = np.maximum(rows, 1)
        events = slice(*event_ends[[0, -1]])
        types = self._day.event_types[events]
        sizes, means = np.ones(len(types)), np.ones(len(self._day.types))
        if self._sizes and self._day.event_sizes is not None:
            sizes, means = self._day.event_sizes[events], np.array(self._sizes)

        wanted, first = steps - self._step, rows[0] - 1
        values, news = np.empty((*self._state.now.shape, len(steps))), np.empty(len(self._state.now))
        best = _best(self._book, slice(first, rows[-1]))
        since = rows - first, *best, event_ends - events.start, types, sizes, means
        _remember(times, *since, self._state, news, wanted, values)
        self._step = int(steps[-1])
        of_queues = values[:_ACTIVITY].reshape(2, _EACH, len(self._scales), -1)
        return rows[wanted] - 1, of_queues, values[_ACTIVITY], values[_SIZES:]

    def _rewind(self) -> None:
        now = np.zeros((_SIZES + len(self._day.types), len(self._scales)))
        covered = np.zeros((2, SLOTS, _PRESENT, len(self._scales)))
        self._step, self._state = 0, _State(self._scales, now, covered, *np.full((2, 2, SLOTS), np.nan))


def _count_up_to(times: np.ndarray, instants: np.ndarray) -> np.ndarray:
    low, high = np.searchsorted(times, instants[[0, -1]], side="right")
    return low + np.searchsorted(times[low:high], instants, side="right")


@compiled(_nrt=False)
def _remember(
    times: np.ndarray,
    row_ends: np.ndarray,
    quotes: np.ndarray,
    queues: np.ndarray,
    event_ends: np.ndarray,
    types: np.ndarray,
    sizes: np.ndarray,
    means: np.ndarray,
    state: _State,
    news: np.ndarray,
    wanted: np.ndarray,
    found: np.ndarray,
) -> None:
    """The `state` goes from the first step to the last, and `found` gets the memories at the `wanted` ones.

    `news` is room for what has happened since the step before.
    """
    now, given = state.now, 0
    for k in range(len(times)):
        last = max(k - 1, 0)
        for f in range(len(news)):
            news[f] = 0.0
        for s in range(len(state.scales)):
            fading = math.exp((times[last] - times[k]) / state.scales[s])
            for f in range(len(now)):
                now[f, s] *= fading

        news[_ACTIVITY] = event_ends[k] - event_ends[last]
        at_bid = at_ask = 0
        for n in range(uint64(event_ends[last]), uint64(event_ends[k])):
            news[uint64(_SIZES + types[n])] += min(sizes[n] / means[uint64(types[n])], LARGEST_SIZE) - 1
            at_bid, at_ask = at_bid + (types[n] == _MO_BID), at_ask + (types[n] == _MO_ASK)
        for s in range(len(state.scales)):  # before any queue is replaced, since it may be their doing
            now[_TRADED, s] += at_bid
            now[_EACH + _TRADED, s] += at_ask
        for side in range(2):
            quote, queue, joined, left = quotes[side], queues[side], 0, 0
            for m in range(uint64(row_ends[last]), uint64(row_ends[k])):
                if quote[m] == quote[m - _1]:
                    joined += queue[m] > queue[m - _1]
                    left += queue[m] < queue[m - _1]
                else:
                    _replace_queue(state, side, quote[m - _1], quote[m], joined, left, times[k])
                    joined = left = 0
            news[side * _EACH + _JOINED], news[side * _EACH + _LEFT] = joined, left

        for f in range(len(now)):
            for s in range(len(state.scales)):
                now[f, s] += news[f]
        while given < len(wanted) and wanted[given] == k:
            for f in range(len(now)):
                for s in range(len(state.scales)):
                    found[f, s, uint64(given)] = now[f, s]
            given += 1


@compiled(_nrt=False)
def _replace_queue(state: _State, side: int, old: float, new: float, joined: int, left: int, time: float) -> None:
    """A quote moves from `old` to `new`. `joined` and `left` count what the memories of the old queue still lack."""
    own, covered = state.now[side * _EACH :], state.covered[side]
    inside = (new > old) == (side == 0)
    slot = int(old if inside else new) % SLOTS
    comes_back = not inside and state.covered_quote[side, slot] == new
    for s in range(len(state.scales)):
        all_joined = own[_JOINED, s] + joined + own[_JOINED_BEFORE, s]
        all_left = own[_LEFT, s] + left + own[_LEFT_BEFORE, s]
        own[_JOINED, s] += joined
        own[_LEFT, s] += left
        fading = math.exp((state.covered_at[side, slot] - time) / state.scales[s]) if comes_back else 0.0
        for f in range(_PRESENT):
            if inside:
                covered[slot, f, s] = own[f, s]
            own[f, s] = covered[slot, f, s] * fading
        own[_OPENED if inside else _UNCOVERED, s] += 1 - fading  # the part of the queue that formed out of sight
        own[_JOINED_BEFORE, s] = all_joined - own[_JOINED, s]
        own[_LEFT_BEFORE, s] = all_left - own[_LEFT, s]
    if inside or comes_back:
        state.covered_quote[side, slot], state.covered_at[side, slot] = old if inside else math.nan, time
