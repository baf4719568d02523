"""From a Flow to a Tape: observed time, market orders and the audit, by the same rules for every format."""

import datetime as dt
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from qhlib.compiled import compiled
from qhlib.feeds.calendar.hours import Hours
from qhlib.feeds.deferred import deferred_levels
from qhlib.feeds.records import MO_B, REASONS, VALID, DayUnits, Fault, Flow, Status, read_only
from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.timestamps import SECOND
from qhlib.machine import trim_heap
from qhlib.market.tape import Tape
from qhlib.notes import feeds as notes_on
from qhlib.notes.note import Note

_SHORTEST_GAP = 120 * SECOND
_GAP_IN_MEAN_WAITS = 200
WELL_MATCHED = 0.8  # share of traded volume that queue decrements account for, below which the results say so
_UNUSABLE = 1 / 3  # the same, below which a day is left out
_UNUSABLE_IN_PART = 0.02  # the same, for consolidated quotes
_ENOUGH_TRADES = 10  # to leave a day out on
_MANY_SIZELESS = 0.05  # of the trades
_SLICE = 1 << 16  # steps at a time, where all at once would take much memory
_MOST_HELD = 500_000  # book rows, above which depth may be deferred


@dataclass(frozen=True, eq=False, repr=False)
class RecordedTape(Tape):
    """A Tape that knows why some of its hours were not observed, and how well its trades and quotes agree."""

    unobserved: dict[str, float] = field(default_factory=dict)  # seconds, by reason
    traded: float = 0.0  # the volume of the market orders that could be held to the book
    matched: float = 0.0  # the part of it that queue decrements account for
    fault: Note | None = None  # why the whole day is left out
    units: DayUnits | None = None


def to_tape(flow: Flow, date: dt.date, feed: Feed, *, lean: bool = False) -> RecordedTape:
    """The day's Tape. It has no spans if the book was never valid within the hours.

    If `lean`, a busy day holds only its two best levels, and rebuilds the others for the rows that are asked for.
    The Flow is used up: its event sizes are overwritten, and its arrays are freed unless the caller holds it.
    """
    hours = Hours.of(feed)
    opens, closes = hours.opens_at(date), hours.closes_at(date)
    times, statuses = flow.times, flow.statuses.copy()
    visible = np.ones(len(times), bool) if flow.visible is None else flow.visible
    books, spans = np.empty(len(times) + 1, np.int32), np.empty((len(times) + 1, 2), np.int64)
    lost = np.zeros(len(Status), np.int64)
    gap = longest_silence(times[np.searchsorted(times, opens) : np.searchsorted(times, closes, "right")], feed)
    steps = read_only(times), flow.states, flow.settled, visible
    n_spans, kept = _observe(*steps, flow.given, opens, closes, gap, statuses, spans, books, lost)
    spans, books = spans[:n_spans], books[:kept]
    traded, matched, fault = _agreement(flow, statuses)
    notes, left_out = flow.notes, fault(date=date) if fault else None
    if left_out:
        statuses[statuses < Status.OUTSIDE] = Status.UNMATCHED
        spans, books, notes = spans[:0], books[:0], (left_out,)
    elif matched < WELL_MATCHED * traded and not flow.partial:
        notes += (notes_on.poorly_matched(share=WELL_MATCHED),)
    event_times, event_types, event_sizes = _events(flow, opens, statuses)
    counts = _counts(statuses) + (0 if flow.set_aside is None else _counts(flow.set_aside))
    surplus = flow.counted_twice
    for status in (Status.FILL, Status.BOOK_ONLY, Status.OUTSIDE, *reversed(Status)):
        taken = min(surplus, counts[status])
        counts[status], surplus = counts[status] - taken, surplus - taken
    sizeless, orders = (
        int(counts[Status.ZERO_SIZE]),
        np.count_nonzero((event_types == MO_B) | (event_types == 5 - MO_B)),
    )
    if sizeless >= max(3, _MANY_SIZELESS * (orders + counts[Status.MERGED] + sizeless)):
        notes += (notes_on.many_sizeless(rows=sizeless, orders=int(orders)),)
    depth_after, units = flow.depth, flow.units
    del flow, steps, visible, statuses
    busy = lean and len(books) > _MOST_HELD
    if busy:
        trim_heap()
    book_times = _seconds(times, books, opens)
    del times
    depth: Any
    if busy:
        pa.default_memory_pool().release_unused()  # the times
        depth = deferred_levels(depth_after, books)
        trim_heap()
    else:
        depth = depth_after(books)
    bid_prices, bid_sizes, ask_prices, ask_sizes = depth
    return RecordedTape(
        date=date,
        opens_at=opens,
        duration=(closes - opens) / SECOND,
        tick=feed.tick or tick_of(*(_best_prices(prices) for prices in (bid_prices, ask_prices))),
        spans=(spans - opens) / SECOND,
        event_times=event_times,
        event_types=event_types,
        event_sizes=event_sizes,
        book_times=book_times,
        bid_prices=bid_prices,
        bid_sizes=bid_sizes,
        ask_prices=ask_prices,
        ask_sizes=ask_sizes,
        audit={reason: int(counts[status]) for status, reason in REASONS.items() if counts[status]},
        notes=notes,
        unobserved={reason: float(lost[status] / SECOND) for status, reason in REASONS.items() if lost[status]},
        traded=traded,
        matched=matched,
        fault=left_out,
        units=units,
    )


