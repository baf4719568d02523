"""The first look at every day, and the choices it settles for all of them: clock, predictor, grids and cut-off."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qhlib.errors import InputError
from qhlib.estimation.moments.grids import Grids, Timing, choose_grids, default_cutoff, timing
from qhlib.market import price
from qhlib.market.analysis import Analysis
from qhlib.market.clock import SLOWEST, Clock, Profile, activity, intraday_profile
from qhlib.market.day import Day
from qhlib.market.tape import Tape
from qhlib.market.ties import untied
from qhlib.study.checking import Inspection, inspect

SHOWN_LAGS = 10  # of the price's autocorrelation
MOST_SAMPLES = 50_000  # of the spread and the signals, in a day
LONGEST_REACH = 300  # samples, of the lagged correlations


@dataclass(frozen=True, eq=False)
class Survey:
    """A few kilobytes about one day."""

    inspection: Inspection
    activity: np.ndarray
    timing: Timing
    price_products: np.ndarray


def _in_clock_time(tape: Tape, sampling: str) -> Day:
    times, changes = price.micro_price_changes(tape, sampling)
    return Day(
        duration=tape.duration,
        event_times=tape.event_times,
        event_types=tape.event_types,
        event_sizes=tape.event_sizes,
        price_times=times,
        price_changes=changes,
    )


def survey(tape: Tape, sampling: str, order: int) -> Survey:
    day = _in_clock_time(tape, sampling)
    return Survey(
        inspection=inspect(tape),
        activity=activity(tape),
        timing=timing(day),
        price_products=price.lagged_products(day.price_changes, order + SHOWN_LAGS),
    )


@dataclass(frozen=True, eq=False)
class Plan:
    """All that the work on one day needs to know of the others."""

    analysis: Analysis
    grids: Grids
    profile: Profile
    mean_rate: float  # events a second
    predictor: np.ndarray
    reference_volume: float
    step: float  # rescaled seconds between samples of the spread

    @property
    def reach(self) -> int:
        """The longest lag of the correlations, in samples."""
        return max(1, min(LONGEST_REACH, round(self.grids.cutoff / 2 / self.step)))

    def level(self, day_activity: np.ndarray) -> float:
        """A day's events, over those that the profile expects of the time it was observed."""
        events, seconds = day_activity
        return events.sum() / (self.mean_rate * self.profile.used[: len(seconds)] @ seconds)

    def clock(self, tape: Tape) -> Clock:
        pace = max(self.level(activity(tape)), SLOWEST) if self.analysis.equalise_days else 1.0
        return self.profile.clock(tape, pace)

    def day(self, tape: Tape) -> Day:
        """Events and surprise price changes, in rescaled time."""
        clock = self.clock(tape)
        day = untied(_in_clock_time(tape, self.analysis.price_sampling))
        return replace(
            day,
            duration=clock.duration,
            event_times=clock.rescaled(day.event_times),
            price_times=clock.rescaled(day.price_times),
            price_changes=price.surprise(day.price_changes, self.predictor),
        )


def make_plan(surveys: Sequence[Survey], analysis: Analysis) -> Plan:
    observed = [day.inspection.observed for day in surveys]
    events = sum(day.activity[0].sum() for day in surveys)
    cutoff = analysis.cutoff or default_cutoff(observed)
    if events == 0 or max(observed) <= cutoff:
        raise InputError(
            f"there is too little to calibrate on: {events:,.0f} events, and the longest day is observed for "
            f"{max(observed):.1f} s, where the cut-off is {cutoff:g} s. Give more data, or set a shorter cutoff "
            "under [analysis] in the instrument file"
        )
    best_volume = float(np.average([day.inspection.best_volume for day in surveys], weights=observed))
    profile = intraday_profile([day.activity for day in surveys], cutoff)
    return Plan(
        analysis=analysis,
        grids=choose_grids([day.timing for day in surveys], cutoff),
        profile=profile if analysis.rescale_time else Profile(profile.measured, np.ones_like(profile.used)),
        mean_rate=events / sum(observed),
        predictor=price.predictor(np.sum([day.price_products for day in surveys], axis=0), analysis.predictor_order),
        reference_volume=analysis.reference_volume or best_volume,
        step=max(cutoff / 1000, 10 ** np.ceil(np.log10(np.median(observed) / MOST_SAMPLES))),
    )
