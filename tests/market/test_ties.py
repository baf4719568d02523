from dataclasses import replace

import numpy as np
import pytest

import qhlib
from qhlib.estimation.moments.stretches import silences
from qhlib.market.book import Book
from qhlib.market.ties import untied
from tests.markets import random_day


@pytest.mark.parametrize("tick", [1.0, 0.25, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_events_stay_in_their_tick_and_price_changes_go_into_the_next(tick, seed):
    day = random_day(np.random.default_rng(seed), events=1000, clock=tick)
    spread = untied(day)
    assert spread.ties == (tick, 1000 - len(set(day.event_times)), True)
    assert (np.diff(spread.event_times[day.event_times < day.duration]) > 0).all()  # the very end has no room
    moved, delayed = (spread.event_times - day.event_times) / tick, (spread.price_times - day.price_times) / tick
    assert moved.min() >= 0 and moved.max() <= 1 + 1e-9 and abs(moved.mean() - 0.5) < 0.04  # 4 standard errors
    inside = spread.price_times < day.duration
    assert (np.abs(delayed[inside] - 1.5) <= 0.5 + 1e-9).all()
    np.testing.assert_array_equal(spread.event_types, day.event_types)
    np.testing.assert_array_equal(untied(day).event_times, spread.event_times)
    assert untied(spread) is spread


def test_a_few_ties_are_counted_and_left_where_they_are():
    day = random_day(np.random.default_rng(0))
    times = day.event_times.copy()
    times[10] = times[9]
    found = untied(replace(day, event_times=times))
    assert found.ties.events >= 1 and not found.ties.spread
    np.testing.assert_array_equal(found.event_times, times)


def test_a_day_that_is_rounded_after_it_was_untied_is_untied_again():
    day = untied(random_day(np.random.default_rng(0)))
    assert untied(replace(day, event_times=np.floor(day.event_times))).ties.tick == 1


def test_placebos_keep_the_events_and_the_sizes_of_price_changes():
    days = [random_day(np.random.default_rng(seed), duration) for seed, duration in enumerate((30.0, 20.0))]
    signs, swapped, (alone,) = (
        qhlib.placebo(days, "signs"),
        qhlib.placebo(days, "prices"),
        qhlib.placebo(days[:1], "prices"),
    )
    assert set(signs[0].price_changes / days[0].price_changes) == {-1, 1}
    np.testing.assert_allclose(swapped[0].price_times, 1.5 * days[1].price_times)
    np.testing.assert_allclose(alone.price_times, np.sort((days[0].price_times + 15) % 30))
    np.testing.assert_array_equal(swapped[1].event_times, days[1].event_times)
    with pytest.raises(qhlib.InputError, match="'signs' or 'prices'"):
        qhlib.placebo(days, "days")


def test_a_swapped_price_change_keeps_its_size_and_a_seed_chooses_the_signs():
    day = random_day(np.random.default_rng(0))
    (alone,) = qhlib.placebo([day], "prices")
    np.testing.assert_array_equal(alone.price_changes, np.roll(day.price_changes, np.sum(day.price_times >= 15)))
    first, again, other = (qhlib.placebo([day], "signs", seed)[0].price_changes for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_book_takes_effect_in_the_next_tick_and_no_later_than_its_price_change():
    day = random_day(np.random.default_rng(0), events=1000, clock=0.25)
    times = np.union1d(day.event_times, day.price_times)
    spread = untied(replace(day, book=Book(times, *np.ones((3, 2, len(times)), np.float32))))
    inside = times < day.duration - 0.5
    assert (np.abs((spread.book.times - times)[inside] / 0.25 - 1.5) <= 0.5 + 1e-9).all()
    first_moves = np.searchsorted(day.price_times, day.price_times)
    rows = np.searchsorted(times, day.price_times)
    np.testing.assert_array_equal(spread.book.times[rows], spread.price_times[first_moves])
    np.testing.assert_array_equal(spread.price_times, untied(day).price_times)


def test_a_day_is_untied_and_searched_for_silences_alike_in_slices_of_any_length(monkeypatch):
    day = random_day(np.random.default_rng(0), events=5000, clock=0.01)
    heard = (day.event_times > 3) & ((day.event_times < 10) | (day.event_times > 14))
    events = {name: getattr(day, name)[heard] for name in ("event_times", "event_types", "event_sizes")}
    day = replace(day, **events, book=Book(events["event_times"], *np.ones((3, 2, heard.sum()), np.float32)))
    whole = untied(day)
    monkeypatch.setattr("qhlib.market.tape.ROWS_AT_A_TIME", 1)
    sliced = untied(day)
    np.testing.assert_array_equal(sliced.event_times, whole.event_times)
    np.testing.assert_array_equal(sliced.book.times, whole.book.times)
    times = sliced.event_times
    np.testing.assert_array_equal(silences(sliced, 2.0), [[0, times[0]], [times[times < 12][-1], times[times > 12][0]]])
