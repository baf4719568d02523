"""Small markets that several tests share, each made once."""

import datetime as dt
import functools

import numpy as np

import qhlib
from qhlib.market.tape import Tape
from qhlib.simulation.book import build_market
from qhlib.simulation.settings import SimulationSettings

CUTOFF = 20.0
SMALL = {
    "days": 20,
    "duration": 5000,
    "memory": CUTOFF,
    "hawkes_scale": 0.05,
    "price_scale": 0.5,
    "queue_size": 200,
    "opening_size": 90,
    "trace_ratio": (0.12, 0.12, 0.12),
    "linear_ratio": (0.1, 0.1, 0.1),
}
NO_FEEDBACK = {"trace_ratio": (0, 0, 0), "linear_ratio": (0, 0, 0)}
MARKETS = {
    "linear": {"price": "outside", **NO_FEEDBACK},
    "outside": {"price": "outside", "clustering": 0.2},
    "book": {},
}


@functools.cache
def market(name):
    return build_market(SimulationSettings(**SMALL | MARKETS[name]))


@functools.cache
def days(name):
    return market(name).days()


@functools.cache
def fit(name, method, smooth=False):
    return fit(name, method).smoothed() if smooth else qhlib.calibrate(days(name), method, CUTOFF)


def number(summary, quantity, event="all"):
    """The row of a quantity, at the longest cut-off."""
    rows = summary[(summary.quantity == quantity) & (summary.event == event)]
    return rows.sort_values("cutoff").iloc[-1]


def random_day(rng, duration=30.0, events=300, changes=40, clock=None):
    """Bursts of events and unrelated price changes, on a lattice if a `clock` is given."""
    times = rng.choice(rng.uniform(0, duration, events // 4 + 1), events) + rng.exponential(0.02, events)
    times, price_times = np.minimum(times, duration), rng.uniform(0, duration, changes)
    if clock:
        times, price_times = np.floor(times / clock) * clock, np.floor(price_times / clock) * clock
    return qhlib.Day(
        duration=duration,
        event_times=np.sort(times),
        event_types=rng.integers(0, 6, events),
        event_sizes=rng.integers(1, 20, events),
        price_times=np.sort(price_times),
        price_changes=rng.normal(0.1, 1, changes),
    )


def tape(book_times, bids, asks, bid_sizes, ask_sizes, duration, spans=None, event_times=()):
    """A Tape with a tick of 1, from one level (vectors) or several (matrices)."""
    columns = [np.array(x, dtype=float).reshape(len(book_times), -1) for x in (bids, bid_sizes, asks, ask_sizes)]
    spans = np.array(spans or [[0, duration]], dtype=float)
    events = np.array(event_times, dtype=float), np.zeros(len(event_times), np.int8), np.ones(len(event_times))
    return Tape(dt.date(2025, 3, 10), 0, duration, 1.0, spans, *events, np.array(book_times, dtype=float), *columns)
