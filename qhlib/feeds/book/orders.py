"""Rebuilding the book from order-by-order records.

The records are a table of `time`, `action`, `side`, `price`, `size` (int64), `order` and `flags`, with Databento's
meanings. `received`, the recorder's time, is optional.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from qhlib.compiled import compiled
from qhlib.feeds.records import ASK, BID, C_B, LO_B, MO_B, NO_SIDE, Depth, Executions, Fate, Flow, steady

ADD, CANCEL, MODIFY, CLEAR, TRADE, FILL, NOTHING = range(7)
EXECUTE = 7  # a TRADE and its FILL in one record, whose side is the aggressor's
DELETE = 8  # a CANCEL of all that is left
LAST, SNAPSHOT, BAD_BOOK = 128, 32, 4

_LONGEST_EVENT = 1_000_000  # ns: after this wait an exchange event is over, whatever the flags say
_BLOCK = 128


class Records(NamedTuple):
    action: np.ndarray
    side: np.ndarray
    price: np.ndarray
    size: np.ndarray
    flags: np.ndarray
    order: np.ndarray  # numbered from 0


class Changes(NamedTuple):
    """What each record does to the levels of the book."""

    clear: np.ndarray  # first empties the book
    side: np.ndarray
    old_price: np.ndarray
    removed: np.ndarray  # from the level at old_price
    filled: np.ndarray  # the part of `removed` that was traded in the same exchange event
    new_price: np.ndarray
    added: np.ndarray  # to the level at new_price


def settled_steps(times: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Where both a timestamp and an exchange event end."""
    last = flags >= LAST
    waits = np.diff(times, append=times[-1] + _LONGEST_EVENT)
    return (waits > 0) & (last | (waits >= _LONGEST_EVENT) | ~last.any())


class Timeline(NamedTuple):
    """When each record takes effect, and which are the book's state rather than order flow."""

    times: np.ndarray
    stamps: np.ndarray  # the exchange's times, which may step back
    flags: np.ndarray  # with SNAPSHOT on every record that sends the book again
    settled: np.ndarray
    suspended: np.ndarray
    resent: list[slice]
    notes: tuple[str, ...]

    def break_at_new_prices(self, bids: np.ndarray, asks: np.ndarray) -> None:
        """End observed time where a book is sent again at other prices, so that no price change is measured."""
        for run in self.resent:
            before, after = run.start - 1, run.stop - 1
            if before >= 0 and after > run.start and (bids[before], asks[before]) != (bids[after], asks[after]):
                self.settled[[before, run.start]] = True


def timeline(records: pa.Table) -> Timeline:
    stamps, action, flags = (records[name].to_numpy() for name in ("time", "action", "flags"))
    resent, suspended = [], np.where(flags & BAD_BOOK, np.int8(Fate.BAD_BOOK), np.int8(0))
    flagged = flags & SNAPSHOT > 0
    starts = np.flatnonzero((action == CLEAR) | (flagged & ~np.append(False, flagged[:-1])))
    if len(starts):
        stamps, flags = stamps.copy(), flags.copy()
    for start, limit in zip(starts, np.append(starts[1:], len(action)), strict=False):
        run = _sent_again(records, start, limit)
        if "received" in records.column_names:
            received = records["received"][run].to_numpy()
            stamps[run] = np.where(stamps[run] < stamps[start], received, stamps[run])
        flags[run] |= SNAPSHOT
        joins = resent and resent[-1].stop == start and action[start - 1] == CLEAR
        resent.append(slice(resent.pop().start, run.stop) if joins else run)
        suspended[resent[-1].start : run.stop - 1] = Fate.NO_BOOK
    times, notes = steady(stamps)
    return Timeline(times, stamps, flags, settled_steps(times, flags), suspended, resent, notes)


def _sent_again(records: pa.Table, start: int, limit: int) -> slice:
    """A clear and the book that follows it: flagged, or else new orders that come in one burst or are backdated."""
    length = 64
    while True:
        part = records[start : min(start + length, limit)]
        times, action, flags, side = (part[name].to_numpy() for name in ("time", "action", "flags", "side"))
        if (flags[:2] & SNAPSHOT).any():
            state = flags & SNAPSHOT > 0
        else:
            adds = action == ADD
            burst = (np.diff(times, prepend=times[0]).astype(np.uint64) < _LONGEST_EVENT) & (np.cumsum(adds) > 1)
            opening = (np.cumsum(adds) == 1) | (times <= times[0])
            burst[1:] &= (times[:-1] > times[0]) | (times[1:] <= times[0])
            auction = (action == NOTHING) | (action == FILL) | ((action == TRADE) & (side == NO_SIDE))
            state = (adds & (opening | burst)) | (auction & (np.cumsum(adds) == 0))
        state[0] = True
        if not state.all() or start + length >= limit:
            return slice(start, start + (len(state) if state.all() else int(state.argmin())))
        length *= 16


