"""Events that share a timestamp, on a clock too coarse to tell them apart.

Left in place, ties are a spike of covariance at lag zero that no kernel on bins can match, and what is left of it
passes for feedback. Spread over their tick, they make a point process with the same counts in each tick, and so with
the same norms.
"""

from dataclasses import replace

import numpy as np

from qhlib.market.day import Day, Ties, clock_resolution
from qhlib.market.tape import slices

FEW_TIES = 0.02  # as a share of the events: these stay where they are
NARROWEST = 1e-5  # seconds over which ties are spread, so that the first lag bins can resolve them


def untied(day: Day) -> Day:
    """The Day with the events of each tick spread at random over that tick, in their order.

    A price change may have been caused by any event of its tick, so it goes at random into the next one. At the tick's
    very end it would mark the instant at which a burst of ties is sure to stop, and so seem to calm the book. The
    book's rows go into the next tick too, with the first price change of their stamp if there is one, so that no price
    change tells of a state that the book does not show yet.

    Call it in clock time, before any rescaling hides the ticks. The draws are seeded by the Day itself. A Day that has
    been through it is returned as it is.
    """
    times = day.event_times
    tied = int(np.count_nonzero(times[1:] == times[:-1]))
    if tied <= FEW_TIES * len(times) or tied == len(times) - 1:
        return day if day.ties else replace(day, ties=Ties(clock_resolution(times), tied, spread=False))
    tick = max(clock_resolution(times), _shortest_step(times), NARROWEST)
    draw = np.random.default_rng([len(times), tied]).random

    def tick_ends(starts: np.ndarray) -> np.ndarray:
        following = np.searchsorted(times, starts, side="right")
        return np.minimum(
            starts + tick, np.where(following < len(times), times.take(following, mode="clip"), day.duration)
        )

    def in_next_tick(stamps: np.ndarray) -> np.ndarray:
        return tick_ends(stamps) + tick * draw(len(stamps))

    price_times = np.minimum(np.sort(in_next_tick(day.price_times)), day.duration)
    event_times = np.empty(len(times))
    for some in slices(len(times)):
        event_times[some] = times[some] + draw(len(times[some])) * (tick_ends(times[some]) - times[some])
    event_times.sort()

    book = day.book
    if book is not None:
        opens_stamp, placed = np.append(True, book.times[1:] > book.times[:-1]), np.zeros(len(book.times))
        for some in slices(len(placed)):
            placed[some][opens_stamp[some]] = in_next_tick(book.times[some][opens_stamp[some]])
        stamps, first_moves = np.unique(day.price_times, return_index=True)
        rows = np.searchsorted(book.times, stamps)
        shared = book.times.take(rows, mode="clip") == stamps
        placed[rows[shared]] = price_times[first_moves[shared]]
        np.maximum.accumulate(placed, out=placed)  # the other rows of a stamp go with its first
        book = book._replace(times=np.minimum(placed, day.duration, out=placed))
    return replace(day, event_times=event_times, price_times=price_times, book=book, ties=Ties(tick, tied, spread=True))


def _shortest_step(times: np.ndarray) -> float:
    """The tick of a clock that is no power of ten, or has been rescaled: the shortest gap that is common."""
    gaps = (np.diff(times[some]) for some in slices(len(times), overlap=1))
    return float(f"{np.quantile(np.concatenate([each[each > 0] for each in gaps]), 0.01, overwrite_input=True):.3g}")
