"""Trading hours from the data: the part of the day that its rows cover."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qhlib.feeds.calendar.hours import DAY_MINUTES
from qhlib.feeds.calendar.splitting import Tally, by_symbol, clock_of
from qhlib.feeds.records import Chunk
from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.timestamps import SECOND

_SHORTEST_NIGHT = 30  # minutes without a row; with less, the market never closes
_SHORTEST_PRE_OPEN = 15  # minutes without a trade, in a market that then trades in most minutes


class Coverage(NamedTuple):
    quoted: np.ndarray  # for each minute of the local day: it has order flow
    traded: np.ndarray
    days: set[int]  # since the epoch


def minutes_covered(chunks: Iterable[Chunk], feed: Feed) -> Coverage:
    found = Coverage(np.zeros(DAY_MINUTES, bool), np.zeros(DAY_MINUTES, bool), set())
    for chunk in chunks:
        flowing = np.ones(len(chunk.rows), bool) if chunk.state is None else ~chunk.state
        for _, chosen in by_symbol(chunk, feed, Tally()):
            minutes = clock_of(chunk)[chosen] // (60 * SECOND)
            for marks, mask in ((found.quoted, flowing[chosen]), (found.traded, chunk.traded[chosen] > 0)):
                distinct = pd.unique(minutes[mask])
                local = pd.to_datetime(distinct * 60, unit="s", utc=True).tz_convert(feed.timezone)
                marks[local.hour * 60 + local.minute] = True
                found.days.update((distinct // DAY_MINUTES).tolist())
    return found


def covered_hours(feed: Feed, seen: Sequence[Coverage]) -> Feed:
    """The feed, with the open and the close that span the data wherever they were not given."""
    quoted, traded = np.any([each.quoted for each in seen], axis=0), np.any([each.traded for each in seen], axis=0)
    hours = zip(("open", "close"), _open_and_close(quoted, traded), strict=True)
    clock = {name: f"{at // 60:02d}:{at % 60:02d}" for name, at in hours if name not in feed.model_fields_set}
    return feed.model_copy(update=clock)


def _open_and_close(quoted: np.ndarray, traded: np.ndarray) -> tuple[int, int]:
    """The night is the longest silence of the day."""
    minutes = np.flatnonzero(quoted)
    silences = np.diff(minutes, append=minutes[:1] + DAY_MINUTES) - 1
    if silences.max(initial=0) < _SHORTEST_NIGHT:
        return 0, DAY_MINUTES
    night = len(minutes) - 1 - int(silences[::-1].argmax())
    opens, closes = minutes[(night + 1) % len(minutes)], minutes[night] + 1
    trading = np.roll(traded, -opens)[: DAY_MINUTES - silences[night]]
    wait = int(trading.argmax())
    pre_open = wait >= _SHORTEST_PRE_OPEN and trading[wait:].mean() > 0.5
    return (opens + wait * pre_open) % DAY_MINUTES, closes
