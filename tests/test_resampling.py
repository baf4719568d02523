from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from qhlib.resampling import Additive, blocks_per_day, grouped, interval, samples


@dataclass(frozen=True, eq=False)
class Tally(Additive):
    count: float
    sum: float


@pytest.mark.parametrize("size", [2, 3, 20])
def test_the_interval_of_a_mean_is_students(size):
    x = np.random.default_rng(size).normal(size=size)
    whole, *rest = (t.sum / t.count for t in samples([Tally(1, value) for value in x]))
    np.testing.assert_allclose(interval(whole, rest), stats.t.interval(0.95, size - 1, x.mean(), stats.sem(x)))


def test_one_block_has_no_interval():
    assert np.isnan(interval(1.0, samples([Tally(1, 1)])[1:])).all()


@pytest.mark.parametrize("count", [1, 40, 41, 870])
def test_groups_are_few_even_and_complete(count):
    sizes = [group.count for group in grouped((Tally(1, 0) for _ in range(count)), count)]
    assert sum(sizes) == count
    assert min(count, 20) <= len(sizes) <= 40
    assert max(sizes) - min(sizes) <= 1


def test_few_days_are_cut_into_blocks():
    assert blocks_per_day([30_600] * 20, 1000) == [1] * 20
    assert blocks_per_day([23_400], 100) == [20]
    assert blocks_per_day([10_100, 5100, 5100, 50], 100) == [10, 5, 5, 1]
    assert blocks_per_day([250], 10) == [8]
    assert blocks_per_day([60], 10) == [5]
