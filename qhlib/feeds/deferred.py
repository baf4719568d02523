"""The depth of a busy day, rebuilt for the rows that are asked for instead of held for all of them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from qhlib.feeds.records import Depth
from qhlib.machine import trim_heap
from qhlib.market.coded import Coded
from qhlib.market.levels import Levels, Rebuilt

_ROWS = 1 << 17  # at a time


def deferred_levels(depth: Callable[..., Depth], steps: np.ndarray) -> list[Levels]:
    """The four arrays of the book after the given `steps` of a Flow. Only the two best levels are held."""
    levels = depth(steps[:1])[0].shape[1]
    held = [[Coded(len(steps)) for _ in range(min(levels, 2))] for _ in range(4)]
    for start in range(0, len(steps), _ROWS):
        rows = slice(start, start + _ROWS)
        for columns, values in zip(held, depth(steps[rows], 2), strict=True):
            for level, column in enumerate(columns):
                column[rows] = values[:, level]
        if start % (4 * _ROWS) == 0:
            trim_heap()  # or these arrays come to touch all the room that the day's rows left
    book = _Remembered(depth)
    return [Levels(Rebuilt(partial(book.lines, which), levels), steps, *held[which]) for which in range(4)]


class _Remembered:
    """The four arrays are asked for in turn, so the book after the latest steps is kept."""

    def __init__(self, depth: Callable[..., Depth]) -> None:
        self._depth = depth
        self._latest: tuple[np.ndarray, Sequence[np.ndarray]] | None = None

    def lines(self, which: int, steps: np.ndarray) -> np.ndarray:
        if self._latest is None or not np.array_equal(self._latest[0], steps):
            self._latest = None
            if (steps[1:] >= steps[:-1]).all():
                self._latest = steps, self._depth(steps)
            else:
                distinct, places = np.unique(steps, return_inverse=True)
                self._latest = steps, [values[places] for values in self._depth(distinct)]
        return self._latest[1][which]
