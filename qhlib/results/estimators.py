"""Each method on the whole sample and on its jackknife replicates: what a Fit shows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qhlib.errors import InputError
from qhlib.estimation import methods, smoothing
from qhlib.estimation.grids import Grids
from qhlib.estimation.joint import baseline as baselines
from qhlib.estimation.joint import goodness, ticks
from qhlib.estimation.joint.confounding import partly_confounded, without_windows
from qhlib.estimation.joint.regression import Regression
from qhlib.estimation.joint.trend import trend_p_value
from qhlib.estimation.joint.windows import Baseline
from qhlib.estimation.moments.covariances import Covariances
from qhlib.estimation.moments.sums import Moments, restricted, without_price
from qhlib.estimation.solution import Solution
from qhlib.resampling import leave_one_out, total
from qhlib.results import step_terms
from qhlib.results.frames import Estimates
from qhlib.results.kernels import Kernels
from qhlib.results.quantities import Number, kernel_numbers, mean_volumes, plain_numbers
from qhlib.results.robustness import robustness


class Estimator:
    """Blocks of moments, and the statistics that owe nothing to a method."""

    solution: Solution  # of the whole sample, unsmoothed
    baseline: Baseline = "constant"
    rival: Solution | None = None  # one that the data cannot tell from it, however much there is

    def __init__(self, blocks: Sequence[Moments], grids: Grids, model: Grids, regular: bool) -> None:
        """The `blocks` were measured on `grids`, of whose terms the `model` may leave some out."""
        if any(np.isnan(block.volumes).any() for block in blocks):  # then no replicate may have volumes either
            blocks = [replace(block, volumes=np.full(len(grids.types), np.nan)) for block in blocks]
        if not grids.has_price:
            blocks = [without_price(block, grids) for block in blocks]
        self.blocks, self.grids = list(blocks), grids
        self.measured = Covariances(restricted(total(blocks), grids, model), model, regular)
        if not self.measured.sums.exposure or not self.measured.rates.any():
            raise InputError(
                f"there is no event after the first {grids.cutoff:g} s (the cut-off) of any day, which serve only as "
                "history: give longer days, or a shorter cutoff"
            )

    def samples(self) -> list[Covariances]:
        """Pooled over all the measured time: the whole, then the whole without each block in turn."""
        blocks, plain = _of_eq_1_alone(self.blocks, self.grids)
        rest = [moments for moments in leave_one_out(blocks) if moments.exposure > 0]
        return [Covariances(moments, plain) for moments in (total(blocks), *rest)]

    @cached_property
    def plain(self) -> Estimates:
        return Estimates.of_numbers("", [plain_numbers(cov) for cov in self.samples()])


class Paper(Estimator):
    """The paper's decoupled equations."""

    def __init__(self, blocks: Sequence[Moments], grids: Grids) -> None:
        blocks, plain = _of_eq_1_alone(blocks, grids)
        super().__init__(blocks, plain, plain, regular=False)
        self.solution = methods.paper(self.measured)
        self.radii: dict[Baseline, float] = {}
        self.tests: list[Estimates] = []

    def kernels(self, smooth: bool) -> Kernels:
        samples = self.samples()
        if smooth:
            solutions = smoothing.smoothed_paper(samples, self.solution.precision)
        else:
            solutions = [self.solution, *map(methods.paper, samples[1:])]
        return Kernels("paper", solutions, list(map(mean_volumes, samples)))


