"""The price levels of a book as orders change them: the events at the best, and the depth after any record."""

import pickle
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import zstandard

from qhlib.compiled import compiled
from qhlib.feeds.orders.actions import EXECUTE, FILL, TRADE
from qhlib.feeds.records import ASK, BID, C_B, LO_B, MO_B, NO_SIDE, Depth, Status, read_only
from qhlib.market.coded import Coded

# These loops allocate nothing. Otherwise numba counts references, atomically, to each array that a helper is passed.
_UNCOUNTED = {"_nrt": False}


class Changes(NamedTuple):
    """What each record does to the levels of the book."""

    clear: np.ndarray  # first empties the book
    side: np.ndarray
    old_price: np.ndarray
    removed: np.ndarray  # from the level at old_price
    new_price: np.ndarray
    added: np.ndarray  # to the level at new_price

    def packed(self) -> bytes:
        """In about a tenth of the memory, with every value kept."""
        removed, added = (sizes.astype(np.min_scalar_type(sizes.max())) for sizes in (self.removed, self.added))
        fields = self.clear, self.side, Coded.of(self.old_price), removed, Coded.of(self.new_price), added
        return b"".join(zstandard.ZstdCompressor(level=1).read_to_iter(pickle.dumps(fields)))


class PriceLevels(NamedTuple):
    """The levels of each side, sorted by key with the best last. The key is the price, negated on the ask."""

    keys: np.ndarray  # (side, room)
    queues: np.ndarray  # (side, room) int64
    counts: np.ndarray  # (side,) levels in use

    @classmethod
    def empty(cls) -> "PriceLevels":
        return cls(np.empty((2, 0)), np.empty((2, 0), np.int64), np.zeros(2, np.int64))

    def with_room(self, more: int) -> "PriceLevels":
        """A copy that can take so many more levels."""
        used = self.counts.max()
        copy = PriceLevels(np.empty((2, used + more)), np.empty((2, used + more), np.int64), self.counts.copy())
        copy.keys[:, :used], copy.queues[:, :used] = self.keys[:, :used], self.queues[:, :used]
        return copy


class Segment(NamedTuple):
    """Consecutive records, with all that is needed to replay them alone."""

    start: int
    before: PriceLevels
    changes: Changes | bytes  # the latter if packed

    def first(self, count: int) -> Changes:
        """The changes of so many records, in the types that the loops are compiled for."""
        fields = self.changes
        if isinstance(fields, bytes):
            fields = pickle.loads(zstandard.ZstdDecompressor().decompressobj().decompress(fields))
        kinds = zip(fields, (np.bool_, np.int8, np.float64, np.int64, np.float64, np.int64), strict=True)
        return Changes._make(read_only(values[:count].astype(kind, copy=False)) for values, kind in kinds)


class Classified(NamedTuple):
    bids: np.ndarray  # (n,) the best prices after each record
    asks: np.ndarray
    visible: np.ndarray  # (n,) the record changes a level that is kept
    steps: np.ndarray  # (k,) of the events
    types: np.ndarray
    sizes: np.ndarray


def classify(
    segment: Segment,
    records: tuple[np.ndarray, np.ndarray, np.ndarray],
    filled: np.ndarray,
    statuses: np.ndarray,
    levels: int,
) -> tuple[Classified, PriceLevels]:
    """Each record against the best quotes just before it, and the price levels after the last.

    `records` are their actions, sides and sizes, and `filled` is the part of each removal that was traded. Records that
    have no status yet get one.
    """
    n = len(statuses)
    price_levels, changes = segment.before.with_room(n), segment.first(n)
    books = np.empty(n), np.empty(n), changes.clear.copy()
    events = np.empty(2 * n, np.int64), np.empty(2 * n, np.int8), np.empty(2 * n, np.int64)
    count = _classify(*records, *changes, filled, *price_levels, statuses, levels, *books, *events)
    return Classified(*books, *(values[:count] for values in events)), price_levels.with_room(0)


def depth_after(segments: Sequence[Segment], wanted: np.ndarray, levels: int, lot: float) -> Depth:
    """The book after each of the `wanted` records, which are in order. Sizes are divided by `lot`."""
    out = np.empty((4, levels, len(wanted)))
    edges = [*np.searchsorted(wanted, [segment.start for segment in segments]), len(wanted)]
    for segment, first, end in zip(segments, edges, edges[1:], strict=False):
        if first < end:
            steps = wanted[first:end].astype(np.int64) - segment.start
            changes = segment.first(steps[-1] + 1)
            lines = np.arange(4 * levels) * len(wanted)
            held = np.zeros(4 * levels), lines + first, lines
            _write_depth(*changes, *segment.before.with_room(steps[-1] + 1), steps, out.reshape(-1), first, *held)
    if lot != 1:
        out[1::2] /= lot
    return out[0].T, out[1].T, out[2].T, out[3].T


@compiled(forceinline=True, **_UNCOUNTED)
def _change(keys: np.ndarray, queues: np.ndarray, counts: np.ndarray, side: int, price: float, amount: int) -> int:
    """Add `amount` to a level, and return its rank from the best."""
    key, top = -price if side == ASK else price, counts[side]
    at = top
    while at > 0 and keys[side, at - 1] > key:
        at -= 1
    rank = top - at
    if at > 0 and keys[side, at - 1] == key:
        queues[side, at - 1] += amount
        if queues[side, at - 1] == 0:
            for j in range(at, top):
                keys[side, j - 1], queues[side, j - 1] = keys[side, j], queues[side, j]
            counts[side] -= 1
    else:
        for j in range(top, at, -1):
            keys[side, j], queues[side, j] = keys[side, j - 1], queues[side, j - 1]
        keys[side, at], queues[side, at] = key, amount
        counts[side] += 1
    return rank


