"""Each compiled sum against a slow twin that follows its definition."""

import dataclasses
import itertools

import numpy as np
import pytest

from qhlib.estimation.bins import Grid, linear_log, to_nanoseconds
from qhlib.estimation.grids import Grids
from qhlib.estimation.moments import features, history, measuring, pairs
from qhlib.estimation.moments.covariances import Covariances
from qhlib.estimation.moments.measuring import measure, series_of
from qhlib.estimation.moments.sums import restricted
from qhlib.estimation.terms.term import Steps, StepTerm
from qhlib.resampling import total
from tests.markets import random_day

GRIDS = Grids(Grid((0, 0.01, 0.02, 0.1, 0.5, 2.0)), Grid((0, 0.2, 0.5, 2.0)))


def slow_pairs(events, first, edges, count):
    times, types, marks = events
    sums = np.zeros((count + 1, count, len(edges) - 1))
    for n in range(first, len(times)):
        for j in range(count):
            lags = times[n] - times[:n][types[:n] == j]
            earlier = np.histogram(lags[lags < edges[-1]], edges)[0]
            sums[types[n], j] += earlier
            sums[count, j] += marks[n] * earlier
    return sums


@dataclasses.dataclass(frozen=True)
class Metronome(StepTerm):
    """Two columns that step at the multiples of `period`, and at each price change."""

    name = "metronome"
    period: float
    columns = ("sine", "square")

    def steps(self, day, start, stop):
        times = to_nanoseconds(np.union1d(np.arange(0, day.duration, self.period), day.price_times))
        return Steps(times, lambda rows: np.array([np.sin(rows), rows**2 % 7]))


def slow_price_features(t, times, changes, edges):
    bins = [changes[(t - times > low) & (t - times <= high)] for low, high in itertools.pairwise(edges)]
    products = [
        sum(x * y for x, y in itertools.permutations(bins[a], 2)) if a == c else 2 * np.outer(bins[a], bins[c]).sum()
        for a, c in itertools.combinations_with_replacement(range(len(bins)), 2)
    ]
    return np.array([*(b.sum() for b in bins), *(b @ b for b in bins), *products, 1.0])


def slow_event_features(t, times, types, edges):
    return np.array([np.histogram(t - times[types == j], edges)[0] for j in range(6)])


@pytest.mark.parametrize("visits", [0.0, 3.0, 1e9], ids=["running counts", "both", "visits"])
@pytest.mark.parametrize("seed", range(6))
def test_pair_counts(seed, visits, monkeypatch):
    monkeypatch.setattr(pairs, "VISITS_PER_EDGE", visits)
    rng = np.random.default_rng(seed)
    day = random_day(rng, events=int(rng.choice([1, 3, 50, 400])), clock=0.01 if seed % 2 else None)
    count, edges = (6, 6, 1, 2, 9, 13)[seed], linear_log(1e-3, 5, (1, 1.5, 2, 3, 5, 7)).nanoseconds
    events = series_of(day).events._replace(types=rng.integers(0, count, len(day.event_times), dtype=np.int8))
    first = int(rng.integers(len(events.times)))
    expected = slow_pairs(events, first, edges, count)
    np.testing.assert_array_equal(pairs.count_pairs(events, first, edges, count), expected)


