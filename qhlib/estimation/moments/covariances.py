"""Means and covariances (Eqs. 2, 15 and 16) from the moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qhlib.estimation.moments.grids import Grids
from qhlib.estimation.moments.integrals import sloped_areas
from qhlib.estimation.moments.sums import Moments
from qhlib.estimation.moments.terms import Terms


@dataclass(frozen=True, eq=False)
class Covariances:
    """Each covariance is centred on both sides, by time averages over the same stretch as its own sum.

    Eq. 16 subtracts a product of overall means instead, which leaves first-order noise from the ends of each day.
    """

    moments: Moments
    grids: Grids

    @property
    def rates(self) -> np.ndarray:
        """Lambda, (6,)."""
        return self.moments.responses[:6, -1] / self.moments.exposure

    @property
    def deltas(self) -> np.ndarray:
        """Delta_0 ... Delta_4: the means of dP^k per second."""
        return self.moments.powers / self.moments.exposure

    @property
    def event_means(self) -> np.ndarray:
        return self.moments.event_means / self.moments.exposure

    @property
    def price_means(self) -> np.ndarray:
        return self.moments.price_gram[-1, :-1] / self.moments.exposure

    @cached_property
    def nn(self) -> np.ndarray:
        """chi_NN[i, j, b], for an event of type i after one of type j."""
        centred = self.moments.pairs / self.moments.exposure - np.multiply.outer(self.rates, self.event_means)
        return centred / self.grids.events.widths

    @cached_property
    def n_price(self) -> Terms:
        """chi_NP, chi_NP2 and chi_NPP."""
        return Terms.unpack(self.price_responses[:6] / self.feature_widths, len(self.grids.prices))

    @property
    def p2p2(self) -> np.ndarray:
        """chi_P2P2 on the price bins."""
        return Terms.unpack(self.price_responses[6] / self.feature_widths, len(self.grids.prices)).diagonal

    @cached_property
    def feature_widths(self) -> np.ndarray:
        """The length or area of lags that each price feature covers."""
        widths = self.grids.prices.widths
        return Terms(widths, widths, np.outer(widths, widths) * (2 - np.eye(len(widths)))).packed()

    @property
    def event_responses(self) -> np.ndarray:
        """(6, 6 B): covariances of dN / dt with the event features."""
        return (self.nn * self.grids.events.widths).reshape(6, -1)

    @cached_property
    def price_responses(self) -> np.ndarray:
        """(7, F): covariances of dN / dt, then of dP^2 / dt, with the price features."""
        return self._centred(self.moments.responses)

    @property
    def event_gram(self) -> np.ndarray:
        """(6 B, 6 B): Cov(X_jb, X_kc) = Lambda_j w_b [j = k, b = c] + the integral of chi_NN over the two bins."""
        grid = self.grids.events
        size = 6 * len(grid)
        later = np.tensordot(self.nn, sloped_areas(grid), axes=(2, 2)).transpose(0, 3, 1, 2).reshape(size, size)
        return later + later.T + np.diag(np.outer(self.rates, grid.widths).ravel())

    @cached_property
    def price_gram(self) -> np.ndarray:
        """(F, F): covariances of the price features."""
        return self._centred(self.moments.price_gram[:-1])

    @property
    def mixed_gram(self) -> np.ndarray:
        """(6 B, F): covariances of the event features with the price features."""
        return self._centred(self.moments.mixed_gram.reshape(6 * len(self.grids.events), -1))

    @property
    def clustering(self) -> np.ndarray:
        """(A, A): (Delta_2^2 + chi_P2P2) / Delta_2^2 for each pair of bins. Eqs. 3e and 8c take it to be 1."""
        bins = len(self.grids.prices)
        expected = 2 * self.deltas[2] ** 2 * self.feature_widths
        ratios = np.divide(np.diag(self.price_gram), expected, out=np.ones_like(expected), where=expected > 0)
        return np.maximum(Terms.unpack(ratios, bins).quadratic, 0)

    def _centred(self, sums: np.ndarray) -> np.ndarray:
        return (sums[:, :-1] - np.outer(sums[:, -1], self.price_means)) / self.moments.exposure
