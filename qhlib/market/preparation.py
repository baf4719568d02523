"""From a Tape to a Day: the surprise price (Eq. 6), in rescaled time (Section 2.2.2)."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qhlib.errors import InputError
from qhlib.market import price
from qhlib.market.book import book_of
from qhlib.market.clock import BIN, SLOWEST, Clock, Profile, activity
from qhlib.market.day import Day
from qhlib.market.tape import Tape
from qhlib.market.ties import untied
from qhlib.market.variants import VariedTape, day_fields, varied

HOUR = 3600


def in_clock_time(tape: Tape, sampling: str, *, book: bool = True) -> Day:
    """The Tape's events and the changes of its micro-price, untied, and otherwise as they happened."""
    return untied(Day(duration=tape.duration, book=book_of(tape) if book else None, **day_fields(tape, sampling)))


def past_the_hour(tape: Tape) -> int:
    """The seconds past a whole hour at which the day opens, which summer time leaves as they are."""
    return tape.opens_at // 10**9 % HOUR


class Variant(NamedTuple):
    """What Days are made of, beyond a Tape's own events and price."""

    events: str = "book"
    covariates: tuple[str, ...] = ()
    driven: bool = False  # whether the price is another instrument's


def variant_of(tape: Tape) -> Variant:
    if isinstance(tape, VariedTape):
        return Variant(tape.events, tuple(sorted(tape.covariates)), tape.driver is not None)
    return Variant()


@dataclass(frozen=True, eq=False)
class Preparation:
    """The clock and the price predictor that were learnt from some days. Call it on a Tape to get its Day."""

    profile: Profile
    mean_rate: float  # events a second
    equalise_days: bool
    price_sampling: str
    predictor: np.ndarray  # (order,): the weights of past price changes in the forecast of the next
    opens: tuple[int, ...]  # `past_the_hour` of those days
    variant: Variant = Variant()  # noqa: RUF009

    def __call__(self, tape: Tape, covariates: Any = None, driver: Any = None) -> Day:
        """Events and surprise price changes, in rescaled time. Give `covariates` and a `driver` if the Fit had them."""
        clock = self.clock(tape)
        return self.rescaled(in_clock_time(self._varied(tape, covariates, driver), self.price_sampling), clock)

    def prices(self, tape: Tape) -> tuple[np.ndarray, np.ndarray]:
        """The `price_times` and the `price_changes` of the Tape's Day, for which no book need be made."""
        clock = self.clock(tape)
        day = in_clock_time(self._varied(tape, None, None), self.price_sampling, book=False)
        return clock.rescaled(day.price_times), price.surprise(day.price_changes, self.predictor)

    def rescaled(self, day: Day, clock: Clock) -> Day:
        """The second half of a call, for a `day` that is `in_clock_time`. By then its Tape can be let go."""
        steps = {name: (clock.rescaled(times), values) for name, (times, values) in (day.covariates or {}).items()}
        return replace(
            day,
            duration=clock.duration,
            event_times=clock.rescaled(day.event_times),
            price_times=clock.rescaled(day.price_times),
            price_changes=price.surprise(day.price_changes, self.predictor),
            covariates=steps,
            book=day.book and day.book._replace(times=clock.rescaled(day.book.times)),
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

    def _varied(self, tape: Tape, covariates: Any, driver: Any) -> Tape:
        if not isinstance(tape, VariedTape):
            (tape,) = varied([tape], self.variant.events, covariates, driver)
        given = variant_of(tape)
        if given.driven != self.variant.driven:
            whose = "another instrument's" if self.variant.driven else "the instrument's own"
            call = "fit.prepare(tape, driver=...)" if self.variant.driven else "fit.prepare(tape)"
            raise InputError(f"this Fit is driven by {whose} price: make the Day with {call}")
        if missing := set(self.variant.covariates) - set(given.covariates):
            raise InputError(
                f"this Fit has the covariate {min(missing)!r}: make the Day with fit.prepare(tape, covariates=...)"
            )
        return tape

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
