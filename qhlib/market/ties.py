"""Events that share a timestamp, on a clock too coarse to tell them apart."""

from dataclasses import replace

import numpy as np

from qhlib.market.day import Day, Ties, clock_resolution


def untied(day: Day) -> Day:
    """The Day with the events of each tick of its clock spread over that tick, in their order.

    Call it in clock time, before any rescaling hides the ticks. A Day that has been through it is returned as it is.
    """
    if day.ties is not None:
        return day
    tied = int(np.count_nonzero(np.diff(day.event_times) == 0))
    return replace(day, ties=Ties(clock_resolution(day.event_times), tied))
