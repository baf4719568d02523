"""Tables with named columns, whether they come as delimited text, JSON lines, Parquet or a DataFrame."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, reduce

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
import pyarrow.parquet

from qhlib.errors import InputError
from qhlib.feeds.settings import Feed, level_columns
from qhlib.feeds.tables import text
from qhlib.feeds.tables.columns import Batch
from qhlib.feeds.tables.files import File
from qhlib.market.tape import MAX_LEVELS

NUMBER, WHOLE, ID, WORD, TIME = pa.float64(), pa.int64(), pa.uint64(), pa.binary(), pa.string()
_BATCH_ROWS = 250_000

# Other spellings of our column names, the preferred first, as `plain` leaves them.
_ALIASES = {
    "time": ["tsevent", "exchangetimestamp", "time", "timestamp", "datetime", "ts"],
    "event": ["event", "eventtype"],
    "size": ["size", "amount", "volume", "quantity", "qty"],
    "side": ["side", "direction", "aggressor", "aggressorside"],
    "symbol": ["symbol", "ticker"],
}
for _level in range(MAX_LEVELS):
    for _name in level_columns(_level):
        _side, _what = _name.split("_")[:2]
        _short, _long = ("px", ["price", "px", ""]) if _what == "price" else ("sz", ["size", "sz", "amount", "qty"])
        _ALIASES[_name] = [f"{_side}{_short}{_level:02d}", f"{_side}{_what}{_level + 1}"]
        _ALIASES[_name] += [] if _level else [_side + word for word in _long]


@cache
def plain(name: str) -> str:
    """A column name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Table:
    """A table that has been recognised but not yet read."""

    origin: str
    header: tuple[str, ...]
    stream: Callable[[dict[int, pa.DataType]], Iterable[pa.Table]]  # of the columns at these positions
    decimal: str | None = "."
    mapped: Mapping[str, str] | None = None  # our name to the user's

    def position(self, name: str) -> int | None:
        names = [plain(column) for column in self.header]
        theirs = [plain(self.mapped[name])] if self.mapped and name in self.mapped else []
        for alias in theirs + _ALIASES.get(name, [plain(name)]):
            if names.count(alias) > 1:
                raise InputError(f"{self.origin}: two columns are named {alias!r}. Rename or remove one.")
            if alias in names:
                return names.index(alias)
        return names.index("date") if name == "time" and "date" in names else None

    def has(self, *names: str) -> bool:
        return all(self.position(name) is not None for name in names)

    def batches(self, required: dict[str, pa.DataType], optional: dict[str, pa.DataType]) -> Iterator[Batch]:
        """Stream the named columns. The types are hints for the parser; `Batch` makes sure of them."""
        if missing := [name for name in required if not self.has(name)]:
            raise InputError(
                f"{self.origin}: no column {', '.join(missing)} among {', '.join(map(repr, self.header[:20]))}. "
                f"If it has another name, give --column {missing[0]}=NAME."
            )
        wanted = optional | required
        positions = {name: k for name in wanted if (k := self.position(name)) is not None}
        offset = 0
        for table in self.stream({k: wanted[name] for name, k in positions.items()}):
            table = _without_empty_rows(pa.table({name: table[str(k)] for name, k in positions.items()}))
            if len(table):
                yield Batch(self.origin, offset, table, self.decimal)
            offset += len(table)
        if not offset:
            raise InputError(f"{self.origin}: no rows of data.")


def _without_empty_rows(table: pa.Table) -> pa.Table:
    if all(column.null_count for column in table.columns):
        return table.filter(reduce(pc.or_, (column.is_valid() for column in table.columns)))
    return table


def open_table(file: File, feed: Feed) -> Table:
    """Recognise the container by its content."""
    if file.head(4) == b"PAR1":
        table = _parquet(file)
    elif any(re.match(rb'\s*\[?\s*\{\s*("|$)', line) for line in text.first_lines(file)[:5]):
        table = _json_lines(file)
    else:
        table = delimited(file, text.layout_of(file, feed.decimal))
    return replace(table, mapped=feed.columns)


