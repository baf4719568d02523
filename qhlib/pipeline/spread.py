"""Section 4 from Tapes: how wide the effective spread gets, and whether trends and volatility lead it.

Each day is first reduced to a SpreadDay, which needs no Fit. Its correlations follow once Z and psi are known.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qhlib.errors import InputError
from qhlib.liquidity.signals import LaggedSums, lagged_sums, signals
from qhlib.liquidity.spread import SpreadTimes, effective_spread, row_durations, spread_times
from qhlib.market.analysis import Analysis
from qhlib.market.preparation import Preparation
from qhlib.market.tape import SIMULATED, Tape, row_slices
from qhlib.pipeline.calibration import listed, threads
from qhlib.pipeline.schedule import block_counts
from qhlib.resampling import grouped
from qhlib.results import spread as results
from qhlib.results.fit import Fit
from qhlib.results.frames import summary_frame
from qhlib.results.glossary import Need
from qhlib.results.kernels import require
from qhlib.results.quantities import Number

MOST_SAMPLES = 50_000  # of the spread and the signals, in a day
LONGEST_REACH = 300  # samples, of the lagged correlations


@dataclass(frozen=True)
class Sampling:
    """Which spread is read, and when."""

    reference_volume: float  # V_best of Eq. 14
    cutoff: float  # rescaled seconds before the first sample
    step: float  # rescaled seconds between samples

    @property
    def reach(self) -> int:
        """The longest lag of the correlations, in samples."""
        return max(1, min(LONGEST_REACH, round(self.cutoff / 2 / self.step)))

    def times(self, count: int) -> np.ndarray:
        return self.cutoff + self.step * np.arange(count)


def best_volume(tape: Tape) -> float:
    """The mean volume of one best queue, over observed time."""
    bids, asks = tape.bid_sizes, tape.ask_sizes
    both = sum(row_durations(tape, rows) @ (bids[rows, 0] + asks[rows, 0]) for rows in row_slices(tape))
    return float(both / (2 * tape.observed))


def choose_sampling(
    observed: Sequence[float], best_volumes: Sequence[float], cutoff: float, reference_volume: float | None
) -> Sampling:
    """From each day's observed seconds and `best_volume`, whose mean is the default reference volume."""
    step = max(cutoff / 1000, 10 ** np.ceil(np.log10(np.median(observed) / MOST_SAMPLES)))
    return Sampling(reference_volume or float(np.average(best_volumes, weights=observed)), cutoff, float(step))


@dataclass(frozen=True, eq=False)
class SpreadDay:
    """All that Section 4 needs of one day."""

    times: list[SpreadTimes]  # of each block
    spread: np.ndarray  # in ticks, at `Sampling.times`
    price_times: np.ndarray
    price_changes: np.ndarray


def spread_day(tape: Tape, prepare: Preparation, sampling: Sampling, blocks: int) -> SpreadDay:
    prices = prepare.prices(tape)
    return SpreadDay(*read_depth(tape, prepare, sampling, blocks), *prices)


def read_depth(
    tape: Tape, prepare: Preparation, sampling: Sampling, blocks: int
) -> tuple[list[SpreadTimes], np.ndarray]:
    """The `times` and the `spread` of a SpreadDay, which alone need the deep levels of the book."""
    clock = prepare.clock(tape)
    at = sampling.times(int((clock.duration - sampling.cutoff) / sampling.step))
    standing, block_of_row = np.full(len(at), -1), np.empty(len(tape.book_times), np.int16)
    for rows in row_slices(tape):
        rescaled = clock.rescaled(tape.book_times[rows])
        standing += np.searchsorted(rescaled, at, side="right")
        block_of_row[rows] = np.minimum(rescaled * (blocks / clock.duration), blocks - 1)
    spread, _ = effective_spread(tape, sampling.reference_volume, standing)
    times = spread_times(tape, sampling.reference_volume, block_of_row, blocks)
    return times, spread.astype(np.float32)


@dataclass(frozen=True, eq=False)
class SignalKernels:
    """The Z and psi of Eqs. 10 and 11, on the bins between `edges`."""

    edges: np.ndarray
    trend: np.ndarray
    volatility: np.ndarray


def signal_kernels(fit: Fit) -> SignalKernels:
    """The smoothed effective Z and psi, averaged over C, LO and MO: the paper does not say whose it takes."""
    smooth = fit.smoothed()
    means = (smooth.kernel(name, effective=True).groupby("lag").value.mean().fillna(0) for name in ("Z", "psi"))
    return SignalKernels(fit.grids.prices.edges, *(mean.to_numpy() for mean in means))


def correlate(day: SpreadDay, sampling: Sampling, kernels: SignalKernels) -> list[LaggedSums]:
    """The sums behind the correlations, for each of the day's blocks."""
    at = sampling.times(len(day.spread))
    series = signals(at, day.price_times, day.price_changes, kernels.edges, kernels.trend, kernels.volatility)
    return lagged_sums(series, day.spread, sampling.reach, len(day.times))


