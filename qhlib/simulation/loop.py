"""The compiled loop of the simulator: Ogata's thinning, and the queues that events move.

It allocates nothing. All that it remembers is in a State, so it can stop when its Rows are full and go on later.
"""

from typing import NamedTuple

import numba
import numpy as np

from qhlib.compiled import compiled
from qhlib.simulation.lanes import scale_row

EMPTY = 0.001  # the book has emptied when the drain leaves this share of the volume behind the best
DRAIN_STEP = 0.5  # seconds between reviews of the levels behind the best
REFILL = 0.01  # chance, at each event, that one level behind the best is drawn afresh
PAYBACK = 500  # orders over which sizes make up for large orders inside the spread, and keep their planted means

# Without reference counts, which cost time at each call and are of no use where nothing is allocated.
_OPTIONS = {"_nrt": False, "fastmath": {"reassoc", "contract", "nsz"}}
_HELPER = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}


class Book(NamedTuple):
    """Queues that events move. An emptied queue moves the price, and the next limit order narrows the spread."""

    levels: int
    mean_sizes: np.ndarray  # (6,) of an order at the best
    queue_size: float
    opening_size: float
    predictor: np.ndarray  # of micro-price changes, whose surprises are fed back
    pull: float = 0.0  # chance that a lot behind the best is cancelled, for each lot that feedback takes from the best
    recovery: float = 1.0  # seconds
    fill: float = 1.0  # the share of their volume that the levels behind the best start with
    comeback: float = 1.0  # of the volume drained from a level, the share that returns when it becomes the best


class Kernels(NamedTuple):
    """A Model, laid out for the loop. The last axis holds the amplitudes of exp(-decays t), padded to whole LANES."""

    decays: np.ndarray  # (M,)
    base: np.ndarray  # (6,)
    offspring: np.ndarray  # (6, 6 M): what an event of each type adds to `State.terms`
    rise: np.ndarray  # (6,): and, at most, to the total intensity
    linear: np.ndarray  # (6, M)
    volatility: np.ndarray  # (6, M)
    trends: np.ndarray  # (shapes, M): the distinct Z
    shape: np.ndarray  # (6,): which of them each type has
    strength: np.ndarray  # (6,)
    volatility_outflow: np.ndarray  # (M,): the net volume that dP^2 takes from one side of the book
    trend_outflow: np.ndarray  # (shapes,): the same for each square trend


class Stops(NamedTuple):
    """The instants at which something happens that is not an event. The last is at infinity."""

    times: np.ndarray
    changes: np.ndarray  # of an outside price
    levels: np.ndarray  # of activity, up to each stop


SCALARS = np.dtype(
    [
        ("now", "f8"),
        ("bound", "f8"),  # on the total intensity, until the next jump
        ("stop", "i8"),  # the next one
        ("micro", "f8"),  # the micro-price when the mid-price last moved
        ("floored", "f8"),  # seconds in which some intensity was held at zero
        ("reviewed", "f8"),  # when the drain last acted
        ("fill", "f8"),  # the share of their volume that the drain leaves in the levels behind the best
        ("emptied", "f8"),  # when the book first did
    ]
)


class State(NamedTuple):
    scalars: np.ndarray  # (1,) of SCALARS
    terms: np.ndarray  # (6, M): the parts of each intensity that are linear in dN, dP and dP^2
    flat: np.ndarray  # (6 M,): the same memory
    trends: np.ndarray  # (shapes, M)
    outflow: np.ndarray  # (M,): that due to volatility, as it will be at the next review
    quotes: np.ndarray  # (2,): bid and ask, in ticks
    queues: np.ndarray  # (2, levels); behind the best, as they would be without the drain
    surplus: np.ndarray  # (6,): volume so far, beyond the planted means
    past: np.ndarray  # micro-price changes, latest first
    factors: np.ndarray  # (M,), scratch
    squares: np.ndarray  # (2, shapes): each square trend, and a bound on it until the next jump
    intensity: np.ndarray  # (6,), before the floor at zero


class Rows(NamedTuple):
    """Events and the book after each. A whole book is stored only when more than a best queue has changed."""

    times: np.ndarray  # (n,)
    types: np.ndarray
    sizes: np.ndarray
    best: np.ndarray  # (n, 2): volumes at the bid and the ask
    books: np.ndarray  # (n,): indices into the two below
    quotes: np.ndarray  # (k, 2): bid and ask, in ticks
    queues: np.ndarray  # (k, 2, levels)


