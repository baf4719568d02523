"""Databento's mbo, mbp-1 and mbp-10 schemas, as DBN, CSV, JSON lines or Parquet."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from qhlib.errors import InputError
from qhlib.feeds.book import orders, queues
from qhlib.feeds.book.levels import book_columns, book_types, count_levels, depth_at
from qhlib.feeds.calendar.contracts import databento_label
from qhlib.feeds.records import ASK, BID, NO_SIDE, Chunk, Fate, Flow, steady
from qhlib.feeds.settings import Feed, level_columns
from qhlib.feeds.tables.columns import Batch
from qhlib.feeds.tables.files import File
from qhlib.feeds.tables.table import ID, NUMBER, TIME, WHOLE, WORD, Table, open_table
from qhlib.feeds.tables.timestamps import epoch_nanoseconds
from qhlib.feeds.vendors import dbn

_ACTIONS = dict(zip("ACMRTFN", range(7), strict=True))
_SIDES = {"B": BID, "A": ASK, "N": NO_SIDE}
_PRICE_SCALE = 1e9
_UNDEFINED = 9e18  # the vendor writes 2^63 - 1
_TOP_OF_BOOK = 64
_CLOCK_ERROR = 600 * 10**9  # ns: more than any exchange's clock is ahead of the vendor's

Columns = dict[str, np.ndarray]


def schema_of(table: Table) -> str | None:
    """The schema that a table's columns show, if it is one of Databento's."""
    if not table.has("ts_event", "action"):
        return None
    if table.has("bid_price"):
        return "mbp-10" if table.has("bid_price_2") else "mbp-1"
    return "trades" if table.has("depth") and not table.has("order_id") else "mbo"


def read(files: tuple[File, ...], feed: Feed) -> Iterator[Chunk]:
    (file,), done = files, 0
    for columns, codes, symbols in (_binary if dbn.is_dbn(file) else _tabular)(file, feed):
        action, flags = columns["action"], columns["flags"]
        if "order" in columns and (flags & _TOP_OF_BOOK).any():
            raise InputError(f"{file}: this dataset gives the top of the book, not orders. Download it as mbp-1.")
        snapshot = flags & orders.SNAPSHOT > 0  # its records keep the times at which their orders were placed
        columns["time"] = np.where(snapshot | (columns["time"] <= 0), columns["received"], columns["time"])
        if (early := columns["time"] - columns["received"] > _CLOCK_ERROR).any():
            record = done + int(early.argmax()) + 1
            raise InputError(f"{file}, record {record:,}: ts_event is long after ts_recv. Get the file again.")
        done += len(action)
        yield Chunk(
            pa.table(columns),
            traded=columns["size"] * (action == orders.TRADE),
            symbols=(codes, [databento_label(*symbol) for symbol in symbols]),
            state=snapshot | (action == orders.CLEAR),
        )


def _binary(file: File, feed: Feed) -> Iterator[tuple[Columns, np.ndarray, list[tuple[str, int]]]]:
    symbols, done = dbn.Symbols(file), 0
    for records in dbn.records(file):
        fields = records.dtype.names or ()
        columns = {
            "time": records["ts_event"].astype(np.int64),
            "received": records["ts_recv"].astype(np.int64),
            "action": _decode(records["action"], _ACTIONS),
            "side": _decode(records["side"], _SIDES),
            "price": _prices(records["price"], _PRICE_SCALE),
            "size": records["size"].astype(np.int64),
            "flags": records["flags"].copy(),
            "publisher": records["publisher_id"].copy(),
        }
        bad = (columns["action"] < 0) | (columns["side"] < 0) | (columns["received"] <= 0)
        if bad.any():
            record = done + int(bad.argmax()) + 1
            raise InputError(f"{file}, record {record:,}: no valid action, side or time. Download the file again.")
        if "order_id" in fields:
            columns["order"] = records["order_id"].copy()
        for level in range(feed.levels):
            theirs = [f"{side}_{what}_{level:02d}" for side in ("bid", "ask") for what in ("px", "sz")]
            for name, field in zip(level_columns(level), theirs, strict=True):
                if field in fields:
                    values = records[field]
                    columns[name] = _prices(values, _PRICE_SCALE) if "px" in field else values.astype(float)
        done += len(records)
        yield columns, *symbols.of(records["instrument_id"], columns["received"])


def _decode(letters: np.ndarray, meanings: dict[str, int]) -> np.ndarray:
    table = np.full(256, -1, np.int8)
    table[[ord(letter) for letter in meanings]] = list(meanings.values())
    return table.take(letters)


def _prices(values: np.ndarray, scale: float) -> np.ndarray:
    prices = values / scale
    prices[prices > _UNDEFINED / scale] = np.nan
    return prices


def _tabular(file: File, feed: Feed) -> Iterator[tuple[Columns, np.ndarray, list[tuple[str, int]]]]:
    table, scale = open_table(file, feed), None
    by_order = schema_of(table) == "mbo"
    required = {"ts_event": TIME, "action": WORD, "side": WORD, "price": NUMBER, "size": WHOLE}
    required |= {"order_id": ID} if by_order else book_types(1)
    optional = {"ts_recv": TIME, "flags": WHOLE, "publisher_id": WHOLE, "instrument_id": WHOLE, "symbol": WORD}
    for batch in table.batches(required, optional | book_types(feed.levels)):
        times = epoch_nanoseconds(batch, "ts_event", feed)
        columns = {
            "time": times,
            "received": epoch_nanoseconds(batch, "ts_recv", feed) if "ts_recv" in batch else times,
            "action": batch.choice("action", _ACTIONS),
            "side": batch.choice("side", _SIDES),
            "price": batch.numbers("price", optional=True),
            "size": batch.whole("size").to_numpy(),
            "flags": _whole_or_zero(batch, "flags", pa.uint8()),
            "publisher": _whole_or_zero(batch, "publisher_id", pa.uint16()),
        }
        batch.refuse(columns["size"] < 0, "size", "but a size cannot be negative. Get the file again")
        placed = (columns["action"] == orders.ADD) & (columns["size"] > 0) & by_order
        batch.refuse(placed & np.isnan(columns["price"]), "price", "but a new order needs one. Get the file again")
        columns |= {"order": batch.whole("order_id", ID).to_numpy()} if by_order else book_columns(batch)
        scale = scale or _scale_of(columns["price"])
        columns |= {name: _prices(values, scale or 1.0) for name, values in columns.items() if "price" in name}
        yield columns, *_symbols(batch)


def _whole_or_zero(batch: Batch, name: str, kind: pa.DataType) -> np.ndarray:
    return (batch.whole(name, kind) if name in batch else pa.repeat(pa.scalar(0, kind), len(batch))).to_numpy()


def _scale_of(prices: np.ndarray) -> float | None:
    """Text holds prices either as decimals or as whole numbers of 1e-9. None if no price tells yet."""
    prices = prices[(prices < _UNDEFINED) & (prices != 0)]
    if not len(prices):
        return None
    return _PRICE_SCALE if (prices % 1 == 0).all() and np.median(np.abs(prices)) >= 1e6 else 1.0


def _symbols(batch: Batch) -> tuple[np.ndarray, list[tuple[str, int]]]:
    codes, names = batch.labels("symbol") if "symbol" in batch else (np.zeros(len(batch), int), [""])
    codes, keys = pd.factorize((codes.astype(np.int64) << 32) + _whole_or_zero(batch, "instrument_id", pa.uint32()))
    return codes, [(names[key >> 32], key & 0xFFFFFFFF) for key in keys.tolist()]


def _main_venue(rows: pa.Table) -> tuple[pa.Table, np.ndarray]:
    """The rows of the venue with the most. Others, such as trades made off the book, belong to no book of ours."""
    publishers = rows["publisher"].to_numpy()
    main = publishers == publishers[0]
    if not main.all():
        main = publishers == np.bincount(publishers).argmax()
    return rows if main.all() else rows.filter(main), np.full(np.count_nonzero(~main), Fate.OTHER_VENUE, np.int8)


def order_flow(rows: pa.Table, feed: Feed) -> Flow:
    rows, others = _main_venue(rows)
    return replace(orders.replay(rows, feed.levels), set_aside=others)


def resting(rows: pa.Table) -> pa.Table:
    return orders.resting(_main_venue(rows)[0])


def level_flow(rows: pa.Table, feed: Feed) -> Flow:
    """Events from the rows of mbp-1 or mbp-10, each of which carries the book."""
    rows, others = _main_venue(rows)
    times, notes = steady(rows["time"].to_numpy())
    action, side, price, size, flags = (rows[name].to_numpy() for name in ("action", "side", "price", "size", "flags"))
    quotes = queues.signed_quotes(rows)
    # The price tells the side that is hit more surely than `side`, which some converters set to the resting order's.
    hit = queues.side_hit(price, quotes)
    hit = np.where(side == NO_SIDE, NO_SIDE, np.where(hit == NO_SIDE, 1 - side, hit)).astype(np.int8)
    fates = np.where((flags & orders.SNAPSHOT > 0) | (action == orders.CLEAR), np.int8(Fate.SNAPSHOT), np.int8(0))
    events = queues.net_events(times, quotes, action == orders.TRADE, hit, price.copy(), size.astype(float), fates)
    if count_levels(rows) > 1:
        fates[(fates == Fate.BOOK_ONLY) & (action <= orders.MODIFY)] = Fate.DEEP
    return Flow(
        times,
        *queues.best_prices(quotes),
        orders.settled_steps(times, flags),
        fates,
        *events,
        depth=lambda steps: depth_at(rows, steps),
        suspended=orders.unreliable(flags),
        set_aside=others,
        notes=notes,
    )
