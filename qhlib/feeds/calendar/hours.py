"""The trading calendar: which day an instant belongs to, and when that day opens and closes."""

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.timestamps import SECOND

DAY_MINUTES = 1440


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
