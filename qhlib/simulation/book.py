"""A simulated market, day by day, as Tapes: `build_market(settings).tape(date)`, for each of its `trading_dates`."""

import datetime as dt
import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qhlib.errors import InputError
from qhlib.market import price
from qhlib.market.book import book_of
from qhlib.market.day import Day
from qhlib.market.levels import Levels, expanded
from qhlib.market.tape import MAX_LEVELS, Tape
from qhlib.simulation.activity import Activity, draw_activity
from qhlib.simulation.model import Model
from qhlib.simulation.orders import first_orders
from qhlib.simulation.outside import outside_price
from qhlib.simulation.planting import both_sides, plant
from qhlib.simulation.queues import PAYBACK
from qhlib.simulation.settings import SimulationSettings
from qhlib.simulation.state import LIMIT, Book
from qhlib.simulation.thinning import MOST_EVENTS, Books, Explosion, Path, simulate

OPEN = dt.time(8, 0, tzinfo=dt.UTC)
FIRST_BID = 10_000  # ticks
OUTSIDE_STEP = 10.0  # ticks, root mean square
PILOT_EVENTS = 1_000_000  # in one run
REACTIVE_PILOT_EVENTS = 5000  # in one run, for each of `pilot_days`
SETTLING = 5  # lifetimes of an order, after which a reactive book has forgotten how it started
REDRAWN = "A simulated day ran away into a liquidity crisis, and was drawn again."
SMOOTH = {"u_shape": 0.0, "day_spread": 0.0, "news": 0.0, "clock": 0.0, "tail": None}  # as pilot runs are


@dataclass(frozen=True, eq=False)
class Market:
    """Planted kernels, and all else that makes a day. Prices are in ticks until a Tape is written."""

    settings: SimulationSettings
    model: Model
    variance: float  # Delta_2 of the price that is fed back
    book: Book
    floored: float = 0.0  # share of a pilot run's time in which some intensity was held at zero

    def tape(self, date: dt.date) -> Tape:
        """The day, which depends on the seed and the date alone."""
        return expanded(self.compact_tape(date))

    def compact_tape(self, date: dt.date) -> Tape:
        """The same day with its book as Levels, in about 50 bytes an event at any depth."""
        return self.write(date, self.run(np.random.default_rng([self.settings.seed, date.toordinal()])))

    def days(self, with_book: bool = False) -> list[Day]:
        """Every day as the estimator should see it: with the surprise that was fed back, and no U-shape."""
        flat = replace(self, settings=self.settings.model_copy(update={"u_shape": 0.0}))
        return [flat._day(flat.compact_tape(date), with_book) for date in trading_dates(self.settings)]

    def _day(self, tape: Tape, with_book: bool = False) -> Day:
        times, changes = price.micro_price_changes(tape)
        return Day(
            duration=tape.duration,
            event_times=tape.event_times,
            event_types=tape.event_types,
            event_sizes=tape.event_sizes,
            price_times=times,
            price_changes=price.surprise(changes, self.book.predictor),
            book=book_of(tape) if with_book else None,
        )

    def run(self, rng: np.random.Generator, until_crisis: bool = False) -> Path:
        """One day, in the model's own time. With `until_crisis` it has no warm-up, and ends soon after a crisis."""
        s = self.settings
        warm_up = 0.0 if until_crisis else self._warm_up
        activity = draw_activity(s, -warm_up, s.duration, rng)
        if s.price == "outside":
            return self._under_outside_price(warm_up, activity, rng)
        draw = functools.partial(simulate, self.model, s.duration, rng, self.variance, self.book, warm_up, activity)
        if not s.lifetime:
            return draw(until_crisis)
        try:
            return draw(until_crisis, first_orders(s, self.book, warms_up=not until_crisis))
        except Explosion:  # with any feedback on its cancellations, a reactive book is only metastable
            return replace(draw(until_crisis, first_orders(s, self.book)), redrawn=True)

    @property
    def _warm_up(self) -> float:
        """The seconds before the open in which the intensities, the queues and the sizes settle."""
        s = self.settings
        intensities = min(s.memory, s.duration) / 2
        if s.price == "outside":
            return intensities
        queues = SETTLING * s.lifetime if s.lifetime else min(10 * PAYBACK / s.rate[LIMIT], s.duration)
        return max(intensities, queues)

    def _under_outside_price(self, warm_up: float, activity: Activity, rng: np.random.Generator) -> Path:
        s = self.settings
        times, changes = outside_price(
            -warm_up, s.duration, s.price_gap, self.variance, s.clustering, rng, activity, s.tail
        )
        changes = np.rint(changes)
        path = simulate(self.model, s.duration, rng, self.variance, (times, changes), warm_up, activity)
        # The quotes follow the price with equal queues, so that the micro-price is the outside price.
        bids = np.append(0.0, np.cumsum(changes[times > 0]))
        queues = np.ceil(rng.gamma(2, s.queue_size / 2, (len(bids), 2, s.levels)))
        queues[:, 1, 0] = queues[:, 0, 0]
        sizes = rng.geometric(1 / self.book.mean_sizes[path.types]).astype(np.float64)
        quotes = np.column_stack([bids, bids + 1])
        books = Books(np.append(0.0, times[times > 0]), queues[:, :, 0], np.arange(len(bids)), quotes, queues)
        return replace(path, sizes=sizes, books=books)

    def write(self, date: dt.date, path: Path) -> Tape:
        """A path as a Tape: in clock time and units of price, with its book as Levels."""
        s = self.settings
        assert path.books is not None
        book_times = _clock_time(path.books.times, s)
        event_times = book_times[1:] if s.price == "book" else _clock_time(path.times, s)
        return as_tape(date, path, book_times, event_times, s.duration, s.tick, s.levels)


