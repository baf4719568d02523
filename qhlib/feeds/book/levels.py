"""Books that come as columns: a price and a size for each side and level."""

import numpy as np
import pyarrow as pa

from qhlib.compiled import compiled
from qhlib.feeds.records import Depth
from qhlib.feeds.settings import level_columns
from qhlib.feeds.tables.columns import Batch
from qhlib.feeds.tables.table import NUMBER
from qhlib.market.tape import MAX_LEVELS


def book_types(levels: int) -> dict[str, pa.DataType]:
    return {name: NUMBER for level in range(levels) for name in level_columns(level)}


def count_levels(table: pa.Table) -> int:
    names = set(table.column_names)
    return next((k for k in range(MAX_LEVELS) if not names.issuperset(level_columns(k))), MAX_LEVELS)


def book_columns(batch: Batch) -> dict[str, np.ndarray]:
    """Every level of a batch, checked. An empty level has size 0 and price NaN."""
    book = {}
    names = [name for level in range(count_levels(batch.table)) for name in level_columns(level)]
    for price, size in zip(names[::2], names[1::2], strict=True):
        prices, sizes = batch.numbers(price, optional=True), batch.sizes(size, optional=True)
        batch.refuse(np.isnan(prices) & (sizes > 0), price, f"but {size} is not. Mend or delete that row")
        batch.refuse(np.isnan(sizes) & ~np.isnan(prices), size, f"but {price} is not. Mend or delete that row")
        book[price], book[size] = np.where(sizes > 0, prices, np.nan), np.nan_to_num(sizes)
    return book


def quotes_at(table: pa.Table, level: int) -> list[np.ndarray]:
    """The bid price, bid size, ask price and ask size of a level, which are 0 where the files have no such level."""
    columns = [
        table[name] if name in table.column_names else pa.nulls(len(table), NUMBER) for name in level_columns(level)
    ]
    return [(column.fill_null(0) if column.null_count else column).to_numpy() for column in columns]


def depth_at(table: pa.Table, rows: np.ndarray, scale: float = 1.0) -> Depth:
    """The book at the given rows, with prices divided by `scale`."""
    out = np.empty((4, count_levels(table), len(rows)))
    for level in range(out.shape[1]):
        columns = quotes_at(table, level)
        for k in (0, 2):
            _gather(columns[k], columns[k + 1], rows, scale, out[k, level], out[k + 1, level])
    return out[0].T, out[1].T, out[2].T, out[3].T


@compiled()
def _gather(
    prices: np.ndarray, sizes: np.ndarray, rows: np.ndarray, scale: float, out_prices: np.ndarray, out_sizes: np.ndarray
) -> None:
    for k, row in enumerate(rows):
        out_sizes[k] = sizes[row]
        out_prices[k] = prices[row] / scale if sizes[row] > 0 else np.nan
