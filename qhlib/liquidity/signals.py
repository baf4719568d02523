"""Trend and volatility signals (Eqs. 10 and 11), and their lagged correlations with the spread."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from qhlib.compiled import compiled
from qhlib.resampling import Additive

SIGNALS = ("trend", "volatility", "relative_trend")  # mu^2, sigma^2, and T = mu^2 / sigma^2


@dataclass(frozen=True, eq=False)
class LaggedSums(Additive):
    """Sums over t, with S the spread at t and x each of SIGNALS at t + lag."""

    spread: np.ndarray  # (3,): of 1, S and S^2
    signal: np.ndarray  # (3, signals, lags): of x, x^2 and x S

    def correlations(self) -> np.ndarray:
        """(signals, lags): Cor[x(t + lag), S(t)]. NaN where either never varies."""
        with np.errstate(invalid="ignore", divide="ignore"):
            (_, s, ss), (x, xx, xs) = self.spread / self.spread[0], self.signal / self.spread[0]
            variances = (ss - s**2) * (xx - x**2)
            return np.where(variances > 0, (xs - x * s) / np.sqrt(variances), np.nan)


def signals(
    at: np.ndarray, times: np.ndarray, changes: np.ndarray, edges: np.ndarray, trend: np.ndarray, volatility: np.ndarray
) -> np.ndarray:
    """(3, len(at)): SIGNALS at the increasing instants t, from the price changes dP at earlier times s.

        mu(t) = sum_s Z(t - s) dP_s          sigma^2(t) = sum_s |psi(t - s)| dP_s^2

    `trend` and `volatility` are Z and psi on the lag bins between `edges`. Each is joined by straight lines from one
    bin's centre to the next, and to zero at the last edge: steps would put a kink in the correlations at each edge.
    The magnitude of psi is used, since noise can make a bin negative and sigma^2 divides.
    """
    knots = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])

    def filtered(kernel: np.ndarray, x: np.ndarray) -> np.ndarray:
        heights = np.concatenate([kernel[:1], kernel, [0.0]])
        slopes = np.diff(heights) / np.diff(knots)
        sums, moments = (np.append(0.0, np.cumsum(y)) for y in (x, times * x))
        intercepts, result = heights[:-1] - slopes * knots[:-1], np.zeros_like(at)
        _along_lines(at, np.append(times, np.inf), sums, moments, knots, intercepts, slopes, result)
        return result

    mu_2, sigma_2 = filtered(trend, changes) ** 2, np.maximum(filtered(np.abs(volatility), changes**2), 0)
    return np.array([mu_2, sigma_2, np.divide(mu_2, sigma_2, out=np.zeros_like(mu_2), where=sigma_2 > 0)])


@compiled()
def _along_lines(
    at: np.ndarray,
    times: np.ndarray,
    sums: np.ndarray,
    moments: np.ndarray,
    knots: np.ndarray,
    intercepts: np.ndarray,
    slopes: np.ndarray,
    result: np.ndarray,
) -> None:
    """Add to `result` the sum of x_s k(t - s) at each t of `at`, for a k that is straight between knots.

    `sums` and `moments` are the running sums of x and of s x, from 0. `times` ends with infinity.
    """
    for k in range(len(slopes)):
        old = new = 0
        for n in range(len(at)):
            while times[new] < at[n] - knots[k]:
                new += 1
            while times[old] < at[n] - knots[k + 1]:
                old += 1
            total = sums[new] - sums[old]
            result[n] += intercepts[k] * total + slopes[k] * (at[n] * total - (moments[new] - moments[old]))


def lagged_sums(series: np.ndarray, spread: np.ndarray, reach: int, blocks: int) -> list[LaggedSums]:
    """For lags of -`reach` to `reach` samples, in equal blocks of the samples that have all those neighbours."""
    result = []
    for block in np.array_split(np.arange(reach, len(spread) - reach), blocks):
        s, sums = spread[block].astype(np.float64), np.zeros((3, len(series), 2 * reach + 1))
        if len(block):
            x = series[:, block[0] - reach : block[-1] + reach + 1]
            running = np.cumsum(np.pad([x, x**2], ((0, 0), (0, 0), (1, 0))), axis=-1)
            sums[:2] = running[..., len(s) :] - running[..., : 2 * reach + 1]
            size = fft.next_fast_len(x.shape[1], real=True)
            sums[2] = fft.irfft(fft.rfft(x, size) * fft.rfft(s, size).conj(), size)[:, : 2 * reach + 1]
        result.append(LaggedSums(np.array([len(s), s.sum(), s @ s]), sums))
    return result


def asymmetry(correlations: np.ndarray) -> np.ndarray:
    """The mean correlation with past signals less that with future ones. Positive if the signal leads the spread."""
    reach = correlations.shape[-1] // 2
    return correlations[..., :reach].mean(axis=-1) - correlations[..., reach + 1 :].mean(axis=-1)
