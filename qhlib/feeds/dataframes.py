"""Our event table: from Tapes to a DataFrame or a file."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from qhlib.atomic import replacing
from qhlib.errors import InputError
from qhlib.feeds.settings import level_columns
from qhlib.feeds.tables.timestamps import SECOND
from qhlib.feeds.vendors import events
from qhlib.market.levels import expanded
from qhlib.market.tape import KINDS, Tape

_CODECS = {".csv": None, ".gz": "gzip", ".zst": "zstd"}


def to_frame(tape: Tape | Iterable[Tape]) -> pd.DataFrame:
    """One Tape, or several in turn, as an event table with times in UTC.

    The columns are `time`, `event`, `side`, `size`, and the price and size of each side and level after the event. A
    row with no event only updates the book, and one with no book either ends a span of observed time.
    """
    tapes = list(tape) if isinstance(tape, Iterable) else [tape]
    if not tapes or not all(isinstance(each, Tape) for each in tapes):
        raise InputError(f"to_frame takes a Tape or a list of Tapes, as from_frame gives, not {type(tape).__name__}.")
    levels = max(each.levels for each in tapes)
    return pa.concat_tables([_to_table(each, levels) for each in tapes]).to_pandas()


def _to_table(tape: Tape, levels: int) -> pa.Table:
    tape = expanded(tape)
    standing = np.searchsorted(tape.book_times, tape.event_times, "right") - 1
    shown = np.zeros(len(tape.book_times), bool)
    shown[standing[tape.book_times[standing] == tape.event_times]] = True
    updates, ends = np.flatnonzero(~shown), np.full(len(tape.spans), -1)
    times = np.concatenate([tape.book_times[updates], tape.event_times, tape.spans[:, 1]])
    order = np.argsort(times, kind="stable")
    books = np.concatenate([updates, standing, ends])[order]
    types = np.concatenate([np.full(len(updates), -1), tape.event_types, ends])[order]
    sizes = np.concatenate([np.zeros(len(updates)), tape.event_sizes, ends])[order]
    columns = {
        "time": pa.array(tape.opens_at + np.rint(times[order] * SECOND).astype(np.int64), pa.timestamp("ns", "UTC")),
        "event": pa.array(KINDS).take(pa.array(np.minimum(types, 5 - types), mask=types < 0)),
        "side": pa.array(["bid", "ask"]).take(pa.array(types // 3, mask=types < 0)),
        "size": pa.array(sizes, mask=types < 0),
    }
    for level in range(levels):
        depth = (tape.bid_prices, tape.bid_sizes, tape.ask_prices, tape.ask_sizes)
        for name, values in zip(level_columns(level), depth, strict=True):
            values = values[books, level] if level < tape.levels else np.full(len(books), np.nan)
            columns[name] = pa.array(values, pa.float64(), mask=(books < 0) | np.isnan(values))
    return pa.table(columns)


def write_table(tapes: Iterable[Tape], path: Path) -> int:
    """Write the days, one at a time, as Parquet or as CSV by the path's ending. Returns the number of rows."""
    suffix = path.suffix.lower()
    if suffix not in (*_CODECS, ".parquet"):
        raise InputError(f"{path}: end the name in .csv, .csv.gz, .csv.zst or .parquet.")
    days, rows = iter(tapes), 0
    first = next(days)
    tables = (_versioned(tape, first.levels) for tape in chain([first], days))
    head = next(tables)
    with replacing(path) as draft, pa.output_stream(draft, compression=_CODECS.get(suffix)) as stream:
        if suffix == ".parquet":
            writer = pyarrow.parquet.ParquetWriter(stream, head.schema, compression="zstd", version="2.6")
        else:
            stream.write(",".join(head.column_names).encode() + b"\n")
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            writer = pyarrow.csv.CSVWriter(stream, head.schema, write_options=options)
        with writer:
            for table in chain([head], tables):
                writer.write_table(table)
                rows += len(table)
    return rows


def _versioned(tape: Tape, levels: int) -> pa.Table:
    if tape.levels > levels:
        raise InputError(f"{tape.date} has more levels than the first day. Set `levels = {levels}` under [feed].")
    table = _to_table(tape, levels)
    return table.append_column("format_version", pa.repeat(pa.scalar(events.FORMAT_VERSION, pa.int8()), len(table)))
