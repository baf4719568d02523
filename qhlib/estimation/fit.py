"""The result of a calibration."""

import html
import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from qhlib.errors import InputError
from qhlib.estimation import caveats, goodness, methods, smoothing, storage
from qhlib.estimation.exponentials import as_model
from qhlib.estimation.frames import curve_frame, headline, summary_frame
from qhlib.estimation.kernels import Kernels, terms_frame
from qhlib.estimation.moments.covariances import Covariances
from qhlib.estimation.moments.grids import Grids
from qhlib.estimation.moments.sums import Moments
from qhlib.estimation.quantities import Number, mirror_parts, plain_numbers, pool
from qhlib.estimation.solution import Solution
from qhlib.market.day import Day
from qhlib.market.tape import EVENTS, KINDS, Tape
from qhlib.resampling import deviations, leave_one_out, total
from qhlib.simulation.outside import simulate_day

COVARIANCES = ("NN", "NP", "NP2", "NPP", "P2P2")


class Fit:
    """Base rates, kernels and covariances, with 95% intervals. `calibrate` and `Fit.load` make one.

    Frames have the columns `value`, `low` and `high`. Their `event` is one of the six types, or C, LO or MO for the
    bid averaged with the mirror image of the ask. Intervals are computed when first asked for.
    """

    def __init__(
        self,
        blocks: Sequence[Moments],
        grids: Grids,
        method: str,
        label: str = "",
        smooth: bool = False,
        baseline: str | float = "auto",
        notes: Sequence[str] = (),
        prepare: Callable[[Tape], Day] | None = None,
    ):
        methods.check(method)
        self.method, self.label, self.cutoff = method, label, grids.cutoff
        self.baseline, self.prepare, self._given_notes = baseline, prepare, list(notes)
        self._blocks, self.grids, self._smooth = list(blocks), grids, smooth
        self.measured = Covariances(total(blocks), grids)
        if not self.measured.moments.responses[:6, -1].any():
            raise InputError(
                f"there is no event after the first {grids.cutoff:g} s (the cut-off) of any day, which serve only as "
                "history: give longer days, or a shorter cutoff"
            )
        self._raw = self._solve(self.measured)

    def summary(self) -> pd.DataFrame:
        """One number a row: quantity, method, event, cutoff, value, low, high, unit."""
        return self._summary.copy()

    def kernel(self, name: str, effective: bool = False) -> pd.DataFrame:
        """One of phi, L, K_d, K (off the diagonal), Z and psi: bare as in Eq. 1, or effective as in Eq. 7."""
        return self._kernels.kernel(name, effective)

    def norms(self) -> pd.DataFrame:
        """||phi||: the number of each `event` that one `source` event brings about directly."""
        return self._kernels.norms()

    def covariance(self, name: str) -> pd.DataFrame:
        """One of the measured covariances of Eq. 2: NN, NP, NP2, NPP or P2P2."""
        samples, (events, prices) = self._samples(), self.grids
        if name not in COVARIANCES:
            raise InputError(f"the covariances are {', '.join(COVARIANCES)}, not {name!r}")
        if name == "NN":
            return curve_frame([cov.nn for cov in samples], event=EVENTS, source=EVENTS, lag=events)
        if name == "P2P2":
            return curve_frame([cov.p2p2 for cov in samples], lag=prices)
        return terms_frame([cov.n_price for cov in samples], COVARIANCES.index(name) - 1, prices)

    def smoothed(self) -> "Fit":
        """The same data with the paper's optional smoothing fits."""
        return Fit(
            self._blocks, self.grids, self.method, self.label, True, self.baseline, self._given_notes, self.prepare
        )

    def residuals(self, day: Day, events: int = 50_000) -> pd.DataFrame:
        """The fitted intensity integrated between events of one type: unit exponentials, if the model is right."""
        gaps = list(goodness.residuals(self._kernels.solutions[0], day, events))
        return pd.DataFrame({"event": np.repeat(EVENTS, list(map(len, gaps))), "residual": np.concatenate(gaps)})

    def simulate(self, duration: float, seed: int = 0) -> Day:
        """A day of the fitted model, under an outside martingale price with the data's Delta_2, gaps and kurtosis."""
        model = as_model(self._kernels.pinned_down)
        return simulate_day(model, self.measured.deltas, duration, self.cutoff, np.random.default_rng(seed))

    def pinned(self, effective: bool = False) -> dict[str, bool]:
        """Whether the rank-one fit of each of C, LO and MO stands out from noise. If not, its Z means nothing."""
        return dict(zip(KINDS, np.asarray(self._kernels.pinned_down.with_trend[effective]).tolist(), strict=True))

    @property
    def notes(self) -> list[str]:
        """What the data cannot pin down."""
        unpinned = [kind for kind, pinned in self.pinned(effective=True).items() if not pinned]
        return [
            *self._given_notes,
            *caveats.data_caveats(self.measured.moments, len(self._blocks), self.cutoff),
            *(f"{self.method}: {note}" for note in caveats.fit_caveats(self._raw, self._summary, unpinned)),
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        settings = {"method": self.method, "label": self.label, "smooth": self._smooth}
        storage.write(Path(path), self._blocks, self.grids, settings)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Fit":
        blocks, grids, settings = storage.read(Path(path))
        return cls(blocks, grids, **settings)

    def __repr__(self) -> str:
        parts = [
            self.label,
            self.method,
            "smoothed" * self._smooth,
            f"{self.measured.moments.counts.sum():,.0f} events",
        ]
        return f"Fit({', '.join(filter(None, parts))}, cut-off {self.cutoff:g} s)"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        title, table = html.escape(repr(self)), headline(self._summary).to_html()
        return f"<p><b>{title}</b>, with 95% intervals</p>{table}<ul>{notes}</ul>"

    def _solve(self, cov: Covariances) -> Solution:
        return methods.joint(cov) if self.method == "joint" else methods.paper(cov)

    def _samples(self) -> list[Covariances]:
        """The whole, then the whole without each block in turn."""
        rest = [moments for moments in leave_one_out(self._blocks) if moments.exposure > 0]
        return [self.measured, *(Covariances(moments, self.grids) for moments in rest)]

    @cached_property
    def _kernels(self) -> Kernels:
        samples = self._samples()
        if self._smooth and self.method == "paper":
            solutions = smoothing.smoothed_paper(samples, self._raw.precision)
        else:
            solutions = [self._raw, *map(self._solve, samples[1:])]
            solutions = smoothing.smoothed_joint(solutions) if self._smooth else solutions
        volumes = [pool(cov.moments.volumes) / np.maximum(pool(cov.moments.counts), 1) for cov in samples]
        return Kernels(self.method, solutions, volumes)

    @cached_property
    def _summary(self) -> pd.DataFrame:
        plain = summary_frame("", [plain_numbers(cov) for cov in self._samples()])
        parts = [plain, self._kernels.summary(), summary_frame(self.method, [self._diagnostics()])]
        if self.method == "joint":
            parts.append(summary_frame(self.method, goodness.gain_numbers(self._blocks, self.grids)))
        return pd.concat(parts, ignore_index=True)

    def _diagnostics(self) -> list[Number]:
        numbers = [Number("condition_number", "all", self.cutoff, self._raw.condition)]
        for kind, ratio in zip(KINDS, self._kernels.signal_to_noise(True), strict=True):
            numbers.append(Number("trend_signal_to_noise", kind, self.cutoff, ratio))
        whole, *rest = map(mirror_parts, self._kernels.solutions)
        for name, (even, _) in whole.items():
            noise = np.linalg.norm(deviations(np.array([parts[name][1] for parts in rest]))) / np.sqrt(len(rest))
            numbers.append(
                Number(f"{name}_asymmetry_noise", "all", self.cutoff, noise / (np.linalg.norm(even) or np.nan))
            )
        return numbers
