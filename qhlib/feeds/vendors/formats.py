"""Which format a file is in, and which files are read together."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pyarrow as pa

from qhlib.errors import InputError
from qhlib.feeds.records import Chunk, Flow
from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.files import File, find_files
from qhlib.feeds.tables.table import Table, open_table, plain
from qhlib.feeds.vendors import bitstamp, databento, dbn, events, lobster, quotes

Reader = Callable[[tuple[File, ...], Feed], Iterator[Chunk]]


@dataclass(frozen=True)
class Format:
    """How to read a format. If it has `read_trades`, then `flow` and `resting` take the trades as a last argument."""

    read: Reader
    flow: Callable[..., Flow]
    read_trades: Reader | None = None
    resting: Callable[..., pa.Table] | None = None  # order-by-order formats: the book to carry into the next day


LOBSTER, EVENT_TABLE, QUOTES, BITSTAMP = "LOBSTER", "event table", "quotes and trades", "Bitstamp order events"
FORMATS = {
    LOBSTER: Format(lobster.read, lobster.flow),
    "Databento mbo": Format(databento.read, databento.order_flow, resting=databento.resting),
    "Databento mbp-1": Format(databento.read, databento.level_flow),
    "Databento mbp-10": Format(databento.read, databento.level_flow),
    EVENT_TABLE: Format(events.read, events.flow),
    QUOTES: Format(quotes.read, quotes.flow, quotes.read_trades),
    BITSTAMP: Format(bitstamp.read, bitstamp.flow, bitstamp.read_trades, bitstamp.resting),
}


@dataclass(frozen=True)
class FileSet:
    """One file, or a LOBSTER pair."""

    format: str
    files: tuple[File, ...]
    trades: bool = False  # the trades of a format that keeps them in files of their own

    def __str__(self) -> str:
        return str(self.files[0])

    def read(self, feed: Feed) -> Iterator[Chunk]:
        kind = FORMATS[self.format]
        return (kind.read_trades if self.trades and kind.read_trades else kind.read)(self.files, feed)


def sources_of(files: list[File], feed: Feed) -> tuple[list[FileSet], list[FileSet]]:
    """The sources among the files, all of one format, and the Databento files of other schemas, which hold no book."""
    sources = _lobster_pairs([file for file in files if lobster.NAME.match(file.name)])
    sources += [_recognise(file, feed) for file in files if not lobster.NAME.match(file.name)]
    _refuse_unused_mappings(sources, feed)
    bookless = [source for source in sources if source.format not in FORMATS]
    sources = [source for source in sources if source.format in FORMATS]
    if not sources:
        raise InputError(
            f"{bookless[0]}: {bookless[0].format} records hold no order book. Download the mbo, mbp-10 or mbp-1 "
            "schema, each of which includes the trades."
        )
    examples = {source.format: source for source in sources}
    if len(examples) > 1:
        found = "; ".join(f"{source} is {name}" for name, source in examples.items())
        raise InputError(f"The files are in several formats: {found}. Name the files of one format.")
    if FORMATS[sources[0].format].read_trades and len({source.trades for source in sources}) == 1:
        has, lacks = ("trades", "quotes or orders") if sources[0].trades else ("quotes or orders", "trades")
        hint = "" if sources[0].trades else " If it is an event table, give --column event=NAME."
        raise InputError(f"{sources[0]} holds {has} only. Name the file of {lacks} as well.{hint}")
    return sources, bookless


def _refuse_unused_mappings(sources: list[FileSet], feed: Feed) -> None:
    files = [each.files[0] for each in sources if each.format in (EVENT_TABLE, QUOTES, BITSTAMP)]
    for ours, theirs in feed.columns.items():
        if not any(plain(theirs) in map(plain, open_table(file, feed).header) for file in files):
            raise InputError(f"{sources[0]}: no file has a column {theirs!r} to take as {ours}. Mend or drop --column.")


def _recognise(file: File, feed: Feed) -> FileSet:
    if dbn.is_dbn(file):
        return FileSet(f"Databento {dbn.metadata(file).schema or 'mixed'}", (file,))
    table = open_table(file, feed)
    if schema := databento.schema_of(table):
        return FileSet(f"Databento {schema}", (file,))
    if table.has("buy_order_id", "sell_order_id") or table.has("id", "action"):
        return FileSet(BITSTAMP, (file,), trades=not table.has("action"))
    if table.has("event"):
        return FileSet(EVENT_TABLE, (file,))
    if table.has("bid_price") or table.has("ask_price") or table.has("price"):
        return FileSet(QUOTES, (file,), trades=not (table.has("bid_price") or table.has("ask_price")))
    raise _unrecognised(table)


def _unrecognised(table: Table) -> InputError:
    if not table.header:
        return InputError(
            f"{table.origin}: no header row. Add one; or, if this is a LOBSTER file, restore its name, which gives the "
            "date: TICKER_YYYY-MM-DD_START_END_message_LEVELS.csv, and the same with orderbook."
        )
    return InputError(
        f"{table.origin}: the columns {', '.join(map(repr, table.header[:20]))} match no format we read. Say which is "
        "which with --column OURS=THEIRS, for time, bid_price, bid_size, ask_price and ask_size, and for event, side "
        "and size (an event table) or price and size (trades)."
    )


def _lobster_pairs(files: list[File]) -> list[FileSet]:
    """Each message file with its order book file. One that is named alone finds the other beside it."""
    days: dict[tuple, dict[str, File]] = defaultdict(dict)
    for file in files:
        day, role = _lobster_name(file)
        if (other := days[day].setdefault(role, file)) != file:
            raise InputError(f"{other} and {file} hold the same day twice. Remove one.")
    for day, pair in days.items():
        for role in {"message", "orderbook"} - set(pair):
            (alone,) = pair.values()
            beside = [path.name for path in sorted(alone.path.parent.iterdir()) if lobster.NAME.match(path.name)]
            names = [name for name in beside if _lobster_name(File(alone.path.parent / name)) == (day, role)]
            if not names:
                raise InputError(f"{alone}: its {role} file is missing. Put it in the same folder, with the same name.")
            pair[role] = find_files(alone.path.parent, names[:1])[0]
    return [FileSet(LOBSTER, (pair["message"], pair["orderbook"])) for pair in days.values()]


def _lobster_name(file: File) -> tuple[tuple, str]:
    name = lobster.NAME.match(file.name)
    assert name is not None
    return (name["ticker"].upper(), name["date"], name["window"], name["levels"]), name["role"].lower()
