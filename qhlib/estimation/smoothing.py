"""The paper's optional smoothing, in a form that allows a change of sign.

The paper fits a polynomial in log t to the logarithm of each covariance, which a negative value forbids. We fit
(1 + t / B) ** -C times a quadratic in log t to the values themselves. Once the full sample has fixed the
first factor, the fit is a linear map, and the same map serves every resampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qhlib.estimation import methods
from qhlib.estimation.moments.covariances import Covariances
from qhlib.estimation.moments.grids import Grid
from qhlib.estimation.moments.integrals import lag_areas, with_offspring
from qhlib.estimation.moments.terms import Terms
from qhlib.estimation.powerlaws import fit_shifted_power_law, long_lags
from qhlib.estimation.solution import Solution
from qhlib.estimation.zumbach import rank_one
from qhlib.resampling import deviations

MISFIT = 0.05  # no bin is trusted to better than this share of its value, so that precise ones do not bend the rest


@dataclass(frozen=True, eq=False)
class Smoother:
    """For each term and event type, an (A, A) matrix that takes a noisy curve to its fit."""

    matrices: Terms

    def __call__(self, terms: Terms) -> Terms:
        linear, diagonal, quadratic = self.matrices
        return Terms(
            np.einsum("iac,ic->ia", linear, terms.linear),
            np.einsum("iac,ic->ia", diagonal, terms.diagonal),
            quadratic @ terms.quadratic @ quadratic.transpose(0, 2, 1),
        )


def smoothed_paper(samples: Sequence[Covariances], precision: np.ndarray) -> list[Solution]:
    """The paper's method on smoothed covariances, for the full sample and then its replicates."""
    smoother = fit_smoother([cov.n_price for cov in samples], precision, samples[0].grids.prices)
    return [methods.paper(cov, smoother(cov.n_price), _volatility_gram(cov)) for cov in samples]


def smoothed_joint(samples: Sequence[Solution]) -> list[Solution]:
    """Smoothing one covariance would set the joint equations at odds with each other, so the kernels are smoothed."""
    smoother = fit_smoother([s.bare for s in samples], samples[0].precision, samples[0].grids.prices)
    smooth = [replace(s, bare=smoother(s.bare)) for s in samples]
    return [replace(s, effective=with_offspring(s.bare, s.hawkes, s.grids)) for s in smooth]


def fit_smoother(samples: Sequence[Terms], precision: np.ndarray, grid: Grid) -> Smoother:
    """From the full sample's terms, followed by those of its replicates, whose spread weights the bins."""
    linear, diagonal, quadratic = (np.array(term) for term in zip(*samples, strict=True))
    _, leading = rank_one(quadratic[0], precision)
    weights = precision * leading[:, None, :]
    norm = np.einsum("iac,ic->ia", weights, leading)
    profile = np.einsum("siac,iac->sia", quadratic, weights) / np.where(norm > 0, norm, np.inf)
    return Smoother(
        Terms(*(np.array([_projection(c[:, i], grid) for i in range(6)]) for c in (linear, diagonal, profile)))
    )


def _projection(curves: np.ndarray, grid: Grid) -> np.ndarray:
    values = curves[0]
    if len(curves) < 2 or not values.any():
        return np.eye(len(grid))
    variance = np.mean(deviations(curves[1:]) ** 2, axis=0) + (MISFIT * values) ** 2
    weight = np.where(variance > 0, variance, np.inf) ** -0.5
    scale, exponent = np.meshgrid(np.geomspace(grid.bounds[1] / 10, grid.bounds[-1], 41), np.linspace(0, 3, 31))
    envelopes = (1 + grid.centres / scale.reshape(-1, 1)) ** -exponent.reshape(-1, 1)
    bases = envelopes[:, :, None] * np.vander(np.log(grid.centres / grid.centres[0]), 3, increasing=True)
    target = values * weight
    explained = (target @ np.linalg.qr(bases * weight[:, None]).Q) ** 2
    misfit, alone = target @ target - explained.sum(axis=1), target @ target - explained[:, 0]
    # Many envelopes fit about as well once multiplied by a quadratic: prefer one that needs it least.
    basis = bases[np.argmin(misfit + 2 * np.log1p(np.abs(alone)))]
    return basis @ np.linalg.pinv(basis * weight[:, None]) * weight


def _volatility_gram(cov: Covariances) -> np.ndarray:
    """The measured matrix, with chi_P2P2 replaced by its power law at the lags where that was fitted."""
    prices, bins = cov.grids.prices, len(cov.grids.prices)
    law = fit_shifted_power_law(cov.p2p2, prices)
    change = lag_areas(prices, prices) @ np.where(long_lags(prices), np.nan_to_num(law(prices.centres)) - cov.p2p2, 0)
    return cov.price_gram[bins : 2 * bins, bins : 2 * bins] + change + change.T
