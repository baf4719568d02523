"""Kernels with error bars, whether fitted or planted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qhlib.errors import InputError
from qhlib.estimation.frames import curve_frame, summary_frame
from qhlib.estimation.grids import Grid
from qhlib.estimation.quantities import kernel_numbers
from qhlib.estimation.solution import Solution
from qhlib.estimation.terms import Terms
from qhlib.market.tape import EVENTS, KINDS

KERNELS = ("phi", "L", "K_d", "K", "Z", "psi")


@dataclass(frozen=True, eq=False)
class Kernels:
    """The full sample's solution followed by its replicates, and the mean volumes of C, LO and MO in each."""

    method: str
    solutions: Sequence[Solution]
    mean_volumes: Sequence[np.ndarray]

    def summary(self) -> pd.DataFrame:
        return self._summary.copy()

    def norms(self) -> pd.DataFrame:
        return curve_frame([s.norms() for s in self.solutions], event=EVENTS, source=EVENTS)

    def kernel(self, name: str, effective: bool = False) -> pd.DataFrame:
        if name not in KERNELS or (name == "phi" and effective):
            raise InputError(f"the kernels are {', '.join(KERNELS)}, and all but phi can be effective; not {name!r}")
        events, prices = self.solutions[0].grids
        if name == "phi":
            curves = [np.concatenate([s.hawkes, (s.hawkes + s.hawkes[::-1, ::-1])[:3] / 2]) for s in self.solutions]
            return curve_frame(curves, event=EVENTS + KINDS, source=EVENTS, lag=events)
        if name in ("Z", "psi"):
            forms = [s.zumbach(effective) for s in self.solutions]
            return curve_frame([f.trend if name == "Z" else f.volatility for f in forms], event=KINDS, lag=prices)
        return terms_frame([s.terms(effective) for s in self.solutions], KERNELS.index(name) - 1, prices)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summary_frame(self.method, list(map(kernel_numbers, self.solutions, self.mean_volumes)))


def terms_frame(samples: Sequence[Terms], term: int, grid: Grid) -> pd.DataFrame:
    """One of the three terms, for the six event types and then pooled."""
    curves = [np.concatenate([terms[term], terms.pooled()[term]]) for terms in samples]
    lags = {"lag": grid, "lag2": grid} if curves[0].ndim == 3 else {"lag": grid}
    return curve_frame(curves, event=EVENTS + KINDS, **lags)
