"""The days of a recorded instrument, through the cache.

Each file is read once, and its rows are kept by contract and day. A Tape is built from those when it is asked for:
with ten levels it is several times their size, and no quicker to load than to build.
"""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np
import pyarrow as pa

from qhlib.errors import InputError
from qhlib.feeds.calendar.splitting import Part, Tally, split
from qhlib.feeds.days import BUSY_DAY, Assembly, Piece, build, carry, idle_settings, no_day, plan_days
from qhlib.feeds.quotes.units import common_units
from qhlib.feeds.records import DayUnits
from qhlib.feeds.settings import Feed, Units
from qhlib.feeds.tables.files import File, find_files
from qhlib.feeds.tapes import RecordedTape
from qhlib.feeds.vendors.formats import FileSet, sources_of
from qhlib.machine import off_the_heap
from qhlib.market.tape import EVENTS
from qhlib.notes.note import Note
from qhlib.study.instruments import Instrument
from qhlib.study.sample import wheel_files
from qhlib.study.workers.cache import Cache, code_digest, digest
from qhlib.study.workers.executors import Executor, release_memory

_PIECE_ROWS = 1 << 18


@dataclass(frozen=True)
class RecordedDay:
    """A handle on one day. `key` changes whenever its input bytes, the settings or the code do."""

    plan: Assembly
    feed: Feed
    cache: Cache

    @property
    def date(self) -> dt.date:
        return self.plan.date

    @property
    def key(self) -> str:
        notes = [(note.kind.__name__, dict(note.figures)) for note in self.plan.notes]  # whatever their wording
        return digest(self.rows_key, notes, self.feed.tick)

    @property
    def rows_key(self) -> str:
        days = (*self.plan.earlier, self.plan.pieces)
        return digest([[piece.key for piece in day] for day in days], self.feed.max_gap, self.feed.units)

    def tape(self) -> RecordedTape:
        return build(self.plan, self.feed, self._rows, self._carried(), lean=True)

    def _rows(self, piece: Piece) -> pa.Table:
        _tidy(piece.part.rows)  # of the day before
        with off_the_heap() if piece.part.rows > BUSY_DAY else nullcontext():
            rows = _unpacked(self._packed_rows(piece))
        _tidy(len(rows))
        return rows

    def _packed_rows(self, piece: Piece) -> list[pa.Buffer]:
        try:
            return self.cache.get("rows", piece.key)
        except KeyError:
            _read(piece.source, self.feed, self.cache, _source_key(piece.source, self.feed, self.cache))
            if not self.cache.has("rows", piece.key):
                raise InputError(f"{piece.source} changed while it was being used. Run the command again.") from None
            return self.cache.get("rows", piece.key)

    def _carried(self) -> pa.Table | None:
        """The orders resting at the day's start, rolled forward from the latest day for which they are known."""
        days = self.plan.earlier
        keys = list(accumulate(days, lambda key, day: digest(key, [piece.key for piece in day]), initial=""))[1:]
        known = next((k for k in reversed(range(len(days))) if self.cache.has("resting", keys[k])), 0)
        carried = None
        for day, key in zip(days[known:], keys[known:], strict=True):
            carried = self.cache.remember("resting", key, partial(carry, day, self._rows, carried))
        return carried


@dataclass(frozen=True)
class Outline:
    """What is known of a day without building it again."""

    observed: float
    tick: float
    levels: int
    counts: np.ndarray  # of each event type
    audit: dict[str, int]
    notes: tuple[str, ...]
    traded: float
    matched: float
    fault: Note | None
    units: DayUnits | None


@dataclass(frozen=True)
class Inventory:
    """The days that have a valid book, and the rows that are in none of them."""

    days: list[RecordedDay]
    outlines: list[Outline]
    unassigned: dict[str, int]
    tally: Tally
    units: Units | None  # of the sizes, if the days have shown them


