"""Tapes straight from files or a DataFrame, with no study folder."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from qhlib.errors import InputError
from qhlib.feeds.calendar.coverage import covered_hours, minutes_covered
from qhlib.feeds.days import read_tapes
from qhlib.feeds.records import Chunk
from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.files import File, find_files
from qhlib.feeds.tables.table import frame_table
from qhlib.feeds.vendors.formats import TABLE_READERS, FileSet, of_one_format, source_of, sources_of, with_timezone
from qhlib.feeds.vendors.layouts import recognise
from qhlib.market.tape import Tape

PathLike = str | os.PathLike[str]

_FLAG = re.compile(
    r'(?<![\w-])--(open|close|timezone|symbol|venue|tick|decimal|time-unit|time-format)\b(?: ("[^"]*"|[A-Z0-9]\w*))?'
)
_COLUMN = re.compile(r"""(?<![\w-])--column\b(?: ([^\s=]+)=((?:[^\s,;.]|\.(?=\S))+))?""")


def read(
    *files: PathLike | Iterable[PathLike],
    open: str | None = None,
    close: str | None = None,
    timezone: str | None = None,
    **settings: Any,
) -> list[Tape]:
    """One Tape for each day in files of any format that `qhlib add` reads, by the same rules.

    `files` are paths, folders or globs. `open` and `close` are the hours, as "HH:MM" on the clock of `timezone`; by
    default, those that the data covers. The other settings are `symbol`, `venue`, `tick`, `levels`, `max_gap`,
    `columns`, `decimal`, `time_unit` and `time_format`, as in docs/formats.md. One that has no effect is an error.

    Each Tape's `audit` says what became of its rows, and its `notes` what was inferred or repaired. All the days are
    held in memory: for more than fit, add an instrument to a study.
    """
    paths: list[Any] = [
        path for each in files for path in (each if isinstance(each, list | tuple | set | Iterator) else [each])
    ]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("read takes the paths of files or folders. For a DataFrame, use qhlib.from_frame.")
    if misplaced := {"files", "wheel"} & set(settings):
        raise InputError(f"read takes the paths of files as its first arguments, and has no `{misplaced.pop()}`.")
    with _in_pythons_terms():
        feed = _feed(settings | {"open": open, "close": close, "timezone": timezone})
        sources, passed_over = sources_of(find_files(Path(), map(os.fspath, paths)), feed)
        feed = with_timezone(feed, sources)
        first, *others = _tapes([(source, list(source.read(feed))) for source in sources], feed)
    return [replace(first, notes=(*first.notes, *(f"Passed over {reason}" for reason in passed_over))), *others]


def from_frame(
    frame: pd.DataFrame,
    *,
    trades: pd.DataFrame | None = None,
    open: str | None = None,
    close: str | None = None,
    timezone: str = "UTC",
    tick: float | None = None,
    symbol: str | None = None,
    venue: str | None = None,
    columns: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    levels: int | None = None,
    max_gap: float | None = None,
) -> list[Tape]:
    """One Tape for each day of a DataFrame, by the same rules as for a file.

    An event table has `time` (or an index of times), `event`, `side`, `size`, `bid_price`, `bid_size`, `ask_price` and
    `ask_size`, then optionally `bid_price_2` and so on. `frame` may instead hold quotes and trades together, or quotes
    whose `trades` are in a second DataFrame. The other arguments are the settings of the same names in
    docs/formats.md. The hours and the tick are detected unless they are given.
    """
    frames = {"the DataFrame": frame} | ({} if trades is None else {"the DataFrame of trades": trades})
    if wrong := [each for each in frames.values() if not isinstance(each, pd.DataFrame)]:
        advice = "For files, use qhlib.read" if isinstance(wrong[0], str | os.PathLike) else "Convert it to one first"
        raise InputError(f"from_frame takes a pandas DataFrame, not {type(wrong[0]).__name__}. {advice}.")
    given: dict[str, Any] = {"open": open, "close": close, "timezone": timezone, "tick": tick, "symbol": symbol}
    given |= {"columns": columns, "time_unit": time_unit, "time_format": time_format, "decimal": decimal}
    with _in_pythons_terms():
        feed = _feed(given | {"venue": venue, "levels": levels, "max_gap": max_gap})
        tables = [recognise(frame_table(each, feed, origin)) for origin, each in frames.items()]
        sources = of_one_format([source_of(File(Path(table.origin)), table, vendor) for table, vendor in tables])
        if sources[0].format not in TABLE_READERS:
            raise InputError(f"the DataFrame is {sources[0].format}: save it as Parquet, and use qhlib.read.")
        reader = TABLE_READERS[sources[0].format]
        return _tapes([(source, list(reader(*table))) for source, table in zip(sources, tables, strict=True)], feed)


def _feed(given: Mapping[str, Any]) -> Feed:
    return Feed.of({name: value for name, value in given.items() if value is not None})


def _tapes(streams: Sequence[tuple[FileSet, list[Chunk]]], feed: Feed) -> list[Tape]:
    if not {"open", "close"} <= feed.model_fields_set:
        feed = covered_hours(feed, [minutes_covered(chunks, feed) for source, chunks in streams if not source.trades])
    return [*read_tapes(streams, feed, strict=True)]


@contextmanager
def _in_pythons_terms() -> Iterator[None]:
    """The readers' messages name flags of `qhlib add`. Here they name the arguments that stand for them."""

    def argument(flag: re.Match[str]) -> str:
        name, value = flag[1].replace("-", "_"), (flag[2] or "").strip('"')
        return f'`{name}="{value}"`' if value else f"`{name}`"

    try:
        yield
    except InputError as error:
        message = _COLUMN.sub(
            lambda flag: f'`columns={{"{flag[1]}": "{flag[2]}"}}`' if flag[1] else "`columns`", str(error)
        )
        message = _FLAG.sub(argument, message)
        if message.startswith("the DataFrame"):
            message = re.sub(r"Name the file of trades as well", "Give the trades as `trades`", message)
        raise InputError(message) from None