def delimited(file: File, layout: text.Layout) -> Table:
    if len(layout.header) > layout.width and any(name.strip() for name in layout.header[layout.width :]):
        raise InputError(f"{file}, data row 1: {layout.width} fields under a header of {len(layout.header)}. Mend it.")
    header = layout.header[: layout.width]
    return Table(str(file), header, lambda types: text.read_delimited(file, layout, types), layout.decimal)


def frame_table(frame: pd.DataFrame, feed: Feed) -> Table:
    """A DataFrame's columns, and its index if that holds times."""
    if isinstance(frame.index, pd.DatetimeIndex) and (name := frame.index.name or "time") not in frame.columns:
        frame = frame.rename_axis(name).reset_index()

    def column(position: int) -> pa.Array:
        values = frame.iloc[:, position]
        return pa.array(values.astype("string") if values.dtype == object else values)

    def stream(types: dict[int, pa.DataType]) -> list[pa.Table]:
        return [pa.table({str(k): column(k) for k in types})]

    return Table("the DataFrame", tuple(map(str, frame.columns)), stream, feed.decimal or ".", feed.columns)


def _parquet(file: File) -> Table:
    def opened(stream: object) -> pyarrow.parquet.ParquetFile:
        try:
            return pyarrow.parquet.ParquetFile(stream, pre_buffer=False)
        except pa.ArrowInvalid:
            raise InputError(f"{file}: a truncated or compressed Parquet file. Get it again, or unpack it.") from None

    def read(types: dict[int, pa.DataType]) -> Iterator[pa.Table]:
        with file.open() as stream:
            for batch in opened(stream).iter_batches(
                _BATCH_ROWS, columns=[header[k] for k in types], use_threads=False
            ):
                yield pa.table({str(k): batch[header[k]] for k in types})

    with file.open() as stream:
        header = tuple(opened(stream).schema_arrow.names)
    return Table(str(file), header, read)


def _json_lines(file: File) -> Table:
    def read(types: dict[int, pa.DataType]) -> Iterator[pa.Table]:
        done = 0
        for block in text.lines(file):
            if block.strip():
                found = _parse_json(file, block, done)
                rows = len(next(iter(found.values())))
                yield pa.table({str(k): found.get(header[k], pa.nulls(rows)) for k in types})
                done += rows

    header = tuple(_parse_json(file, b"\n".join(text.first_lines(file)), 0))
    return Table(str(file), header, read)


def _parse_json(file: File, block: bytes, done: int) -> dict[str, pa.ChunkedArray]:
    """The fields of each line, with Databento's nested header and levels laid out as in its CSV files."""
    try:
        table = pyarrow.json.read_json(text.arrow_reader(block), pyarrow.json.ReadOptions(block_size=len(block) + 1))
        found = {name.rpartition(".")[2]: column for name, column in zip(*_flat(table), strict=True)}
        if (levels := found.pop("levels", None)) is not None:
            for k in range(pc.min(pc.list_value_length(levels)).as_py()):
                level = pa.table({"level": pc.list_element(levels, k)})
                found |= {f"{name[6:]}_{k:02d}": column for name, column in zip(*_flat(level), strict=True)}
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        row = re.search(r" in row (\d+)", str(error))
        where = f", data row {done + int(row[1]) + 1:,}" if row else ""
        raise InputError(
            f"{file}{where}: not one JSON record a line, all alike ({str(error).split(' in row')[0]}). "
            "If the file is truncated, get it again."
        ) from None
    if not found:
        raise InputError(f"{file}: JSON records with no fields.")
    return found


def _flat(table: pa.Table) -> tuple[list[str], list[pa.ChunkedArray]]:
    table = table.flatten()
    return table.column_names, table.columns
