"""Does the model fit? Residuals in rescaled time, and what each term gains on data it has not seen."""

from collections.abc import Iterator, Sequence

import numpy as np

from qhlib.estimation.linear import solve_normal
from qhlib.estimation.methods import normal_equations
from qhlib.estimation.moments import features
from qhlib.estimation.moments.covariances import Covariances
from qhlib.estimation.moments.grids import Grids, to_nanoseconds
from qhlib.estimation.moments.sums import Moments
from qhlib.estimation.quantities import Number
from qhlib.estimation.solution import Solution
from qhlib.market.day import Day
from qhlib.resampling import leave_one_out

STEPS = ("hawkes", "volatility", "trend")


def residuals(solution: Solution, day: Day, events: int) -> Iterator[np.ndarray]:
    """For each type, the integral of its fitted intensity from each of its events to the next.

    Under the right model these are independent unit exponentials. At most `events` are used, from the cut-off on.
    """
    grids = solution.grids
    times, price_times = to_nanoseconds(day.event_times), to_nanoseconds(day.price_times)
    first = int(np.searchsorted(times, grids.events.nanoseconds[-1]))
    at, types = times[first : first + events], day.event_types[first : first + events]
    cuts = np.union1d(at, features.segments(price_times, grids.prices.nanoseconds, at[0], at[-1])) if len(at) else at
    on_price = np.column_stack([solution.bare.packed(), solution.base()])
    steps = [np.zeros((1, 6))]
    for some in features.batches(cuts):
        values = features.price_features(some, price_times, day.price_changes, grids.prices.nanoseconds)
        integrals = features.event_integrals(some, times, day.event_types, grids.events.nanoseconds)
        excited = np.tensordot(integrals, solution.hawkes, axes=((1, 2), (2, 1)))
        steps.append(excited + values @ on_price.T * np.diff(some)[:, None] * 1e-9)
    compensator = np.cumsum(np.concatenate(steps), axis=0)[np.searchsorted(cuts, at)]
    return (np.diff(compensator[types == i, i]) for i in range(6))


def gain_numbers(blocks: Sequence[Moments], grids: Grids) -> list[list[Number]]:
    """The gain per event from each step, each block being held out in turn; then the same without each block."""
    tested = [(train, test) for train, test in zip(leave_one_out(blocks), blocks, strict=True) if test.exposure > 0]
    gains = np.array([held_out_gains(Covariances(train, grids), Covariances(test, grids)) for train, test in tested])
    events = np.array([test.responses[:6, -1].sum() for _, test in tested])
    samples = np.vstack([np.ones(len(tested)), 1 - np.eye(len(tested))])
    return [
        [Number(f"{step}_gain", "all", grids.cutoff, x, "score/event") for step, x in zip(STEPS, row, strict=True)]
        for row in samples @ gains / np.maximum(samples @ events, 1)[:, None]
    ]


def held_out_gains(train: Covariances, test: Covariances) -> np.ndarray:
    """What adding phi, then K_d, then L and K gains on `test`, with each model fitted on `train` alone.

    The score is sum_i (2 int lambda_i dN_i - int lambda_i^2 dt) / (2 Lambda_i), summed over the test stretch. Near a
    Poisson model it is the log-likelihood; unlike that, it is defined where a fitted intensity dips below zero.
    """
    (gram, responses), (test_gram, test_responses) = normal_equations(train), normal_equations(test)
    shift = np.append(test.event_means - train.event_means, test.price_means - train.price_means)
    events, bins = train.event_means.size, len(train.grids.prices)
    weights = np.divide(test.moments.exposure / 2, train.rates, out=np.zeros(6), where=train.rates > 0)
    scores = [-weights @ (test.rates - train.rates) ** 2]
    for used in (np.r_[:events], np.r_[:events, events + bins : events + 2 * bins], np.r_[: len(gram)]):
        theta, _ = solve_normal(gram[np.ix_(used, used)], responses[:, used])
        explained = (theta * (2 * test_responses[:, used] - theta @ test_gram[np.ix_(used, used)])).sum(axis=1)
        scores.append(weights @ (explained - (test.rates - train.rates - theta @ shift[used]) ** 2))
    return np.diff(scores)
