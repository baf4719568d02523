"""What a fit's data cannot pin down, in words."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from qhlib.estimation.moments.sums import Moments
from qhlib.estimation.solution import Solution
from qhlib.market.tape import EVENTS
from qhlib.resampling import ENOUGH_BLOCKS

FEW_EVENTS = 500  # of one type
FEW_PRICE_CHANGES = 5000
MANY_TIES = 0.05
POOR_CONDITION = 1e6
WIDE = 0.1  # half an interval, for a radius or a share of a rate


def count_caveats(counts: np.ndarray, changes: float, ties: float) -> Iterator[str]:
    """From the events of each type, the price changes, and the events that share the time of the one before."""
    named = list(zip(EVENTS, counts, strict=True))
    if missing := [event for event, count in named if not count]:
        yield f"Missing event type: there is no {' and no '.join(missing)}. Its kernels are zero and its ratios empty."
    if rare := [f"{count:,.0f} {event}" for event, count in named if 0 < count < FEW_EVENTS]:
        yield f"Few events: only {', '.join(rare)}. Their kernels are poorly determined."
    if changes == 0:
        yield "Few price changes: the price never changes, so L and K are zero and only phi is estimated."
    elif changes < FEW_PRICE_CHANGES:
        yield f"Few price changes: {changes:,.0f}. The price feedback kernels L and K are poorly determined."
    if ties > MANY_TIES * counts.sum():
        yield (
            f"Many ties: {ties / counts.sum():.0%} of events share a timestamp with the one before. They act in file "
            "order, and fall in the first lag bin."
        )


def data_caveats(moments: Moments, blocks: int, cutoff: float) -> Iterator[str]:
    yield from count_caveats(moments.counts, moments.price_powers[0], float(moments.ties))
    if moments.seconds < 100 * cutoff:
        yield (
            f"The data lasts {moments.seconds:,.0f} s, under 100 times the cut-off of {cutoff:g} s: long lags are "
            "mostly noise, and intervals may be too narrow."
        )
    if moments.exposure < 0.75 * moments.seconds:
        unused = 1 - moments.exposure / moments.seconds
        yield f"{unused:.0%} of the time is in some day's first {cutoff:g} s, and serves only as history."
    if blocks < ENOUGH_BLOCKS / 2:
        yield f"Intervals rest on only {blocks} blocks of data."


def fit_caveats(solution: Solution, summary: pd.DataFrame, unpinned: Sequence[str]) -> Iterator[str]:
    if np.isinf(solution.condition):
        yield "The equations are singular: combinations of kernel values that the data leave open are set to zero."
    elif solution.condition > POOR_CONDITION:
        yield f"The equations are ill-conditioned ({solution.condition:.0e}): trust sums over bins, not single bins."
    overall = summary[(summary.event == "all") & (summary.cutoff == solution.grids.cutoff)].set_index("quantity")
    if not overall.high["spectral_radius"] < 1:
        yield "The spectral radius may be 1 or more, so the model may not be stationary: distrust effective kernels."
    for quantity in ("spectral_radius", "base_ratio", "trace_ratio", "effective_trace_ratio"):
        if (half := overall.high[quantity] - overall.value[quantity]) > WIDE:
            yield f"The data do not pin down {quantity}: its interval is ±{half:.2f}."
    if unpinned and solution.variance > 0:
        yield (
            f"The rank-one fit for {', '.join(unpinned)} does not stand out from noise: Z, and the split between "
            "trend and volatility, are not determined."
        )
