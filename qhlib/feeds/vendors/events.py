"""Reading our event table: a row for each event at the best, with the book as it stands after it."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from qhlib.feeds.book.levels import book_columns, book_types, depth_at
from qhlib.feeds.records import ASK, BID, C_B, LO_B, MO_B, NO_SIDE, Chunk, Fate, Flow, last_of_timestamp, steady
from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.files import File
from qhlib.feeds.tables.table import NUMBER, TIME, WHOLE, WORD, Table, open_table
from qhlib.feeds.tables.timestamps import epoch_nanoseconds
from qhlib.feeds.vendors.quotes import LABELS, symbols_of

FORMAT_VERSION = 1

_NO_EVENT = -1
_KINDS = {"LO": LO_B, "C": C_B, "MO": MO_B, "": _NO_EVENT}
_SIDES = {"bid": BID, "ask": ASK, "": NO_SIDE}


def read(files: tuple[File, ...], feed: Feed) -> Iterator[Chunk]:
    return read_table(open_table(files[0], feed), feed)


def read_table(table: Table, feed: Feed) -> Iterator[Chunk]:
    required = {"time": TIME, "event": WORD, "side": WORD, "size": NUMBER} | book_types(1)
    for batch in table.batches(required, LABELS | {"format_version": WHOLE} | book_types(feed.levels)):
        if "format_version" in batch:
            newer = batch.numbers("format_version", optional=True) > FORMAT_VERSION
            batch.refuse(newer, "format_version", f"but this qhlib reads up to {FORMAT_VERSION}. Upgrade qhlib")
        kind, side = batch.choice("event", _KINDS), batch.choice("side", _SIDES)
        size, is_event = batch.sizes("size", optional=True), kind != _NO_EVENT
        batch.refuse(is_event & (side == NO_SIDE), "side", "but an event needs bid or ask. Mend that row")
        batch.refuse(is_event & np.isnan(size), "size", "but an event needs one. Mend that row")
        columns = {
            "time": epoch_nanoseconds(batch, "time", feed),
            "type": np.where(is_event & (side == ASK), 5 - kind, kind).astype(np.int8),
            "size": np.nan_to_num(size),
        }
        yield Chunk(pa.table(columns | book_columns(batch)), columns["size"] * (kind == MO_B), symbols_of(batch))


def flow(rows: pa.Table, feed: Feed) -> Flow:
    times, notes = steady(rows["time"].to_numpy())
    types, sizes, bids, asks = (rows[name].to_numpy().copy() for name in ("type", "size", "bid_price", "ask_price"))
    fates = np.select([types == _NO_EVENT, sizes == 0], [Fate.BOOK_ONLY, Fate.ZERO_SIZE], Fate.EVENT).astype(np.int8)
    steps = np.flatnonzero(fates == Fate.EVENT)
    ends_span = (types == _NO_EVENT) & np.isnan(bids) & np.isnan(asks)
    settled = last_of_timestamp(times) | ends_span | np.roll(ends_span, -1)
    return Flow(
        times,
        bids,
        asks,
        settled,
        fates,
        steps,
        types[steps],
        sizes[steps],
        depth=lambda steps: depth_at(rows, steps),
        given=True,
        notes=notes,
    )
