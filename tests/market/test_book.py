import pickle
from dataclasses import replace

import numpy as np
import pytest

from qhlib.market import book, tape
from qhlib.market.coded import Coded
from qhlib.market.levels import SIDES, Levels, Rebuilt, without_depth
from tests import markets


def three_levels(rows=50):
    """Prices in cents, of which about half the rows change the best."""
    rng = np.random.default_rng(0)
    bids = 10.01 + 0.01 * (np.cumsum(rng.random(rows) < 0.2)[:, None] - np.arange(3))
    sizes = 1 + np.cumsum(rng.random((2, rows, 3)) < 0.2, axis=1)
    return replace(markets.tape(np.arange(rows), bids, bids[:, :1] + [0.02, 0.03, 0.04], *sizes, rows), tick=0.01)


def test_the_book_is_in_whole_ticks_with_the_next_level_behind():
    given = three_levels()
    found = book.book_of(given)
    assert found.quotes[0, 0] == 0 and (np.diff(found.quotes, axis=0) == 2).all()
    np.testing.assert_array_equal(found.queues, [given.bid_sizes[:, 0], given.ask_sizes[:, 0]])
    np.testing.assert_array_equal(found.behind, [given.bid_sizes[:, 1], given.ask_sizes[:, 1]])


def test_a_busy_day_keeps_just_the_rows_that_change_the_best(monkeypatch):
    whole = book.book_of(three_levels())
    monkeypatch.setattr(book, "MANY_ROWS", 10)
    monkeypatch.setattr(tape, "ROWS_AT_A_TIME", 7)
    changes = np.append(True, np.diff(np.vstack([whole.quotes, whole.queues])).any(axis=0))
    assert 10 < changes.sum() < 40
    for found, expected in zip(book.book_of(three_levels()), whole, strict=True):
        np.testing.assert_array_equal(found, expected[..., changes])


def test_a_tape_without_its_depth_has_the_same_book():
    given, sides = three_levels(), {}
    for name in SIDES:
        values = getattr(given, name)
        sides[name] = Levels(Rebuilt(values.__getitem__, 3), np.arange(len(values)), values[:, 0], values[:, 1])
    shallow = without_depth(replace(given, **sides))
    np.testing.assert_array_equal(np.asarray(shallow.ask_sizes), given.ask_sizes[:, :2])
    for found, expected in zip(book.book_of(shallow), book.book_of(given), strict=True):
        np.testing.assert_array_equal(found, expected)


def coded(given):
    """As a busy recorded day is held."""
    sides = {}
    for name in SIDES:
        values = getattr(given, name)
        held = [Coded.of(column) for column in values.T[:2]]
        sides[name] = Levels(Rebuilt(values.__getitem__, given.levels), np.arange(len(values)), *held)
    return without_depth(replace(given, **sides))


@pytest.mark.parametrize("levels", [1, 3])
def test_the_coded_book_of_a_busy_day_reads_as_the_plain_one(monkeypatch, levels):
    monkeypatch.setattr(book, "MANY_ROWS", 10)
    monkeypatch.setattr(tape, "ROWS_AT_A_TIME", 70)
    given = three_levels(900)
    given = replace(given, ask_sizes=given.ask_sizes + 0.1, ask_prices=given.ask_prices + 0.005)
    given = replace(given, **{name: getattr(given, name)[:, :levels] for name in SIDES})
    plain, found = book.book_of(given), pickle.loads(pickle.dumps(book.book_of(coded(given))))
    assert max(map(len, map(np.unique, plain.queues))) < 256 < len(np.unique(plain.queues))  # wider codes for both
    np.testing.assert_array_equal(found.times, plain.times)
    assert (found.behind is None) == (levels == 1)
    for name in ("quotes", "queues", "behind")[: 1 + levels]:
        for rows in (slice(None), slice(3, 200, 7), slice(0, 0), np.array([9, 3, 3, 260])):
            np.testing.assert_array_equal(getattr(found, name)[:, rows], getattr(plain, name)[:, rows], strict=True)


def test_the_book_of_a_busy_day_takes_under_two_thirds_of_the_room(monkeypatch):
    given = three_levels(20_000)
    assert isinstance(book.book_of(coded(given)).queues, np.ndarray)  # which is quicker to read
    monkeypatch.setattr(book, "MANY_ROWS", 10)
    given = replace(given, bid_sizes=1 + given.bid_sizes % 300, ask_sizes=1 + given.ask_sizes % 300)
    small, plain = (len(pickle.dumps(book.book_of(each)[1:])) for each in (coded(given), given))
    assert small < 2 / 3 * plain