@compiled(**_OPTIONS, locals={"kind": numba.int64, "books": numba.int64})  # else helpers compile twice
def thin(
    kernels: Kernels, stops: Stops, book: Book, state: State, end: float, rng: np.random.Generator, out: Rows
) -> tuple[int, int]:
    """Go on until `end`, or until `out` is full. Returns how many events and how many books it has written."""
    s, terms, quotes, queues = state.scalars[0], state.flat, state.quotes, state.queues
    now, bound, n, books, stale = s.now, s.bound, 0, 0, True
    while n < len(out.times):
        step = rng.standard_exponential() / bound if bound > 0 else np.inf
        stopped = now + step >= stops.times[s.stop]
        if stopped:
            step = stops.times[s.stop] - now
        while book.pull and s.reviewed + DRAIN_STEP <= min(now + step, end):
            _drain(kernels, book, state, now)
            stale = True
        now += step
        if not now <= end:
            break
        drawn = rng.random() * bound
        bound = _advance(kernels, state, step, stops.levels[s.stop])
        kind, negative = 0, False
        for i in range(6):
            negative |= state.intensity[i] < 0
            drawn -= max(state.intensity[i], 0.0)
            kind += drawn >= 0
        if negative and now > 0:
            s.floored += step
        change = 0.0
        if stopped:
            change = stops.changes[s.stop]
            s.stop += 1
        elif kind < 6:
            for m in range(len(terms)):
                terms[m] += kernels.offspring[kind, m]
            bound += kernels.rise[kind]
            out.times[n], out.types[n] = now, kind
            if book.levels:
                mid = quotes[0] + quotes[1]
                out.sizes[n], refilled = _trade(kind, book, state, rng)
                moved = quotes[0] + quotes[1] != mid
                if moved:
                    change = _surprise(state, book.predictor)
                if moved or refilled or stale:
                    _record(out, books, state)
                    books, stale = books + 1, False
                out.best[n, 0], out.best[n, 1], out.books[n] = queues[0, 0], queues[1, 0], books - 1
            n += 1
        if stopped or change != 0.0:
            _feed_back(kernels, state, change, max(s.reviewed + DRAIN_STEP - now, 0.0))
            bound = _advance(kernels, state, 0.0, stops.levels[s.stop])
    s.now, s.bound = now, bound
    return n, books


@compiled(**_HELPER)
def _advance(kernels: Kernels, state: State, step: float, activity: float) -> float:
    """Let `step` seconds pass, set the intensities, and return a bound on their sum until the next jump.

    The bound holds because terms of one sign only shrink, and the others may vanish.
    """
    factors, squares = state.factors, state.squares
    for m in range(len(factors)):
        factors[m] = _fade(kernels.decays[m] * step)
    for shape in range(len(state.trends)):
        trend, size = scale_row(state.trends, shape, factors)
        squares[0, shape], squares[1, shape] = trend * trend, (size + abs(trend)) * (size + abs(trend)) / 4
    bound = 0.0
    for i in range(6):
        level, size = scale_row(state.terms, i, factors)
        base, strength, shape = kernels.base[i] * activity, kernels.strength[i], kernels.shape[i]
        state.intensity[i] = base + level + strength * squares[0, shape]
        bound += max(base, 0.0) + (size + level) / 2 + max(strength, 0.0) * squares[1, shape]
    return bound


@compiled(**_HELPER | {"fastmath": True})
def _fade(x: float) -> float:
    """exp(-x) to within 1e-13, in arithmetic that the processor can do for several x at once."""
    y = -min(x, 64.0) / 256
    value = 1.0
    for k in range(7, 0, -1):
        value = 1 + value * y * (1 / k)
    for _ in range(8):
        value *= value
    return value


@compiled(**_HELPER)
def _feed_back(kernels: Kernels, state: State, change: float, until_review: float) -> None:
    """Add a price change to all that remembers one."""
    for m in range(len(kernels.decays)):
        for i in range(6):
            state.terms[i, m] += change * (kernels.linear[i, m] + change * kernels.volatility[i, m])
        for shape in range(len(state.trends)):
            state.trends[shape, m] += change * kernels.trends[shape, m]
        state.outflow[m] += change * change * kernels.volatility_outflow[m] * _fade(kernels.decays[m] * until_review)


