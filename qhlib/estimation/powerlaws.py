"""Power laws fitted to noisy, signed functions of the lag."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares

from qhlib.estimation.moments.grids import Grid, Grids


class ShiftedPowerLaw(NamedTuple):
    """A (1 + t / B) ** -C, the paper's form for chi_P2P2."""

    A: float
    B: float
    C: float

    def __call__(self, lags: np.ndarray) -> np.ndarray:
        return self.A * (1 + lags / self.B) ** -self.C


def long_lags(grid: Grid) -> np.ndarray:
    """The bins past a thousandth of the cut-off. Before that, chi_P2P2 shows the spread opening and closing."""
    return grid.edges[:-1] >= grid.bounds[-1] / 1001


def fit_shifted_power_law(values: np.ndarray, grid: Grid) -> ShiftedPowerLaw:
    """Least squares over the long lags, with B between the first edge and the cut-off and C between 0 and 5."""
    weight = np.sqrt(grid.widths) * long_lags(grid)
    target = values * weight
    size = float(np.linalg.norm(target))
    if size == 0:
        return ShiftedPowerLaw(0.0, np.nan, np.nan)

    def best(x: np.ndarray) -> tuple[float, np.ndarray]:
        shape = ShiftedPowerLaw(1.0, np.exp(x[0]), x[1])(grid.centres) * weight
        amplitude = shape @ target / (shape @ shape)
        return amplitude, (amplitude * shape - target) / size

    low, high = np.log(grid.edges[[1, -1]])
    x = least_squares(lambda x: best(x)[1], [(low + high) / 2, 0.7], bounds=([low, 0], [high, 5]), xtol=1e-12).x
    return ShiftedPowerLaw(best(x)[0], np.exp(x[0]), x[1])


def hawkes_range(grids: Grids) -> tuple[float, float]:
    """The lags over which phi's exponent is measured."""
    high = min(max(1.0, grids.cutoff / 100), grids.cutoff)
    return max(high / 200, grids.events.bounds[1]), high


def price_range(grids: Grids) -> tuple[float, float]:
    """The lags over which the exponents of K_d, Z and psi are measured."""
    return max(grids.cutoff / 200, grids.prices.bounds[1]), grids.cutoff / 5


def decay_exponent(values: np.ndarray, grid: Grid, lags: tuple[float, float]) -> float:
    """The gamma for which t ** -gamma spreads its integral over log t, between the two lags, with the same mean.

    This is the maximum-likelihood rule for a power law. Being linear in the values, it takes negative bins as they
    come, where a fit to logarithms would have to drop them. NaN if no exponent between -2 and 5 will do.
    """
    inside = (grid.edges[:-1] >= lags[0] * 0.999) & (grid.edges[1:] <= lags[1] * 1.001)
    mass, position = (values * grid.widths)[inside], np.log(grid.centres[inside])
    spans = np.log(grid.edges[1:][inside] / grid.edges[:-1][inside])
    if len(mass) < 2 or not np.abs(mass.sum()) > 0:
        return np.nan

    def excess(gamma: float) -> float:
        half = (1 - gamma) * spans / 2
        model = np.exp((1 - gamma) * position) * spans * np.sinc(1j * half / np.pi).real  # sinh(x) / x
        return model @ position / model.sum() - mass @ position / mass.sum()

    return brentq(excess, -2, 5) if excess(-2) * excess(5) < 0 else np.nan
