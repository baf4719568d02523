"""Kernels with error bars, whether fitted or planted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np
import pandas as pd

from qhlib.errors import InputError
from qhlib.estimation.curves import PriceCurves
from qhlib.estimation.grids import Grids
from qhlib.estimation.solution import Solution
from qhlib.estimation.zumbach import signal_to_noise
from qhlib.resampling import deviations
from qhlib.results.frames import LEVEL, Estimates
from qhlib.results.glossary import ABSENT_WITHOUT, OTHER_SOURCE, QUANTITIES, SOURCES, Need
from qhlib.results.quantities import Number, event_labels, kernel_numbers, lacking, mirror_parts, pairs

KERNELS = ("phi", "L", "K_d", "K", "Z", "psi")
CLEAR_OF_NOISE = 1.5  # the signal-to-noise ratio above which a rank-one fit counts as identified


@dataclass(frozen=True, eq=False, repr=False)
class Kernels:
    """The whole data's solution followed by its replicates, and the mean volume of each kind of event in each.

    A `rival` is a solution that the data cannot tell from the first. The summary's intervals reach around both.

    Examples
    --------
    >>> tapes = qhlib.simulate(days=1, duration=600, memory=10)
    >>> tapes.planted(qhlib.calibrate(tapes))
    Kernels(planted, cut-off 10 s)
    """

    method: str
    solutions: Sequence[Solution]
    mean_volumes: Sequence[np.ndarray]
    rival: Solution | None = None
    allowance: np.ndarray | float = 0.0  # for a bias in each of the summary's rows: on both sides, or below and above

    def __repr__(self) -> str:
        return f"Kernels({self.method}, cut-off {self.grids.cutoff:g} s)"

    def summary(self, quantities: str | Iterable[str] | None = None, *, level: float = LEVEL) -> pd.DataFrame:
        """As `Fit.summary`, with the rows that follow from the kernels.

        Parameters
        ----------
        quantities : str or list of str, optional
            The only quantities to give.
        level : float
            The confidence level. Planted kernels are exact, so their intervals are empty.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> tapes = qhlib.simulate(days=1, duration=600, memory=10)
        >>> truth = tapes.planted(qhlib.calibrate(tapes))
        >>> truth.summary("trace_ratio").method.unique().tolist()
        ['planted']
        """
        return chosen(self.numbers, quantities, self.lacking).summary(level)

    def norms(self, *, level: float = LEVEL) -> pd.DataFrame:
        """As `Fit.norms`.

        Parameters
        ----------
        level : float
            The confidence level. Planted kernels are exact, so their intervals are empty.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> tapes = qhlib.simulate(days=1, duration=600, memory=10)
        >>> truth = tapes.planted(qhlib.calibrate(tapes))
        >>> len(truth.norms())
        36
        """
        return self._integrals().frame(level)

    def kernel(self, name: str, effective: bool = False, *, level: float = LEVEL) -> pd.DataFrame:
        """As `Fit.kernel`.

        Parameters
        ----------
        name : {"phi", "L", "K_d", "K", "Z", "psi"}
            Which kernel.
        effective : bool
            Whether to add all the events that follow, as in Eq. 7.
        level : float
            The confidence level. Planted kernels are exact, so their intervals are empty.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> tapes = qhlib.simulate(days=1, duration=600, memory=10)
        >>> truth = tapes.planted(qhlib.calibrate(tapes))
        >>> truth.kernel("Z").event.unique().tolist()
        ['C', 'LO', 'MO']
        """
        return self._curves(name, effective).frame(level)

    @property
    def grids(self) -> Grids:
        """The lag bins and the event types."""
        return self.solutions[0].grids

    @property
    def lacking(self) -> set[Need]:
        """What the model does not have, such as a price."""
        return lacking(self.grids, self.mean_volumes[0])

    def _integrals(self) -> Estimates:
        """||phi||."""
        names = self.grids.types.names
        return Estimates.of_curves([solution.norms() for solution in self.solutions], event=names, source=names)

    def _curves(self, name: str, effective: bool) -> Estimates:
        """One of KERNELS."""
        if name not in KERNELS or (name == "phi" and effective):
            raise InputError(f"the kernels are {', '.join(KERNELS)}, and all but phi can be effective; not {name!r}")
        grids, types = self.grids, self.grids.types
        if name == "phi":
            curves = list(map(_with_pairs, self.solutions))
            return Estimates.of_curves(curves, event=event_labels(types), source=types.names, lag=grids.events)
        require(Need.PRICE, self.lacking, f"the kernel {name}")
        if name in ("Z", "psi"):
            forms = [solution.zumbach(effective) for solution in self.solutions]
            curves = [form.trend if name == "Z" else form.volatility for form in forms]
            return Estimates.of_curves(curves, event=types.kinds, lag=grids.prices)
        return price_term([solution.curves(effective) for solution in self.solutions], KERNELS.index(name) - 1, grids)

    def _signal_to_noise(self, effective: bool) -> np.ndarray:
        """(kinds,): of the rank-one fits. Infinite for planted kernels, which have no replicates."""
        whole, *rest = (solution.curves(effective).pooled(solution.types).quadratic for solution in self.solutions)
        if self.method == "planted":
            return np.full(len(whole), np.inf)
        return signal_to_noise(whole, deviations(np.array(rest)), self.solutions[0].precision)

    @cached_property
    def identified(self) -> Solution:
        """The solution without those rank-one fits that do not stand out from noise."""
        fitted = tuple(self._signal_to_noise(effective) > CLEAR_OF_NOISE for effective in (False, True))
        return replace(self.solutions[0], with_trend=fitted)

    @cached_property
    def numbers(self) -> Estimates:
        """The summary's rows."""
        numbers = Estimates.of_numbers(self.method, list(map(kernel_numbers, self.solutions, self.mean_volumes)))
        # A rank-one fit to noise has a strength all the same, and a steady one. So where it is not identified, each
        # interval widens by what the fit contributes, and what exists only through the fit is left empty.
        doubt = np.abs(numbers.values - self._values(self.identified))
        below, above = doubt + np.broadcast_to(self.allowance, (2, len(doubt)))
        shift = 0.0 if self.rival is None else np.nan_to_num(self._values(self.rival) - numbers.values)
        values = np.where(np.isnan(doubt), np.nan, numbers.values)
        numbers = replace(
            numbers, values=values, below=below - np.minimum(shift, 0), above=above + np.maximum(shift, 0)
        )
        unmeasured = (numbers.labels.quantity == "direct_volume_flux") & np.isnan(values)
        return available(numbers.rows(~unmeasured), self.lacking)

    def _diagnostics(self) -> Estimates:
        """The summary's rows on how far the rank-one fits and the asymmetries stand out from noise."""
        cutoff = self.grids.cutoff
        ratios = zip(self.grids.types.kinds, self._signal_to_noise(True), strict=True)
        numbers = [Number("trend_signal_to_noise", kind, cutoff, ratio) for kind, ratio in ratios]
        whole, *rest = map(mirror_parts, self.solutions)
        for name, (even, _) in whole.items():
            odd = np.array([parts[name][1] for parts in rest])
            noise = np.linalg.norm(deviations(odd)) / np.sqrt(len(rest))
            numbers.append(Number(f"{name}_asymmetry_noise", "all", cutoff, noise / (np.linalg.norm(even) or np.nan)))
        return Estimates.of_numbers(self.method, [numbers])

    def _values(self, solution: Solution) -> np.ndarray:
        return np.array([number.value for number in kernel_numbers(solution, self.mean_volumes[0])])


