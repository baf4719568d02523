"""Long arrays of few distinct values, as the prices and the sizes of a busy day are."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from qhlib.market.tape import kept_slices


class Coded:
    """An array that is held as small codes into a table of its values. It is set and read in parts."""

    def __init__(self, length: int) -> None:
        self._codes: np.ndarray = np.zeros(length, np.uint8)
        self._values = pd.Index([], dtype=float)

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        coded = cls(len(values))
        coded[:] = values
        return coded

    @classmethod
    def stacked(cls, columns: Sequence[Self], kept: np.ndarray, convert: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Stands for `np.array([convert(column[kept]) for column in columns])`, where `kept` is a mask."""
        tables = [convert(column._values.to_numpy()) for column in columns]
        values, coded = np.unique(np.concatenate(tables)), cls(0)
        kind = np.min_scalar_type(len(values))
        coded._codes, coded._values = np.empty((len(columns), np.count_nonzero(kept)), kind), pd.Index(values)
        for codes, column, table in zip(coded._codes, columns, tables, strict=True):
            recoded = np.searchsorted(values, table).astype(kind)
            for rows, places in kept_slices(kept):
                codes[places] = recoded.take(column._codes[rows][kept[rows]])
        return coded

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        if (new := self._values.get_indexer(distinct) < 0).any():
            self._values = self._values.append(pd.Index(distinct[new], dtype=float))
            self._codes = self._codes.astype(np.min_scalar_type(len(self._values)), copy=False)
        self._codes[rows] = self._values.get_indexer(distinct)[codes]

    def __getitem__(self, key: Any) -> np.ndarray:
        return self._values.to_numpy().take(self._codes[key])
