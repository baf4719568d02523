"""Putting each trading day together from the parts of its most active contract."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from qhlib.errors import InputError
from qhlib.feeds.book.flow import RecordedTape, to_tape
from qhlib.feeds.calendar.contracts import product_of
from qhlib.feeds.calendar.hours import Hours
from qhlib.feeds.calendar.splitting import Part, Skipped, split
from qhlib.feeds.records import REASONS, Chunk, Fate
from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.timestamps import SECOND
from qhlib.feeds.vendors.formats import FORMATS, FileSet

_LONGEST_CARRY = 3600 * SECOND  # between two files; after a longer hole, the book of the first is not trusted


@dataclass(frozen=True)
class Piece:
    """A part, where it comes from, and the key under which its rows are kept."""

    source: FileSet
    part: Part
    key: str


Load = Callable[[Piece], pa.Table]


@dataclass(frozen=True)
class Assembly:
    """The pieces that make a day, in order of time."""

    date: dt.date
    pieces: tuple[Piece, ...]
    earlier: tuple[tuple[Piece, ...], ...] = ()  # the days back to the last snapshot, which give the opening book
    notes: tuple[str, ...] = ()


def plan_days(pieces: Sequence[Piece], feed: Feed) -> tuple[list[Assembly], Counter[str]]:
    """A plan for each day, and the rows that are in none, by reason."""
    _refuse_several_products(pieces, feed)
    days: dict[dt.date, dict[str, list[Piece]]] = defaultdict(lambda: defaultdict(list))
    for piece in sorted(pieces, key=lambda piece: (piece.part.first, piece.part.last)):
        days[piece.part.date][piece.part.symbol].append(piece)
    plans: list[Assembly] = []
    left_out: Counter[str] = Counter()
    history: dict[str, list[tuple[Piece, ...]]] = defaultdict(list)
    previous = None
    for date, contracts in sorted(days.items()):
        if len(contracts) == 2 and "" in contracts:  # only one of the quotes and the trades names its symbol
            contracts = {max(contracts): contracts[""] + contracts[max(contracts)]}
        symbol = max(sorted(contracts), key=lambda name: _activity(contracts[name]))
        for name, own in contracts.items():
            _refuse_overlap(own)
            reason = _reason_to_leave_out(own) or (None if name == symbol else "less active contract")
            if reason:
                left_out[reason] += sum(piece.part.rows for piece in own)
            else:
                notes = (f"Roll on {date}: from {previous} to {name}.",) if previous and previous != name else ()
                plans.append(Assembly(date, tuple(own), _since_reset(history[name], own, feed), notes))
                previous = name
            history[name].append(tuple(own))
    return plans, left_out


def _activity(pieces: list[Piece]) -> tuple[float, int]:
    return sum(piece.part.traded for piece in pieces), sum(piece.part.rows_in_hours for piece in pieces)


def _reason_to_leave_out(pieces: list[Piece]) -> str | None:
    if not _activity(pieces)[1]:
        snapshot_only = all(piece.part.reset_at == piece.part.last for piece in pieces)
        return REASONS[Fate.SNAPSHOT if snapshot_only else Fate.OUTSIDE]
    if FORMATS[pieces[0].source.format].read_trades and len({piece.source.trades for piece in pieces}) == 1:
        return REASONS[Fate.UNCOVERED]
    return None


def _refuse_several_products(pieces: Sequence[Piece], feed: Feed) -> None:
    products = sorted({product_of(piece.part.symbol) for piece in pieces} - {""})
    if len(products) > 1 and not feed.symbol:
        raise InputError(
            f"The files hold {len(products)} instruments ({', '.join(map(repr, products[:10]))}). Choose one with "
            "--symbol, or `symbol` in the instrument file; a pattern like 'ES*' takes each day's most active match."
        )


def _refuse_overlap(pieces: list[Piece]) -> None:
    for trades in (False, True):
        for one, other in pairwise(piece for piece in pieces if piece.source.trades == trades):
            if other.part.first < one.part.last or other.part.first == one.part.first:
                raise InputError(
                    f"{one.source} and {other.source} overlap on {one.part.date}: a duplicate day would be counted "
                    "twice. Remove one of them."
                )


def _since_reset(history: list[tuple[Piece, ...]], today: Sequence[Piece], feed: Feed) -> tuple[tuple[Piece, ...], ...]:
    """The earlier days whose orders may still rest in today's book."""
    if not FORMATS[today[0].source.format].resting:
        return ()
    needed_from = max(Hours.of(feed).opens_at(today[0].part.date), today[0].part.first)
    if any(piece.part.reset_at is not None and piece.part.reset_at <= needed_from for piece in today):
        return ()
    chain, after = [], _book_pieces(today)
    for day in reversed(history):
        before = _book_pieces(day)
        if not before or (
            before[-1].source != after[0].source and after[0].part.first - before[-1].part.last > _LONGEST_CARRY
        ):
            break
        chain.append(day)
        if any(piece.part.reset_at is not None for piece in day):
            break
        after = before
    return tuple(reversed(chain))


def _book_pieces(pieces: Sequence[Piece]) -> list[Piece]:
    return [piece for piece in pieces if not piece.source.trades]


def _tables(pieces: Sequence[Piece], load: Load, carried: pa.Table | None) -> list[pa.Table]:
    """The day's rows after those carried into it, and then its trades if they come apart."""
    book = ([] if carried is None else [carried]) + [load(piece) for piece in _book_pieces(pieces)]
    trades = [load(piece) for piece in pieces if piece.source.trades]
    return [pa.concat_tables(tables, promote_options="default") for tables in (book, trades) if tables]


def carry(pieces: Sequence[Piece], load: Load, carried: pa.Table | None) -> pa.Table:
    """The orders that rest at the end of a day, given those that rested at its start."""
    resting = FORMATS[pieces[0].source.format].resting
    assert resting is not None
    return resting(*_tables(pieces, load, carried))


def build(plan: Assembly, feed: Feed, load: Load, carried: pa.Table | None) -> RecordedTape:
    rows, *trades = _tables(plan.pieces, load, carried)
    flow = FORMATS[plan.pieces[0].source.format].flow(rows, feed, *trades)
    if carried is not None:  # these rows were counted on their own day
        flow.fates[np.flatnonzero(flow.fates == Fate.SNAPSHOT)[: len(carried)]] = Fate.NOT_A_ROW
    return to_tape(replace(flow, notes=flow.notes + plan.notes), plan.date, feed)


def read_tapes(streams: Iterable[tuple[FileSet, Iterable[Chunk]]], feed: Feed) -> list[RecordedTape]:
    """Every day with a valid book, all in memory and with no cache."""
    pieces: list[Piece] = []
    tables = {}
    for source, chunks in streams:
        for part, rows in split(str(source), chunks, feed, Skipped()):
            pieces.append(Piece(source, part, str(len(pieces))))
            tables[pieces[-1].key] = rows
    tapes = []
    for plan in plan_days(pieces, feed)[0]:
        carried = None
        for day in plan.earlier:
            carried = carry(day, lambda piece: tables[piece.key], carried)
        tapes.append(build(plan, feed, lambda piece: tables[piece.key], carried))
    return [tape for tape in tapes if len(tape.spans)]