def recorded_days(
    root: Path, instrument: Instrument, start: dt.date | None, end: dt.date | None, cache: Cache, executor: Executor
) -> list[RecordedDay]:
    """The days from `start` to `end`, both included, in order."""
    days = survey(root, instrument, cache, executor, start, end).days
    if not days:
        dates = [day.date for day in survey(root, instrument, cache, executor).days]
        listed = ", ".join(map(str, dates)) if len(dates) <= 8 else f"{len(dates)} days from {dates[0]} to {dates[-1]}"
        raise InputError(
            f"{instrument.name} has no day from {start or 'its start'} to {end or 'its end'}. It has {listed}."
        )
    return days


def unassigned_rows(root: Path, instrument: Instrument, cache: Cache, executor: Executor) -> dict[str, int]:
    """The rows that belong to no Tape, by reason. With the Tapes' audits, they account for every row."""
    return survey(root, instrument, cache, executor).unassigned if instrument.feed else {}


def files_of(root: Path, feed: Feed) -> list[File]:
    """Every file that is read, including the half of a LOBSTER pair that is not named."""
    return [file for source in find_sources(root, feed)[0] for file in source.files]


def find_sources(root: Path, feed: Feed) -> tuple[list[FileSet], list[str]]:
    root = Path(root).absolute()
    return sources_of(wheel_files(root, feed.wheel) if feed.wheel else find_files(root, feed.files), feed)


def survey(
    root: Path,
    instrument: Instrument,
    cache: Cache,
    executor: Executor,
    start: dt.date | None = None,
    end: dt.date | None = None,
) -> Inventory:
    """Read whatever has not been read yet. Without dates, finding no day at all is an error."""
    feed = instrument.feed
    assert feed is not None
    sources, _ = find_sources(root, feed)
    pieces, tally = _pieces(sources, feed, cache, executor, f"{instrument.name}: reading files")
    tally.refuse_several_venues(str(sources[0]), feed)
    plans, unassigned = plan_days(pieces, feed)
    unassigned += tally.rows
    days = [RecordedDay(plan, feed, cache) for plan in plans if (start or plan.date) <= plan.date <= (end or plan.date)]
    label = f"{instrument.name}: rebuilding books"
    outlined = _outlined(days, executor, label)
    units = None if feed.units else common_units(str(sources[0]), [outline.units for _, outline in outlined])
    if units:
        days = [
            replace(day, feed=feed.in_units(units)) if outline.units and outline.units.used != units else day
            for day, outline in outlined
        ]
        outlined = _outlined(days, executor, label)
    for _, outline in outlined:
        unassigned.update({} if outline.observed else outline.audit)
    valid = [(day, outline) for day, outline in outlined if outline.observed]
    faults = [outline.fault for _, outline in outlined if outline.fault]
    if not valid and (faults or not (start or end)):
        raise no_day(str(sources[0]), feed, unassigned, tally, faults)
    days = [day for day, _ in valid]
    if days and (notes := (*tally.log.all_notes(), *idle_settings(feed, tally), *faults)):
        days[0] = replace(days[0], plan=replace(days[0].plan, notes=days[0].plan.notes + notes))
    return Inventory(days, [outline for _, outline in valid], dict(unassigned), tally, units)


def _outlined(days: list[RecordedDay], executor: Executor, label: str) -> list[tuple[RecordedDay, Outline]]:
    list(executor.map(_outline, [day for day in days if not day.cache.has("outlines", day.rows_key)], label))
    return [(day, _outline(day)) for day in days]


def _pieces(
    sources: list[FileSet], feed: Feed, cache: Cache, executor: Executor, label: str
) -> tuple[list[Piece], Tally]:
    with ThreadPoolExecutor(executor.jobs) as threads:  # hashing releases the interpreter lock
        keyed = list(zip(sources, threads.map(partial(_source_key, feed=feed, cache=cache), sources), strict=True))
    new = [(source, key) for source, key in keyed if not cache.has("contents", key)]
    list(executor.map(partial(_contents, feed=feed, cache=cache), new, label))
    pieces, tally = [], Tally()
    for source, key in keyed:
        parts, others = _contents((source, key), feed, cache)
        pieces += [Piece(source, part, _part_key(key, part)) for part in parts]
        tally.update(others)
    return pieces, tally