def replay(records: pa.Table, levels: int, lot: float = 1.0, known: np.ndarray | None = None) -> Flow:
    """The Flow of a day's records, whose sizes are in units of 1 / `lot`. Those with a `known` Fate are no events."""
    line = timeline(records)
    arrays, notes = _arrays(records)._replace(flags=line.flags.copy()), line.notes
    fates = np.zeros(len(records), np.int8) if known is None else known.copy()
    changes, _, _ = _follow_orders(arrays, line.settled, fates)
    trades = np.flatnonzero(((arrays.action == TRADE) | (arrays.action == EXECUTE)) & (arrays.side != NO_SIDE))
    shown, mirrored = _shown(arrays, changes, line.settled, fates, trades)
    if mirrored.sum() > max(4 * shown.sum(), arrays.size[trades].sum() / 2):
        side = arrays.side.copy()
        side[trades], shown = 1 - side[trades], mirrored
        side.flags.writeable = False
        arrays, notes = (
            arrays._replace(side=side),
            (*notes, "Repair: the side of trades is the maker's, and was reversed."),
        )
    bids, asks, visible, steps, types, sizes = _classify(arrays, changes, fates, levels)
    line.break_at_new_prices(bids, asks)

    def depth(wanted: np.ndarray) -> Depth:
        out = np.empty((4, levels, len(wanted)))
        _write_depth(changes, wanted, lot, out)
        return out[0].T, out[1].T, out[2].T, out[3].T

    if not line.resent:
        notes += ("The data has no snapshot, so the book lacks the orders placed before its first row.",)
    return Flow(
        *(line.times, bids, asks, line.settled, fates, steps, types, sizes / lot, depth),
        executions=Executions(trades, arrays.size[trades] / lot, shown / lot),
        stamps=_aggressors(line.stamps, arrays, trades, records["order"]),
        suspended=line.suspended,
        visible=visible,
        notes=notes,
    )