@pytest.mark.parametrize("bursts", [False, True])
def test_pair_counts_across_chunks_and_slabs(bursts, monkeypatch):
    monkeypatch.setattr(pairs, "SLAB", 2 * pairs.CHUNK + 3)
    monkeypatch.setattr(pairs, "VISITS_PER_EDGE", 0.0)
    day = random_day(np.random.default_rng(0), events=5 * pairs.SLAB)
    times, edges = to_nanoseconds(day.event_times), GRIDS.events.nanoseconds
    if bursts:  # dozens of events within 3 ns, at lags that fall on the edges
        times = np.sort(times // edges[-2] * edges[-2] + times % 3)
    by_type = [times[day.event_types == i] for i in range(6)]
    earlier = [[[np.searchsorted(b, a - e, "right").sum() for e in edges[1:]] for b in by_type] for a in by_type]
    found = pairs.count_pairs(series_of(day).events._replace(times=times), 0, edges, 6)
    np.testing.assert_array_equal(found[:6, :, 1:], -np.diff(earlier))


@pytest.mark.parametrize("visits", [0.0, 3.0, 1e9], ids=["running sums", "both", "visits"])
@pytest.mark.parametrize(("seed", "clock"), [(0, None), (1, 0.1), (2, 0.01)])
def test_moments_follow_their_definitions(seed, clock, visits, monkeypatch):
    monkeypatch.setattr(features, "BATCH", 16 + 100 * seed)
    monkeypatch.setattr(history, "VISITS_PER_EDGE", visits)
    day = random_day(np.random.default_rng(seed), duration=12.0, events=80, changes=25, clock=clock)
    times, price_times = to_nanoseconds(day.event_times), to_nanoseconds(day.price_times)
    event_edges, price_edges = GRIDS.events.nanoseconds, GRIDS.prices.nanoseconds
    start, stop = 2 * 10**9, 12 * 10**9

    def price(t):
        return slow_price_features(t, price_times, day.price_changes, price_edges)

    term = Metronome(0.37)
    steps = term.steps(day, start, stop)

    def columns(t):
        """Just before t."""
        of_events = slow_event_features(t - 0.5, times, day.event_types, event_edges).ravel()
        of_steps = steps.at(np.array([np.count_nonzero(steps.times < t) - 1]))[:, 0]
        return np.concatenate([of_events, price(t)[:-1], of_steps, [1.0]])

    cuts = np.union1d(np.add.outer(times, event_edges), np.add.outer(price_times, price_edges))
    cuts = np.union1d(cuts, steps.times)
    cuts = np.union1d(cuts[(cuts > start) & (cuts < stop)], [start, stop])
    values, lengths = np.array([columns(t) for t in cuts[1:]]), np.diff(cuts) * 1e-9
    lags = 6 * len(GRIDS.events)

    responses = np.zeros((9, values.shape[1]))
    events = series_of(day).events
    np.testing.assert_array_equal(events.marks, day.event_sizes * np.array([-1, 1, -1, -1, 1, -1])[day.event_types])
    for t, i, mark in zip(*events, strict=True):
        responses[[i, 8]] += np.outer([1, mark], columns(t)) * (t > start)
    first = np.count_nonzero(times <= start)
    responses[np.r_[:6, 8], :lags] = slow_pairs(events, first, event_edges, 6).reshape(7, -1)  # ties count in order
    for t, change in zip(price_times, day.price_changes, strict=True):
        seen = np.append(columns(t + 1)[:lags], columns(t)[lags:])  # it follows the events that share its time
        responses[6:8] += np.outer([change**2, change], seen) * (t > start)

    moments = measure(day, dataclasses.replace(GRIDS, subinterval=2.5, extra=(term,)), joint=True)
    sums, (subintervals,) = moments.regular, moments.subintervals
    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(sums.responses, responses, **close)
    np.testing.assert_allclose(sums.products, (values.T * lengths)[lags:] @ values, **close)
    ends = start + 2_500_000_000 * np.arange(5)
    inside = np.diff(np.clip(cuts, ends[:-1, None], ends[1:, None])) * 1e-9
    np.testing.assert_allclose(subintervals.sums[:, 9:], inside @ values, **close)
    np.testing.assert_allclose(subintervals.sums[:, :9].sum(axis=0), responses[:, -1], **close)
    np.testing.assert_array_equal(subintervals.sums[:, :6].sum(axis=1), np.diff(np.searchsorted(times, ends, "right")))
    assert moments.exposure == pytest.approx(10.0)
    assert moments.counts.sum() == 80


def test_event_integrals_survive_the_wrap_of_int64():
    gap = 10**16  # the sum of the first 44 times is beyond int64
    times, types, edges = gap * np.arange(200), np.zeros(200, np.int8), gap * np.array([0, 3, 15])
    events = history.EventHistory(pairs.Events(times, types, np.zeros(200)), 6, edges, times[100], times[150])
    integrals = events.integrals(times[[100, 150]])
    np.testing.assert_allclose(integrals[0, :, 0], np.array([3, 12]) * 50 * gap * 1e-9)


def assert_same(mine, theirs, names):
    for name in names:
        np.testing.assert_allclose(getattr(mine, name), getattr(theirs, name), rtol=1e-9, atol=1e-9, err_msg=name)


def fields(sums):
    return [field.name for field in dataclasses.fields(sums)]


@pytest.mark.parametrize("blocks", [2, 7])
def test_blocks_add_up_to_the_day(blocks):
    day = random_day(np.random.default_rng(blocks), clock=0.01)
    grids = dataclasses.replace(GRIDS, outsize=np.sort(np.abs(day.price_changes))[-4], subinterval=6.0)
    grids = dataclasses.replace(grids, extra=(Metronome(0.37),))
    whole, parts = measure(day, grids, True), total(measure(day, grids, True, k, blocks) for k in range(blocks))
    assert whole.post_jump.exposure > 0
    assert_same(parts, whole, fields(whole)[:6])
    assert_same(parts.regular, whole.regular, fields(whole.regular))
    assert_same(parts.post_jump, whole.post_jump, fields(whole.regular))

    def by_subinterval(moments):
        rows = np.vstack([each.sums for each in moments.subintervals])
        return np.equal.outer(range(4), np.concatenate([each.numbers for each in moments.subintervals])) @ rows

    np.testing.assert_allclose(by_subinterval(parts), by_subinterval(whole), rtol=1e-9, atol=1e-9)


def test_a_busy_day_is_measured_in_parts_with_the_same_result(monkeypatch):
    day = random_day(np.random.default_rng(0), clock=0.01)
    grids = dataclasses.replace(GRIDS, subinterval=6.0, extra=(Metronome(0.37),))
    whole = measure(day, grids, True)
    monkeypatch.setattr(measuring, "MOST_EVENTS", len(day.event_times) // 3)
    parts = measure(day, grids, True)
    assert [part.opens_day for part in parts.subintervals] == [True, False, False, False]
    assert_same(parts, whole, fields(whole)[:6])
    assert_same(parts.regular, whole.regular, fields(whole.regular))


def test_the_mixed_sums_of_a_very_long_cutoff_do_not_overflow():
    """The same day in other units. The integral of a lag bin over it then passes 2^63 nanoseconds."""
    day, slower = random_day(np.random.default_rng(0), events=30_000, changes=3), 1e7
    grids = Grids(Grid((0, 0.01, 0.3)), Grid((0, 0.3)))
    slow = dataclasses.replace(
        day, **{name: getattr(day, name) * slower for name in ("duration", "event_times", "price_times")}
    )
    wide = Grids(*(Grid(tuple(slower * grid.edges)) for grid in (grids.events, grids.prices)))
    found, expected = (measure(*each, True).regular.products for each in ((slow, wide), (day, grids)))
    np.testing.assert_allclose(found / slower, expected, rtol=1e-5, atol=1e-9)


def test_leaving_a_term_out_of_the_sums_is_as_if_it_had_not_been_measured():
    day, without = random_day(np.random.default_rng(0)), dataclasses.replace(GRIDS, subinterval=6.0)
    grids = dataclasses.replace(without, extra=(Metronome(0.37),))
    mine, theirs = restricted(measure(day, grids, True), grids, without), measure(day, without, True)
    assert_same(mine.regular, theirs.regular, fields(mine.regular))
    assert_same(mine.subintervals[0], theirs.subintervals[0], ["sums"])


def test_paper_sees_the_same_sums_whatever_joint_sets_aside():
    day = random_day(np.random.default_rng(0))
    split = measure(day, dataclasses.replace(GRIDS, outsize=1.5), True)
    mine, theirs = Covariances(split, GRIDS), Covariances(measure(day, GRIDS, False), GRIDS)
    assert_same(mine, theirs, ["deltas", "means", "nn", "p2p2", "clustering"])
    np.testing.assert_allclose(mine.n_price.packed(), theirs.n_price.packed(), rtol=1e-9, atol=1e-9)
    assert split.regular.powers[4] < 1.5**4 * split.regular.powers[0] and 0 < split.regular.exposure < 26


def test_a_poisson_market_has_no_covariance_even_at_a_tenth_of_the_day():
    """Without exact exposures, chi_NN would be short by lag / duration of Lambda^2: 7% in the last bin."""
    rng = np.random.default_rng(0)
    days = [random_day(rng, 20.0, rng.poisson(2000), 0) for _ in range(30)]
    days = [dataclasses.replace(d, event_times=np.sort(rng.uniform(0, 20, len(d.event_times)))) for d in days]
    moments = total(measure(day, GRIDS, False) for day in days)
    cov = Covariances(moments, GRIDS)
    error = np.sqrt(np.multiply.outer(np.outer(cov.rates, cov.rates), 1 / GRIDS.events.widths) / moments.exposure)
    assert 0.8 < np.sqrt(np.mean((cov.nn / error) ** 2)) < 1.2  # 180 unit normals: ±0.055
