"""The paper's figures, and ours: `plots.kernel_norms(fit)`.

Each function returns a matplotlib Figure, which you may go on editing, with its caption as `figure.get_label()`.
`planted` is the truth of a simulated market, as in `run.planted`, and is drawn in dashes. Bands are 95% intervals.
"""

from qhlib.report.figures.catalogue import (
    contributions,
    covariances,
    effective_kernels,
    feedback_kernels,
    hawkes_kernels,
    held_out_gains,
    intensity,
    intraday_pattern,
    kernel_norms,
    methods,
    recovery,
    residuals,
    spread,
    surprise_price,
    zumbach_kernels,
)
from qhlib.report.figures.crisis import crisis_approach, crisis_episode
from qhlib.report.figures.robustness import robustness

__all__ = [
    "contributions",
    "covariances",
    "crisis_approach",
    "crisis_episode",
    "effective_kernels",
    "feedback_kernels",
    "hawkes_kernels",
    "held_out_gains",
    "intensity",
    "intraday_pattern",
    "kernel_norms",
    "methods",
    "recovery",
    "residuals",
    "robustness",
    "spread",
    "surprise_price",
    "zumbach_kernels",
]

# The figures that need nothing but a Fit, which `Fit.plot` draws.
OF_A_FIT = (
    "covariances",
    "kernel_norms",
    "hawkes_kernels",
    "feedback_kernels",
    "effective_kernels",
    "zumbach_kernels",
    "contributions",
    "held_out_gains",
    "robustness",
)
