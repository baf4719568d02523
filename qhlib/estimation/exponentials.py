"""From kernels on bins, which are estimated, to sums of exponentials, which can be simulated."""

import numpy as np

from qhlib.estimation.grids import Grid
from qhlib.estimation.solution import Solution
from qhlib.simulation.model import Model, bin_averages, square_integral

PER_DECADE = 3
RIDGE = 0.03  # keeps neighbouring exponentials from cancelling, which would make thinning slow


def as_model(solution: Solution, with_trend: np.ndarray) -> Model:
    """Exponentials close to the kernels, with the same norms, traces and mean rates.

    K takes its Zumbach form for those of C, LO and MO that are `with_trend`, and is diagonal for the others.
    """
    events, prices = solution.grids
    slowest, fastest = 2 / solution.grids.cutoff, 2 / min(events.bounds[1], prices.bounds[1])
    decays = np.geomspace(slowest, fastest, 1 + round(PER_DECADE * np.log10(fastest / slowest)))
    form, sides = solution.zumbach(False), [0, 1, 2, 2, 1, 0]
    shape = np.nan_to_num(form.trend)[sides]
    strength = (form.trend_strength * with_trend)[sides]
    trend = _amplitudes(shape, prices, decays)
    trend /= np.sqrt(np.maximum(square_integral(trend, decays), 1e-300))[:, None]
    return Model(
        decays=decays,
        base=solution.rates - solution.norms() @ solution.rates - solution.trace(False),
        hawkes=_amplitudes(solution.hawkes, events, decays),
        linear=_amplitudes(solution.bare.linear, prices, decays),
        volatility=_amplitudes(solution.bare.diagonal - strength[:, None] * shape**2, prices, decays),
        trend=trend,
        strength=strength,
    )


def _amplitudes(kernels: np.ndarray, grid: Grid, decays: np.ndarray) -> np.ndarray:
    """Ridge regression of each bin's integral on those of unit exponentials, with the whole integral held exact."""
    basis = bin_averages(decays, grid.edges) * grid.widths * decays[:, None]
    ones = np.ones((len(decays), 1))
    system = np.block([[basis @ basis.T + RIDGE**2 * np.eye(len(decays)), ones], [ones.T, np.zeros((1, 1))]])
    fit = np.linalg.solve(system, np.vstack([basis, np.ones(len(grid))]))[:-1]
    return (kernels * grid.widths) @ fit.T * decays
