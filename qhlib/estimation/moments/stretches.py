"""Which instants of a day are measured, and in which block and window. Times are int64 nanoseconds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qhlib.estimation.bins import to_nanoseconds
from qhlib.estimation.grids import Grids
from qhlib.market.day import Day
from qhlib.market.tape import slices

SILENCE = 10  # a gap this many times the longest of 99 gaps in 100, and longer than the cut-off, was not observed
HUGE = 4  # times outsize: such a change's burst of events is itself in the past for a second cut-off
EARLIER = 10  # ticks: on a coarse clock, the burst starts before the change is placed. This allows for rescaled time


class Stretch(NamedTuple):
    """The instants after `start`, up to and including `stop`."""

    start: int
    stop: int
    regular: bool  # no outsize price change lies within a cut-off before them


class Timeline:
    """A day's measured time: all of it but its silences, and the cut-off that follows the start and each silence.

    That cut-off serves only as history. Every lag bin then has the same, exact exposure.
    """

    def __init__(self, day: Day, grids: Grids) -> None:
        self.end, self.cutoff = int(to_nanoseconds(day.duration)), int(to_nanoseconds(grids.cutoff))
        self.silences = to_nanoseconds(silences(day, grids.cutoff))
        spans = np.concatenate([[0], self.silences.ravel(), [self.end]]).reshape(-1, 2) + np.array([self.cutoff, 0])
        self.spans = spans[spans[:, 0] < spans[:, 1]]
        sizes = np.abs(day.price_changes)
        outsize = sizes > grids.outsize
        times, huge = to_nanoseconds(day.price_times[outsize]), sizes[outsize] > HUGE * grids.outsize
        self.jumps = times - to_nanoseconds(EARLIER * grids.tick)
        self.forgotten = times + self.cutoff * np.where(huge, 2, 1)

    @property
    def measured(self) -> int:
        return int(np.diff(self.spans).sum())

    def divide(self, parts: int) -> np.ndarray:
        """(parts + 1,): instants from just before the day to its end, with equal measured time between neighbours."""
        inner = np.full(parts - 1, self.end)
        if len(self.spans):
            elapsed = np.cumsum(np.diff(self.spans))
            wanted = np.linspace(0, elapsed[-1], parts + 1)[1:-1].astype(np.int64)
            span = np.searchsorted(elapsed, wanted)
            inner = self.spans[span, 1] - (elapsed[span] - wanted)
        return np.concatenate([[-1], inner, [self.end]])

    def silent(self, start: int, stop: int) -> int:
        return int(np.diff(np.clip(self.silences, start, stop)).sum())

    def stretches(self, start: int, stop: int) -> Iterator[Stretch]:
        """The measured time between two instants, cut where an outsize price change enters or leaves the past."""
        for low, high in np.clip(self.spans, start, stop).tolist():
            near = (self.forgotten > low) & (self.jumps <= high)
            for jump, forgotten in zip(self.jumps[near].tolist(), self.forgotten[near].tolist(), strict=True):
                if low < jump - 1:
                    yield Stretch(low, jump - 1, regular=True)
                    low = jump - 1
                if low < (forgotten := min(forgotten, high)):
                    yield Stretch(low, forgotten, regular=False)
                    low = forgotten
            if low < high:
                yield Stretch(low, high, regular=True)


def silences(day: Day, cutoff: float) -> np.ndarray:
    """(k, 2) seconds: where events stop for far longer than the day's own gaps allow, as before a late start."""
    times, stride = day.event_times, max(1, (len(day.event_times) + 1) // 20_000)
    sample = np.sort(times[1::stride] - times[:-1:stride])
    sample = sample[sample > 0]
    if not len(times):
        return np.array([[0.0, day.duration]])[: int(day.duration > cutoff)]
    if len(sample) < 20:
        return np.zeros((0, 2))  # too few events to tell a silence from a gap
    longest = max(SILENCE * sample[min(int(0.99 * len(sample)), len(sample) - 4)], cutoff)
    parts = (times[some] for some in slices(len(times), overlap=1))
    found = []
    for marks in (np.array([0.0, times[0]]), *parts, np.array([times[-1], day.duration])):
        long = np.flatnonzero(np.diff(marks) > longest)
        found.append(np.column_stack([marks[long], marks[long + 1]]))
    return np.vstack(found)
