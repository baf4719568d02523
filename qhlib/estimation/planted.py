"""The truth of a simulated market, in the form of an estimate."""

import numpy as np

from qhlib.estimation.kernels import Kernels
from qhlib.estimation.moments.covariances import Covariances
from qhlib.estimation.moments.terms import Terms
from qhlib.estimation.quantities import pool
from qhlib.estimation.solution import Solution, with_offspring
from qhlib.simulation.book import Market
from qhlib.simulation.model import bin_averages


def planted(market: Market, measured: Covariances) -> Kernels:
    """Each planted kernel's mean over each bin, with the `summary`, `kernel` and `norms` of a Fit.

    The ratios are those kernels over the `measured` means. A price that the book makes is only nearly a martingale,
    and its Delta_2 is not planted, so Eq. 3a alone would give the rates to a few percent.
    """
    model, grids = market.model.in_price_units(market.settings.tick), measured.grids
    prices, decays = grids.prices, model.decays
    averages, products = (bin_averages(rates, prices.edges) for rates in (decays, np.add.outer(decays, decays)))
    trend, squared = model.trend @ averages, np.einsum("im,in,mna->ia", model.trend, model.trend, products)
    hawkes = model.hawkes @ bin_averages(decays, grids.events.edges)
    bare = Terms(
        model.linear @ averages,
        model.volatility @ averages + model.strength[:, None] * squared,
        np.einsum("i,ia,ic->iac", model.strength, trend, trend),
    )
    truth = Solution(
        grids=grids,
        rates=measured.rates,
        variance=measured.deltas[2],
        hawkes=hawkes,
        bare=bare,
        effective=with_offspring(bare, hawkes, grids),
        precision=np.outer(prices.widths, prices.widths),
        drift=Terms.unpack(measured.price_means, len(prices)),
    )
    return Kernels("planted", [truth], [pool(np.array(market.settings.mean_volume)) / 2])
