"""Rescaled time, which runs fast when the market is usually busy and stands still when it is not observed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qhlib.market.tape import Tape

BIN = 300.0  # seconds
ENOUGH_DAYS = 20  # a profile from D days absorbs 1/D of the slow variation: with fewer than this, it is smoothed
SLOWEST = 0.01  # relative to the mean, so that a bin without events keeps its price changes apart


@dataclass(frozen=True, eq=False)
class Clock:
    """A piecewise linear map from seconds after the open to rescaled seconds."""

    knots: np.ndarray
    readings: np.ndarray

    def rescaled(self, times: np.ndarray) -> np.ndarray:
        # Interpolation can step back by a rounding error at a knot.
        return np.minimum(np.maximum.accumulate(np.interp(times, self.knots, self.readings)), self.duration)

    @property
    def duration(self) -> float:
        return float(self.readings[-1])


@dataclass(frozen=True, eq=False)
class Profile:
    """The usual activity in each 5-minute bin of the day, relative to the mean."""

    measured: np.ndarray  # NaN where no day was observed
    used: np.ndarray

    def clock(self, tape: Tape, pace: float = 1.0) -> Clock:
        """The day's clock, running at `pace` times the profile inside the observed spans."""
        knots = np.union1d(_edges(tape), tape.spans.ravel())
        bins = np.minimum((knots[:-1] // BIN).astype(int), len(self.used) - 1)
        steps = pace * self.used[bins] * np.diff(observed_by(tape, knots))
        return Clock(knots, np.append(0.0, np.cumsum(steps)))


def observed_by(tape: Tape, times: np.ndarray) -> np.ndarray:
    """Seconds of observed time between the open and each of `times`."""
    lengths = tape.spans[:, 1] - tape.spans[:, 0]
    ends = np.cumsum(lengths)
    return np.interp(times, tape.spans.ravel(), np.column_stack([np.append(0.0, ends[:-1]), ends]).ravel())


def activity(tape: Tape) -> np.ndarray:
    """Events (row 0) and observed seconds (row 1) in each 5-minute bin."""
    edges = _edges(tape)
    before = np.append(np.searchsorted(tape.event_times, edges[:-1]), len(tape.event_times))
    return np.array([np.diff(before), np.diff(observed_by(tape, edges))])


def intraday_profile(days: Sequence[np.ndarray], cutoff: float) -> Profile:
    """The mean of the days' `activity`, smoothed if they are few.

    Dividing by a profile measured on D days, over windows of W seconds, removes about 2 cutoff / ((W + 2 cutoff) D)
    of the covariance that the kernels are read from. W is the least that keeps this to 1 / ENOUGH_DAYS.
    """
    events, seconds = total = np.zeros((2, max(day.shape[1] for day in days)))
    for day in days:
        total[:, : day.shape[1]] += day
    measured = np.divide(events, seconds, out=np.full_like(events, np.nan), where=seconds > 0)
    window = 2 * cutoff * (ENOUGH_DAYS / len(days) - 1)
    used = _smoothed(events, seconds, window) if window > BIN else np.nan_to_num(measured)
    mean = events.sum() / seconds.sum()
    used = np.maximum(used / mean, SLOWEST)
    return Profile(measured / mean, used / np.average(used, weights=seconds))


def _smoothed(events: np.ndarray, seconds: np.ndarray, window: float) -> np.ndarray:
    """Rates from straight lines fitted under a Gaussian that averages as much time as a flat window of this width.

    A plain moving average would flatten the U at the open and the close, and leave the rest to the kernels.
    """
    centres = BIN * np.arange(len(events))
    x = np.subtract.outer(centres, centres) / window
    weights = np.exp(-np.pi * x**2) + 1e-100
    exposure, mean = weights @ seconds, (weights @ events) / (weights @ seconds)
    centroid = (weights * x) @ seconds / exposure
    x -= centroid[:, None]
    slope = (weights * x) @ events / ((weights * x**2) @ seconds + 1e-4 * exposure)
    return np.clip(mean - slope * centroid, mean / 2, 2 * mean)


def _edges(tape: Tape) -> np.ndarray:
    return np.append(np.arange(0, tape.duration, BIN), tape.duration)
