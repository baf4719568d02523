"""Solving normal equations whose unknowns have different units."""

import numpy as np
from scipy.linalg import lapack

WORST_CONDITION = 1e10


class Factorised:
    """A Gram matrix, ready to solve for any responses. `condition` is that of the matrix scaled to a unit diagonal.

    A feature that never varies gets 0. Directions that the data leave open get 0 too, and an infinite condition.
    """

    def __init__(self, gram: np.ndarray) -> None:
        diagonal = np.diag(gram)
        self._scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
        scaled = gram * self._scale
        scaled *= self._scale[:, None]
        np.fill_diagonal(scaled, 1.0)
        norm = lapack.dlange("1", scaled.T)
        self._factor, failed = lapack.dpotrf(scaled.T, clean=False)
        reciprocal = 0.0 if failed else lapack.dpocon(self._factor, norm)[0]
        if reciprocal * WORST_CONDITION > 1:
            self.condition = float(f"{1 / reciprocal:.3g}")  # an estimate, whose last bits vary from call to call
            return
        values, vectors = np.linalg.eigh(scaled)
        # A negative eigenvalue is sampling noise, and so then is any positive one of the same size.
        kept = values > max(values[-1] / WORST_CONDITION, -values[0])
        self._inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
        self.condition = np.inf

    def solve(self, responses: np.ndarray) -> np.ndarray:
        """The rows x for which x gram = responses."""
        right = responses * self._scale
        if np.isinf(self.condition):
            return right @ self._inverse * self._scale
        return lapack.dpotrs(self._factor, right.T)[0].T * self._scale


def solve_normal(gram: np.ndarray, responses: np.ndarray) -> tuple[np.ndarray, float]:
    """Rows x with x gram = responses, and the condition number."""
    factorised = Factorised(gram)
    return factorised.solve(responses), factorised.condition
