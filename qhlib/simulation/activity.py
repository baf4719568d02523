"""The hidden level of activity: uneven days and news, which move events and prices alike and are not feedback."""

from typing import NamedTuple

import numpy as np

from qhlib.simulation.settings import SimulationSettings

STEPS_IN_MEMORY = 50  # the news factor is held for this fraction of its memory


class Activity(NamedTuple):
    """A factor on the base rates and on an outside price's rate: `levels[k]` from `edges[k]` to `edges[k + 1]`."""

    edges: np.ndarray  # (k + 1,), seconds
    levels: np.ndarray  # (k,)

    @property
    def elapsed(self) -> np.ndarray:
        """(k + 1,): the integral of the level from the first edge to each edge."""
        return np.append(0.0, np.cumsum(self.levels * np.diff(self.edges)))

    @property
    def mean(self) -> float:
        return float(np.average(self.levels, weights=np.diff(self.edges)))


def steady(start: float, end: float, level: float = 1.0) -> Activity:
    return Activity(np.array([start, end], dtype=np.float64), np.array([level]))


def draw_activity(s: SimulationSettings, start: float, end: float, rng: np.random.Generator) -> Activity:
    """exp(day_spread x + news y(t)), scaled to a mean of 1.

    x is standard normal, and y a stationary Ornstein-Uhlenbeck process of variance 1 and memory `news_memory`.
    """
    day = float(np.exp(s.day_spread * rng.standard_normal() - s.day_spread**2 / 2)) if s.day_spread else 1.0
    if not s.news:
        return steady(start, end, day)
    steps = int(np.ceil((end - start) / s.news_memory * STEPS_IN_MEMORY))
    edges = np.linspace(start, end, steps + 1)
    factor = ornstein_uhlenbeck(edges[:-1] / s.news_memory, rng)
    return Activity(edges, day * np.exp(s.news * factor - s.news**2 / 2))


def ornstein_uhlenbeck(times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A stationary Gaussian process at `times`, with covariance exp(-|t - u|)."""
    kept = np.exp(-np.diff(times, prepend=-np.inf))
    values = np.sqrt(1 - kept**2) * rng.standard_normal(len(times))
    for n in range(1, len(times)):
        values[n] += kept[n] * values[n - 1]
    return values