def _shown(
    records: Records, changes: Changes, settled: np.ndarray, fates: np.ndarray, trades: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How much of each trade leaves the book in its exchange event: from the side that it hits, and from the other."""
    fills = np.flatnonzero((changes.filled > 0) | (fates == Fate.FILL))  # the latter, of orders older than the data
    amounts = np.where(changes.filled[fills] > 0, changes.filled[fills], records.size[fills])
    event = np.searchsorted(np.flatnonzero(settled), np.concatenate([trades, fills]))
    event = 3 * np.unique(event, return_inverse=True)[1]
    hit, length = event[: len(trades)] + 1 - records.side[trades], event.max(initial=0) + 3
    traded = np.bincount(hit, records.size[trades], length)
    filled = np.bincount(event[len(trades) :] + changes.side[fills], amounts, length)
    own, other = (np.minimum(filled[side] / np.maximum(traded[hit], 1), 1) for side in (hit, hit + 1 - 2 * (hit % 3)))
    return records.size[trades] * own, records.size[trades] * other


def _aggressors(stamps: np.ndarray, records: Records, trades: np.ndarray, ids: pa.ChunkedArray) -> np.ndarray:
    """`stamps`, made to differ between trades that name different aggressors and are of different exchange events."""
    tied = np.flatnonzero(np.diff(stamps[trades]) == 0)
    one, other = trades[tied], trades[tied + 1]
    after = np.minimum(other + 1, len(stamps) - 1)
    makers = (records.action[other] == EXECUTE) | (
        (records.order[after] == records.order[other]) & (records.side[after] != records.side[other])
    )
    new = (records.order[one] != records.order[other]) & ~makers & (records.flags[other - 1] >= LAST)
    new[new] = (ids.take(one[new]).to_numpy() != 0) & (ids.take(other[new]).to_numpy() != 0)
    if not new.any():
        return stamps
    stamps, bumps = stamps.copy(), np.zeros(len(trades), np.int64)
    bumps[tied[new] + 1] = 1
    stamps[trades] += np.cumsum(bumps) << 40
    return stamps


def resting(records: pa.Table) -> pa.Table:
    """The orders left after these records, as a snapshot that later records can follow."""
    arrays = _arrays(records)
    _, rows, sizes = _follow_orders(
        arrays._replace(flags=arrays.flags.copy()), np.ones(len(records), bool), np.zeros(len(records), np.int8)
    )
    left = records.take(rows)
    columns = {"time": records["time"].to_numpy().max(), "action": ADD, "size": sizes, "flags": SNAPSHOT | LAST}
    for name, value in columns.items():
        values = pa.array(np.broadcast_to(value, len(rows)), left[name].type)
        left = left.set_column(left.column_names.index(name), name, values)
    return left


def _arrays(records: pa.Table) -> Records:
    *fields, ids = (records[name].to_numpy() for name in Records._fields)
    return Records._make([*fields, pd.factorize(ids)[0]])


@compiled()
def _follow_orders(records: Records, settled: np.ndarray, fates: np.ndarray) -> tuple[Changes, np.ndarray, np.ndarray]:
    """What each record does, and for each order that remains, the record that placed it and its size.

    Records that are no order flow get their fate. Eurex and Nasdaq send a modification as a cancel and then an add on
    that side, in one exchange event: the removal is moved to the add, which then does what one MODIFY would.
    """
    action, side, price, size, flags, order = records
    n, n_orders = len(action), order.max() + 1
    clear, book_side = np.zeros(n, np.bool_), side.copy()
    old_price, removed, added, filled = (
        price.copy(),
        np.zeros(n, np.int64),
        np.zeros(n, np.int64),
        np.zeros(n, np.int64),
    )
    placed, left = np.full(n_orders, -1, np.int64), np.zeros(n_orders, np.int64)
    owed, owed_in = np.zeros(n_orders, np.int64), np.full(n_orders, -1, np.int64)
    cancels, first, end = np.empty((3, n), np.int64), [0, 0, 0], [0, 0, 0]  # of this exchange event, by side
    cleared_at = event = 0
    aggressor = NO_SIDE
    for k in range(n):
        o, snapshot = order[k], flags[k] & SNAPSHOT
        if action[k] == CLEAR or (snapshot and (k == 0 or not flags[k - 1] & SNAPSHOT)):
            clear[k], cleared_at = True, k
        known = placed[o] >= cleared_at and left[o] > 0
        fill = owed[o] if owed_in[o] == event else 0
        if action[k] == TRADE:
            aggressor = side[k]
        elif action[k] == FILL or action[k] == EXECUTE:
            # An order that is repriced across the spread is filled at its new price: its old queue was not traded.
            if not (known and action[k] == FILL and side[k] == aggressor and price[k] != price[placed[o]]):
                owed[o], owed_in[o] = fill + size[k], event
        elif action[k] <= MODIFY or action[k] == DELETE:
            leaves = action[k] == CANCEL or action[k] == DELETE
            if known:
                book_side[k], old_price[k] = side[placed[o]], price[placed[o]]
                removed[k] = min(size[k], left[o]) if action[k] == CANCEL else left[o]
                filled[k] = min(fill, removed[k])
                owed[o], left[o] = fill - filled[k], left[o] - removed[k]
            elif action[k] != ADD and not fates[k]:
                fates[k] = Fate.FILL.value if fill else Fate.UNKNOWN_ORDER.value
            if not leaves and side[k] != NO_SIDE and side[k] == book_side[k] and not np.isnan(price[k]):
                placed[o], left[o], added[k] = k, size[k], size[k]
            s = book_side[k]
            if action[k] == CANCEL and known and not left[o] and not filled[k] and not fates[k]:
                cancels[s, end[s]] = k
                end[s] += 1
            elif action[k] == ADD and added[k] and not known and first[s] < end[s] and not clear[k]:
                cancel = cancels[s, first[s]]
                first[s] += 1
                old_price[k], removed[k], removed[cancel] = old_price[cancel], removed[cancel], 0
                fates[cancel] = Fate.MODIFIED.value
        if snapshot or clear[k]:
            fates[k] = Fate.SNAPSHOT.value
        if settled[k] or flags[k] >= LAST or clear[k]:
            first[BID] = end[BID] = first[ASK] = end[ASK] = 0
        if settled[k]:
            event, aggressor = event + 1, NO_SIDE
    remain = np.flatnonzero((placed >= cleared_at) & (left > 0))
    return Changes(clear, book_side, old_price, removed, filled, price, added), placed[remain], left[remain]


@compiled(inline="always")
def _change(keys: np.ndarray, queues: np.ndarray, counts: np.ndarray, side: int, price: float, amount: int) -> int:
    """Add `amount` to a level and return its rank from the best. Levels are sorted by key, with the best last."""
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


@compiled()
def _classify(records: Records, changes: Changes, fates: np.ndarray, levels: int) -> tuple[np.ndarray, ...]:
    """Each record against the best quotes just before it. Those that have no fate yet get one."""
    action, side, size = records.action, records.side, records.size
    clear, book_side, old_price, removed, filled, price, added = changes
    n = len(action)
    keys, queues, counts = np.empty((2, n + 1)), np.empty((2, n + 1), np.int64), np.zeros(2, np.int64)
    bids, asks, visible = np.empty(n), np.empty(n), clear.copy()
    steps, types, sizes = np.empty(2 * n, np.int64), np.empty(2 * n, np.int8), np.empty(2 * n)
    count = 0
    for k in range(n):
        if clear[k]:
            counts[:] = 0
        s, before, fate = book_side[k], count, Fate.BOOK_ONLY.value
        if removed[k] or added[k]:
            sign = -1.0 if s == ASK else 1.0
            best = keys[s, counts[s] - 1] if counts[s] else -np.inf
            withdrawn, offered = removed[k] - filled[k], added[k]
            if old_price[k] == price[k]:
                withdrawn, offered = max(withdrawn - offered, 0), max(offered - withdrawn, 0)
            for event, amount, at in ((C_B, withdrawn, old_price[k]), (LO_B, offered, price[k])):
                if amount and sign * at >= best and not fates[k]:
                    steps[count], types[count], sizes[count] = k, 5 - event if s == ASK else event, amount
                    count += 1
            fate = Fate.FILL.value if filled[k] else Fate.DEEP.value if withdrawn or offered else fate
            if added[k]:
                visible[k] |= _change(keys, queues, counts, s, price[k], added[k]) < levels
            if removed[k]:
                visible[k] |= _change(keys, queues, counts, s, old_price[k], -removed[k]) < levels
        elif action[k] == FILL:
            fate = Fate.FILL.value
        elif action[k] == TRADE or action[k] == EXECUTE:
            fate = Fate.NO_AGGRESSOR.value if side[k] == NO_SIDE else Fate.ZERO_SIZE.value
            if side[k] != NO_SIDE and size[k] and not fates[k]:
                steps[count], types[count], sizes[count] = k, 5 - MO_B if side[k] == BID else MO_B, size[k]
                count += 1
        if not fates[k] and count == before:
            fates[k] = fate
        bids[k] = keys[BID, counts[BID] - 1] if counts[BID] else np.nan
        asks[k] = -keys[ASK, counts[ASK] - 1] if counts[ASK] else np.nan
    return bids, asks, visible, steps[:count], types[:count], sizes[:count]


@compiled()
def _write_depth(changes: Changes, wanted: np.ndarray, lot: float, out: np.ndarray) -> None:
    """Replay the levels once more, and write the book after each of the `wanted` records to (4, levels, wanted).

    Books are gathered a block at a time and then copied level by level, which memory takes much better.
    """
    clear, book_side, old_price, removed, _, price, added = changes
    keys, queues = np.empty((2, len(price) + 1)), np.empty((2, len(price) + 1), np.int64)
    counts, done, levels = np.zeros(2, np.int64), 0, out.shape[1]
    block = np.empty((4, levels, _BLOCK + 8))  # padded, so that its rows fall in different cache lines
    for start in range(0, len(wanted), _BLOCK):
        length = min(_BLOCK, len(wanted) - start)
        for row in range(length):
            for k in range(done, wanted[start + row] + 1):
                if clear[k]:
                    counts[:] = 0
                if added[k]:
                    _change(keys, queues, counts, book_side[k], price[k], added[k])
                if removed[k]:
                    _change(keys, queues, counts, book_side[k], old_price[k], -removed[k])
            done = wanted[start + row] + 1
            for s in range(2):
                for level in range(levels):
                    j = counts[s] - 1 - level
                    block[2 * s, level, row] = keys[s, j] if j >= 0 else np.nan
                    block[2 * s + 1, level, row] = queues[s, j] if j >= 0 else 0
        for column, divisor in enumerate((1.0, lot, -1.0, lot)):
            for level in range(levels):
                source, target = block[column, level], out[column, level, start:]
                for row in range(length):
                    target[row] = source[row] / divisor
