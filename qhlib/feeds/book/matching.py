"""Holding trades to the quotes: each should show as a fall of its queue, by its size and at its price.

Trades and falls that agree exactly are paired. The pairs tell how far apart the two clocks are, which side was hit,
and, if they appear only once the sizes are converted, in what unit the sizes are.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qhlib.feeds.book.pairing import (
    FEWEST,
    LONGEST_LAG,
    SAMPLE,
    Falls,
    Window,
    find_lateness,
    find_pairs,
    find_window,
    level_keys,
    sample_orders,
    share_explained,
    size_keys,
)
from qhlib.feeds.book.queues import REPORTED_WITHIN, Queues, Trades
from qhlib.feeds.records import ASK, NO_SIDE
from qhlib.feeds.tables.timestamps import SECOND

_RARE = 20  # falls of one price and size in a day, of which each may vote for a lag of any length


class Matched(NamedTuple):
    trades: Trades  # repaired, in the order in which they were given
    paid: tuple[np.ndarray, np.ndarray]  # the sides and rows of the falls that are paired with a trade
    lot: float  # what the sizes of the quotes must be multiplied by
    notes: tuple[str, ...]
    fault: str  # why trades and quotes cannot be used together, if that is known


def match(times: np.ndarray, queues: Queues, trades: Trades) -> Matched:
    """Pair the trades that are owed with the falls of `queues`, whose rows are at `times`, and repair what shows."""
    row, side = np.nonzero(queues.withdrawn.T > 0)
    level = level_keys(np.where(side == ASK, -1, 1) * queues.price[side, row - 1], queues.venue[side, row - 1])
    falls = Falls(times[row], row, side.astype(np.int8), queues.withdrawn[side, row], level)
    if not len(row) or not trades.owed.any():
        return Matched(_sided(trades, queues, np.full(len(trades.time), NO_SIDE))[0], (side[:0], row[:0]), 1.0, (), "")
    tick = max(_resolution(times), _resolution(trades.time))
    pairs, windows = find_pairs(falls.by_size, trades, tick)
    notes: tuple[str, ...] = ()
    lot, fault = 1.0, ""
    if np.count_nonzero(pairs >= 0) < np.count_nonzero(trades.owed) / 2 and (found := _conversion(falls, trades, tick)):
        sizes, lot, note = found
        trades, notes = trades._replace(size=sizes, owed=np.where(trades.owed > 0, sizes, 0)), (note,)
        pairs, windows = find_pairs(falls.by_size, trades, tick)
    if (share := share_explained(trades, pairs)) < 0.7 and (vague := find_lateness(falls.by_size, trades, tick)):
        late, found_in = find_pairs(falls.by_size, trades, tick, vague)
        if share_explained(trades, late) >= max(0.75, 1.3 * share):
            pairs, windows = late, found_in
    if share_explained(trades, pairs) < 0.2:
        fault = _fault(falls.by_size, queues, trades)
    paired = pairs >= 0
    trades, moved = _restamped(times, falls, trades, pairs, windows)
    trades, turned = _sided(trades, queues, np.where(paired, falls.side[pairs], NO_SIDE))
    paired &= trades.hit == falls.side[pairs]
    trades = trades._replace(size=_rounded(trades.size * lot), owed=np.where(paired, 0, _rounded(trades.owed * lot)))
    return Matched(trades, (falls.side[pairs[paired]], falls.row[pairs[paired]]), lot, (*notes, *moved, *turned), fault)


def _resolution(times: np.ndarray) -> int:
    """The nanoseconds in a tick of the clock, up to a second. A few times tell nothing of it."""
    return int(np.gcd.reduce(np.diff(times[:SAMPLE]), initial=SECOND)) if len(times) > FEWEST else 1


def _rounded(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes < 1e6, np.round(sizes, 9), sizes)


def _conversion(falls: Falls, trades: Trades, tick: int) -> tuple[np.ndarray, float, str] | None:
    """The trades' sizes in the unit of the quotes, the lot that both are to be multiplied by, and a note."""
    owed, price = np.flatnonzero(trades.owed > 0), np.where(trades.price != 0, np.abs(trades.price), 1)
    forms = {"": trades.size, "are turnover": trades.size / price, "are in the other currency": trades.size * price}
    if (np.diff(trades.size) >= 0).all():
        forms["are running totals"] = np.diff(trades.size, prepend=0)
    quantum = float(np.gcd.reduce(np.rint(falls.size[:SAMPLE].clip(0, 1e10) * 1e8).astype(np.int64))) / 1e8 or 1e-8

    def score(sizes: np.ndarray) -> float:
        first, level, size = sample_orders(trades._replace(size=sizes), owed)
        window = find_window(falls.by_size, size_keys(level, size), trades.time[first], tick)
        return window.excess if window else 0

    best, needed = None, max(FEWEST, 3 * score(trades.size))
    for form, sizes in forms.items():
        first, level, size = sample_orders(trades._replace(size=sizes), owed)
        trade, fall = falls.near(level, trades.time[first])
        ratios = pd.Series(np.char.mod("%.3g", size[trade] / falls.size[fall])).value_counts().index[:3].astype(float)
        for ratio in (ratio for ratio in ratios if ratio > 0 and (form or ratio != 1)):
            converted = _rounded(np.rint(sizes / ratio / quantum) * quantum if form else sizes / ratio)
            decimal = np.log10(ratio) % 1 == 0
            if (found := score(converted)) >= max(needed, (0.05 if decimal else 0.3) * len(first)):
                best, needed = (form, ratio, converted), found + 0.5
    if best is None:
        return None
    form, ratio, converted = best
    if form:
        unit = "" if ratio == 1 else f" in units of {1 / ratio:g}"
        return converted, 1.0, f"Repair: the sizes of trades {form}{unit}, and were converted to those of the quotes."
    larger, lot = ("quotes", ratio) if ratio > 1 else ("trades", 1 / ratio)
    return (
        converted,
        max(ratio, 1.0),
        f"Repair: the sizes of {larger} are in lots of {lot:g}, and were multiplied by it.",
    )