def as_tape(
    date: dt.date,
    path: Path,
    book_times: np.ndarray,
    event_times: np.ndarray,
    duration: float,
    tick: float,
    levels: int,
) -> Tape:
    """A path, at the given clock times, in units of price and with so many of its `levels` as Levels."""
    books = path.books
    assert books is not None
    sides: dict[str, Any] = {}
    for side, (name, outward) in enumerate([("bid", -1), ("ask", 1)]):
        quotes, quote_of_book = np.unique(books.quotes[:, side], return_inverse=True)
        ladders = np.add.outer(quotes + FIRST_BID, outward * np.arange(levels)) * tick
        sides[f"{name}_prices"] = Levels(ladders, quote_of_book.astype(np.int32)[books.rows])
        sides[f"{name}_sizes"] = Levels(books.queues[:, side, :levels], books.rows, books.best[:, side])
    return Tape(
        date=date,
        opens_at=int(dt.datetime.combine(date, OPEN).timestamp()) * 10**9,
        duration=duration,
        tick=tick,
        spans=np.array([[0.0, duration]]),
        event_times=event_times,
        event_types=path.types,
        event_sizes=path.sizes,
        book_times=book_times,
        audit={"events": len(path.times)},
        notes=(REDRAWN,) if path.redrawn else (),
        **sides,
    )


def trading_dates(settings: SimulationSettings) -> list[dt.date]:
    return np.busday_offset([settings.first_date], np.arange(settings.days), roll="forward").tolist()


def build_market(settings: SimulationSettings, predictor_order: int = 10) -> Market:
    """Plant the kernels. When the book makes the price, pilot runs find its predictor and its Delta_2.

    The surprise that is fed back is then the one that the pipeline computes, up to the predictor's sampling noise.
    """
    s = settings
    rates = both_sides(s.rate)
    if rates.sum() * s.duration > MOST_EVENTS:
        raise InputError(f"rate and duration ask for over {MOST_EVENTS:,} events a day: lower one of them")
    if s.lifetime:
        unseen = {
            "seed": 0,
            "days": 1,
            "first_date": dt.date(2000, 1, 3),
            "levels": max(s.levels, MAX_LEVELS),
            "tick": 1.0,
        }
        duration = REACTIVE_PILOT_EVENTS * s.pilot_days / rates.sum()
        pilot = s.model_copy(update={"duration": duration, **unseen, **SMOOTH})
        return replace(_reactive_market(pilot, predictor_order), settings=s)
    book = Book(s.levels, np.array(s.mean_volume), s.queue_size, s.opening_size, np.zeros(predictor_order))
    if s.drain and s.outflow:
        pull = s.drain / s.recovery / s.outflow
        book = book._replace(pull=pull, recovery=s.recovery, fill=1 / (1 + s.drain), comeback=s.comeback)
    variance = OUTSIDE_STEP**2 / s.price_gap
    events = min(PILOT_EVENTS, rates.sum() * s.duration * s.pilot_days)
    pilot = s.model_copy(update={"duration": events / rates.sum(), "tick": 1.0, **SMOOTH})
    rng = np.random.default_rng([s.seed, 0])
    market = Market(pilot, plant(s, variance), variance, book)
    if s.price == "book":
        market = _tuned(replace(market, model=_without_feedback(s), book=book._replace(pull=0.0)), 1, rng)
        if book.pull:  # the first run held the depth at its mean, and one that varies gives another Delta_2
            market = _tuned(replace(market, book=market.book._replace(pull=book.pull)), 1, rng)
        # An error of 1% in the predictor's sum is one of 2% in the trend's strength.
        market = _tuned(market, max(4, min(20, round(s.pilot_days * s.duration / pilot.duration))), rng)
    else:
        market = replace(market, floored=market.run(rng).floored)
    return replace(market, settings=s)


