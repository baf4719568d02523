"""The three ways in which anything here depends on past price changes."""

from typing import NamedTuple, Self

import numpy as np


class Terms(NamedTuple):
    """Kernels (L, K_d, K) or covariances (chi_NP, chi_NP2, chi_NPP), for each event type, on A price bins.

    `quadratic` concerns two different price changes, even where both lie in one bin.
    """

    linear: np.ndarray  # (types, A)
    diagonal: np.ndarray  # (types, A)
    quadratic: np.ndarray  # (types, A, A), symmetric

    @classmethod
    def unpack(cls, values: np.ndarray, bins: int) -> Self:
        """From a last axis in the order of the price features."""
        return cls(values[..., :bins], values[..., bins : 2 * bins], symmetric(values[..., 2 * bins :], bins))

    def packed(self) -> np.ndarray:
        return np.concatenate([self.linear, self.diagonal, triangle(self.quadratic)], axis=-1)

    def mirrored(self) -> Self:
        """With bid and ask exchanged, and the price upside down."""
        return type(self)(-self.linear[::-1], self.diagonal[::-1], self.quadratic[::-1])

    def pooled(self) -> Self:
        """C, LO and MO at the bid, each averaged with its mirror image at the ask."""
        return type(self)(*((mine + image)[:3] / 2 for mine, image in zip(self, self.mirrored(), strict=True)))


def triangle(matrices: np.ndarray) -> np.ndarray:
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns]


def symmetric(triangles: np.ndarray, size: int) -> np.ndarray:
    cell = np.zeros((size, size), dtype=int)
    cell[np.triu_indices(size)] = np.arange(triangles.shape[-1])
    return triangles[..., np.maximum(cell, cell.T)]