def _counts(statuses: np.ndarray) -> np.ndarray:
    parts = np.array_split(statuses, len(statuses) // _SLICE + 1)
    return np.sum([np.bincount(part, minlength=len(Status)) for part in parts], axis=0)


def _seconds(times: np.ndarray, steps: np.ndarray, opens: int) -> np.ndarray:
    """The seconds from the open to the given steps, or 0 for one before it."""
    seconds = np.empty(len(steps))
    for k in range(0, len(steps), _SLICE):
        np.divide(times.take(steps[k : k + _SLICE]) - opens, SECOND, out=seconds[k : k + _SLICE])
    seconds[: np.searchsorted(seconds, 0)] = 0
    return seconds


def _best_prices(prices: np.ndarray) -> np.ndarray:
    """Those of the first level, without most of the repeats."""
    parts = (prices[k : k + _SLICE, 0] for k in range(0, len(prices) + 1, _SLICE))
    return np.concatenate([np.append(best[:1], best[1:][best[1:] != best[:-1]]) for best in parts])


def _agreement(flow: Flow, statuses: np.ndarray) -> tuple[float, float, Fault | None]:
    """The observed volume, the part that the queues show, and why the day cannot be used if it cannot."""
    if flow.executions is None:
        return 0.0, 0.0, flow.fault
    observed = statuses[flow.executions.steps] == Status.EVENT
    sizes, shown = flow.executions.sizes[observed], flow.executions.shown[observed]
    traded, matched, least = float(sizes.sum()), float(shown.sum()), _UNUSABLE_IN_PART if flow.partial else _UNUSABLE
    unusable = len(sizes) >= _ENOUGH_TRADES and matched < least * traded and np.mean(shown > sizes / 2) < least
    if flow.fault or flow.given or not unusable:
        return traded, matched, flow.fault
    return traded, matched, partial(notes_on.unmatched_day, share=matched / traded)


def tick_of(*prices: np.ndarray) -> float:
    """The largest step of which every difference between these prices is a multiple."""
    seen = np.unique(np.concatenate(prices))
    if len(seen) < 2:
        return 1.0  # no valid book, so no price to measure
    scale = 10.0 ** (12 - np.ceil(np.log10(np.abs(seen).max())))  # twelve digits are free of rounding noise
    grid = np.unique(np.rint(seen * scale).astype(np.int64))
    steps = np.diff(grid) if len(grid) > 1 else grid
    tick = np.gcd.reduce(steps if len(grid) >= 5 else grid)  # a few prices may all be several ticks apart
    return float(f"{(tick if tick >= 10 else steps.min()) / scale:.10g}")


def longest_silence(times: np.ndarray, feed: Feed) -> int:
    """The longest wait between rows, in nanoseconds, that is a quiet market rather than a gap in the data."""
    if feed.max_gap:
        return round(feed.max_gap * SECOND)
    mean_wait = int(times[-1] - times[0]) // len(times) if len(times) else 0
    return max(_SHORTEST_GAP, _GAP_IN_MEAN_WAITS * mean_wait)


@compiled()
def _observe(
    times: np.ndarray,
    states: np.ndarray,
    settled: np.ndarray,
    visible: np.ndarray,
    given: bool,
    opens: int,
    closes: int,
    max_gap: int,
    statuses: np.ndarray,
    spans: np.ndarray,
    books: np.ndarray,
    lost: np.ndarray,
) -> tuple[int, int]:
    """Walk the exchange events, and return how many `spans` and `books` (steps that give book rows) are filled.

    The book after one event holds until the next, unless they are more than `max_gap` apart. Steps that meet no valid
    book get the reason as their status, and `lost` gains the nanoseconds by reason.
    """
    n_spans = kept = first = 0
    state, running = Status.NO_BOOK.value, False
    for last in range(len(times)):
        if not settled[last] and last + 1 < len(times):
            continue
        held = first - 1
        if first and times[first] - times[held] > max_gap and state == VALID:
            state = Status.GAP.value
        start, end = max(times[max(held, 0)], opens), min(times[last], closes)
        if state != VALID:
            running = False
            lost[state] += max(end - start, 0)
        elif end > start or (running and end == start):  # the book that is held has lasted: it is observed
            if not running:
                spans[n_spans, 0] = start
                n_spans += 1
                running = True
                books[kept] = held
                kept += 1
            spans[n_spans - 1, 1] = end
        after = states[last]
        inside = opens <= times[last] <= closes
        lasts = last + 1 < len(times) and times[last] < times[last + 1] <= times[last] + max_gap
        starts = after == VALID and inside and lasts and times[last] < closes  # a span runs on from here
        changed = False
        for k in range(first, last + 1):
            changed |= visible[k]
            if statuses[k] >= Status.SNAPSHOT.value:
                continue
            if not opens <= times[k] <= closes:
                statuses[k] = Status.OUTSIDE.value
            elif not running and not (starts and (given or state == VALID)):
                statuses[k] = state if state != VALID else Status.GAP.value
            elif after == Status.WIPE.value and not given:
                statuses[k] = after
        if after == VALID and inside and running and changed:
            books[kept] = last
            kept += 1
        state = Status.NO_BOOK.value if after == Status.WIPE.value else after
        first = last + 1
    return n_spans, kept


def _events(flow: Flow, opens: int, statuses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The observed events, with the executions of one timestamp and side as one market order."""
    k, stamps = len(flow.event_steps), flow.times if flow.stamps is None else flow.stamps
    given = read_only(flow.times), read_only(stamps), flow.event_steps.astype(np.int32, copy=False)
    times, types, sizes = np.empty(k), np.empty(k, np.int8), np.require(flow.event_sizes, float, "W")
    count = _merge(
        *given, flow.event_types, flow.event_sizes, opens, statuses, np.full((2, 2), -1), times, types, sizes
    )
    return times[:count], types[:count], sizes[:count]


@compiled()
def _merge(
    times: np.ndarray,
    stamps: np.ndarray,
    steps: np.ndarray,
    types: np.ndarray,
    sizes: np.ndarray,
    opens: int,
    statuses: np.ndarray,
    latest: np.ndarray,
    out_times: np.ndarray,
    out_types: np.ndarray,
    out_sizes: np.ndarray,
) -> int:
    """`latest` holds, for each side, the step of its last market order and the place of that among the events.

    `out_sizes` may be `sizes`, as no event moves to a later place.
    """
    count = 0
    for k in range(len(steps)):
        step, side = steps[k], types[k] - MO_B
        if statuses[step] > Status.MERGED.value:
            continue
        if 0 <= side <= 1:
            before = latest[side, 0]
            if before >= 0 and times[before] == times[step] and stamps[before] == stamps[step]:
                out_sizes[latest[side, 1]] += sizes[k]
                statuses[step] = Status.MERGED.value
                continue
            latest[side, 0], latest[side, 1] = step, count
        out_times[count], out_types[count], out_sizes[count] = (times[step] - opens) / SECOND, types[k], sizes[k]
        count += 1
    return count
