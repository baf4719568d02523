"""The truth of a simulated market, in the form of an estimate."""

import numpy as np

from qhlib.estimation.grids import Grids
from qhlib.estimation.kernels import Kernels
from qhlib.estimation.quantities import pool
from qhlib.estimation.solution import Solution, with_offspring
from qhlib.estimation.terms import Terms
from qhlib.simulation.book import Market
from qhlib.simulation.model import Model, bin_averages


def planted(market: Market, grids: Grids, variance: float | None = None) -> Kernels:
    """With the `summary`, `kernel` and `norms` of a Fit on these grids.

    Where the book makes the price, its Delta_2 is not planted: give the measured `variance`, or the pilot's is used.
    """
    s = market.settings
    variance = market.variance * s.tick**2 if variance is None else variance
    truth = on_bins(market.model.in_price_units(s.tick), variance, grids)
    return Kernels("planted", [truth], [pool(np.array(s.mean_volume)) / 2])


def on_bins(model: Model, variance: float, grids: Grids) -> Solution:
    """The truth that an estimate on these grids aims at: each planted kernel's mean over each bin."""
    prices, decays = grids.prices, model.decays
    averages = bin_averages(decays, prices.edges)
    trend = model.trend @ averages
    squared = np.einsum(
        "im,in,mna->ia", model.trend, model.trend, bin_averages(np.add.outer(decays, decays), prices.edges)
    )
    hawkes = model.hawkes @ bin_averages(decays, grids.events.edges)
    bare = Terms(
        model.linear @ averages,
        model.volatility @ averages + model.strength[:, None] * squared,
        np.einsum("i,ia,ic->iac", model.strength, trend, trend),
    )
    effective, precision = with_offspring(bare, hawkes, grids), np.outer(prices.widths, prices.widths)
    return Solution(grids, model.rates(variance), variance, hawkes, bare, effective, precision)
