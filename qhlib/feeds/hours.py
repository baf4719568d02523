"""The trading calendar: which day an instant belongs to, and when that day opens and closes."""

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from qhlib.feeds.settings import Feed
from qhlib.feeds.timestamps import SECOND

DAY_MINUTES = 1440
_SHORTEST_NIGHT = 30  # minutes without a row; with less, the market never closes
_SHORTEST_PRE_OPEN = 15  # minutes without a trade, in a market that then trades in most minutes


@dataclass(frozen=True)
class Hours:
    """Hours on a wall clock. A day that crosses midnight takes the date of its close."""

    zone: ZoneInfo
    open: int  # minutes after the midnight that starts the date; negative if the open is the evening before
    close: int

    @classmethod
    def of(cls, feed: Feed) -> "Hours":
        opens, closes = (int(text[:2]) * 60 + int(text[3:]) for text in (feed.open, feed.close))
        opens, closes = opens % DAY_MINUTES, closes or DAY_MINUTES
        return cls(ZoneInfo(feed.timezone), opens if opens < closes else opens - DAY_MINUTES, closes)

    def instant(self, date: dt.date, minutes: float) -> int:
        wall = dt.datetime.combine(date, dt.time(), self.zone) + dt.timedelta(minutes=minutes)
        return round(wall.timestamp()) * SECOND

    def opens_at(self, date: dt.date) -> int:
        return self.instant(date, self.open)

    def closes_at(self, date: dt.date) -> int:
        return self.instant(date, self.close)

    def ends_at(self, date: dt.date) -> int:
        """The first instant of the next day: halfway through the night."""
        return self.instant(date, (self.close + self.open + DAY_MINUTES) / 2)

    def date_of(self, instant: int) -> dt.date:
        date = dt.datetime.fromtimestamp(instant // SECOND, self.zone).date() - dt.timedelta(days=1)
        while instant >= self.ends_at(date):
            date += dt.timedelta(days=1)
        return date


def covered_hours(quoted: np.ndarray, traded: np.ndarray) -> tuple[str, str]:
    """The open and close that span the data, given which minutes of the day have rows and which have trades."""
    minutes = np.flatnonzero(quoted)
    silences = np.diff(minutes, append=minutes[0] + DAY_MINUTES) - 1
    night = len(minutes) - 1 - int(silences[::-1].argmax())
    if silences[night] < _SHORTEST_NIGHT:
        return "00:00", "24:00"
    opens, closes = minutes[(night + 1) % len(minutes)], minutes[night] + 1
    trading = np.roll(traded, -opens)[: DAY_MINUTES - silences[night]]
    wait = int(trading.argmax())
    if wait >= _SHORTEST_PRE_OPEN and trading[wait:].mean() > 0.5:
        opens = (opens + wait) % DAY_MINUTES
    return f"{opens // 60:02d}:{opens % 60:02d}", f"{closes // 60:02d}:{closes % 60:02d}"
