"""Error bars from sums that add up: leave out each block of the data in turn (the jackknife)."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Self, TypeVar

import numpy as np
from scipy.special import stdtrit

ENOUGH_BLOCKS = 20
FEWEST_BLOCKS = 5
MOST_BLOCKS = 40


@dataclasses.dataclass(frozen=True, eq=False)
class Additive:
    """A dataclass of sums over time, so that the sums of two stretches are the sum of their sums."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*(mine + theirs for mine, theirs in zip(self._values(), other._values(), strict=True)))

    def _values(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in dataclasses.fields(self)]


A = TypeVar("A", bound=Additive)


def blocks_per_day(durations: Sequence[float], cutoff: float) -> list[int]:
    """One, when days are many. Else as many as make ENOUGH_BLOCKS, each three cut-offs long if the data allows."""
    if len(durations) >= ENOUGH_BLOCKS:
        return [1] * len(durations)
    usable = [max(duration - cutoff, 0.0) for duration in durations]
    length = min(max(sum(usable) / ENOUGH_BLOCKS, 3 * cutoff), sum(usable) / FEWEST_BLOCKS)
    return [max(1, round(seconds / length)) if length else 1 for seconds in usable]


def grouped(blocks: Iterable[A], count: int, most: int = MOST_BLOCKS) -> list[A]:
    """Add up `count` blocks, as they arrive, into at `most` so many runs of neighbours."""
    groups = math.ceil(count / math.ceil(count / most))
    runs = itertools.groupby(enumerate(blocks), key=lambda item: item[0] * groups // count)
    return [total(block for _, block in run) for _, run in runs]


def total(blocks: Iterable[A]) -> A:
    rest = iter(blocks)
    return sum(rest, next(rest))


def leave_one_out(blocks: Sequence[A]) -> list[A]:
    """The total without each block. Nothing is subtracted, so a sum that should be zero is exactly zero."""
    if len(blocks) < 2:
        return []
    before = list(itertools.accumulate(blocks[:-1]))
    after = list(itertools.accumulate(blocks[:0:-1]))[::-1]
    return [after[0], *(head + tail for head, tail in zip(before, after[1:], strict=False)), before[-1]]


def samples(blocks: Sequence[A]) -> list[A]:
    """The total, followed by its leave-one-out replicates."""
    return [total(blocks), *leave_one_out(blocks)]


def deviations(replicates: np.ndarray) -> np.ndarray:
    """Leave-one-out estimates (first axis), centred and scaled so that each is like one draw of the sampling error."""
    return (replicates - replicates.mean(axis=0)) * np.sqrt(len(replicates) - 1)


def interval(estimate: np.ndarray | float, replicates: Sequence | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 95% interval: the estimate ± Student's t times the jackknife standard error. NaN without replicates."""
    half = np.nan
    if len(replicates):
        error = np.sqrt(np.mean(deviations(np.asarray(replicates)) ** 2, axis=0))
        half = stdtrit(len(replicates) - 1, 0.975) * error
    return np.asarray(estimate - half), np.asarray(estimate + half)
