"""From times as they are written to int64 nanoseconds since the epoch."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.columns import Batch, Column

SECOND = 1_000_000_000
_UNITS = {"s": SECOND, "ms": 1_000_000, "us": 1_000, "ns": 1}
_EARLIEST, _LATEST = 10**8, 7 * 10**9  # 1973 to 2191, in seconds: narrow enough to tell the unit by
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)\b")
_HAS_TIME = r"\d:\d\d|\dT\d{4}"


def epoch_nanoseconds(batch: Batch, name: str, feed: Feed) -> np.ndarray:
    """The column as UTC nanoseconds. Times without an offset are on the wall clock of `feed.timezone`."""
    column = batch.table[name]
    if pa.types.is_timestamp(column.type):
        return _from_timestamps(batch, name, column, feed)
    if pa.types.is_integer(column.type):
        return _from_numbers(batch, name, feed)
    text = batch.require(name, batch.text(name))
    first = text[0].as_py()
    if "date" in batch and re.match(r"\d\d?:\d\d", first):
        text = pc.binary_join_element_wise(batch.require("date", batch.text("date")), text, " ")
    elif re.fullmatch(r"[\d\s.,']+([eE][-+]?\d+)?", first) and not feed.time_format and not _DAY_AND_MONTH.match(first):
        return _from_numbers(batch, name, feed)
    return _from_timestamps(batch, name, _parse_dates(batch, name, text, feed), feed)


def _from_numbers(batch: Batch, name: str, feed: Feed) -> np.ndarray:
    problem = "which is not an epoch time like those above it. Mend or delete that row"
    try:
        column = batch.table[name].cast(pa.int64())
        whole, fraction = batch.require(name, column).to_numpy(), np.zeros(1)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = batch.require(name, batch.unrounded(name))
        exact = batch.convert(name, text, lambda c: c.cast(pa.decimal128(37, 17)), problem)
        floor = pc.floor(exact)
        whole = batch.convert(name, floor, lambda c: c.cast(pa.int64()), problem).to_numpy()
        fraction = pc.subtract(exact, floor).cast(pa.float64()).to_numpy()
    unit = _UNITS[feed.time_unit] if feed.time_unit else _unit_of(batch, name, int(whole[0]))
    earliest = 0 if feed.time_unit else _EARLIEST
    batch.refuse((whole < earliest * SECOND // unit) | (whole > _LATEST * SECOND // unit), name, problem)
    return whole * unit + np.rint(fraction * unit).astype(np.int64)


def _unit_of(batch: Batch, name: str, value: int) -> int:
    for unit in _UNITS.values():
        if _EARLIEST * SECOND <= value * unit <= _LATEST * SECOND:
            return unit
    batch.fail(
        0,
        name,
        "which is no date in s, ms, us or ns since 1970. Write ISO 8601 or epoch times (not a spreadsheet's day "
        "numbers), or give --time-unit if the clock starts at zero",
    )


def _parse_dates(batch: Batch, name: str, text: Column, feed: Feed) -> Column:
    if not feed.time_format:
        dated = pc.match_substring_regex(text[:1], _HAS_TIME)[0].as_py() and not re.match(r"\d\d?:", text[0].as_py())
        if not dated:
            batch.fail(0, name, "but both a date and a time of day are needed. Add what is missing, or a date column")
        for zone in ("UTC", None):
            try:
                return text.cast(pa.timestamp("ns", zone))
            except pa.ArrowInvalid:
                continue
    series = text.to_pandas().str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    zoned = series.str.contains(r":\d\d(?:\.\d+)?\s*(?:[zZ]|UTC|GMT|[-+]\d\d(?::?\d\d)?)$").to_numpy()
    batch.refuse(zoned != zoned[0], name, "but some times have a UTC offset and some have none. Write all alike")
    if not feed.time_format:
        named = series.str.contains(r":\d\d(?:\.\d+)?\s*(?:[AP]M\s+)?(?!UTC|GMT)[A-Z]{3,5}$").to_numpy()
        batch.refuse(named, name, "and such zone names are ambiguous. Remove them and give --timezone")
        series = _year_first(batch, name, series)
    parsed = pd.to_datetime(series, format=feed.time_format or "ISO8601", utc=zoned[0], errors="coerce")
    if not feed.time_format and parsed.isna().any():
        parsed = pd.to_datetime(series, format="mixed", utc=zoned[0], errors="coerce")
    batch.refuse(parsed.isna().to_numpy(), name, "which is not a time we can read. Mend it, or give --time-format")
    return pa.chunked_array([pa.array(parsed)])


def _year_first(batch: Batch, name: str, series: pd.Series) -> pd.Series:
    """Rewrite 31/01/2024 and 01/31/2024 as 2024-01-31, where the dates themselves tell which is the day."""
    if not _DAY_AND_MONTH.match(series[0]):
        return series
    pattern = "^" + _DAY_AND_MONTH.pattern
    found = series.str.extract(pattern)
    first, second = (pd.to_numeric(found[k]) for k in (0, 2))
    day_first = found[1][0] == "." or (first > 12).any()
    if len(found[3][0]) == 2 or not (day_first or (second > 12).any() or (first == second).all()):
        batch.fail(0, name, 'where day and month may be either way round. Give --time-format "%d/%m/%Y %H:%M:%S.%f"')
    return series.str.replace(re.compile(pattern), r"\4-\3-\1" if day_first else r"\4-\1-\3", regex=True)


def _from_timestamps(batch: Batch, name: str, column: Column, feed: Feed) -> np.ndarray:
    zone = column.type.tz
    column = batch.convert(name, column, lambda c: c.cast(pa.timestamp("ns", zone)), "which is out of range")
    values = batch.require(name, column).cast(pa.int64()).to_numpy()
    if zone or feed.timezone == "UTC":
        return values
    wall = pd.DatetimeIndex(values.view("datetime64[ns]"))
    try:
        return wall.tz_localize(feed.timezone, ambiguous="infer").asi8
    except Exception:  # pandas raises its own or pytz's errors, by version
        local = wall.tz_localize(feed.timezone, ambiguous="NaT", nonexistent="NaT")
        problem = f"which daylight saving skips or repeats in {feed.timezone}. Write times in UTC or with offsets"
        batch.fail(int(local.isna().argmax()), name, problem)
