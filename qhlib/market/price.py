"""The micro-price (Eq. 5) and the surprise price (Eq. 6)."""

import numpy as np
from scipy.linalg import toeplitz

from qhlib.market.tape import Tape, slices


def micro_price(tape: Tape, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """(v_a b + v_b a) / (v_a + v_b) at the given book rows, from the best quotes b, a and their volumes v_b, v_a."""
    bid, ask = tape.bid_prices[rows, 0], tape.ask_prices[rows, 0]
    bid_size, ask_size = tape.bid_sizes[rows, 0], tape.ask_sizes[rows, 0]
    return bid + (ask - bid) * (bid_size / (bid_size + ask_size))


def micro_price_changes(tape: Tape, sampling: str = "mid") -> tuple[np.ndarray, np.ndarray]:
    """Times and sizes of the micro-price's changes, read when the mid-price moves ("mid") or always ("every").

    No change is measured from one span of observed time to the next.
    """
    moved, opening = np.ones(len(tape.book_times), dtype=bool), np.zeros(len(tape.book_times), dtype=bool)
    opening[np.searchsorted(tape.book_times, tape.spans[:, 0])] = True
    for near in slices(len(moved), overlap=1):
        twice_mid = tape.bid_prices[near, 0] + tape.ask_prices[near, 0]
        watched = micro_price(tape, near) if sampling == "every" else twice_mid
        moved[near][1:] = np.abs(np.diff(watched)) > 1e-7 * tape.tick
    rows = np.flatnonzero(moved | opening)
    within = ~opening[rows[1:]]
    return tape.book_times[rows[1:]][within], np.diff(micro_price(tape, rows))[within]


def lagged_products(changes: np.ndarray, lags: int) -> np.ndarray:
    """The sums of x[n] x[n - k] for k = 0 ... lags. They add up over days."""
    return np.array([changes[k:] @ changes[: max(len(changes) - k, 0)] for k in range(lags + 1)])


def predictor(products: np.ndarray, order: int) -> np.ndarray:
    """Weights a[1..order] that minimise the sum of (x[n] - sum_k a[k] x[n - k])^2, from `lagged_products`.

    Eq. 6 uses the autocorrelation itself, which is this predictor to first order only.
    """
    if order == 0:
        return np.zeros(0)
    return np.linalg.lstsq(toeplitz(products[:order]), products[1 : order + 1], rcond=None)[0]


def surprise(changes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each price change less its prediction from the changes before it."""
    return np.convolve(changes, np.append(1.0, -weights))[: len(changes)] if len(changes) else changes


def autocorrelation(products: np.ndarray, weights: np.ndarray, lags: int) -> np.ndarray:
    """The surprise's autocorrelation at 1 ... `lags` changes, from `lagged_products` of len(weights) more."""
    taps = np.append(1.0, -weights)
    both_ways = np.concatenate([products[len(weights) : 0 : -1], products])
    covariance = np.correlate(both_ways, np.correlate(taps, taps, "full"))
    return covariance[1 : lags + 1] / (covariance[0] or np.nan)