@compiled(**_UNCOUNTED)
def _classify(
    action: np.ndarray,
    side: np.ndarray,
    size: np.ndarray,
    clear: np.ndarray,
    book_side: np.ndarray,
    old_price: np.ndarray,
    removed: np.ndarray,
    price: np.ndarray,
    added: np.ndarray,
    filled: np.ndarray,
    keys: np.ndarray,
    queues: np.ndarray,
    counts: np.ndarray,
    statuses: np.ndarray,
    levels: int,
    bids: np.ndarray,
    asks: np.ndarray,
    visible: np.ndarray,
    steps: np.ndarray,
    types: np.ndarray,
    sizes: np.ndarray,
) -> int:
    count = 0
    for k in range(len(action)):
        if clear[k]:
            counts[BID] = counts[ASK] = 0
        s, before, status = book_side[k], count, Status.BOOK_ONLY.value
        if removed[k] or added[k]:
            sign = -1.0 if s == ASK else 1.0
            best = keys[s, counts[s] - 1] if counts[s] else -np.inf
            withdrawn, offered = removed[k] - filled[k], added[k]
            if old_price[k] == price[k]:
                common = withdrawn if withdrawn < offered else offered
                withdrawn, offered = withdrawn - common, offered - common
            if withdrawn and sign * old_price[k] >= best and not statuses[k]:
                steps[count], types[count], sizes[count] = k, 5 - C_B if s == ASK else C_B, withdrawn
                count += 1
            if offered and sign * price[k] >= best and not statuses[k]:
                steps[count], types[count], sizes[count] = k, 5 - LO_B if s == ASK else LO_B, offered
                count += 1
            status = Status.FILL.value if filled[k] else Status.DEEP.value if withdrawn or offered else status
            if added[k] and _change(keys, queues, counts, s, price[k], added[k]) < levels:
                visible[k] = True
            if removed[k] and _change(keys, queues, counts, s, old_price[k], -removed[k]) < levels:
                visible[k] = True
        elif action[k] == FILL:
            status = Status.FILL.value
        elif action[k] == TRADE or action[k] == EXECUTE:
            status = Status.NO_AGGRESSOR.value if side[k] == NO_SIDE else Status.ZERO_SIZE.value
            if side[k] != NO_SIDE and size[k] and not statuses[k]:
                steps[count], types[count], sizes[count] = k, 5 - MO_B if side[k] == BID else MO_B, size[k]
                count += 1
        if not statuses[k] and count == before:
            statuses[k] = status
        bids[k] = keys[BID, counts[BID] - 1] if counts[BID] else np.nan
        asks[k] = -keys[ASK, counts[ASK] - 1] if counts[ASK] else np.nan
    return count


@compiled(**_UNCOUNTED)
def _write_depth(
    clear: np.ndarray,
    side: np.ndarray,
    old_price: np.ndarray,
    removed: np.ndarray,
    price: np.ndarray,
    added: np.ndarray,
    keys: np.ndarray,
    queues: np.ndarray,
    counts: np.ndarray,
    wanted: np.ndarray,
    out: np.ndarray,
    first: int,
    book: np.ndarray,
    since: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Write to `out`, flattened, from row `first` on. `lines` is where each cell of the book starts in it.

    Most cells seldom change. So each is held in `book` until it does, and then written to the rows `since` it last did.
    """
    levels, row = len(book) // 4, first
    for k in range(len(clear)):
        if clear[k]:
            counts[BID] = counts[ASK] = 0
        for turn in range(-2 if clear[k] or k == 0 else 0, 2):  # each whole side, then what is added and removed
            if turn < 0:
                s, rank = turn + 2, 0
            else:
                s, amount = side[k], -removed[k] if turn else added[k]
                if not amount:
                    continue
                had = counts[s]
                rank = _change(keys, queues, counts, s, old_price[k] if turn else price[k], amount)
                if counts[s] == had:
                    if rank < levels:
                        cell = (2 * s + 1) * levels + rank
                        _hold(out, book, since, cell, lines[cell] + row, float(queues[s, had - 1 - rank]))
                    continue
            for level in range(rank, levels):
                at, cell = counts[s] - 1 - level, 2 * s * levels + level
                value = (-keys[s, at] if s == ASK else keys[s, at]) if at >= 0 else np.nan
                _hold(out, book, since, cell, lines[cell] + row, value)
                cell += levels
                _hold(out, book, since, cell, lines[cell] + row, float(queues[s, at]) if at >= 0 else 0.0)
        while row - first < len(wanted) and wanted[row - first] == k:
            row += 1
    for cell in range(len(book)):
        _hold(out, book, since, cell, lines[cell] + row, 0.0)


@compiled(forceinline=True, **_UNCOUNTED)
def _hold(out: np.ndarray, book: np.ndarray, since: np.ndarray, cell: int, place: int, value: float) -> None:
    old = book[cell]
    for j in range(np.uint64(since[cell]), np.uint64(place)):
        out[j] = old
    book[cell], since[cell] = value, place
