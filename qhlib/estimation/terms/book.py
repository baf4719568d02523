"""The controls that hold the order book fixed.

Eq. 1 neglects the queues. But a long queue has more to cancel, a wide spread draws limit orders, and a price change is
the moment at which a queue is emptied or opened. So a fit of Eq. 1 alone credits past price changes with the mechanics
of the book. These columns take that part, in four sets:

    state     piecewise linear functions of each best queue, the spread, the imbalance and the depth behind
    activity  the queues and the spread, times the recent rate of events: news acts through the book too
    sizes     the recent events of each type, weighted by how much larger than usual they were
    age       how recently each best queue was opened or uncovered, and the orders that it has met since
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import ClassVar, NamedTuple, Self

import numpy as np

from qhlib.estimation.bins import Grid, to_nanoseconds
from qhlib.estimation.terms import memory
from qhlib.estimation.terms.term import Steps, StepTerm
from qhlib.market.day import Day
from qhlib.market.events import BOOK_EVENTS
from qhlib.market.tape import slices

SETS = ("state", "activity", "sizes", "age")
CONTROLS = ("none", *SETS[:-1], "book")  # the names of none of the sets, the first, the first two, ... and all
SIDES = ("bid", "ask")
SCALES = 5  # of the memories, from the first lag bin of the price to a third of the cut-off
SLOW = slice(2, None)  # the scales of the memories of events, whose faster part is left to phi
FORGOTTEN = 30  # times a memory's scale
MOVES_IN_A_CUTOFF, MOVES_IN_ALL = 5, 10_000  # of the quotes, at least, to tell one queue from the next
QUANTILES = 256  # that stand for a day's states
# Of a change in a queue, for up to so many book rows a day: see `python -m benchmarks.tolerance`.
TOLERANCES = {50_000: 0.0, 300_000: 0.1, 600_000: 0.25, np.inf: 0.5}

_QUEUE_KNOTS = (0, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1)  # quantiles
_SPREAD_KNOTS = (0, 0.25, 0.5, 0.75, 0.9, 0.98, 1)
_BEHIND_KNOTS = (0, 0.5, 0.98)
_IMBALANCE_KNOTS = (-1.0, -0.6, 0.0, 0.6, 1.0)


class States(NamedTuple):
    """Evenly spaced quantiles of what one day's events meet, and of their sizes."""

    rows: int
    moves: int  # of a best quote
    seconds: float
    queues: np.ndarray  # (QUANTILES,), both sides together
    spreads: np.ndarray
    behind: np.ndarray | None
    sizes: np.ndarray  # (types, QUANTILES)
    counts: np.ndarray  # (types,)


def states_of(day: Day) -> States | None:
    if day.book is None:
        return None
    book, rows = day.book, _some_of(len(day.book.times))
    events = _some_of(len(day.event_times))
    types, sizes = day.event_types[events], None if day.event_sizes is None else day.event_sizes[events]
    by_type = [np.zeros(0) if sizes is None else sizes[types == i] for i in range(len(day.types))]
    return States(
        rows=len(book.times),
        moves=sum(int(np.count_nonzero(np.diff(book.quotes[:, some]))) for some in slices(len(book.times), overlap=1)),
        seconds=day.duration,
        queues=_quantiles(book.queues[:, rows]),
        spreads=_quantiles(np.diff(book.quotes[:, rows], axis=0)),
        behind=None if book.behind is None else _quantiles(book.behind[:, rows]),
        sizes=np.array([_quantiles(each) for each in by_type]),
        counts=np.array([len(each) * events.step for each in by_type]),
    )


