"""Limit orders and cancellations as the changes of the best queues, net of trades."""

import numpy as np
import pyarrow as pa

from qhlib.compiled import compiled
from qhlib.feeds.book.levels import quotes_at
from qhlib.feeds.records import ASK, BID, C_B, LO_B, MO_B, NO_SIDE, Fate

_REPORTED_WITHIN = 1_000_000_000  # ns: a trade that no queue has shown by then never will be
_NOISE = 1e-9  # relative error of sums of fractional sizes


def signed_quotes(table: pa.Table) -> np.ndarray:
    """(rows, side, 4): the price and size of the best level and of the second. Ask prices are negated, so that higher
    is better on both sides. An empty best level has price -inf, and an unseen second level NaN."""
    out = np.empty((len(table), 2, 4))
    for level, missing in enumerate((-np.inf, np.nan)):
        columns = quotes_at(table, level)
        for side, sign in ((BID, 1), (ASK, -1)):
            prices, sizes = columns[2 * side : 2 * side + 2]
            out[:, side, 2 * level], out[:, side, 2 * level + 1] = np.where(sizes > 0, sign * prices, missing), sizes
    return out


def best_prices(quotes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bids, asks = quotes[:, BID, 0], -quotes[:, ASK, 0]
    return np.where(np.isinf(bids), np.nan, bids), np.where(np.isinf(asks), np.nan, asks)


def side_hit(prices: np.ndarray, quotes: np.ndarray) -> np.ndarray:
    """The side whose quote, in the row before, each price reaches; NO_SIDE inside the spread."""
    bids, asks = (np.append(np.nan, best[:-1]) for best in best_prices(quotes))
    return np.select([prices >= asks, prices <= bids], [ASK, BID], NO_SIDE).astype(np.int8)


@compiled()
def net_events(
    times: np.ndarray,
    quotes: np.ndarray,
    is_trade: np.ndarray,
    hit: np.ndarray,
    price: np.ndarray,
    size: np.ndarray,
    fates: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The steps, types and sizes of the events. Rows whose fate is not yet set get one.

    Traded volume is owed by the queue at its price, and what that queue loses pays the debt before it counts as
    cancelled. If the timestamp ends with the queue still owing, the rest was refilled: a limit order.
    """
    n = len(times)
    steps, types, sizes = np.empty(5 * n, np.int64), np.empty(5 * n, np.int8), np.empty(5 * n)
    owed_price, owed, owing = np.empty((2, n)), np.empty((2, n)), np.zeros(2, np.int64)
    traded_at, traded_best = np.zeros(2, np.int64), np.zeros(2)
    count = 0
    for k in range(n):
        before, was, fate = count, max(k - 1, 0), Fate.BOOK_ONLY.value
        closing = k + 1 == n or times[k + 1] != times[k]
        for s in range(2):
            if times[k] - traded_at[s] > _REPORTED_WITHIN:
                owing[s] = 0
            old_price, old_size, new_price, new_size = (
                quotes[was, s, 0],
                quotes[was, s, 1],
                quotes[k, s, 0],
                quotes[k, s, 1],
            )
            traded = withdrawn = offered = 0.0
            if is_trade[k] and hit[k] == s and size[k] > 0:
                key, traded = -price[k] if s == ASK else price[k], size[k]
                if not owing[s]:
                    traded_best[s] = old_price
                if not owing[s] or owed_price[s, owing[s] - 1] != key:
                    owed_price[s, owing[s]], owed[s, owing[s]] = key, 0.0
                    owing[s] += 1
                owed[s, owing[s] - 1] += traded
                traded_at[s] = times[k]
            if new_price == old_price:
                withdrawn, offered = max(old_size - new_size, 0.0), max(new_size - old_size, 0.0)
            elif new_price < old_price:
                withdrawn = old_size
            else:
                offered = new_size
                if quotes[k, s, 2] <= old_price:  # the second level shows what became of the old best
                    withdrawn = max(old_size - quotes[k, s, 3], 0.0) if quotes[k, s, 2] == old_price else old_size
            changed = new_price != old_price or new_size != old_size
            shown = closing and (changed or (not is_trade[k] and times[k] == traded_at[s]))
            for j in range(owing[s] if changed or shown else 0):
                if owed_price[s, j] == old_price:
                    paid = min(withdrawn, owed[s, j])
                    withdrawn, owed[s, j] = withdrawn - paid, owed[s, j] - paid
                    fate = Fate.FILL.value if paid else fate
                    if shown and new_price == old_price == traded_best[s]:
                        offered += owed[s, j]
            if shown:
                owing[s] = 0
            noise = _NOISE * max(old_size, new_size)
            for event, amount, floor in ((MO_B, traded, 0.0), (C_B, withdrawn, noise), (LO_B, offered, noise)):
                if amount > floor and not fates[k]:
                    steps[count], types[count], sizes[count] = k, 5 - event if s == ASK else event, amount
                    count += 1
        if is_trade[k]:
            fate = Fate.NO_AGGRESSOR.value if hit[k] == NO_SIDE else Fate.ZERO_SIZE.value
        if not fates[k] and count == before:
            fates[k] = fate
    return steps[:count], types[:count], sizes[:count]
