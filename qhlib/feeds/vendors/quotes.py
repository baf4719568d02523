"""A file of best quotes and a file of trades, Tardis's among them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from qhlib.feeds.book import queues
from qhlib.feeds.book.flow import longest_silence
from qhlib.feeds.book.levels import book_columns, book_types, depth_at
from qhlib.feeds.records import ASK, BID, NO_SIDE, Chunk, Fate, Flow, last_of_timestamp, steady
from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.columns import Batch
from qhlib.feeds.tables.files import File
from qhlib.feeds.tables.table import NUMBER, TIME, WORD, open_table
from qhlib.feeds.tables.timestamps import epoch_nanoseconds

INFERRED = (
    "Limit orders and cancellations are inferred from changes of the best queues, net of trades: those that fall "
    "between two quotes count as one net event."
)
LABELS = {"date": TIME, "symbol": WORD}

_SIDE_HIT = {"buy": ASK, "b": ASK, "1": ASK, "sell": BID, "s": BID, "-1": BID}
_SIDE_HIT |= dict.fromkeys(("unknown", "0", ""), NO_SIDE)


def symbols_of(batch: Batch) -> tuple[np.ndarray, list[str]] | None:
    return batch.labels("symbol") if "symbol" in batch else None


def read(files: tuple[File, ...], feed: Feed) -> Iterator[Chunk]:
    table = open_table(files[0], feed)
    for batch in table.batches({"time": TIME} | book_types(1), LABELS | book_types(feed.levels)):
        rows = pa.table({"time": epoch_nanoseconds(batch, "time", feed)} | book_columns(batch))
        yield Chunk(rows, np.zeros(len(rows)), symbols_of(batch))


def read_trades(files: tuple[File, ...], feed: Feed) -> Iterator[Chunk]:
    table = open_table(files[0], feed)
    for batch in table.batches({"time": TIME, "price": NUMBER, "size": NUMBER}, LABELS | {"side": WORD}):
        columns = {
            "time": epoch_nanoseconds(batch, "time", feed),
            "price": batch.numbers("price"),
            "size": batch.sizes("size"),
            "hit": batch.choice("side", _SIDE_HIT) if "side" in batch else np.full(len(batch), NO_SIDE, np.int8),
        }
        yield Chunk(pa.table(columns), columns["size"], symbols_of(batch))


def flow(rows: pa.Table, feed: Feed, trades: pa.Table) -> Flow:
    """Quotes and trades in order of time, with a trade before the quote of the same timestamp."""
    (quote_times, notes), (trade_times, more) = steady(rows["time"].to_numpy()), steady(trades["time"].to_numpy())
    order = np.argsort(np.concatenate([trade_times, quote_times]), kind="stable")
    times, is_trade = np.concatenate([trade_times, quote_times])[order], order < len(trades)
    standing = np.cumsum(~is_trade) - 1  # the quote row in force after each step
    quotes = queues.signed_quotes(rows)[standing]
    price, size, hit = (
        trades[name].to_numpy()[np.minimum(order, len(trades) - 1)] for name in ("price", "size", "hit")
    )
    hit = np.where(hit == NO_SIDE, queues.side_hit(price, quotes), hit)

    # Without quotes a trade has no book, and without trades every fill would pass for a cancellation.
    slack, lapse = longest_silence(trade_times, feed), longest_silence(quote_times, feed)
    uncovered = (
        (standing < 0)
        | (times > quote_times[-1])
        | (times < trade_times[0] - slack)
        | (times > trade_times[-1] + slack)
    )
    stale = np.diff(quote_times, append=quote_times[-1])[standing] > lapse
    suspended = np.select([uncovered, stale], [Fate.UNCOVERED, Fate.GAP], 0).astype(np.int8)
    fates = np.where(uncovered, np.int8(Fate.UNCOVERED), np.int8(0))
    steps, types, sizes = queues.net_events(times, quotes, is_trade, hit, price, size, fates)
    return Flow(
        times,
        *queues.best_prices(quotes),
        last_of_timestamp(times),
        fates,
        steps,
        types,
        sizes,
        depth=lambda steps: depth_at(rows, standing[steps]),
        suspended=suspended,
        visible=~is_trade,
        notes=(INFERRED, *notes, *more),
    )
