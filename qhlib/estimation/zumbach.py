"""The Zumbach form (Eq. 9): K(t, s) = K_d psi(t) [t = s] + K_1 Z(t) Z(s), with int psi = int Z^2 = 1."""

from dataclasses import dataclass

import numpy as np

from qhlib.estimation.moments.grids import Grid
from qhlib.estimation.moments.terms import Terms

SWEEPS = 200


@dataclass(frozen=True, eq=False)
class Zumbach:
    """One row for each event type."""

    trend_strength: np.ndarray  # K_1, of either sign
    trend: np.ndarray  # Z
    volatility_strength: np.ndarray  # K_d
    volatility: np.ndarray  # psi


def factorise(terms: Terms, precision: np.ndarray, grid: Grid, with_trend: np.ndarray | bool = True) -> Zumbach:
    """Fit K_1 Z Z to the off-diagonal, for the types `with_trend`; psi is what that leaves of the diagonal."""
    sign, factor = rank_one(terms.quadratic, precision)
    factor = factor * np.reshape(with_trend, (-1, 1))
    size = factor**2 @ grid.widths
    factor = factor * np.where(factor @ np.sqrt(grid.widths) < 0, -1, 1)[:, None]
    rest = terms.diagonal - sign[:, None] * factor**2
    strength = rest @ grid.widths
    with np.errstate(invalid="ignore", divide="ignore"):  # a kernel that is zero has no shape
        return Zumbach(sign * size, factor / np.sqrt(size)[:, None], strength, rest / strength[:, None])


def rank_one(matrices: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Signs s and vectors z that minimise the sum of precision (K - s z z)^2, for each of a stack of matrices.

    With precision w_a w_c this is the paper's integral, and z the first eigenvector. With any other, that eigenvector
    starts a damped alternating least squares.
    """
    values, vectors = np.linalg.eigh(matrices * np.sqrt(precision))
    first = np.argmax(np.abs(values), axis=1)
    value, vector = values[np.arange(len(first)), first], vectors[np.arange(len(first)), :, first]
    scale = np.sqrt(precision).sum(axis=1) / max(np.sqrt(np.sqrt(precision).sum()), 1e-300)
    z = np.sqrt(np.abs(value))[:, None] * np.divide(vector, scale, out=0 * vector, where=scale > 0)
    weighted = np.sign(value)[:, None, None] * matrices * precision
    for _ in range(SWEEPS):
        weight = z**2 @ precision
        step = (np.divide((weighted @ z[..., None])[..., 0], weight, out=0 * z, where=weight > 0) - z) / 2
        z = z + step
        if np.all((step**2 * weight).sum(axis=1) <= 1e-14 * (z**2 * weight).sum(axis=1)):
            break
    return np.sign(value), z


def explained_by_rank(matrices: np.ndarray, precision: np.ndarray, ranks: int) -> np.ndarray:
    """(ranks, matrices): the share of the weighted sum of squares that each further rank-one term takes away."""
    left = [(matrices**2 * precision).sum(axis=(1, 2))]
    for _ in range(ranks):
        sign, z = rank_one(matrices, precision)
        matrices = matrices - sign[:, None, None] * z[:, :, None] * z[:, None, :]
        left.append((matrices**2 * precision).sum(axis=(1, 2)))
    return -np.diff(left, axis=0) / np.where(left[0] > 0, left[0], np.nan)


def signal_to_noise(matrices: np.ndarray, errors: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The leading eigenvalue of each weighted matrix, over that of draws of its sampling error. Noise gives about 1."""

    def leading(stack: np.ndarray) -> np.ndarray:
        return np.abs(np.linalg.eigvalsh(stack * np.sqrt(precision))).max(axis=-1)

    noise = np.sqrt(np.mean(leading(errors) ** 2, axis=0))
    return np.divide(leading(matrices), noise, out=np.zeros_like(noise), where=noise > 0)
