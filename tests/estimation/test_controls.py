"""The controls for the book: their columns against a slow twin, and what they do to books that react."""

import math
from dataclasses import asdict, replace

import numpy as np
import pytest

import qhlib
from benchmarks.books import BOOKS
from qhlib.estimation.bins import Grid, to_nanoseconds
from qhlib.estimation.moments.measuring import measure
from qhlib.estimation.terms import memory
from qhlib.estimation.terms.book import QUANTILES, BookControls, states_of
from qhlib.market.book import Book
from qhlib.notes import fits as notes
from qhlib.resampling import total
from tests.markets import number, random_day

SCALES, SIZES = (0.3, 4.0), (5.0, 9.0, 2.0, 1.0, 10.0, 7.0)
SHORT = {"days": 8, "duration": 2400, "memory": 20, "levels": 2}


def day_with_book(seed, clock=None):
    """Quotes that wander, so that queues are covered and come back."""
    rng = np.random.default_rng(seed)
    day = random_day(rng, clock=clock)
    times = np.append(0, day.event_times)
    quotes = np.cumsum(rng.choice([-1, 0, 1], (2, len(times)), p=[0.1, 0.8, 0.1]), axis=1) + np.array([[0], [40]])
    queues = rng.integers(1, 6, quotes.shape)
    return replace(day, book=Book(times, quotes.astype(np.float32), queues.astype(np.float32), None))


def slow_memories(day, steps, scale):
    """Each memory is a list of (time, amount), and all that happens between two steps counts at the later one."""

    def worth(items, now):
        return sum(amount * math.exp((time - now) / scale) for time, amount in items)

    def empty():
        return {name: [] for name in memory.OF_A_QUEUE[:5]}

    def step_of(time):
        return steps[np.searchsorted(steps, time)]

    book, found = day.book, []
    for now in steps:
        values = []
        for side, (quotes, queues) in enumerate(zip(book.quotes, book.queues, strict=True)):
            present, covered, everywhere = empty(), {}, empty()
            trades = day.event_times[day.event_types == qhlib.EVENTS.index(("MO_b", "MO_a")[side])]
            happenings = [(step_of(time), 0) for time in trades if steps[0] < time <= now]  # first, within a step
            happenings += [(step_of(time), m) for m, time in enumerate(book.times) if steps[0] < time <= now]
            for time, m in sorted(happenings):
                old, new = quotes[m - 1], quotes[m]
                if m == 0:
                    present["traded"].append((time, 1))
                elif new == old:
                    for memories in (present, everywhere):
                        memories["joined"].append((time, queues[m] > queues[m - 1]))
                        memories["left"].append((time, queues[m] < queues[m - 1]))
                elif (new > old) == (side == 0):
                    covered[old], present = (present, time), empty() | {"opened": [(time, 1)]}
                else:
                    present, since = covered.pop(new, (empty(), -math.inf))
                    present["uncovered"].append((time, 1 - math.exp((since - time) / scale)))
            own = {name: worth(items, now) for name, items in present.items()}
            values += [*own.values(), *(worth(everywhere[name], now) - own[name] for name in ("joined", "left"))]
        past = np.flatnonzero((day.event_times > steps[0]) & (day.event_times <= now))
        values.append(worth([(step_of(day.event_times[n]), 1) for n in past], now))
        for i, mean in enumerate(SIZES):
            mine = past[day.event_types[past] == i]
            excess = np.minimum(day.event_sizes[mine] / mean, memory.LARGEST_SIZE) - 1
            values.append(worth(zip(step_of(day.event_times[mine]), excess, strict=True), now))
        found.append(values)
    return np.array(found).T


@pytest.mark.parametrize(("seed", "clock", "tolerance"), [(0, None, 0.0), (1, 0.5, 0.0), (2, None, 0.9)])
def test_memories_follow_their_definitions(seed, clock, tolerance, monkeypatch):
    monkeypatch.setattr(memory, "CATCHING_UP", 6)
    day = day_with_book(seed, clock)
    steps = memory.step_times(day.book, memory.Updates(tolerance, 1.0, 0.1, 0.4), 0.0, 12.0)
    memories, every = memory.Memories(day, steps, SCALES, SIZES), np.arange(len(steps))
    parts = [memories.at(some) for some in (every[20:], every[:7], every[7:20])]  # not in order
    np.testing.assert_array_equal(
        memories.at(np.array([3, 3, 9]))[2], np.hstack([parts[1][2][:, [3, 3]], parts[2][2][:, [2]]])
    )
    rows, queues, activity, sizes = (np.concatenate([b, c, a], axis=-1) for a, b, c in zip(*parts, strict=True))
    np.testing.assert_array_equal(rows, [np.count_nonzero(day.book.times <= time) - 1 for time in steps])
    for s, scale in enumerate(SCALES):
        found = np.vstack([queues[:, :, s].reshape(-1, len(steps)), activity[s], sizes[:, s]])
        np.testing.assert_allclose(found, slow_memories(day, steps, scale), atol=1e-9)


