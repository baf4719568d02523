"""The state of the order book along a day, as far as the estimator holds it fixed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qhlib.market.coded import Coded
from qhlib.market.tape import Tape, kept_slices, slices

MANY_ROWS = 2_000_000  # a day, beyond which the rows that change nothing at the best are left out


class Book(NamedTuple):
    """A row for each change of the book. It holds from just after its time, so an event sees the book before it.

    The first axis of each array is the side: the bid, then the ask. They are float32, since a busy day has millions of
    rows. In a study such a day's are `Coded`, so read them only as `x[:, rows]`, for a limited number of rows.
    """

    times: np.ndarray  # (m,) seconds, in order
    quotes: np.ndarray  # (2, m): the best prices, in ticks from the day's first bid
    queues: np.ndarray  # (2, m): the volumes at those prices
    behind: np.ndarray | None  # (2, m): the volumes at the next levels, if the feed has them


def book_of(tape: Tape) -> Book | None:
    """The Tape's book, in clock time. None if it has no rows."""
    if not len(tape.book_times):
        return None
    kept = _at_the_best(tape) if len(tape.book_times) > MANY_ROWS else np.ones(len(tape.book_times), dtype=bool)
    prices, sizes = (tape.bid_prices, tape.ask_prices), (tape.bid_sizes, tape.ask_sizes)
    origin = tape.bid_prices[:1, 0]

    def both(sides: tuple[Any, Any], level: int, convert: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Any:
        columns: list[Any] = [getattr(side, ("best", "second")[level], None) for side in sides]
        if len(kept) > MANY_ROWS and all(isinstance(column, Coded) for column in columns):
            return Coded.stacked(columns, kept, lambda values: convert(values).astype(np.float32))
        values = np.empty((2, np.count_nonzero(kept)), np.float32)
        for rows, places in kept_slices(kept):
            for k, side in enumerate(sides):
                values[k, places] = convert(side[rows, level][kept[rows]])
        return values

    return Book(
        times=tape.book_times if kept.all() else tape.book_times[kept],
        quotes=both(prices, 0, lambda values: in_ticks(values - origin, tape.tick)),
        queues=both(sizes, 0),
        behind=both(sizes, 1) if tape.levels > 1 else None,
    )


def in_ticks(differences: np.ndarray, tick: float) -> np.ndarray:
    """Differences of prices, in ticks: without their rounding errors, but with any fractions of a tick."""
    return np.rint(differences / tick * 64) / 64


def _at_the_best(tape: Tape) -> np.ndarray:
    """Whether each row changes a best quote or queue."""
    changed = np.zeros(len(tape.book_times), dtype=bool)
    changed[0] = True
    for near in slices(len(changed), overlap=1):
        for values in (tape.bid_prices, tape.bid_sizes, tape.ask_prices, tape.ask_sizes):
            changed[near][1:] |= np.diff(values[near, 0]) != 0
    return changed
