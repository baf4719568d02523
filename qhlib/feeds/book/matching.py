"""Holding trades to the quotes: each should show as a fall of its queue, by its size and at its price.

Trades and falls that agree exactly are paired. The pairs tell how far apart the two clocks are, which side was hit,
and, if they appear only once the sizes are converted, in what unit the sizes are.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from qhlib.feeds.book.queues import REPORTED_WITHIN, Queues, Trades
from qhlib.feeds.records import ASK, NO_SIDE
from qhlib.feeds.tables.timestamps import SECOND

_SAMPLE = 1_000  # trades from which a lag or a unit is estimated
_NEIGHBOURS = 4  # falls on each side of a trade that propose a lag
_LONGEST_LAG = 60 * SECOND
_FEWEST = 3  # pairs that show anything
_ROUNDS = 3  # of looking for a lag among the trades that are left


class Matched(NamedTuple):
    trades: Trades  # repaired, in the order in which they were given
    paid: tuple[np.ndarray, np.ndarray]  # the sides and rows of the falls that are paired with a trade
    lot: float  # what the sizes of the quotes must be multiplied by
    notes: tuple[str, ...]
    fault: str  # why trades and quotes cannot be used together, if that is known


class Window(NamedTuple):
    """Lags of a trade behind its fall, in nanoseconds, and how many more trades have a fall there than by chance."""

    low: int
    high: int
    excess: float


@dataclass(frozen=True)
class Falls:
    """Falls of the best queues in order of time, to be looked up by a key."""

    time: np.ndarray
    row: np.ndarray
    side: np.ndarray
    size: np.ndarray
    key: np.ndarray

    def take(self, chosen: np.ndarray) -> "Falls":
        return Falls(self.time[chosen], self.row[chosen], self.side[chosen], self.size[chosen], self.key[chosen])

    @cached_property
    def by_size(self) -> "Falls":
        return Falls(self.time, self.row, self.side, self.size, _keyed(self.key, self.size))

    @cached_property
    def _index(self) -> tuple[pd.Index, np.ndarray]:
        codes, keys = pd.factorize(self.key)
        return pd.Index(keys), np.sort(codes * (len(codes) + 1) + np.arange(len(codes)))

    def places(self, keys: np.ndarray, *times: np.ndarray) -> list[np.ndarray]:
        """Where these keys and times would stand among the falls, sorted by key and then by time."""
        known, ordered = self._index
        start = known.get_indexer(keys) * (len(ordered) + 1)
        return [np.searchsorted(ordered, start + np.searchsorted(self.time, each)) for each in times]

    def at(self, places: np.ndarray) -> np.ndarray:
        return self._index[1][places.clip(0, len(self.time) - 1)] % (len(self.time) + 1)

    def near(self, keys: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trade with the falls of its key that are closest in time, as two arrays of indices."""
        places = self.places(keys, times)[0][:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS)
        falls = self.at(places)
        close = (self.key[falls] == keys[:, None]) & (np.abs(times[:, None] - self.time[falls]) <= _LONGEST_LAG)
        close &= (places >= 0) & (places < len(self.time))
        return np.nonzero(close)[0], falls[close]

    def hits(self, keys: np.ndarray, times: np.ndarray, low: int, high: int) -> int:
        """How many trades have a fall of their key at a lag from `low` to `high`."""
        start, end = self.places(keys, times - high, times - low + 1)
        return int(np.count_nonzero(end > start))


def match(times: np.ndarray, queues: Queues, trades: Trades) -> Matched:
    """Pair the trades that are owed with the falls of `queues`, whose rows are at `times`, and repair what shows."""
    row, side = np.nonzero(queues.withdrawn.T > 0)
    level = _level(np.where(side == ASK, -1, 1) * queues.price[side, row - 1], queues.venue[side, row - 1])
    falls = Falls(times[row], row, side.astype(np.int8), queues.withdrawn[side, row], level)
    if not len(row) or not trades.owed.any():
        return Matched(_sided(trades, queues, np.full(len(trades.time), NO_SIDE))[0], (side[:0], row[:0]), 1.0, (), "")
    tick = max(
        int(np.gcd.reduce(np.diff(times[:_SAMPLE]), initial=SECOND)),
        int(np.gcd.reduce(np.diff(trades.time[:_SAMPLE]), initial=SECOND)) if len(trades.time) > _FEWEST else 1,
    )
    pairs, windows = _pairs(falls.by_size, trades, tick)
    notes: tuple[str, ...] = ()
    lot, fault = 1.0, ""
    if np.count_nonzero(pairs >= 0) < np.count_nonzero(trades.owed) / 2 and (found := _conversion(falls, trades, tick)):
        sizes, lot, note = found
        trades, notes = trades._replace(size=sizes, owed=np.where(trades.owed > 0, sizes, 0)), (note,)
        pairs, windows = _pairs(falls.by_size, trades, tick)
    if np.count_nonzero(pairs >= 0) < np.count_nonzero(trades.owed) / 5:
        fault = _fault(falls.by_size, queues, trades)
    paired = pairs >= 0
    trades, moved = _restamped(times, falls, trades, pairs, windows)
    trades, turned = _sided(trades, queues, np.where(paired, falls.side[pairs], NO_SIDE))
    paired &= trades.hit == falls.side[pairs]
    trades = trades._replace(size=_rounded(trades.size * lot), owed=np.where(paired, 0, _rounded(trades.owed * lot)))
    return Matched(trades, (falls.side[pairs[paired]], falls.row[pairs[paired]]), lot, (*notes, *moved, *turned), fault)