@functools.lru_cache(maxsize=32)
def _reactive_market(pilot: SimulationSettings, predictor_order: int) -> Market:
    """A reactive market. It is tuned once for all its seeds, and not at all if it feeds no price back."""
    s = pilot
    book = Book(s.levels, np.array(s.mean_volume), s.queue_size, s.opening_size, np.zeros(predictor_order))
    rng = np.random.default_rng(0)
    market = Market(pilot, _without_feedback(s), 1.0, book)
    if not any(s.trace_ratio) and not any(s.linear_ratio):
        return market
    market = _tuned(market, 1, rng)
    # Feedback raises Delta_2, which sets its own strength. So start from a weak one, and go half-way at each step.
    variance = 3 * market.variance
    for runs in (1, 1, 2, 4):
        market = _tuned(replace(market, model=plant(s, variance), variance=variance), runs, rng)
        variance = float(np.sqrt(variance * market.variance))
    return replace(market, model=plant(s, variance), variance=variance)


def _without_feedback(s: SimulationSettings) -> Model:
    still = s.model_copy(update={"base_ratio": None, "trace_ratio": (0, 0, 0), "linear_ratio": (0, 0, 0)})
    return plant(still, variance=1.0)


def _tuned(market: Market, runs: int, rng: np.random.Generator) -> Market:
    """The market with the predictor and the Delta_2 that some pilot runs of it gave."""
    s, order = market.settings, len(market.book.predictor)
    moves, floored, events = [], 0.0, 0
    for _ in range(runs):
        path = market.run(rng)
        moves.append(price.micro_price_changes(market.write(s.first_date, path))[1])
        floored, events = floored + path.floored / runs, events + len(path.times)
    changes = np.concatenate(moves)
    if len(changes) < 50:
        raise InputError("the simulated price hardly moves: lower queue_size or lifetime, or raise rate or duration")
    weights = price.predictor(price.lagged_products(changes, order), order)
    squares = np.sum(price.surprise(changes, weights) ** 2)
    if s.lifetime:  # the book sets the rates
        variance = float(squares / (runs * s.duration))
    else:  # what one event brings hardly depends on how far the pilot's rates were from the planted ones
        variance = float(squares / events * both_sides(s.rate).sum())
    return Market(s, plant(s, variance), variance, market.book._replace(predictor=weights), floored)


def _clock_time(times: np.ndarray, s: SimulationSettings) -> np.ndarray:
    """From the model's time to the clock's, and to its tick. Activity is 1 + u_shape (3 x^2 - 1) / 2, x in ±1."""
    x = np.linspace(-1, 1, 1025)
    elapsed = (x + 1 + s.u_shape * (x**3 - x) / 2) * s.duration / 2
    clock = np.interp(times, elapsed, (x + 1) * s.duration / 2)
    np.rint(np.multiply(clock, 1e9, out=clock), out=clock)  # in place, as a day may be large
    if s.clock:
        clock -= clock % round(s.clock * 1e9)
    return np.minimum(np.divide(clock, 1e9, out=clock), s.duration, out=clock)