@pytest.mark.parametrize("tolerance", [0.0, 0.5])
def test_the_state_that_holds_is_never_staler_than_the_tolerance(tolerance, monkeypatch):
    monkeypatch.setattr("qhlib.market.tape.ROWS_AT_A_TIME", 7)
    book = day_with_book(0).book
    steps = memory.step_times(book, memory.Updates(tolerance, 1.0, 1e9, 1e9), 0.0, 31.0)
    held = np.searchsorted(book.times, steps[np.searchsorted(steps, book.times, side="right") - 1], side="right") - 1
    np.testing.assert_array_equal(book.quotes[:, held], book.quotes)
    assert (np.abs(book.queues[:, held] - book.queues) <= tolerance * (book.queues[:, held] + 1)).all()
    assert (len(steps) < len(book.times)) == (tolerance > 0)


@pytest.mark.parametrize(("least", "most", "expected"), [(0, 4000, 0.5), (900, 1100, 0.05)])
def test_a_queue_that_varies_little_is_followed_more_closely(least, most, expected):
    """Between these ends, the quartiles are a median apart, or a tenth of one."""
    states = states_of(day_with_book(0))._replace(rows=10**6, queues=np.linspace(least, most, QUANTILES))
    assert BookControls.suited_to([states], Grid((0, 1.0, 10.0))).tolerance == pytest.approx(expected, rel=0.01)


@pytest.fixture(scope="module")
def days():
    return qhlib.to_days(qhlib.simulate(**BOOKS["fast mixed"] | SHORT), cutoff=20)


@pytest.fixture(scope="module")
def fits(days):
    return {controls: qhlib.calibrate(days, "joint", controls=controls) for controls in ("book", "none")}


