"""Lag bins, linear then logarithmic, and the choice of their two ends from the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from qhlib.errors import InputError
from qhlib.market.day import LONGEST, Day, clock_resolution

CUTOFFS = (10.0, 100.0, 1000.0)
SHORTEST_CUTOFF = 0.01
_EVENT_SERIES = (1, 1.5, 2, 3, 5, 7)
_PRICE_SERIES = (1, 2, 5)


@dataclass(frozen=True)
class Grid:
    """Bins of lags in seconds, from 0 to the cut-off. Kernels and covariances are constant on each."""

    bounds: tuple[float, ...]

    @property
    def edges(self) -> np.ndarray:
        return np.array(self.bounds)

    @property
    def nanoseconds(self) -> np.ndarray:
        return to_nanoseconds(self.edges)

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.bounds)

    @property
    def centres(self) -> np.ndarray:
        """Geometric centres; the first bin's is its midpoint."""
        edges = self.edges
        return np.sqrt(np.maximum(edges[:-1], edges[1] / 4) * edges[1:])

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def widths_below(self, lag: float) -> np.ndarray:
        """Weights that integrate a kernel from 0 to `lag`."""
        return np.diff(np.minimum(self.bounds, lag))


class Grids(NamedTuple):
    """Fine bins for phi, and coarser ones for L and K, since price changes are far rarer than events."""

    events: Grid
    prices: Grid

    @property
    def cutoff(self) -> float:
        return self.events.bounds[-1]

    @property
    def horizons(self) -> list[float]:
        """The lags at which norms are reported: those of the paper's Table 3 that fit, and the cut-off."""
        return [*(lag for lag in CUTOFFS if lag < self.cutoff), self.cutoff]


class Timing(NamedTuple):
    """The shortest lags at which a day has something to say, in seconds."""

    resolution: float
    event_gap: float
    price_gap: float


def timing(day: Day) -> Timing:
    tick = day.ties.tick if day.ties else clock_resolution(day.event_times)
    return Timing(tick, _short_gap(day.event_times, 0.05), _short_gap(day.price_times, 0.1))


def default_cutoff(durations: Sequence[float]) -> float:
    """The largest of 10, 100 and 1000 s within 1/100 of the observed time and 1/10 of a day, and at least 10 s."""
    limit = min(sum(durations) / 100, float(np.median(durations)) / 10) if len(durations) else 0.0
    return max(cutoff for cutoff in CUTOFFS if cutoff <= max(limit * (1 + 1e-9), CUTOFFS[0]))


def choose_grids(timings: Sequence[Timing], cutoff: float) -> Grids:
    """First bins are powers of ten just below the short gaps of a typical day, and ten clock ticks or more."""
    if not isinstance(cutoff, Real) or not SHORTEST_CUTOFF <= cutoff <= LONGEST:
        raise InputError(f"cutoff must be a number of seconds from {SHORTEST_CUTOFF} to {LONGEST:g}, not {cutoff!r}")
    resolution, event_gap, price_gap = np.median(timings, axis=0)
    first_event = max(min(event_gap, cutoff / 1000), 10 * resolution, 1e-6)
    first_price = max(min(price_gap, cutoff / 100, 0.1), 10 * resolution, cutoff / 10_000)
    return Grids(
        linear_log(_power_of_ten(min(first_event, cutoff / 10)), cutoff, _EVENT_SERIES),
        linear_log(_power_of_ten(min(first_price, cutoff / 10)), cutoff, _PRICE_SERIES),
    )


def linear_log(first: float, cutoff: float, series: Sequence[float]) -> Grid:
    """Edges at the multiples of `first` that lie on the series: 0, 1, 2, 3, 5, 7, 10, 15, 20 ... times `first`."""
    multiples = (step * 10**decade for decade in range(18) for step in series)
    inner = [round(k * first, 9) for k in multiples if k == int(k) and 1.15 * k * first < cutoff]
    return Grid((0.0, *inner, float(cutoff)))


def to_nanoseconds(seconds: np.ndarray | float) -> np.ndarray:
    """Lags are compared as integers, so that one on a bin's edge always falls on the same side of it."""
    return np.rint(np.multiply(seconds, 1e9)).astype(np.int64)


def _power_of_ten(x: float) -> float:
    return 10.0 ** math.floor(math.log10(x) + 1e-6)


def _short_gap(times: np.ndarray, quantile: float) -> float:
    stride = max(1, len(times) // 20_000)
    gaps = times[1::stride] - times[:-1:stride]
    return float(np.quantile(gaps[gaps > 0], quantile)) if gaps.any() else math.inf
