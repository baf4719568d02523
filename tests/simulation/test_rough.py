"""Uneven days, news, a coarse clock and fat tails."""

import datetime as dt

import numpy as np
import pydantic
import pytest
from scipy import stats

from qhlib.simulation.activity import Activity, draw_activity
from qhlib.simulation.book import build_market
from qhlib.simulation.outside import outside_price
from qhlib.simulation.planting import plant
from qhlib.simulation.settings import SimulationSettings
from qhlib.simulation.thinning import simulate

MONDAY = dt.date(2025, 3, 10)
SHORT = {"duration": 600, "memory": 10, "price_gap": 1.0}


def test_activity_is_log_normal_with_a_mean_of_one_and_the_given_memory():
    settings, rng = SimulationSettings(day_spread=0.4, news=0.3, news_memory=100), np.random.default_rng(0)
    logs = np.log([draw_activity(settings, 0, 102, rng).levels[[0, 50]] for _ in range(3000)])
    assert stats.kstest(logs[:, 1], "norm", (-0.125, 0.5)).pvalue > 1e-3
    assert stats.kstest(np.diff(logs)[:, 0], "norm", (0, 0.3 * np.sqrt(2 - 2 / np.e))).pvalue > 1e-3


def test_events_and_prices_follow_the_activity():
    activity, rng = Activity(np.array([0.0, 500, 1500, 2000]), np.array([3.0, 0.2, 1.0])), np.random.default_rng(0)
    model = plant(SimulationSettings(spectral_radius=0, trace_ratio=(0, 0, 0), linear_ratio=(0, 0, 0)), 1.0)
    price = outside_price(0, 2000, 0.5, 1.0, 0.0, rng, activity)
    events = simulate(model, 2000, rng, 1.0, price, 0.0, activity).times
    for times, rate in ((price[0], 2.0), (events, 4.5)):
        expected = rate * np.diff(activity.elapsed)
        assert (np.abs(np.histogram(times, activity.edges)[0] - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize("price", ["outside", "book"])
@pytest.mark.parametrize("trait", [{"day_spread": 0.6}, {"news": 0.6}])
def test_days_are_uneven_in_events_and_price_changes_alike(price, trait):
    days = build_market(SimulationSettings(**SHORT, **trait, price=price)).days()
    counts = np.log([[len(day.event_times), len(day.price_times)] for day in days])
    assert counts[:, 0].std() > 0.3  # 0.08 on an even market
    assert np.corrcoef(counts.T)[0, 1] > 0.9


@pytest.mark.parametrize("price", ["outside", "book"])
def test_the_clock_rounds_times_down_and_changes_nothing_else(price):
    fine, coarse = (build_market(SimulationSettings(**SHORT, days=1, price=price, clock=c)) for c in (0, 0.25))
    for name in ("event_times", "book_times"):
        exact, rounded = (getattr(market.tape(MONDAY), name) for market in (fine, coarse))
        np.testing.assert_array_equal(rounded, np.floor(exact * 4) / 4)
    (exact,), (rounded,) = fine.days(), coarse.days()
    np.testing.assert_array_equal(rounded.price_times, np.floor(exact.price_times * 4) / 4)
    np.testing.assert_array_equal(rounded.price_changes, exact.price_changes)


def test_fat_tails_keep_the_variance():
    changes = outside_price(0, 20_000, 1.0, 4.0, 0.0, np.random.default_rng(0), tail=3)[1]
    assert stats.kstest(changes, "t", (3, 0, 2 / np.sqrt(3))).pvalue > 1e-3
    days = build_market(SimulationSettings(**SHORT, price="outside", clustering=0, tail=3)).days()
    assert stats.kurtosis(np.concatenate([day.price_changes for day in days])) > 3


def test_a_huge_jump_is_no_explosion():
    model = plant(SimulationSettings(memory=10), 1.0)
    path = simulate(model, 100, np.random.default_rng(0), 1.0, (np.ones(1), np.full(1, 500.0)))
    assert len(path.times) == pytest.approx(model.rates(500**2 / 100).sum() * 100, rel=0.05)


@pytest.mark.parametrize("idle", [{"tail": 3}, {"news_memory": 60}, {"clock": 1e-10}])
def test_a_setting_without_effect_is_refused(idle):
    with pytest.raises(pydantic.ValidationError, match=next(iter(idle))):
        SimulationSettings(**idle)
