"""How much of the book's mechanics the controls may have left in the kernels.

The controls cannot see how many orders a queue holds, or how old each is. On simulated books without feedback, they
remove all but about a tenth of the false feedback. So we take what they have removed as the measure of what remains.
Where rates do not depend on the book, they remove nothing, and nothing is allowed for.
"""

from collections.abc import Iterator

import numpy as np

from qhlib.estimation.joint.regression import Regression
from qhlib.estimation.joint.windows import Baseline
from qhlib.estimation.linear import Partitioned

REMAINING = 0.15  # of what the controls remove: see `python -m benchmarks.controls`
FEWER_CONTROLS = ("none", "state")  # two, since the bias of either can be zero by accident


def without_windows(regression: Regression, baseline: Baseline) -> tuple[np.ndarray, np.ndarray]:
    """`Solved.theta` and `Solved.volume`, with L and K as they are under one base rate a day.

    An order that is large by chance holds the price still for a while. Within a short window that passes for feedback,
    and the correction of nickell.py, which follows chance events but not their sizes, leaves it in.
    """
    solved = regression.solve(baseline)
    fitted = np.vstack([solved.theta, solved.volume])
    if not isinstance(baseline, str):
        daily, prices = regression.solve("day"), regression.design.prices
        fitted[:, prices] = np.vstack([daily.theta, daily.volume])[:, prices]
    return fitted[:-1], fitted[-1]


def partly_confounded(regression: Regression, baseline: Baseline) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """`Solved.theta` and `Solved.volume`, moved by REMAINING of the way to each fit with FEWER_CONTROLS."""
    design, solved = regression.design, regression.solve(baseline)
    gram, fitted = regression.equations(baseline).gram, np.vstack([solved.theta, solved.volume])
    for controls in FEWER_CONTROLS:
        used = design.positions(regression.grids.with_controls(controls).design)
        confounded = np.zeros_like(fitted)
        confounded[:, used] = Partitioned(gram[np.ix_(used, used)], design.kernels.stop).solve(fitted @ gram[:, used])
        moved = fitted + REMAINING * (confounded - fitted)
        yield moved[:-1], moved[-1]