def _fault(falls: Falls, queues: Queues, trades: Trades) -> str:
    """What keeps the trades from the falls, if it is the scale of prices or a clock that is far off."""
    quoted = queues.price[0][np.isfinite(queues.price[0])]
    if len(quoted) and (quoted > 0).all() and not 0.4 < (ratio := np.median(trades.price) / np.median(quoted)) < 2.5:
        return f"the prices of trades are about {ratio:.3g} times those of the quotes. Write both in one unit"
    first, level, size = sample_orders(trades, np.flatnonzero(trades.owed > 0))
    keys, times = size_keys(level, size), trades.time[first]
    start, end = falls.places(keys, np.zeros_like(times), np.full_like(times, falls.time[-1] + 1))
    places = start[:, None] + np.arange(_RARE)
    lags = (times[:, None] - falls.time[falls.at(places)])[(places < end[:, None]) & (end - start <= _RARE)[:, None]]
    voted = pd.Series(np.rint(lags / SECOND).astype(np.int64)).value_counts().index[:1]
    shifts = sorted({*range(-14 * 3600, 14 * 3600 + 1, 900), *(lag for lag in voted if 2 < lag % 900 < 898)})
    hits = np.array([falls.hits(keys, times, (shift - 1) * SECOND, (shift + 1) * SECOND) for shift in shifts])
    shift = shifts[int(hits.argmax())]
    if abs(shift) * SECOND > LONGEST_LAG and hits.max() >= max(FEWEST, len(first) / 4, 3 * np.sort(hits)[-2]):
        if shift % 900:
            return f"the trades are stamped about {shift:+,} s from the quotes. Put both on one clock"
        return (
            f"the trades are stamped {shift / 3600:+g} h from the quotes, as if in another time zone. Give the "
            "--timezone of the times that have no offset, or write both with offsets"
        )
    return ""


def _restamped(
    times: np.ndarray, falls: Falls, trades: Trades, pairs: np.ndarray, windows: list[Window]
) -> tuple[Trades, tuple[str, ...]]:
    """Trades put no later than the falls that show them. Those with no pair move as their like do."""
    paired = pairs >= 0
    lags = np.where(paired, trades.time - falls.time[pairs], np.nan)
    usual = np.quantile(lags[paired], 0.5, method="lower") if paired.any() else 0
    far = usual < -REPORTED_WITHIN
    if not far and not (lags > 0).any():
        return trades._replace(row=np.where(paired, np.minimum(trades.row, falls.row[pairs]), trades.row)), ()
    siblings = pd.Series(lags).groupby(trades.time)
    lags = siblings.ffill().fillna(siblings.bfill()).to_numpy().copy()
    if usual > 0 or far:
        alone = np.flatnonzero(np.isnan(lags))
        keys, stamps = level_keys(trades.price[alone], trades.venue[alone]), trades.time[alone]
        start, end = falls.places(keys, stamps - windows[0].high, stamps - windows[0].low + 1)
        lags[alone] = np.where(end > start, stamps - falls.time[falls.at(start)], usual)
    shift = np.nan_to_num(lags if far else lags.clip(0)).astype(np.int64)
    time = trades.time - shift
    row = np.where(shift != 0, np.searchsorted(times, time), trades.row)
    note = (
        f"Repair: {np.count_nonzero(shift):,} trades are stamped {'early' if far else 'late'}, by "
        f"{abs(np.median(shift[shift != 0])) / SECOND:.3g} s as a rule, and take the time of the quote that shows them."
    )
    return trades._replace(time=time, row=np.where(paired, np.minimum(row, falls.row[pairs]), row)), (note,)


def _sided(trades: Trades, queues: Queues, fallen: np.ndarray) -> tuple[Trades, tuple[str, ...]]:
    """The side that each trade hits: as given, unless the queues that have `fallen` and the prices contradict it."""
    seen = np.where(fallen == NO_SIDE, queues.side_hit(trades.price, trades.row), fallen).astype(np.int8)
    given = trades.hit != NO_SIDE
    exact = given & (fallen != NO_SIDE)
    votes = exact if exact.sum() >= FEWEST else given & (seen != NO_SIDE)
    wrong = np.mean(trades.hit[votes] != seen[votes]) if votes.any() else 0
    notes: tuple[str, ...]
    if wrong >= 0.8:
        hit, notes = (
            np.where(given, 1 - trades.hit, seen),
            ("Repair: the side of trades is the maker's, and was reversed.",),
        )
    elif wrong >= 0.2 and exact.sum() >= 3 * FEWEST:
        hit, notes = seen, ("Repair: the side of trades is not the aggressor's, and that of the quote hit was taken.",)
    else:
        hit, notes = np.where(given, trades.hit, seen), ()
    return trades._replace(hit=hit.astype(np.int8)), notes
