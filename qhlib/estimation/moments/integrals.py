"""Exact integrals of functions that are constant on lag bins. They depend on the grids alone, and are kept."""

from functools import lru_cache

import numpy as np

from qhlib.estimation.moments.grids import Grid, Grids

STEPS = 4  # that stand for a slope across a bin


@lru_cache(maxsize=8)
def lag_areas(grid: Grid, lags: Grid) -> np.ndarray:
    """areas[a, c, b]: the area of the points (t, s) with t in bin a and s in bin c, and t - s in bin b of `lags`.

    So `areas @ f` is the double integral of f(t - s) over each pair of bins, spike at zero included.
    """
    x = np.subtract.outer(grid.edges, grid.edges)[..., None]
    low, high = lags.edges[:-1], lags.edges[1:]
    twice_integrated = np.clip(x - low, 0, lags.widths) ** 2 / 2 + lags.widths * np.maximum(x - high, 0)
    return -np.diff(np.diff(twice_integrated, axis=0), axis=1)


@lru_cache(maxsize=4)
def sloped_areas(grid: Grid) -> np.ndarray:
    """`lag_areas(grid, grid)` for a smooth function known by its bin means, given the slope its neighbours imply.

    Taking chi_NN as flat on each bin would make phi zigzag by up to a tenth from bin to bin.
    """
    fine = Grid(tuple(np.interp(np.arange(STEPS * len(grid) + 1) / STEPS, np.arange(len(grid) + 1), grid.edges)))
    middles, fine_middles = (g.edges[:-1] + g.widths / 2 for g in (grid, fine))
    slopes = np.gradient(np.eye(len(grid)), np.log(middles), axis=0) / middles[:, None]
    slopes[:2] = 0  # the first bin holds the ties, and is no guide to its neighbour
    offsets = fine_middles - np.repeat(middles, STEPS)
    refine = np.repeat(np.eye(len(grid)), STEPS, axis=0) + np.repeat(slopes, STEPS, axis=0) * offsets[:, None]
    return lag_areas(grid, fine) @ refine


def convolution(hawkes: np.ndarray, grids: Grids) -> np.ndarray:
    """The matrix of f -> sum_k int phi_ik(s) f_k(t - s) ds, for f of shape (6, price bins), flattened."""
    return _by_type(hawkes, np.moveaxis(lag_areas(grids.prices, grids.events), 2, 0) / grids.prices.widths[:, None])


def diagonal_convolution(hawkes: np.ndarray, grids: Grids) -> np.ndarray:
    """The matrix of f -> sum_k int phi_ik(s) f_k(t - s, x - s) ds, for the upper triangles of a symmetric f."""
    return _by_type(hawkes, _diagonal_shifts(grids))


def _by_type(hawkes: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    size = 6 * shifts.shape[1]
    return np.tensordot(hawkes, shifts, axes=1).transpose(0, 2, 1, 3).reshape(size, size)


@lru_cache(maxsize=4)
def _diagonal_shifts(grids: Grids) -> np.ndarray:
    """shifts[b, cell, source]: the mean over a cell of the source cell moved by (s, s), integrated over s in bin b."""
    edges, widths = grids.prices.edges, grids.prices.widths
    kinks = np.union1d(np.abs(np.subtract.outer(edges, edges)), grids.events.edges)
    rows, columns = np.triu_indices(len(widths))
    shifts = np.zeros((len(grids.events), len(rows), len(rows)))
    # Between kinks the integrand is quadratic in s, so two Gauss points are exact.
    for start, length in zip(kinks, np.diff(kinks), strict=False):
        for s in start + length * (1 + np.array([-1, 1]) / np.sqrt(3)) / 2:
            overlap = np.diff(np.clip(edges + s, edges[:-1, None], edges[1:, None])) / widths[:, None]
            straight = overlap[rows][:, rows] * overlap[columns][:, columns]
            mirrored = overlap[rows][:, columns] * overlap[columns][:, rows] * (rows != columns)
            shifts[np.searchsorted(grids.events.edges, start, side="right") - 1] += (straight + mirrored) * length / 2
    return shifts