def _source_key(source: FileSet, feed: Feed, cache: Cache) -> str:
    contents = [(file.member or file.name, cache.file_digest(file.path)) for file in source.files]
    settings = feed.model_dump(exclude={"files", "wheel", "tick", "max_gap", *Units._fields})
    return digest(contents, settings, source.timezone, code_digest("feeds", "market/tape.py", "study/recorded.py"))


def _part_key(source_key: str, part: Part) -> str:
    return digest(source_key, part.symbol, part.date, part.first, part.last, part.rows)


def _contents(keyed: tuple[FileSet, str], feed: Feed, cache: Cache) -> tuple[list[Part], Tally]:
    source, key = keyed
    return cache.remember("contents", key, lambda: _read(source, feed, cache, key))


def _read(source: FileSet, feed: Feed, cache: Cache, key: str) -> tuple[list[Part], Tally]:
    parts, tally = [], Tally()
    for part, rows in split(str(source), source.read(feed), feed, tally):
        pieces = [rows[start : start + _PIECE_ROWS] for start in range(0, len(rows), _PIECE_ROWS)]
        del rows
        packed = _packed(pieces, "zstd" if part.rows > BUSY_DAY else None)
        _tidy(part.rows)
        cache.put("rows", _part_key(key, part), packed)
        parts.append(part)
        del packed  # before the next day is read
    _tidy(max((part.rows for part in parts), default=0))
    return parts, tally


def _tidy(rows: int) -> None:
    """Around each copy of a busy day's rows, hand back the memory that has been freed."""
    if rows > BUSY_DAY:
        release_memory()
        pa.default_memory_pool().release_unused()


def _packed(pieces: list[pa.Table], codec: str | None) -> list[pa.Buffer]:
    """Each piece without what its slice does not cover. The list is emptied, so that a busy day is never held twice."""
    packed, options = [], pa.ipc.IpcWriteOptions(compression=codec, use_threads=False)
    while pieces:
        stream = pa.BufferOutputStream(pa.system_memory_pool())  # numpy's, in which the pieces leave room
        with pa.ipc.new_stream(stream, pieces[0].schema, options=options) as writer:
            writer.write_table(pieces.pop(0))
        packed.append(stream.getvalue())
    return packed


def _unpacked(packed: list[pa.Buffer]) -> pa.Table:
    """Empties the list. Integers that are the same in each piece, as a constant column's are, are held once."""
    pieces: list[pa.Table] = []
    options = pa.ipc.IpcReadOptions(use_threads=False)
    while packed:
        piece = pa.ipc.open_stream(packed.pop(0), options=options, memory_pool=pa.system_memory_pool()).read_all()
        for k, earlier in enumerate(pieces[-1].columns if pieces else ()):
            if pa.types.is_integer(earlier.type) and earlier.equals(piece[k]):
                piece = piece.set_column(k, piece.field(k), earlier)
        pieces.append(piece)
    return pa.concat_tables(pieces)


def _outline(day: RecordedDay) -> Outline:
    def compute() -> Outline:
        tape = RecordedDay(day.plan, day.feed.model_copy(update={"tick": None}), day.cache).tape()
        counts = np.bincount(tape.event_types, minlength=len(EVENTS))
        notes = tuple(note for note in tape.notes if note not in day.plan.notes)
        agreement = tape.traded, tape.matched, tape.fault, tape.units
        return Outline(tape.observed, tape.tick, tape.levels, counts, tape.audit, notes, *agreement)

    return day.cache.remember("outlines", day.rows_key, compute)
