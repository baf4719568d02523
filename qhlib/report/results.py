"""What figures and findings ask of a run, which this layer may not import."""

from collections.abc import Sequence
from typing import Protocol

import pandas as pd

from qhlib.estimation.fit import Fit
from qhlib.estimation.kernels import Kernels
from qhlib.report.estimates import Numbers


class SpreadResults(Protocol):
    """The analysis of a market's spread."""

    @property
    def levels(self) -> int: ...
    def summary(self) -> pd.DataFrame: ...
    def survival(self) -> pd.DataFrame: ...
    def correlations(self, method: str = ...) -> pd.DataFrame: ...


class Results(SpreadResults, Protocol):
    """What `qhlib.open_run` returns."""

    @property
    def name(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def simulated(self) -> bool: ...
    @property
    def planted(self) -> Kernels | None: ...
    @property
    def notes(self) -> list[str]: ...
    def fit(self, method: str = ..., smooth: bool = ...) -> Fit: ...
    def profile(self) -> pd.DataFrame: ...
    def autocorrelation(self) -> pd.DataFrame: ...
    def audit(self) -> pd.DataFrame: ...
    def quality(self) -> pd.DataFrame: ...


def by_market(runs: Sequence[Results], method: str) -> dict[str, Numbers]:
    """Each run's numbers under its label, to which its name is added if another has the same."""
    labels = [run.label for run in runs]
    names = [run.label if labels.count(run.label) == 1 else f"{run.label}, {run.name}" for run in runs]
    return {name: Numbers(run.summary(), method, run.planted) for name, run in zip(names, runs, strict=True)}
