"""Cutting a stream of rows into one part for each contract and trading day, holding no more than a day of it."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from qhlib.errors import InputError
from qhlib.feeds.calendar.contracts import reason_to_skip
from qhlib.feeds.calendar.hours import Hours
from qhlib.feeds.records import Chunk
from qhlib.feeds.settings import Feed
from qhlib.feeds.tables import limits


@dataclass
class Part:
    """What one source holds of one contract on one day."""

    symbol: str
    date: dt.date
    first: int  # epoch nanoseconds
    last: int
    rows: int = 0
    rows_in_hours: int = 0
    traded: float = 0.0  # within the hours
    reset_at: int | None = None  # when the book is first sent afresh


@dataclass
class Skipped:
    """Rows of symbols that the settings leave out."""

    rows: Counter[str] = field(default_factory=Counter)  # by reason
    symbols: set[str] = field(default_factory=set)


def split(origin: str, chunks: Iterable[Chunk], feed: Feed, skipped: Skipped) -> Iterator[tuple[Part, pa.Table]]:
    """Yield each part with its rows as soon as it is complete."""
    hours, offset = Hours.of(feed), 0
    growing: dict[str, tuple[Part, list[pa.Table]]] = {}
    for chunk in chunks:
        clock = clock_of(chunk)
        kept = chunk.rows.select([name for name in chunk.rows.column_names if name != "received"])
        for symbol, chosen in by_symbol(chunk, feed, skipped):
            times = clock[chosen]
            since = growing[symbol][0].last if symbol in growing else times[0]
            times, late = _in_order(times, since)
            if late is not None:
                row = offset + int(np.arange(len(clock))[chosen][late]) + 1
                raise InputError(
                    f"{origin}, data row {row:,}: time runs backwards, from {_utc(times[late])} to "
                    f"{_utc(clock[chosen][late])}. Sort the rows by time, or mend that one or the one before."
                )
            rows, traded = kept if isinstance(chosen, slice) else kept.take(chosen), chunk.traded[chosen]
            resets = None if chunk.state is None else chunk.state[chosen]
            for date, day in _days(times, hours):
                if symbol in growing and growing[symbol][0].date != date:
                    yield _finished(*growing.pop(symbol))
                part, tables = growing.setdefault(symbol, (Part(symbol, date, int(times[day][0]), 0), []))
                _extend(part, times[day], traded[day], None if resets is None else resets[day], hours)
                limits.check_rows(origin, part.rows)
                tables.append(rows[day])
        offset += len(clock)
    while growing:
        yield _finished(*growing.popitem()[1])


def clock_of(chunk: Chunk) -> np.ndarray:
    """The times by which the file is ordered."""
    return chunk.rows["received" if "received" in chunk.rows.column_names else "time"].to_numpy()


def by_symbol(chunk: Chunk, feed: Feed, skipped: Skipped) -> Iterator[tuple[str, slice | np.ndarray]]:
    """Each wanted symbol and its rows. The others are added to `skipped`."""
    codes, names = chunk.symbols or (np.zeros(len(chunk.rows), np.int8), [""])
    counts = np.bincount(codes) if len(names) > 1 else [len(codes)]
    wanted = set()
    for name, count in zip(names, counts, strict=True):
        if reason := reason_to_skip(name, feed.symbol):
            skipped.rows[reason] += int(count)
            skipped.symbols.add(name)
        else:
            wanted.add(name)
    for symbol in sorted(wanted):
        same = np.array(names) == symbol
        yield symbol, slice(None) if same.all() else np.flatnonzero(same[codes])


def _in_order(times: np.ndarray, since: int) -> tuple[np.ndarray, int | None]:
    """The latest time so far at each row, and the first row that is too far behind it."""
    if times[0] >= since and not (times[1:] < times[:-1]).any():
        return times, None
    latest = np.maximum(np.maximum.accumulate(times), since)
    behind = latest - times > limits.BACKWARD_NS
    return latest, int(behind.argmax()) if behind.any() else None


def _days(times: np.ndarray, hours: Hours) -> Iterator[tuple[dt.date, slice]]:
    start = 0
    while start < len(times):
        date = hours.date_of(int(times[start]))
        end = int(np.searchsorted(times, hours.ends_at(date)))
        yield date, slice(start, end)
        start = end


def _extend(part: Part, times: np.ndarray, traded: np.ndarray, resets: np.ndarray | None, hours: Hours) -> None:
    start, end = np.searchsorted(times, [hours.opens_at(part.date), hours.closes_at(part.date) + 1])
    part.last = int(times[-1])
    part.rows += len(times)
    part.rows_in_hours += int(end - start)
    part.traded += float(traded[start:end].sum())
    if part.reset_at is None and resets is not None and resets.any():
        part.reset_at = int(times[resets.argmax()])


def _finished(part: Part, tables: list[pa.Table]) -> tuple[Part, pa.Table]:
    return part, pa.concat_tables(tables)


def _utc(instant: int) -> str:
    return f"{np.datetime64(int(instant), 'ns').astype('datetime64[ms]')}Z"
