"""The depth of a busy day, rebuilt for the rows that are asked for instead of held for all of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qhlib.feeds.records import Depth
from qhlib.market.levels import narrowed

_ROWS = 1 << 19  # at a time


class DeferredBook:
    """The book after the given `steps` of a Flow. Only its best level is held."""

    def __init__(self, depth: Callable[..., Depth], steps: np.ndarray) -> None:
        self._depth, self._steps = depth, steps
        self.shape = (len(steps), depth(steps[:1])[0].shape[1])
        parts = [[narrowed(each[:, 0]) for each in depth(steps[k : k + _ROWS], 1)] for k in range(0, len(steps), _ROWS)]
        self.best = [np.concatenate([part.pop(0) for part in parts]) for _ in range(4)]
        self._latest: tuple[np.ndarray, Depth] | None = None

    def at(self, rows: Any) -> Depth:
        """Every level of these rows. The four arrays are asked for in turn, so the latest rows are remembered."""
        steps = np.atleast_1d(self._steps[rows])
        if self._latest is None or not np.array_equal(self._latest[0], steps):
            self._latest = None
            if (steps[1:] >= steps[:-1]).all():
                book = self._depth(steps)
            else:
                distinct, places = np.unique(steps, return_inverse=True)
                bids, bid_sizes, asks, ask_sizes = (values[places] for values in self._depth(distinct))
                book = bids, bid_sizes, asks, ask_sizes
            self._latest = steps, book
        return self._latest[1]


class DeferredLevels:
    """Stands for one of the four (rows, levels) arrays of a Tape, as `market.levels.Levels` does."""

    def __init__(self, book: DeferredBook, which: int) -> None:
        self._book, self._which, self.shape = book, which, book.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, levels = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(levels, int) and levels == 0:
            return self._book.best[self._which][rows].astype(np.float64, copy=False)
        values = self._book.at(rows)[self._which]
        return values[0, levels] if isinstance(rows, int | np.integer) else values[:, levels]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)
