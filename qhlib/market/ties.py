"""Events that share a timestamp, on a clock too coarse to tell them apart.

Left in place, ties are a spike of covariance at lag zero that no kernel on bins can match, and what is left of it
passes for feedback. Spread over their tick, they make a point process with the same counts in each tick, and so with
the same norms.
"""

from dataclasses import replace

import numpy as np

from qhlib.market.day import Day, Ties, clock_resolution

FEW_TIES = 0.02  # as a share of the events: these stay where they are
NARROWEST = 1e-5  # seconds over which ties are spread, so that the first lag bins can resolve them


def untied(day: Day) -> Day:
    """The Day with the events of each tick spread at random over that tick, in their order.

    A price change may have been caused by any event of its tick, so it goes at random into the next one. At the tick's
    very end it would mark the instant at which a burst of ties is sure to stop, and so seem to calm the book.

    Call it in clock time, before any rescaling hides the ticks. The draws are seeded by the Day itself. A Day that has
    been through it is returned as it is.
    """
    times = day.event_times
    tied = int(np.count_nonzero(times[1:] == times[:-1]))
    if tied <= FEW_TIES * len(times) or tied == len(times) - 1:
        return day if day.ties else replace(day, ties=Ties(clock_resolution(times), tied, spread=False))
    tick = max(clock_resolution(times), _shortest_step(np.diff(times)), NARROWEST)
    stamps = np.append(times, day.duration)

    def tick_ends(starts: np.ndarray) -> np.ndarray:
        following = np.minimum(np.searchsorted(stamps, starts, side="right"), len(times))
        return np.minimum(starts + tick, stamps[following])

    draw = np.random.default_rng([len(times), tied]).random
    price_times = tick_ends(day.price_times) + tick * draw(len(day.price_times))
    return replace(
        day,
        event_times=np.sort(times + draw(len(times)) * (tick_ends(times) - times)),
        price_times=np.minimum(np.sort(price_times), day.duration),
        ties=Ties(tick, tied, spread=True),
    )


def _shortest_step(gaps: np.ndarray) -> float:
    """The tick of a clock that is no power of ten, or has been rescaled: the shortest gap that is common."""
    return float(f"{np.quantile(gaps[gaps > 0], 0.01):.3g}")