def test_the_columns_know_nothing_of_the_future(days):
    day, (controls,) = days[0], days[0].plan.grids.extra
    now = day.event_times[len(day.event_times) // 2]
    rows, events = day.book.times < now, day.event_times < now
    past = replace(
        day,
        book=Book(*(values[..., rows] for values in day.book)),
        **{name: getattr(day, name)[events] for name in ("event_times", "event_types", "event_sizes")},
    )
    instants = to_nanoseconds(day.event_times[day.event_times <= now]) - 1
    whole, cut = (controls.steps(each, 0, 2400 * 10**9) for each in (day, past))
    np.testing.assert_array_equal(whole.at(whole.rows_after(instants)), cut.at(cut.rows_after(instants)))
    assert len(whole.at(np.arange(3))) == len(controls.columns)


@pytest.mark.parametrize("tolerance", [0.0, 0.25])
def test_blocks_with_controls_add_up_to_the_day(days, tolerance):
    grids = days[0].plan.grids
    grids = replace(grids, extra=(replace(grids.extra[0], tolerance=tolerance),))
    whole, parts = measure(days[0], grids, True), total(measure(days[0], grids, True, k, 4) for k in range(4))
    np.testing.assert_allclose(parts.regular.products, whole.regular.products, rtol=1e-7, atol=1e-5)
    np.testing.assert_allclose(parts.regular.responses, whole.regular.responses, rtol=1e-7, atol=1e-5)


def test_the_mechanics_of_a_book_pass_for_feedback_until_it_is_held_fixed(fits):
    fooled, right = (number(fits[controls].summary(), "direct_flux_ratio") for controls in ("none", "book"))
    assert fooled.low > 0.01
    assert right.low < 0 < right.high < fooled.value
    assert notes.book_not_held_fixed in [getattr(note, "kind", None) for note in fits["none"].notes]


def test_in_short_windows_an_interval_reaches_to_the_price_kernels_of_whole_days(days):
    windowed, daily = (qhlib.calibrate(days, "joint", baseline=baseline)._kernels.numbers for baseline in (60, "day"))
    shift, reach = daily.values - windowed.values, windowed.above - windowed.below
    of_price = windowed.labels.quantity.isin(["trace_ratio", "direct_flux", "direct_volume_flux"])
    of_events = windowed.labels.quantity == "spectral_radius"
    assert shift[of_price].all() and shift[of_events].all()
    np.testing.assert_allclose(reach[of_price], shift[of_price], rtol=1e-6, atol=1e-12)
    assert not reach[of_events].any()
    np.testing.assert_array_equal(daily.above, daily.below)


def test_no_controls_is_the_fit_of_days_that_have_no_book(days, fits):
    bare = qhlib.calibrate([replace(day, book=None) for day in days], "joint", 20)
    assert (bare.controls, fits["none"].controls, fits["book"].controls) == ("none", "none", "book")
    np.testing.assert_allclose(bare._raw.coefficients, fits["none"]._raw.coefficients, rtol=1e-6, atol=1e-9)
    with pytest.raises(qhlib.InputError, match="these Days have none"):
        qhlib.calibrate([replace(day, book=None) for day in days], "joint", controls="book")
    with pytest.raises(qhlib.InputError, match="holds the book fixed"):
        bare.state_dependence()


def test_robustness_shows_each_set_of_controls(fits):
    rows = fits["book"].robustness().query("quantity == 'direct_flux' and period == 0 and lag == 20")
    assert set(rows.controls) == {"none", "state", "activity", "sizes", "book"}
    assert rows[rows.chosen].value.item() == pytest.approx(number(fits["book"].summary(), "direct_flux").value)


def test_rates_depend_on_the_state_as_the_book_was_built(fits):
    """Cancellations grow with their own queue, each tick of spread draws as many limit orders again as the base."""
    curves = dict(list(fits["book"].state_dependence().query("share > 0.02").groupby(["event", "variable"])))
    cancelled, placed = curves["C", "own_queue"], curves["LO", "spread"]
    assert cancelled.low.iloc[-1] > cancelled.high.iloc[0] + 0.3
    assert placed.low.iloc[1] > placed.high.iloc[0]
    traded = curves["MO", "own_queue"]
    assert (np.abs(traded.value - 1) < 2 * (traded.high - traded.value)).all()  # four standard errors


def test_a_day_with_no_book_takes_the_mean_state(days, fits):
    """The controls' part of the intensity adds up to nothing over the Fit's own days, and is absent without a book."""
    fit = qhlib.calibrate(days[:1], "joint", baseline="constant")
    with_book, without = (fit.intensity(day) for day in (days[0], replace(days[0], book=None)))
    assert with_book.groupby("event").base.std().min() > 0.01 > without.groupby("event").base.std().max()
    np.testing.assert_allclose(with_book.groupby("event").base.mean(), without.groupby("event").base.mean(), atol=1e-3)
    scores = fits["book"].score([days[0], replace(days[0], book=None)]).score
    assert scores[0] > scores[1] > 0


@pytest.mark.parametrize("baseline", ["day", 200])
def test_a_causal_intensity_does_not_change_when_the_future_does(days, baseline):
    fit, day = qhlib.calibrate(days[:2], "joint", baseline=baseline), days[2]
    kept = (day.event_times < 1000) | (np.arange(len(day.event_times)) % 2 == 0)
    other = replace(day, **{name: getattr(day, name)[kept] for name in ("event_times", "event_types", "event_sizes")})
    for causal in (True, False):
        mine, theirs = (fit.intensity(each, 500, 999, causal=causal).total for each in (day, other))
        assert np.allclose(mine, theirs) == causal


def test_a_book_that_never_changes_gives_a_fit_and_notes(days):
    def frozen(book):
        quotes = np.zeros_like(book.quotes) + np.float32([[0], [1]])
        return Book(book.times, quotes, np.full_like(book.queues, 7), None)

    fit = qhlib.calibrate([replace(day, book=frozen(day.book)) for day in days[:2]], "joint", 20)
    said = {note.figures["variable"] for note in fit.notes if getattr(note, "kind", None) is notes.constant_state}
    assert said == {"bid", "ask", "spread"}
    assert np.isfinite(fit.summary(["spectral_radius", "trace_ratio", "condition_number"]).value).all()
    np.testing.assert_allclose(fit.state_dependence().value, 1)


def test_an_empty_range_of_states_gives_a_fit_and_a_note(days):
    def doubled(book):
        return book._replace(quotes=np.array([book.quotes[0], 3 * book.quotes[1] - 2 * book.quotes[0]]))

    fit = qhlib.calibrate([replace(day, book=doubled(day.book)) for day in days[:2]], "joint", 20)
    (note,) = (note for note in fit.notes if getattr(note, "kind", None) is notes.unvisited_states)
    assert note.figures["values"] == [4] and np.isfinite(fit._raw.condition)


def test_a_saved_fit_keeps_its_controls_and_can_prepare_a_tape(fits, tmp_path):
    fits["book"].save(tmp_path / "fit.npz")
    loaded, (tape,) = qhlib.Fit.load(tmp_path / "fit.npz"), qhlib.simulate(**BOOKS["fast mixed"] | SHORT | {"days": 1})
    assert loaded.grids.extra == fits["book"].grids.extra
    np.testing.assert_array_equal(loaded._raw.coefficients, fits["book"]._raw.coefficients)
    assert loaded.score(tape).equals(fits["book"].score(tape))


def test_saved_controls_that_do_not_mention_trades_have_no_columns_for_them(days):
    controls = replace(days[0].plan.grids.extra[0], short_lived=True)
    older = type(controls)(**{name: value for name, value in asdict(controls).items() if name != "trades"})
    kept = [k for k, (_, variable, _) in enumerate(controls.columns) if not variable.endswith("traded")]
    assert len(older.columns) == len(kept) == len(controls.columns) - 6
    found, expected = (each.steps(days[0], 0, 10**12).at(np.arange(500)) for each in (older, controls))
    np.testing.assert_array_equal(found, expected[kept])


def test_a_control_that_one_block_dominates_does_no_harm_to_the_intervals():
    """Under an outside price, hardly an order joins a queue just before it is replaced."""
    days = qhlib.to_days(qhlib.simulate(days=40, duration=120, memory=2, price="outside"), cutoff=2)[:20]
    radius = number(qhlib.calibrate(days, "joint").summary(), "spectral_radius")
    assert radius.high - radius.low < 0.1  # 0.046 without the controls