class Spread:
    """The effective spread's distribution and its correlations with the signals. `analyse_spread` makes one.

    Intervals are at 95%, and take the signals' kernels as given.

    Attributes
    ----------
    reference_volume : float
        The volume at which the spread is read.
    levels : int
        The depth of the book. With one level, the quoted spread stands in for the effective spread.
    label : str
        What figures and tables call it.

    Examples
    --------
    >>> tapes = qhlib.simulate(days=1, duration=600, memory=10)
    >>> spread = qhlib.analyse_spread(tapes, qhlib.calibrate(tapes))
    >>> spread.levels
    5
    """

    def __init__(
        self,
        times: Sequence[SpreadTimes],
        sums: Mapping[str, Sequence[LaggedSums]],
        sampling: Sampling,
        levels: int,
        label: str = "",
        context: pd.DataFrame | None = None,  # further rows for the summary, on how far the signals can be trusted
    ) -> None:
        self.levels, self.label, self.reference_volume = levels, label, sampling.reference_volume
        self._survival, self._correlations = results.survival_frame(times), {}
        rows = [results.tail_summary(times, sampling.reference_volume)]
        for method, blocks in sums.items():
            frames = results.correlation_frames(blocks, sampling.step, method, sampling.cutoff)
            self._correlations[method] = frames[0]
            rows.append(frames[1])
        self._summary = pd.concat([*rows, context], ignore_index=True)

    def __repr__(self) -> str:
        return f"Spread({self.label or 'effective'}, reference volume {self.reference_volume:.4g})"

    def summary(self) -> pd.DataFrame:
        """The exponent and the range of the spread's tail, and how far each signal leads the spread.

        Returns
        -------
        pandas.DataFrame
            With the columns of `Fit.summary`.

        Examples
        --------
        >>> tapes = qhlib.simulate(days=1, duration=600, memory=10)
        >>> spread = qhlib.analyse_spread(tapes, qhlib.calibrate(tapes))
        >>> "spread_tail_exponent" in set(spread.summary().quantity)
        True
        """
        return self._summary.copy()

    def survival(self) -> pd.DataFrame:
        """The survival function P(S > spread) of the effective spread (Eq. 14).

        Returns
        -------
        pandas.DataFrame
            ``value``, ``low`` and ``high`` for each ``spread`` in ticks, at each ``multiple`` of the reference volume.

        Examples
        --------
        >>> tapes = qhlib.simulate(days=1, duration=600, memory=10)
        >>> spread = qhlib.analyse_spread(tapes, qhlib.calibrate(tapes))
        >>> spread.survival().multiple.unique().tolist()
        [0.5, 1.0, 2.0]
        """
        return self._survival.copy()

    def correlations(self, method: str | None = None) -> pd.DataFrame:
        """The correlation of the spread S(t) with each signal at time t + lag (Fig. 6).

        Parameters
        ----------
        method : str, optional
            That of the Fit, whose kernels make the signals.

        Returns
        -------
        pandas.DataFrame
            ``value``, ``low`` and ``high`` for each ``signal`` and ``lag`` in seconds. Those are the squared trend
            (Eq. 11), the volatility (Eq. 10) and their ratio. A signal that leads the spread peaks at negative lags.

        Examples
        --------
        >>> tapes = qhlib.simulate(days=1, duration=600, memory=10)
        >>> spread = qhlib.analyse_spread(tapes, qhlib.calibrate(tapes))
        >>> spread.correlations().signal.unique().tolist()
        ['trend', 'volatility', 'relative_trend']
        """
        known = list(self._correlations)
        if method is not None and method not in known:
            raise InputError(f"the signals are those of the method {' or '.join(map(repr, known))}, not {method!r}")
        return self._correlations[method or known[0]].copy()


def analyse_spread(
    tapes: Iterable[Tape] | Tape, fit: Fit, *, reference_volume: float | None = None, jobs: int | None = None
) -> Spread:
    r"""Section 4 of the paper: how wide the effective spread gets, and whether trends and volatility lead it.

    The effective spread (Eq. 14) is the distance between the prices at which the two sides of the book add up to a
    reference volume. The signals are those of Eqs. 10 and 11, with the Fit's smoothed effective kernels:

    .. math:: \sigma^2(t) = \int \psi(t - s) \, dP_s^2, \qquad \mu(t) = \int Z(t - s) \, dP_s.

    Parameters
    ----------
    tapes : list of Tape
        The days whose spread is read.
    fit : Fit
        Made from Tapes, these or others. Its clock and price predictor are used.
    reference_volume : float, optional
        By default, the mean volume of a best queue.
    jobs : int, optional
        The number of threads. By default, one for each core.

    Returns
    -------
    Spread

    Examples
    --------
    >>> tapes = qhlib.simulate(days=1, duration=600, memory=10)
    >>> qhlib.analyse_spread(tapes, qhlib.calibrate(tapes), reference_volume=50)
    Spread(simulated market, reference volume 50)
    """
    given = listed(tapes, Tape)
    if not isinstance(fit, Fit) or not isinstance(fit.prepare, Preparation):
        raise InputError("analyse_spread needs a Fit with a clock and a price predictor: use qhlib.calibrate(tapes)")
    require(Need.PRICE, fit._lacking, "analyse_spread")
    prepare, volume = fit.prepare, Analysis.of({"reference_volume": reference_volume}).reference_volume
    with threads(jobs) as each:
        observed, clocks = [tape.observed for tape in given], list(map(prepare.clock, given))
        sampling = choose_sampling(observed, list(each(best_volume, given)), fit.cutoff, volume)
        counts = block_counts([clock.duration for clock in clocks], fit.cutoff)

        def reduced(tape: Tape, blocks: int) -> SpreadDay:
            return spread_day(tape, prepare, sampling, blocks)

        days, kernels = list(each(reduced, given, counts)), signal_kernels(fit)
        times = grouped((block for day in days for block in day.times), sum(counts))
        sums = grouped((block for day in days for block in correlate(day, sampling, kernels)), sum(counts))
        label, summary = "", fit.summary()
        context = summary[summary.quantity.isin(["trend_signal_to_noise", "price_changes"])]
        if SIMULATED in given[0].notes:
            mark = summary_frame("", [[Number("simulated", "all", np.nan, 1.0)]])
            label, context = "simulated market", pd.concat([context, mark])
        return Spread(times, {fit.method: sums}, sampling, min(tape.levels for tape in given), label, context)