def _rounded(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes < 1e6, np.round(sizes, 9), sizes)


def _level(prices: np.ndarray, venues: np.ndarray) -> np.ndarray:
    return pd.util.hash_array(prices + 0.0) + venues


def _keyed(levels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return pd.util.hash_array(levels ^ np.round(sizes, 8).view(np.uint64))


class _Orders(NamedTuple):
    """What one fall may show: all the executions of a timestamp at one price, or a single one."""

    first: np.ndarray  # indices of trades
    members: np.ndarray  # how many
    level: np.ndarray
    size: np.ndarray


def _orders(trades: Trades, chosen: np.ndarray) -> tuple[_Orders, _Orders]:
    """The chosen trades summed by timestamp and price, and singly those that share a sum."""
    level, time, size = _level(trades.price[chosen], trades.venue[chosen]), trades.time[chosen], trades.size[chosen]
    starts = np.flatnonzero(np.append(True, (level[1:] != level[:-1]) | (time[1:] != time[:-1])))
    counts = np.diff(starts, append=len(chosen))
    shared = np.flatnonzero(np.repeat(counts > 1, counts))
    sums = _Orders(starts, counts, level[starts], np.add.reduceat(size, starts))
    return sums, _Orders(shared, np.ones(len(shared), int), level[shared], size[shared])


def _sample(trades: Trades, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first trade, the level and the size of some orders of both kinds."""
    first, _, level, size = (np.concatenate(both) for both in zip(*_orders(trades, chosen), strict=True))
    step = len(first) // _SAMPLE + 1
    return chosen[first[::step]], level[::step], size[::step]


def _pairs(falls: Falls, trades: Trades, tick: int) -> tuple[np.ndarray, list[Window]]:
    """The fall of each trade, or -1, and the lags at which they were found, the commonest first."""
    pairs, free = np.full(len(trades.time), -1), np.ones(len(falls.time), bool)
    windows: list[Window] = []
    for _ in range(_ROUNDS):
        left = np.flatnonzero((pairs < 0) & (trades.owed > 0) & ~_swept(trades, pairs >= 0))
        if not len(left) or not free.any():
            break
        unpaired, index = (falls.take(free) if windows else falls), np.flatnonzero(free)
        first, level, size = _sample(trades, left)
        window = _window(unpaired, _keyed(level, size), trades.time[first], tick, strict=bool(windows))
        if window is None and windows:
            break
        windows.append(window or Window(0, 0, 0))
        taken = np.zeros(len(index), bool)
        for part, orders in product(_parts(windows[-1]), _orders(trades, left)):
            waiting = pairs[left[orders.first]] < 0
            first, count, level, size = (values[waiting] for values in orders)
            found = _first_come(unpaired, _keyed(level, size), trades.time[left[first]], part, taken)
            first, count, found = first[found >= 0], count[found >= 0], found[found >= 0]
            members = np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())
            pairs[left[members]], free[index[found]] = np.repeat(index[found], count), False
    return pairs, windows


def _parts(window: Window) -> list[Window]:
    """A window in the order in which it is searched: a trade is taken for late only if nothing else explains it."""
    if window.low > 0 or window.high < 0:
        return [window]
    parts = [(0, 0), (window.low, -1), (1, window.high)]
    return [Window(low, high, window.excess) for low, high in parts if low <= high]


def _swept(trades: Trades, paired: np.ndarray) -> np.ndarray:
    """Which trades go on from a paired one to another price, where a sweep takes queues that were never the best."""
    latest = np.maximum.accumulate(np.where(paired, np.arange(len(paired)), 0))
    return paired[latest] & (trades.time[latest] == trades.time) & (trades.price[latest] != trades.price)


def _first_come(falls: Falls, keys: np.ndarray, times: np.ndarray, window: Window, taken: np.ndarray) -> np.ndarray:
    """For each order in turn, the earliest fall of its key in the window that is not `taken`, or -1."""
    start, end = falls.places(keys, times - window.high, times - window.low + 1)
    places, able = np.full(len(keys), -1), np.flatnonzero(end > start)
    for order, place, limit in zip(able.tolist(), start[able].tolist(), end[able].tolist(), strict=True):
        while place < limit and taken[place]:
            place += 1
        if place < limit:
            places[order], taken[place] = place, True
    return np.where(places >= 0, falls.at(places), -1)


def _window(falls: Falls, keys: np.ndarray, times: np.ndarray, tick: int, *, strict: bool = False) -> Window | None:
    """The range of lags that holds the most falls beyond chance, which the ranges on either side of it measure."""
    if (at_once := falls.hits(keys, times, 0, 0)) >= 0.9 * len(keys) and tick < SECOND:
        return Window(0, 0, at_once)
    trade, fall = falls.near(keys, times)
    lags, best = np.sort(times[trade] - falls.time[fall]), None
    widest = min(_LONGEST_LAG, (falls.time[-1] - falls.time[0]) // 10)  # so that there is something beside it
    widths = [0, *(width for power in range(14) if (width := 1_000 * 4**power) >= tick / 4 and width < widest)]
    for width in widths if len(lags) else ():
        ends = np.searchsorted(lags, lags + width, "right")
        start = int((ends - np.arange(len(lags))).argmax())
        low, high = int(lags[start]), int(lags[ends[start] - 1])
        step = max(high - low + tick, width)
        hits, *beside = (falls.hits(keys, times, low + shift, high + shift) for shift in (0, -step, step))
        # Falls cluster around trades anyway, so a lag must stand well clear of its neighbours, and a vague one more so.
        excess = hits - (3 if high - low <= max(SECOND // 2, tick) else 10) * sum(beside) / 2
        needed = max(2 * _FEWEST, len(keys) / 5) if strict or high - low > SECOND else max(_FEWEST, len(keys) / 20)
        if excess >= needed and (best is None or excess > best.excess):
            best = Window(low, high, excess)
    if best is None or (not strict and at_once >= best.excess):
        return None if strict or not at_once else Window(0, 0, at_once)
    margin = (best.high - best.low) // 2 if len(keys) > _SAMPLE / 2 else 0  # a sample misses the extremes
    low, high = best.low - margin, best.high + margin
    return Window(max(low, 0) if best.low >= 0 else low, min(high, 0) if best.high <= 0 else high, best.excess)


def _conversion(falls: Falls, trades: Trades, tick: int) -> tuple[np.ndarray, float, str] | None:
    """The trades' sizes in the unit of the quotes, the lot that both are to be multiplied by, and a note."""
    owed, price = np.flatnonzero(trades.owed > 0), np.where(trades.price != 0, np.abs(trades.price), 1)
    forms = {"": trades.size, "are turnover": trades.size / price, "are in the other currency": trades.size * price}
    if (np.diff(trades.size) >= 0).all():
        forms["are running totals"] = np.diff(trades.size, prepend=0)
    quantum = float(np.gcd.reduce(np.rint(falls.size[:_SAMPLE].clip(0, 1e10) * 1e8).astype(np.int64))) / 1e8 or 1e-8

    def score(sizes: np.ndarray) -> float:
        first, level, size = _sample(trades._replace(size=sizes), owed)
        window = _window(falls.by_size, _keyed(level, size), trades.time[first], tick)
        return window.excess if window else 0

    best, needed = None, max(_FEWEST, 3 * score(trades.size))
    for form, sizes in forms.items():
        first, level, size = _sample(trades._replace(size=sizes), owed)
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
    """What keeps the trades from the falls, if it is the scale of prices or the time zone."""
    quoted = queues.price[0][np.isfinite(queues.price[0])]
    if len(quoted) and (quoted > 0).all() and not 0.4 < (ratio := np.median(trades.price) / np.median(quoted)) < 2.5:
        return f"the prices of trades are about {ratio:.3g} times those of the quotes. Write both in one unit"
    first, level, size = _sample(trades, np.flatnonzero(trades.owed > 0))
    shifts = range(-14 * 3600 * SECOND, 14 * 3600 * SECOND + 1, 900 * SECOND)
    hits = np.array([falls.hits(_keyed(level, size), trades.time[first], at - SECOND, at + SECOND) for at in shifts])
    if (shift := shifts[int(hits.argmax())]) and hits.max() >= max(_FEWEST, len(first) / 4, 3 * np.sort(hits)[-2]):
        return (
            f"the trades are stamped {shift / SECOND / 3600:+g} h from the quotes, as if in another time zone. Give "
            "the --timezone of the times that have no offset, or write both with offsets"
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
        keys, stamps = _level(trades.price[alone], trades.venue[alone]), trades.time[alone]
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
    votes = exact if exact.sum() >= _FEWEST else given & (seen != NO_SIDE)
    wrong = np.mean(trades.hit[votes] != seen[votes]) if votes.any() else 0
    notes: tuple[str, ...]
    if wrong >= 0.8:
        hit, notes = (
            np.where(given, 1 - trades.hit, seen),
            ("Repair: the side of trades is the maker's, and was reversed.",),
        )
    elif wrong >= 0.2 and exact.sum() >= 3 * _FEWEST:
        hit, notes = seen, ("Repair: the side of trades is not the aggressor's, and that of the quote hit was taken.",)
    else:
        hit, notes = np.where(given, trades.hit, seen), ()
    return trades._replace(hit=hit.astype(np.int8)), notes
