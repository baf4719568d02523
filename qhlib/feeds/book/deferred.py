"""The depth of a busy day, rebuilt for the rows that are asked for instead of held for all of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from qhlib.feeds.records import Depth
from qhlib.machine import trim_heap

_ROWS = 1 << 17  # at a time


class Coded:
    """A long array of few distinct values, held as small codes. It is set and read in parts, as float64."""

    def __init__(self, length: int) -> None:
        self._codes, self._values = np.zeros(length, np.uint8), pd.Index([], dtype=float)

    @classmethod
    def of(cls, values: np.ndarray) -> "Coded":
        coded = cls(len(values))
        coded[:] = values
        return coded

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        if (new := self._values.get_indexer(distinct) < 0).any():
            self._values = self._values.append(pd.Index(distinct[new], dtype=float))
            self._codes = self._codes.astype(np.min_scalar_type(len(self._values)), copy=False)
        self._codes[rows] = self._values.get_indexer(distinct)[codes]

    def __getitem__(self, rows: Any) -> np.ndarray:
        return self._values.to_numpy()[self._codes[rows]]


class DeferredBook:
    """The book after the given `steps` of a Flow. Only its best level is held."""

    def __init__(self, depth: Callable[..., Depth], steps: np.ndarray) -> None:
        self._depth, self._steps = depth, steps
        self.shape = (len(steps), depth(steps[:1])[0].shape[1])
        self.best = [Coded(len(steps)) for _ in range(4)]
        for start in range(0, len(steps), _ROWS):
            for coded, values in zip(self.best, depth(steps[start : start + _ROWS], 1), strict=True):
                coded[start : start + _ROWS] = values[:, 0]
            if start % (4 * _ROWS) == 0:
                trim_heap()  # or these arrays come to touch all the room that the day's rows left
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
            return self._book.best[self._which][rows]
        values = self._book.at(rows)[self._which]
        return values[0, levels] if isinstance(rows, int | np.integer) else values[:, levels]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)