class Joint(Estimator):
    """The joint least squares, with the baseline that was `asked` for or, for "auto", that the data call for."""

    def __init__(self, blocks: Sequence[Moments], grids: Grids, asked: str | float, controls: str) -> None:
        super().__init__(blocks, grids, grids.with_controls("none") if controls == "none" else grids, regular=True)
        self._called_for = baselines.choose(self.regression)
        if asked == "auto" or not self.regression.has_windows:
            self.baseline = self._called_for
        elif isinstance(asked, str):
            self.baseline = "day" if asked == "day" else "constant"
        else:
            self.baseline = grids.subinterval * max(1, round(asked / grids.subinterval))
        self.solution = methods.joint(self.regression, self.baseline)
        if self.regression.has_windows and ticks.hides_feedback(self.measured):
            self.rival = methods.as_solution(
                *ticks.with_feedback_in_tick(self.regression, self.baseline), self.measured
            )

    def kernels(self, smooth: bool) -> Kernels:
        raw = self._kernels
        return replace(raw, solutions=smoothing.smoothed_joint(raw.solutions)) if smooth else raw

    @cached_property
    def regression(self) -> Regression:
        model = self.measured.grids
        return Regression([restricted(block, self.grids, model) for block in self.blocks], model)

    @cached_property
    def radii(self) -> dict[Baseline, float]:
        """The spectral radius under each baseline, stiffest first, if the data call for more than a constant one."""
        return {} if self._called_for == "constant" else baselines.radii(self.regression)

    @cached_property
    def trend_p_value(self) -> float:
        return trend_p_value(self.regression, self.baseline)

    @cached_property
    def tests(self) -> list[Estimates]:
        """The summary's rows on held-out gains, the trend and the baseline."""
        cutoff, window = self.grids.cutoff, self.regression.window(self.baseline)
        numbers = [
            Number("trend_p_value", "all", cutoff, self.trend_p_value),
            Number("baseline_window", "all", cutoff, window),
            Number("baseline_windows", "all", cutoff, round(self.measured.sums.exposure / window)),
        ]
        gains = [
            [Number(f"{step}_gain", "all", cutoff, x) for step, x in zip(goodness.STEPS, row, strict=True)]
            for row in goodness.held_out_gains(self.regression, self.baseline)
        ]
        tested = [k for k in self.regression.measured_blocks if k in self.regression.replicates]
        of_gains = Estimates.of_numbers("joint", gains).placed(tested, len(self.blocks))
        return [of_gains, Estimates.of_numbers("joint", [numbers])]

    @cached_property
    def robustness(self) -> pd.DataFrame:
        return robustness(self.blocks, self.grids, self.measured.grids, self.baseline)

    @cached_property
    def state_dependence(self) -> Estimates:
        return step_terms.state_dependence(self.regression, self.baseline)

    @cached_property
    def _kernels(self) -> Kernels:
        replicates = self.regression.replicates
        solutions = [self.solution, *(methods.joint(self.regression, self.baseline, k) for k in replicates)]
        volumes = list(map(mean_volumes, (self.measured, *replicates.values())))
        return Kernels("joint", solutions, volumes, self.rival, self._allowance(volumes[0]))

    def _allowance(self, volumes: np.ndarray) -> np.ndarray:
        """(2, numbers): the bias that the book's mechanics may have left in each, as a reach below and one above."""
        if self.regression.grids.controls == "none":
            return np.zeros((2, 1))
        fits = without_windows(self.regression, self.baseline), *partly_confounded(self.regression, self.baseline)
        solutions = self.solution, *(methods.as_solution(*each, self.measured) for each in fits)
        values = np.array([[number.value for number in kernel_numbers(each, volumes)] for each in solutions])
        by_windows, *by_controls = np.nan_to_num(values[1:] - values[0])
        return np.abs(by_controls).max(axis=0) + np.maximum([-by_windows, by_windows], 0)

    def __getstate__(self) -> dict[str, Any]:
        """In the cache it keeps its results, and not the bulky equations behind them."""
        return {name: value for name, value in vars(self).items() if name != "regression"}


def _of_eq_1_alone(blocks: Sequence[Moments], grids: Grids) -> tuple[list[Moments], Grids]:
    """The blocks and their grids, without the extra terms and the subintervals, which only `joint` needs."""
    plain = replace(grids, extra=())
    return [restricted(replace(block, subintervals=()), grids, plain) for block in blocks], plain