def require(need: Need, lacks: set[Need], asked: str) -> None:
    """Refuse what was `asked` for, if the model `lacks` what it needs."""
    if need in lacks:
        raise InputError(f"{asked} {ABSENT_WITHOUT[need]}")


def available(numbers: Estimates, lacks: set[Need]) -> Estimates:
    """Without the rows that need something which the model `lacks`."""
    return numbers.rows([not QUANTITIES[name].needs & lacks for name in numbers.labels.quantity])


def chosen(numbers: Estimates, quantities: str | Iterable[str] | None, lacks: set[Need]) -> Estimates:
    """The rows of some quantities, or all for None. For one that is absent, the error says why."""
    if quantities is None:
        return numbers
    names = [quantities] if isinstance(quantities, str) or not np.iterable(quantities) else list(quantities)
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"quantities are names such as 'trace_ratio', not {name!r}. A level is given as level=0.9")
        if name not in QUANTITIES:
            nearest = " or ".join(get_close_matches(name, QUANTITIES, cutoff=0.0))
            raise InputError(f"there is no quantity {name!r}: did you mean {nearest}?")
        for need in sorted(QUANTITIES[name].needs):
            require(need, lacks, name)
        if name not in set(numbers.labels.quantity):
            raise InputError(f"{name} comes only from {SOURCES.get(QUANTITIES[name].topic, OTHER_SOURCE)}")
    return numbers.rows(numbers.labels.quantity.isin(names))


def price_term(samples: Sequence[PriceCurves], term: int, grids: Grids) -> Estimates:
    """One of the three terms of PriceCurves, for each type and then for each pair."""
    types = grids.types
    curves = [np.concatenate([terms[term], terms.pooled(types)[term][pairs(types)]]) for terms in samples]
    lags = {"lag": grids.prices, "lag2": grids.prices} if curves[0].ndim == 3 else {"lag": grids.prices}
    return Estimates.of_curves(curves, event=event_labels(types), **lags)


def _with_pairs(solution: Solution) -> np.ndarray:
    """phi for each type, and then for each pair: that of its leading type, averaged with its mirror image."""
    phi, types = solution.hawkes, solution.types
    averaged = (phi + phi[types.images][:, types.images]) / 2
    return np.concatenate([phi, averaged[types.leading[pairs(types)]]])