@compiled(**_HELPER)
def _trade(kind: int, book: Book, state: State, rng: np.random.Generator) -> tuple[float, bool]:
    """Apply one event to the book. Returns its size, and whether a level behind the best was drawn afresh."""
    quotes, queues, depth, fill = state.quotes, state.queues, book.queue_size, state.scalars[0].fill
    side, action, last = kind // 3, min(kind, 5 - kind), book.levels - 1
    inward = 1.0 - 2.0 * side
    refilled = rng.random() < REFILL
    if refilled:
        queues[int(2 * rng.random()), 1 + int(last * rng.random())] = _depth(depth, rng)
    if action == 1 and quotes[1] - quotes[0] > 1:
        for level in range(last, 0, -1):
            queues[side, level] = queues[side, level - 1]
        queues[side, 1] = max(queues[side, 1], _depth(depth, rng))  # no longer the best, it refills
        quotes[side] += inward
        size = queues[side, 0] = _lots(book.opening_size, rng)
    else:
        size = _lots(max(book.mean_sizes[kind] - state.surplus[kind] / PAYBACK, 1.0), rng)
        if action == 0:
            size = min(size, queues[side, 0])  # a cancellation stops at its own queue; a market order walks on
        queues[side, 0] += size if action == 1 else -size
        while queues[side, 0] <= 0:
            queues[side, 1] = _share(queues[side, 1], fill + book.comeback * (1 - fill)) + queues[side, 0]
            for level in range(last):
                queues[side, level] = queues[side, level + 1]
            quotes[side] -= inward
            queues[side, last] = _depth(depth, rng)
    state.surplus[kind] += size - book.mean_sizes[kind]
    return size, refilled


@compiled(**_HELPER)
def _drain(kernels: Kernels, book: Book, state: State, now: float) -> None:
    """Let the feedback act on the levels behind the best, up to the next review. Nothing jumps from `now` until then.

    With J the net volume a second that quadratic feedback takes from a best queue (as in Eq. 13, with the sign
    reversed), the share f of their volume that is left follows

        df/dt = (1 - f) / recovery - pull J f        (without the last f while J < 0).

    Cancellations take from a level in proportion to what it holds, and limit orders do not.

    A review is not one of the Stops. Thinning that starts afresh so often magnifies rounding errors, until two
    processors give different days.
    """
    s, outflow = state.scalars[0], 0.0
    s.reviewed += DRAIN_STEP
    for shape in range(len(state.trends)):
        trend = 0.0
        for m in range(len(kernels.decays)):
            trend += state.trends[shape, m] * _fade(kernels.decays[m] * (s.reviewed - now))
        outflow += kernels.trend_outflow[shape] * trend * trend
    for m in range(len(state.outflow)):
        outflow += state.outflow[m]
        state.outflow[m] *= _fade(kernels.decays[m] * DRAIN_STEP)
    pull = book.pull * outflow
    arriving, leaving = 1 / book.recovery + max(-pull, 0.0), 1 / book.recovery + max(pull, 0.0)
    kept = _fade(leaving * DRAIN_STEP)
    s.fill = kept * s.fill + (1 - kept) * arriving / leaving
    if s.fill < EMPTY:
        s.emptied = min(s.emptied, s.reviewed)


@compiled(**_HELPER)
def _lots(mean: float, rng: np.random.Generator) -> float:
    """A whole number, at least 1, with this mean and an exponential tail."""
    return np.floor(1.0 + max(mean - 1.0, 0.0) * rng.standard_exponential() + rng.random())


@compiled(**_HELPER)
def _share(lots: float, share: float) -> float:
    """That share of the lots, rounded up.

    A share such as 1/7 often gives a whole number. Its last bit differs between processors and must not add a lot,
    or the rest of the day would differ too.
    """
    return np.ceil(lots * share * (1 - 1e-9))


@compiled(**_HELPER)
def _depth(mean: float, rng: np.random.Generator) -> float:
    return np.ceil(mean * (rng.standard_exponential() + rng.standard_exponential()) / 2)


@compiled(**_HELPER)
def _surprise(state: State, weights: np.ndarray) -> float:
    """Read the micro-price (Eq. 5), and return its change less what the changes before predicted (Eq. 6)."""
    s, quotes, queues, past = state.scalars[0], state.quotes, state.queues, state.past
    micro = quotes[0] + (quotes[1] - quotes[0]) * queues[0, 0] / (queues[0, 0] + queues[1, 0])
    expected = 0.0
    for k in range(len(weights) - 1, -1, -1):
        expected += weights[k] * past[k]
        past[k + 1] = past[k]
    past[0], s.micro = micro - s.micro, micro
    return past[0] - expected


@compiled(**_HELPER)
def _record(out: Rows, index: int, state: State) -> None:
    for side in range(2):
        out.quotes[index, side] = state.quotes[side]
        out.queues[index, side, 0] = state.queues[side, 0]
        for level in range(1, state.queues.shape[1]):
            out.queues[index, side, level] = _share(state.queues[side, level], state.scalars[0].fill)
