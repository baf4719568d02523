"""The survival function of the spread, weighted by time, and its tail: power law or exponential?"""

from typing import NamedTuple

import numpy as np

from qhlib.liquidity.spread import WIDTHS

TAIL_SHARE = 0.25  # the tail starts at the narrowest spread that is exceeded at most this share of the time
MOST_CENSORED = 0.25  # it ends where the time censored so far is this share of the time known to be wider
FEWEST_WIDTHS = 3


class Tail(NamedTuple):
    """Two fits of P(S > s) beyond the start of the tail: s ** -exponent, and exp(-rate s)."""

    exponent: float
    rate: float  # per tick
    advantage: float  # log-likelihood of the power law less the exponential's, per second spent in the tail


def survival(exact: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """P(S > WIDTHS[k]) by Kaplan and Meier's product, from the seconds in each class."""
    wider = _wider(exact, censored)
    return np.cumprod(np.divide(wider, wider + exact, out=np.zeros_like(exact), where=wider + exact > 0))


def tail_range(exact: np.ndarray, censored: np.ndarray) -> tuple[int, int]:
    """The classes at which the tail starts and ends.

    It ends at the widest spread seen, or where the visible book stops telling the spread.
    """
    start = max(int(np.argmax(survival(exact, censored) <= TAIL_SHARE)), 1)
    widest = int(np.flatnonzero(exact + censored)[-1])
    return start, min(widest, max(start, last_visible(exact, censored)))


def last_visible(exact: np.ndarray, censored: np.ndarray) -> int:
    """The last class up to which little time is censored.

    Censoring is not independent of the spread, since the thinnest books are the censored ones. So beyond this class
    Kaplan and Meier's curve is too flat, and a fit would find too heavy a tail.
    """
    blind = np.flatnonzero(np.cumsum(censored) > MOST_CENSORED * _wider(exact, censored))
    return int(blind[0]) - 1 if len(blind) else len(WIDTHS) - 1


def fit_tail(
    exact: np.ndarray, censored: np.ndarray, start: int, stop: int = len(WIDTHS) - 1, fewest: int = FEWEST_WIDTHS
) -> Tail:
    """Maximum likelihood over the classes after `start` and up to `stop`. NaN if under `fewest` were seen.

    Seconds are far from independent, so the likelihood gives estimates only: intervals come from resampling blocks.
    """
    from scipy.optimize import brentq  # slow to import, and reading files has no need of it

    stopped, passed = exact[start + 1 : stop + 1], _wider(exact, censored)[start + 1 : stop + 1]
    if np.count_nonzero(stopped) < fewest:
        return Tail(np.nan, np.nan, np.nan)

    def fit(steps: np.ndarray) -> tuple[float, float]:
        """A spread that reaches a class passes it with probability exp(-theta step)."""

        def score(theta: float) -> float:
            return stopped @ (steps * np.exp(-theta * steps) / -np.expm1(-theta * steps)) - passed @ steps

        theta = brentq(score, 1e-12, 1e6)
        return theta, stopped @ np.log(-np.expm1(-theta * steps)) - theta * passed @ steps

    widths = WIDTHS[start : stop + 1]
    (exponent, power), (rate, exponential) = fit(np.diff(np.log(widths))), fit(np.diff(widths))
    return Tail(exponent, rate, (power - exponential) / (stopped[0] + passed[0]))


def _wider(exact: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """Seconds known to be beyond each class."""
    return np.append(np.cumsum((exact + censored)[:0:-1])[::-1], 0.0)
