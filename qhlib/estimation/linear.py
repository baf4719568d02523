"""Solving normal equations whose unknowns have different units."""

import numpy as np
from scipy.linalg import lapack

WORST_CONDITION = 1e10


def solve_normal(gram: np.ndarray, responses: np.ndarray) -> tuple[np.ndarray, float]:
    """Rows x with x gram = responses, and the condition number of `gram` scaled to a unit diagonal.

    A feature that never varies gets 0. Directions that the data leave open get 0 too, and an infinite condition.
    """
    varies = np.diag(gram) > 0
    solution = np.zeros_like(responses)
    if not varies.any():
        return solution, 1.0
    scale = np.diag(gram)[varies] ** -0.5
    scaled, right = gram[np.ix_(varies, varies)] * np.outer(scale, scale), (responses[:, varies] * scale).T
    factor, failed = lapack.dpotrf(scaled)
    reciprocal = 0.0 if failed else lapack.dpocon(factor, np.linalg.norm(scaled, 1))[0]
    if reciprocal * WORST_CONDITION > 1:
        solution[:, varies] = lapack.dpotrs(factor, right)[0].T * scale
        return solution, float(f"{1 / reciprocal:.3g}")  # an estimate, whose last bits vary from call to call
    values, vectors = np.linalg.eigh(scaled)
    # A negative eigenvalue is sampling noise, and so then is any positive one of the same size.
    kept = values > max(values[-1] / WORST_CONDITION, -values[0])
    solution[:, varies] = (right.T @ (vectors[:, kept] / values[kept]) @ vectors[:, kept].T) * scale
    return solution, np.inf
