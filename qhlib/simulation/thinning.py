"""Exact simulation of Eq. 1 by thinning, under a given price or one that the events make in a book."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qhlib.compiled import compiled
from qhlib.errors import InputError
from qhlib.simulation.activity import Activity, steady
from qhlib.simulation.model import Model, spectral_radius

REFILL = 0.01  # chance, at each event, that one level behind the best is drawn afresh
PAYBACK = 500  # orders over which sizes make up for large orders inside the spread, and keep their planted means
HEADROOM = 8  # a day with this many times the expected events has exploded
MOST_EVENTS = 20_000_000  # a day, on average


class Book(NamedTuple):
    """Queues that events move. An emptied queue moves the price, and the next limit order narrows the spread."""

    levels: int
    mean_sizes: np.ndarray  # (6,) of an order at the best
    queue_size: float
    opening_size: float
    predictor: np.ndarray  # of micro-price changes, whose surprises are fed back


_NO_BOOK = Book(0, np.ones(6), 1.0, 1.0, np.zeros(0))


@dataclass(frozen=True, eq=False)
class Path:
    """Simulated events. With a book, row 0 of `quotes` and `queues` is the open and row n + 1 follows event n."""

    times: np.ndarray
    types: np.ndarray
    sizes: np.ndarray
    quotes: np.ndarray  # (n + 1, 2): bid and ask, in ticks
    queues: np.ndarray  # (n + 1, 2, levels)
    floored: float  # share of the time in which some intensity was held at zero


def simulate(
    model: Model,
    duration: float,
    rng: np.random.Generator,
    variance: float,
    price: tuple[np.ndarray, np.ndarray] | Book,
    warm_up: float = 0.0,
    activity: Activity | None = None,
) -> Path:
    """Events from -`warm_up` (kept from 0) to `duration`. `price` is a Book, or the times and sizes of changes."""
    if (radius := spectral_radius(model.norms)) >= 1:
        raise InputError(f"the model is explosive: its spectral radius is {radius:.3f}, and must be below 1")
    book = price if isinstance(price, Book) else _NO_BOOK
    price_times, price_changes = (np.zeros(0), np.zeros(0)) if isinstance(price, Book) else price
    activity = activity or steady(-warm_up, duration)
    # What this day's own activity and price lead one to expect: a busy day or a huge jump is no explosion.
    variance = max(variance, price_changes @ price_changes / duration / activity.mean)
    expected = np.abs(model.rates(variance)).sum() * activity.mean * duration
    if expected > HEADROOM * MOST_EVENTS:
        raise InputError(f"a day would hold {expected:.2g} events: lower rate, day_spread or news, or raise tail")
    room = int(HEADROOM * min(expected, MOST_EVENTS)) + 100_000
    stops = np.concatenate([price_times, activity.edges[1:-1], [np.inf]])
    order = np.argsort(stops, kind="stable")
    levels = activity.levels[np.searchsorted(activity.edges[1:-1], np.append(-np.inf, stops[order]), side="right")]
    times, types = np.empty(room), np.empty(room, dtype=np.int8)
    rows = room + 1 if book.levels else 1
    sizes, quotes, queues = np.empty(rows), np.empty((rows, 2)), np.empty((rows, 2, book.levels))
    n, floored = _thin(
        model.decays,
        model.base,
        levels,
        np.ascontiguousarray(model.hawkes.transpose(1, 0, 2)),
        np.stack([model.linear, model.volatility, model.trend]),
        model.strength,
        stops[order],
        np.append(price_changes, np.zeros(len(activity.levels)))[order],
        book,
        -float(warm_up),
        float(duration),
        rng,
        (times, types, sizes, quotes, queues),
    )
    if n < 0:
        raise InputError(f"the market exploded, past {HEADROOM} times its expected events: weaken its feedback")
    return Path(times[:n], types[:n], sizes[:n], quotes[: n + 1], queues[: n + 1], floored / duration)


@compiled(fastmath={"reassoc", "contract", "nsz"})
def _thin(
    decays: np.ndarray,
    mean_base: np.ndarray,
    levels: np.ndarray,
    offspring: np.ndarray,
    feedback: np.ndarray,
    strength: np.ndarray,
    price_times: np.ndarray,
    price_changes: np.ndarray,
    book: Book,
    now: float,
    end: float,
    rng: np.random.Generator,
    out: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> tuple[int, float]:
    """Fill `out`; return the number of events (-1 if they do not fit) and the time spent floored."""
    times, types, sizes, quote_rows, queue_rows = out
    state = np.zeros((2, 6, len(decays)))  # the terms linear in dN, dP and dP^2; the trends
    factors, intensity = np.empty(len(decays)), np.empty(6)
    quotes, queues = np.array([0.0, 1.0]), np.full((2, book.levels), np.ceil(book.queue_size))
    surplus = np.zeros(6)  # volume so far, beyond the planted means
    past = np.zeros(len(book.predictor) + 1)  # micro-price changes, latest first
    micro, floored, n, made, next_price = 0.5, 0.0, 0, 0, 0
    base = mean_base * levels[0]
    bound = _advance(state, decays, 0.0, base, strength, factors, intensity)
    if book.levels:
        _record(quote_rows, queue_rows, 0, quotes, queues)
    while True:
        step = rng.standard_exponential() / bound if bound > 0 else np.inf
        outside = now + step >= price_times[next_price]
        if outside:
            step = price_times[next_price] - now
        now += step
        if not now <= end:
            return n, floored
        drawn = rng.random() * bound
        bound = _advance(state, decays, step, base, strength, factors, intensity)
        kind, negative = 0, False
        for i in range(6):
            negative |= intensity[i] < 0
            drawn -= max(intensity[i], 0.0)
            kind += drawn >= 0
        floored += step if negative and now > 0 else 0.0
        change = 0.0
        if outside:
            change = price_changes[next_price]
            next_price += 1
            for i in range(6):
                base[i] = mean_base[i] * levels[next_price]
        elif kind < 6:
            made += 1
            if made > 2 * len(times) or n == len(times):
                return -1, floored
            for i in range(6):
                for m in range(len(decays)):
                    state[0, i, m] += offspring[kind, i, m]
                    bound += max(offspring[kind, i, m], 0.0)
            times[n], types[n] = now, kind
            if book.levels:
                mid = quotes[0] + quotes[1]
                mean = max(book.mean_sizes[kind] - surplus[kind] / PAYBACK, 1.0)
                sizes[n] = _trade(kind, mean, quotes, queues, book, rng)
                surplus[kind] += sizes[n] - book.mean_sizes[kind]
                _record(quote_rows, queue_rows, n + (now >= 0), quotes, queues)
                if quotes[0] + quotes[1] != mid:
                    moved = quotes[0] + (quotes[1] - quotes[0]) * queues[0, 0] / (queues[0, 0] + queues[1, 0])
                    change = _surprise(moved - micro, past, book.predictor)
                    micro = moved
            n += now >= 0
        if outside or change != 0.0:
            for i in range(6):
                for m in range(len(decays)):
                    state[0, i, m] += change * (feedback[0, i, m] + change * feedback[1, i, m])
                    state[1, i, m] += change * feedback[2, i, m]
            bound = _advance(state, decays, 0.0, base, strength, factors, intensity)


@compiled(fastmath=True, inline="always")
def _advance(
    state: np.ndarray,
    decays: np.ndarray,
    step: float,
    base: np.ndarray,
    strength: np.ndarray,
    factors: np.ndarray,
    intensity: np.ndarray,
) -> float:
    """Let `step` seconds pass, set the intensities, and return a bound on their sum until the next jump."""
    for m in range(len(decays)):
        factors[m] = _fade(decays[m] * step)
    bound = 0.0
    for i in range(6):
        level = level_size = trend = trend_size = 0.0
        for m in range(len(decays)):
            x, z = state[0, i, m] * factors[m], state[1, i, m] * factors[m]
            state[0, i, m], state[1, i, m] = x, z
            level, level_size, trend, trend_size = level + x, level_size + abs(x), trend + z, trend_size + abs(z)
        intensity[i] = base[i] + level + strength[i] * trend**2
        # Terms of one sign only shrink, and the others may vanish.
        largest_trend = (trend_size + abs(trend)) / 2
        bound += max(base[i], 0.0) + (level_size + level) / 2 + max(strength[i], 0.0) * largest_trend**2
    return bound


@compiled(fastmath=True)
def _fade(x: float) -> float:
    """exp(-x) to within 1e-13, in arithmetic that the processor can do for several x at once."""
    y = -min(x, 64.0) / 256
    value = 1.0
    for k in range(7, 0, -1):
        value = 1 + value * y * (1 / k)
    for _ in range(8):
        value *= value
    return value


@compiled(inline="always")
def _trade(
    kind: int, mean: float, quotes: np.ndarray, queues: np.ndarray, book: Book, rng: np.random.Generator
) -> float:
    """Apply one event to the book, and return its size."""
    side, action = kind // 3, min(kind, 5 - kind)
    inward = 1.0 - 2.0 * side
    if rng.random() < REFILL:
        queues[int(2 * rng.random()), 1 + int((book.levels - 1) * rng.random())] = _depth(book.queue_size, rng)
    if action == 1 and quotes[1] - quotes[0] > 1:
        for level in range(book.levels - 1, 0, -1):
            queues[side, level] = queues[side, level - 1]
        queues[side, 1] = max(queues[side, 1], _depth(book.queue_size, rng))  # no longer the best, it refills
        quotes[side] += inward
        queues[side, 0] = _lots(book.opening_size, rng)
        return queues[side, 0]
    size = _lots(mean, rng)
    if action == 0:
        size = min(size, queues[side, 0])  # a cancellation stops at its own queue; a market order walks on
    queues[side, 0] += size if action == 1 else -size
    while queues[side, 0] <= 0:
        queues[side, 1] += queues[side, 0]
        for level in range(book.levels - 1):
            queues[side, level] = queues[side, level + 1]
        quotes[side] -= inward
        queues[side, book.levels - 1] = _depth(book.queue_size, rng)
    return size


@compiled(inline="always")
def _lots(mean: float, rng: np.random.Generator) -> float:
    """A whole number, at least 1, with this mean and an exponential tail."""
    return np.floor(1.0 + (mean - 1.0) * rng.standard_exponential() + rng.random())


@compiled()
def _depth(mean: float, rng: np.random.Generator) -> float:
    return np.ceil(mean * (rng.standard_exponential() + rng.standard_exponential()) / 2)


@compiled()
def _surprise(change: float, past: np.ndarray, weights: np.ndarray) -> float:
    expected = 0.0
    for k in range(len(weights) - 1, -1, -1):
        expected += weights[k] * past[k]
        past[k + 1] = past[k]
    past[0] = change
    return change - expected


@compiled(inline="always")
def _record(quote_rows: np.ndarray, queue_rows: np.ndarray, row: int, quotes: np.ndarray, queues: np.ndarray) -> None:
    for side in range(2):
        quote_rows[row, side] = quotes[side]
        for level in range(queues.shape[1]):
            queue_rows[row, side, level] = queues[side, level]
