"""From a Tape to a Day: the surprise price (Eq. 6), in rescaled time (Section 2.2.2)."""

from dataclasses import dataclass, replace

import numpy as np

from qhlib.errors import InputError
from qhlib.market import price
from qhlib.market.clock import BIN, SLOWEST, Clock, Profile, activity
from qhlib.market.day import Day
from qhlib.market.tape import Tape
from qhlib.market.ties import untied

HOUR = 3600


def in_clock_time(tape: Tape, sampling: str) -> Day:
    """The Tape's events and the changes of its micro-price, untied, and otherwise as they happened."""
    times, changes = price.micro_price_changes(tape, sampling)
    return untied(
        Day(
            duration=tape.duration,
            event_times=tape.event_times,
            event_types=tape.event_types,
            event_sizes=tape.event_sizes,
            price_times=times,
            price_changes=changes,
        )
    )


def past_the_hour(tape: Tape) -> int:
    """The seconds past a whole hour at which the day opens, which summer time leaves as they are."""
    return tape.opens_at // 10**9 % HOUR


@dataclass(frozen=True, eq=False)
class Preparation:
    """The clock and the price predictor that were learnt from some days. Call it on a Tape to get its Day."""

    profile: Profile
    mean_rate: float  # events a second
    equalise_days: bool
    price_sampling: str
    predictor: np.ndarray  # (order,): the weights of past price changes in the forecast of the next
    opens: tuple[int, ...]  # `past_the_hour` of those days

    def __call__(self, tape: Tape) -> Day:
        """Events and surprise price changes, in rescaled time."""
        clock, day = self.clock(tape), in_clock_time(tape, self.price_sampling)
        return replace(
            day,
            duration=clock.duration,
            event_times=clock.rescaled(day.event_times),
            price_times=clock.rescaled(day.price_times),
            price_changes=price.surprise(day.price_changes, self.predictor),
        )

    def __repr__(self) -> str:
        return f"Preparation({len(self.profile.used)} bins of {BIN:g} s, predictor of order {len(self.predictor)})"

    def clock(self, tape: Tape) -> Clock:
        """The map from the Tape's times to its Day's."""
        self._check(tape)
        return self.profile.clock(tape, self._pace(activity(tape)) if self.equalise_days else 1.0)

    def duration(self, day_activity: np.ndarray) -> float:
        """The rescaled seconds of a day with this `activity`."""
        return self.profile.span(day_activity[1]) * (self._pace(day_activity) if self.equalise_days else 1.0)

    def level(self, day_activity: np.ndarray) -> float:
        """A day's events, over those that the profile expects of the time it was observed."""
        events, seconds = day_activity
        return events.sum() / (self.mean_rate * self.profile.span(seconds))

    def _pace(self, day_activity: np.ndarray) -> float:
        return max(self.level(day_activity), SLOWEST)

    def _check(self, tape: Tape) -> None:
        """The profile counts time from the open, so it is wrong for a day of other hours."""
        if not isinstance(tape, Tape):
            raise InputError(f"prepare takes one Tape, not {type(tape).__name__}: for a list, use map(prepare, tapes)")
        shift = min(abs((past_the_hour(tape) - known + HOUR / 2) % HOUR - HOUR / 2) for known in self.opens)
        known = BIN * len(self.profile.used)
        if np.ptp(self.profile.used) > 0 and (shift > BIN or tape.duration > known + BIN):
            raise InputError(
                f"the Tape of {tape.date} opens at another time or lasts longer ({tape.duration:g} s) than the days "
                f"that gave the intraday profile (up to {known:g} s): read it with the same open, close and timezone"
            )
