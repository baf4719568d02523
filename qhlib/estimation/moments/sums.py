"""Everything the estimators need of the data, as sums that add up over days and parts of days.

The first `cutoff` seconds of a day serve as the past of what follows, and as nothing else. Every lag bin then has the
same, exact exposure, and every covariance is centred by averages over the same stretch of time.
"""

from dataclasses import dataclass

import numpy as np

from qhlib.estimation.moments import features
from qhlib.estimation.moments.grids import Grids, to_nanoseconds
from qhlib.estimation.moments.pairs import count_pairs
from qhlib.market.day import Day
from qhlib.resampling import Additive


@dataclass(frozen=True, eq=False)
class Moments(Additive):
    """Sums over a stretch of time. B counts event bins, and F price features, after which comes a constant 1."""

    seconds: np.ndarray  # (): these five describe the whole stretch, its lead-in included
    counts: np.ndarray  # (6,)
    volumes: np.ndarray  # (6,), NaN without sizes
    ties: np.ndarray  # (): events at the time of the one before
    price_powers: np.ndarray  # (5,): sums of dP^0 ... dP^4
    pairs: np.ndarray  # (6, 6, B): sums of X_jb at the events of type i
    event_means: np.ndarray  # (6, B): integrals of X_jb
    responses: np.ndarray  # (7, F + 1): sums of the price features at each type of event, then weighted by dP^2
    price_gram: np.ndarray  # (F + 1, F + 1): integrals of products of price features
    mixed_gram: np.ndarray  # (6, B, F + 1): integrals of X_jb times price features; F + 1 = 0 unless for `joint`
    powers: np.ndarray  # (5,): sums of dP^0 ... dP^4, after the lead-in

    @property
    def exposure(self) -> float:
        """Seconds whose past is known as far back as the cut-off."""
        return float(self.price_gram[-1, -1])


def measure(day: Day, grids: Grids, joint: bool, block: int = 0, blocks: int = 1) -> Moments:
    """The moments of one of a day's equal blocks. A block sees its past in the blocks before it."""
    lead_in = min(grids.cutoff, day.duration)
    start, stop = to_nanoseconds(np.linspace(lead_in, day.duration, blocks + 1)[block : block + 2])
    begin = start if block else -1
    near = slice(*np.searchsorted(day.event_times, [start * 1e-9 - 1.01 * grids.cutoff, stop * 1e-9 + 1e-3]))
    times = to_nanoseconds(day.event_times[near])
    owned, first, last = np.searchsorted(times, [begin, start, stop], side="right")
    times, types = times[:last], day.event_types[near][:last]
    sizes = None if day.event_sizes is None else day.event_sizes[near][owned:last]
    price_times = to_nanoseconds(day.price_times)
    responses, price_gram, mixed_gram = _price_sums(
        times, types, price_times, day.price_changes, grids, start, stop, joint
    )

    def powers(after: int) -> np.ndarray:
        changes = day.price_changes[slice(*np.searchsorted(price_times, [after, stop], side="right"))]
        return np.vander(changes, 5, increasing=True).sum(axis=0)

    return Moments(
        seconds=np.array((stop - max(begin, 0)) * 1e-9),
        counts=np.bincount(types[owned:], minlength=6).astype(float),
        volumes=np.full(6, np.nan) if sizes is None else np.bincount(types[owned:], sizes, minlength=6),
        ties=np.array(float(np.count_nonzero(np.diff(times[owned:]) == 0))),
        price_powers=powers(begin),
        pairs=count_pairs(times, types, first, grids.events.nanoseconds),
        event_means=_event_means(times, types, grids.events.nanoseconds, start, stop),
        responses=responses,
        price_gram=price_gram,
        mixed_gram=mixed_gram,
        powers=powers(start),
    )


def _event_means(times: np.ndarray, types: np.ndarray, edges: np.ndarray, start: int, stop: int) -> np.ndarray:
    """An event spends a bin's whole width in that bin, unless it is within a cut-off of either end."""
    low = int(np.searchsorted(times, start, side="right"))
    high = max(low, int(np.searchsorted(times, stop - edges[-1])))
    whole = np.outer(np.bincount(types[low:high], minlength=6), np.diff(edges) * 1e-9)
    ends = np.r_[:low, high : len(times)]
    return whole + features.event_integrals(np.array([start, stop]), times[ends], types[ends], edges)[0].T


def _price_sums(
    times: np.ndarray,
    types: np.ndarray,
    price_times: np.ndarray,
    changes: np.ndarray,
    grids: Grids,
    start: int,
    stop: int,
    joint: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    edges, size = grids.prices.nanoseconds, features.feature_count(len(grids.prices)) + 1
    responses, gram = np.zeros((7, size)), np.zeros((size, size))
    mixed = np.zeros((len(grids.events) * 6, size if joint else 0))
    squares = np.append(0.0, np.cumsum(changes**2))
    for cuts in features.batches(features.segments(price_times, edges, start, stop)):
        values = features.price_features(cuts, price_times, changes, edges)
        responses[:6] += features.totals_by_segment(cuts, times, types).T @ values
        responses[6] += np.diff(squares[np.searchsorted(price_times, cuts, side="right")]) @ values
        if joint:
            integrals = features.event_integrals(cuts, times, types, grids.events.nanoseconds)
            mixed += integrals.reshape(len(values), -1).T @ values
        values *= np.sqrt(np.diff(cuts) * 1e-9)[:, None]
        gram += values.T @ values
    return responses, gram, mixed.reshape(len(grids.events), 6, mixed.shape[1]).transpose(1, 0, 2)
