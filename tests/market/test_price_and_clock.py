import numpy as np
import pytest

from qhlib.market import price
from qhlib.market.clock import activity, intraday_profile, profile_error
from qhlib.market.day import clock_resolution
from tests.markets import tape

BOOK = tape(
    book_times=[0, 1, 2, 5, 6],
    bids=[10, 10, 11, 20, 20],
    asks=[11, 11, 12, 21, 22],
    bid_sizes=[1, 3, 1, 1, 1],
    ask_sizes=[1, 1, 3, 1, 1],
    duration=8.0,
    spans=[[0, 3], [5, 8]],
)


def test_micro_price_leans_away_from_the_longer_queue():
    np.testing.assert_allclose(price.micro_price(BOOK), [10.5, 10.75, 11.25, 20.5, 21])


def test_changes_are_sampled_as_asked_and_never_across_a_gap():
    np.testing.assert_allclose(price.micro_price_changes(BOOK), [[2, 6], [0.75, 0.5]])
    np.testing.assert_allclose(price.micro_price_changes(BOOK, "every"), [[1, 2, 6], [0.25, 0.5, 0.5]])


def test_the_surprise_of_a_bouncing_price_is_uncorrelated():
    noise = np.random.default_rng(0).normal(size=100_001)
    changes = noise[1:] - 0.6 * noise[:-1]
    products = price.lagged_products(changes, 20)
    weights = price.predictor(products, 10)
    tolerance = 4 / np.sqrt(len(changes))
    np.testing.assert_allclose(weights[:4], -(0.6 ** np.arange(1, 5)), atol=1.25 * tolerance)
    assert price.autocorrelation(products, np.zeros(0), 10)[0] == pytest.approx(-0.6 / 1.36, abs=tolerance)
    after = price.lagged_products(price.surprise(changes, weights), 10)
    np.testing.assert_allclose(after[1:] / after[0], 0, atol=tolerance)
    np.testing.assert_allclose(price.autocorrelation(products, weights, 10), after[1:] / after[0], atol=1e-4)


def test_a_price_that_hardly_moves_has_a_predictor_all_the_same():
    for changes in (np.zeros(0), np.ones(2)):
        assert len(price.surprise(changes, price.predictor(price.lagged_products(changes, 10), 10))) == len(changes)


def test_the_clock_evens_out_activity_and_stops_in_a_halt():
    events = np.concatenate([np.linspace(0, 300, 900, endpoint=False), np.linspace(450, 600, 150, endpoint=False)])
    day = tape([0, 450], [1, 1], [2, 2], [1, 1], [1, 1], 600.0, [[0, 300], [450, 600]], events)
    clock = intraday_profile([activity(day)] * 20, 10).clock(day)
    assert clock.duration == pytest.approx(450)
    np.testing.assert_allclose(np.diff(clock.rescaled(events)), 450 / 1050)


def test_one_days_profile_is_smoothed_so_that_a_burst_stays_in_the_data():
    burst = np.array([np.r_[[300.0] * 40, 3000, [300] * 40], [300.0] * 81])
    assert intraday_profile([burst] * 20, 100).used.max() == pytest.approx(9)
    assert intraday_profile([burst], 100).used.max() < 1.6


def test_a_spike_that_every_day_has_stays_in_the_profile():
    rng, pattern = np.random.default_rng(0), np.where(np.arange(80) == 40, 4.0, 1.0)
    days = [np.array([rng.poisson(3000 * pattern), [300.0] * 80]) for _ in range(3)]
    assert intraday_profile(days, 1000).used[40] == pytest.approx(4 / pattern.mean(), rel=0.03)  # ±0.5% of noise


def test_smoothing_keeps_a_slope_up_to_the_close_and_bridges_a_halt():
    ramp, seconds = np.linspace(0.5, 1.5, 60), np.where(np.arange(60) // 5 == 6, 0, 300.0)
    used = intraday_profile([np.array([ramp * seconds, seconds])], 100).used
    np.testing.assert_allclose(used, ramp / np.average(ramp, weights=seconds), rtol=1e-3)


@pytest.mark.parametrize(("days", "cutoff"), [(4, 100), (4, 1200), (30, 300)])
def test_the_profiles_stated_error_is_its_actual_one(days, cutoff):
    rng, pattern = np.random.default_rng(0), np.exp(np.cos(np.arange(96) * 2.0))  # too rough to be smoothed
    stated, actual = [], []
    for _ in range(20):
        counts = 3000 * pattern * rng.lognormal(0, 0.1, (days, 96)) * rng.lognormal(0, 0.1, (days, 1))
        table = [np.array([row, np.full(96, 300.0)]) for row in counts]
        profile = intraday_profile(table, cutoff)
        stated.append(profile_error(table, profile, cutoff))
        window = np.ones(max(1, cutoff // 300))
        used, true = (np.convolve(x, window, "valid") for x in (profile.used, pattern / pattern.mean()))
        actual.append(np.average((used / true - 1) ** 2, weights=true**2))
    assert np.mean(stated) / np.mean(actual) == pytest.approx(1, abs=0.2)  # the ratio scatters by 0.06


def test_one_days_error_is_what_lasts_from_bin_to_bin():
    noise = np.random.default_rng(0).lognormal(0, 0.1, 288)
    white, slow = ([np.array([3000 * x, np.full(288, 300.0)])] for x in (noise, np.repeat(noise[:48], 6)))
    white, slow = (profile_error(day, intraday_profile(day, 1000), 100) for day in (white, slow))
    assert white < 0.002 and 0.004 < slow < 0.012  # each has a variance of 0.01


@pytest.mark.parametrize("resolution", [1.0, 1e-3, 1e-6, 1e-9])
def test_clock_resolution(resolution):
    ticks = np.cumsum(np.random.default_rng(0).integers(0, 1000, 500))
    assert clock_resolution(0.25 + ticks * resolution) == pytest.approx(resolution)