@dataclass(frozen=True)
class BookControls(StepTerm):
    """A column's label is its set, its variable, and then its knot or its time scale."""

    name: ClassVar[str] = "book"
    queue_knots: tuple[float, ...]
    spread_knots: tuple[float, ...]  # ticks
    behind_knots: tuple[float, ...]  # none if the feed has one level
    median_queue: float
    mean_state: tuple[float, float]  # of a queue and of the spread, each up to its last knot
    mean_sizes: tuple[float, ...]  # of each type; none if the types are not the book's
    scales: tuple[float, ...]  # seconds
    tolerance: float  # the relative change in a queue that waits for the next step, so that a busy day has fewer
    short_lived: bool  # whether queues are replaced often enough to tell what acts on one from what acts on any
    sets: tuple[str, ...] = SETS
    trades: bool = False  # whether a queue's market orders are known and remembered. A saved fit may not say

    @classmethod
    def suited_to(cls, days: Sequence[States], prices: Grid) -> Self:
        """With knots at quantiles of the states that the days have, so that each column has data behind it."""
        rows = np.array([day.rows for day in days])
        weights = np.repeat(rows, QUANTILES)

        def knots(by_day: Sequence[np.ndarray], shares: Sequence[float], step: float = 0.0) -> tuple[float, ...]:
            """At least two. A `step` above the lowest is always one."""
            inner = np.clip(shares, 0.5 / QUANTILES, 1 - 0.5 / QUANTILES)
            found = np.quantile(np.concatenate(by_day), inner, weights=weights, method="inverted_cdf").tolist()
            distinct = sorted({*found, found[0] + step})
            return tuple(distinct) if len(distinct) > 1 else (found[0], 2 * found[0] or 1.0)

        queues, spreads = [day.queues for day in days], [day.spreads for day in days]
        behind = [day.behind for day in days if day.behind is not None]
        queue_knots, spread_knots = knots(queues, _QUEUE_KNOTS), knots(spreads, _SPREAD_KNOTS, step=1.0)
        moves, cutoffs = sum(day.moves for day in days), sum(day.seconds for day in days) / prices.bounds[-1]
        # A queue that keeps close to its median would seldom pass the full tolerance, and would not be held fixed.
        median, (low, high) = knots(queues, [0.5])[0], knots(queues, [0.25, 0.75])
        variability = min(1.0, (high - low) / (median or 1.0))
        mean_sizes = _mean_sizes(days)
        return cls(
            queue_knots=queue_knots,
            spread_knots=spread_knots,
            behind_knots=knots(behind, _BEHIND_KNOTS) if len(behind) == len(days) else (),
            median_queue=median,
            mean_state=(_capped_mean(queues, rows, queue_knots[-1]), _capped_mean(spreads, rows, spread_knots[-1])),
            mean_sizes=mean_sizes,
            scales=tuple(np.geomspace(prices.bounds[1], prices.bounds[-1] / 3, SCALES).tolist()),
            tolerance=variability * next(each for most, each in TOLERANCES.items() if np.median(rows) <= most),
            short_lived=moves >= max(MOVES_IN_ALL, MOVES_IN_A_CUTOFF * cutoffs),
            trades=bool(mean_sizes),
        )

    @cached_property
    def columns(self) -> list[tuple[str, str, float]]:  # type: ignore[override]
        ramps = [("state", variable, knot) for variable, knots in self.knots.items() for knot in knots[1:]]
        young = [f"{side} {kind}" for side in SIDES for kind in memory.OF_A_QUEUE[:2]]
        flows = [f"{side} {kind}" for side in SIDES for kind in memory.OF_A_QUEUE[self._flows]]
        labels = [
            *ramps,
            *product(["activity"], [*SIDES, "spread"], self.scales[1:]),
            *product(["sizes"], BOOK_EVENTS.names if self.mean_sizes else (), self.scales[SLOW]),
            *product(["age"], young, self.scales),
            *product(["age"], [f"{name} size" for name in young], self.scales[1:]),
            *product(["age"], flows, self.scales[SLOW]),
        ]
        return [label for label in labels if label[0] in self.sets]

    @property
    def knots(self) -> dict[str, tuple[float, ...]]:
        """Of each variable of the state. A column is a *ramp*, which rises from 0 at one knot to 1 at the next."""
        queues = dict.fromkeys(SIDES, self.queue_knots)
        behind = {f"behind the {side}": self.behind_knots for side in SIDES if self.behind_knots}
        return {**queues, "spread": self.spread_knots, "imbalance": _IMBALANCE_KNOTS, **behind}

    @property
    def _flows(self) -> slice:
        """Which memories of the orders that join and leave are columns.

        Those of the present queue take the cancellations of fleeting orders out of phi. But where a queue lasts, they
        all but repeat the lags of events, and would leave phi undetermined. There, those of earlier queues stand in.
        """
        return slice(2, 5 if self.trades else 4) if self.short_lived else slice(5, 7)

    def applies_to(self, day: Day) -> bool:
        return day.book is not None and (day.book.behind is not None or not self.behind_knots)

    def steps(self, day: Day, start: int, stop: int) -> Steps:
        book = day.book
        assert book is not None
        waits = self.scales[0], (self.scales[1] * self.scales[2]) ** 0.5
        updates = memory.Updates(self.tolerance, self.queue_knots[1], *waits)
        times = memory.step_times(book, updates, start * 1e-9 - FORGOTTEN * self.scales[-1], stop * 1e-9 + 1e-6)
        memories = memory.Memories(day, times, self.scales, self.mean_sizes)

        def at(steps: np.ndarray) -> np.ndarray:
            rows, of_queues, activity, sizes = memories.at(steps)
            queues = book.queues[:, rows].astype(float)
            spread = np.diff(book.quotes[:, rows], axis=0)[0].astype(float)
            imbalance = (queues[0] - queues[1]) / np.maximum(queues[0] + queues[1], 1e-30)
            behind = book.behind[:, rows] if book.behind is not None else ()
            state = zip((*queues, spread, imbalance, *behind), self.knots.values(), strict=False)

            mean_queue, mean_spread = self.mean_state
            relative = np.minimum(queues, self.queue_knots[-1]) / mean_queue
            unusual = np.vstack([relative - 1, np.minimum(spread, self.spread_knots[-1]) / mean_spread - 1])
            young, flows = of_queues[:, :2], of_queues[:, self._flows]
            parts = [
                *(ramps(values, knots) for values, knots in state),
                unusual[:, None] * activity[1:],
                sizes[: len(self.mean_sizes), SLOW],
                young,
                young[:, :, 1:] * relative[:, None, None],
                flows[:, :, SLOW],
            ]
            values = np.empty((len(rows), sum(part.size for part in parts) // len(rows))).T  # as the sums read them
            return np.concatenate([part.reshape(-1, len(rows)) for part in parts], out=values)[: len(self.columns)]

        return Steps(to_nanoseconds(times), at)


def ramps(values: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """(len(knots) - 1, n): how far each value has gone from one knot to the next, from 0 to 1."""
    edges = np.array(knots)[:, None]
    return np.clip((values - edges[:-1]) / np.diff(edges, axis=0), 0, 1)


def _some_of(count: int) -> slice:
    return slice(0, count, max(1, count // 20_000))


def _quantiles(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values, axis=None) if values.size else np.zeros(1)
    return ordered[((np.arange(QUANTILES) + 0.5) / QUANTILES * len(ordered)).astype(int)].astype(np.float32)


def _capped_mean(by_day: Sequence[np.ndarray] | np.ndarray, weights: np.ndarray, cap: float) -> float:
    return float(np.average(np.minimum(by_day, cap, dtype=float).mean(axis=1), weights=weights + 1e-9)) or 1.0


def _mean_sizes(days: Sequence[States]) -> tuple[float, ...]:
    """For each type, the m that is the mean of min(size, LARGEST_SIZE m). Then the memories of sizes have mean zero."""
    if len(days[0].counts) != len(BOOK_EVENTS):
        return ()
    means = []
    for i in range(len(BOOK_EVENTS)):
        sizes, counts, mean = (
            np.array([day.sizes[i] for day in days]),
            np.array([day.counts[i] for day in days]),
            np.inf,
        )
        for _ in range(20):
            mean = _capped_mean(sizes, counts, memory.LARGEST_SIZE * mean)
        means.append(mean)
    return tuple(means)
