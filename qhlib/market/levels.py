"""One side's prices or sizes at every book row, without a copy of the deep levels for each row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qhlib.market.tape import Tape

SIDES = ("bid_prices", "bid_sizes", "ask_prices", "ask_sizes")


@dataclass(frozen=True, eq=False)
class Levels:
    """Stands for the (m, levels) float64 array `table[rows]`, with `best` as its first column if that is given.

    Most events change the best queue alone, so many rows share a line of the table. Indexing by rows, or by rows and
    levels, gives a float64 array of just those. `table` and `best` may have any type that holds their values exactly.
    """

    table: np.ndarray  # (k, levels)
    rows: np.ndarray  # (m,) integers
    best: np.ndarray | None = None  # (m,)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.table.shape[1]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, levels = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(levels, int) and levels == 0:
            first = self.table[:, 0][self.rows[rows]] if self.best is None else self.best[rows]
            return first.astype(np.float64, copy=False)
        values = self.table.take(self.rows[rows], axis=0).astype(np.float64, copy=False)
        if self.best is not None:
            values[..., 0] = self.best[rows]
        return values[..., levels]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


def expanded(tape: Tape) -> Tape:
    """The Tape with plain arrays in place of any Levels, as users get it."""
    arrays: dict[str, Any] = {name: np.asarray(getattr(tape, name)) for name in SIDES}
    return replace(tape, **arrays)


def narrowed(values: np.ndarray) -> np.ndarray:
    """A copy, in float32 if that changes no value."""
    narrow = values.astype(np.float32)
    return narrow if ((narrow == values) | np.isnan(narrow)).all() else values.copy()
