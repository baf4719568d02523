"""Rescaled time, which runs fast when the market is usually busy and stands still when it is not observed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qhlib.market.tape import Tape

BIN = 300.0  # seconds
ABSORBED = 0.05  # one day's profile over W seconds absorbs 2 cutoff / (W + 2 cutoff) of its covariance
FOLDS = 20
SLOWEST = 0.01  # relative to the mean, so that a bin without events keeps its price changes apart


@dataclass(frozen=True, eq=False)
class Clock:
    """A piecewise linear map from seconds after the open to rescaled seconds."""

    knots: np.ndarray
    readings: np.ndarray

    def rescaled(self, times: np.ndarray) -> np.ndarray:
        """The readings at `times`, which are in order."""
        readings = np.interp(times, self.knots, self.readings)
        np.maximum.accumulate(readings, out=readings)  # interpolation can step back by a rounding error at a knot
        return np.minimum(readings, self.duration, out=readings)

    @property
    def duration(self) -> float:
        return float(self.readings[-1])


@dataclass(frozen=True, eq=False)
class Profile:
    """The usual activity in each 5-minute bin of the day, relative to the mean."""

    measured: np.ndarray  # NaN where no day was observed
    used: np.ndarray
    window: float = 0.0  # seconds over which it was smoothed

    def span(self, seconds: np.ndarray) -> float:
        """The rescaled seconds of a day that is observed for these `seconds` of each bin."""
        return float(self.used[np.minimum(np.arange(len(seconds)), len(self.used) - 1)] @ seconds)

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
    """The mean of the days' `activity`, smoothed as far as it is noise."""
    table = _stacked(days)
    events, seconds = total = table.sum(axis=0)
    measured = np.divide(events, seconds, out=np.full_like(events, np.nan), where=seconds > 0)
    mean, window = events.sum() / seconds.sum(), _window(table, cutoff)
    used = np.maximum(_smoothed(total, window) / mean, SLOWEST)
    return Profile(measured / mean, used / np.average(used, weights=seconds), window)


def profile_error(days: Sequence[np.ndarray], profile: Profile, cutoff: float) -> float:
    """The mean square of the profile's relative error, averaged over a cut-off. Faster errors do not add up.

    It follows from the days' own slow variance, by leaving out each fold of days in turn. A single day cannot tell its
    pattern from chance, so there it is all that the profile leaves and that lasts from one bin to the next.
    """
    table = _stacked(days)
    total = table.sum(axis=0)
    events, seconds = total
    expected = profile.used * seconds * events.sum() / seconds.sum()
    apart = BIN * np.abs(np.subtract.outer(np.arange(len(seconds)), np.arange(len(seconds))))

    def covariance(error: np.ndarray, pairs: np.ndarray) -> float:
        """Of the error in two bins, averaged with the weights `pairs`."""
        weighted = expected * (error - np.average(error, weights=expected))
        return float(weighted @ pairs @ weighted / (expected @ pairs @ expected or np.inf))

    folds = _folds(table)
    if not folds:
        left = np.divide(events, expected, out=np.ones_like(events), where=expected > 0)
        return max(0.0, covariance(left, (apart > 0) & (apart <= max(cutoff, BIN))))

    def without(fold: np.ndarray) -> np.ndarray:
        others = total - fold
        rates = _smoothed(others, profile.window) / (profile.used * others[0].sum() / (profile.used @ others[1]))
        return np.where(others[1] > 0, rates, 1.0)

    replicates = np.array([without(fold) for fold in folds])
    overlap = np.maximum(0, 1 - apart / max(cutoff, BIN))
    spread = np.mean([covariance(each, overlap) for each in replicates - replicates.mean(axis=0)])
    return (len(folds) - 1) * float(spread)


def _stacked(days: Sequence[np.ndarray]) -> np.ndarray:
    """(days, 2, bins), with the shorter days unobserved at their end."""
    bins = max(day.shape[1] for day in days)
    return np.array([np.pad(day, ((0, 0), (0, bins - day.shape[1]))) for day in days])


def _folds(days: np.ndarray) -> list[np.ndarray]:
    """The activity of up to FOLDS groups of days, each with some of the events and not all."""
    folds = [days[k::FOLDS].sum(axis=0) for k in range(min(FOLDS, len(days)))]
    return [fold for fold in folds if 0 < fold[0].sum() < days[:, 0].sum()]


def _window(days: np.ndarray, cutoff: float) -> float:
    """The seconds to smooth over: those with which the other days best predict each day, and maybe none.

    Noise in the profile hides some real variation and adds some that is not, and too wide a window leaves part of the
    pattern in. One day cannot tell these apart, and takes the widest window, which absorbs ABSORBED of its covariance.
    """
    testable, total = _folds(days), days.sum(axis=0)

    def surprise(window: float) -> float:
        expected = [_smoothed(total - fold, window) * fold[1] + 1e-9 for fold in testable]
        return -sum(fold[0] @ np.log(x / x.sum()) for fold, x in zip(testable, expected, strict=True))

    windows = 2 * cutoff * (1 / ABSORBED - 1) * 2 ** -np.arange(0, 8, 0.5)
    return float(min([*windows[windows > BIN], 0.0], key=surprise))


def _smoothed(counted: np.ndarray, window: float) -> np.ndarray:
    """Rates from straight lines fitted under a Gaussian that averages as much time as a flat window of this width.

    A plain moving average would flatten the U at the open and the close, and leave the rest to the kernels.
    """
    events, seconds = counted
    if window == 0:
        return np.divide(events, seconds, out=np.zeros_like(events), where=seconds > 0)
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
