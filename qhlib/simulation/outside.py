"""A martingale price with clustered volatility, which the order book does not move."""

import numpy as np

MEMORIES = (30.0, 300.0)  # seconds, of the two factors of the log volatility


def outside_price(
    start: float, end: float, gap: float, variance: float, clustering: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Times and sizes of price changes: Poisson, `gap` seconds apart, and Gaussian with Delta_2 = `variance`.

    The log volatility is a sum of Ornstein-Uhlenbeck factors, with standard deviation `clustering`.
    """
    times = np.sort(rng.uniform(start, end, rng.poisson((end - start) / gap)))
    factors = sum(_ornstein_uhlenbeck(times / memory, rng) for memory in MEMORIES) / np.sqrt(len(MEMORIES))
    volatility = np.sqrt(variance * gap) * np.exp(clustering * factors - clustering**2)
    return times, volatility * rng.standard_normal(len(times))


def _ornstein_uhlenbeck(times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    kept = np.exp(-np.diff(times, prepend=-np.inf))
    values = np.sqrt(1 - kept**2) * rng.standard_normal(len(times))
    for n in range(1, len(times)):
        values[n] += kept[n] * values[n - 1]
    return values
