"""From Days to a Fit."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from qhlib.cores import available_cores
from qhlib.errors import InputError
from qhlib.estimation import methods
from qhlib.estimation.fit import Fit
from qhlib.estimation.moments.grids import choose_grids, default_cutoff, timing
from qhlib.estimation.moments.sums import measure
from qhlib.market.day import Day
from qhlib.resampling import blocks_per_day, grouped


def calibrate(days: Iterable[Day], method: str = "paper", cutoff: float | None = None, jobs: int | None = None) -> Fit:
    """Estimate the kernels of Eq. 1 at lags up to `cutoff` seconds, on `jobs` threads.

    `method` is "paper" for the paper's decoupled equations, or "joint" to solve them all together, without their bias.
    The default cut-off is the longest of 10, 100 and 1000 s that the data supports.
    """
    methods.check(method)
    days = [days] if isinstance(days, Day) else list(days)
    if not days or not all(isinstance(day, Day) for day in days):
        raise InputError("days must be a list of at least one qhlib.Day")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    durations = [day.duration for day in days]
    cutoff = default_cutoff(durations) if cutoff is None else cutoff
    grids = choose_grids([timing(day) for day in days], cutoff)
    counts = blocks_per_day(durations, cutoff)
    work = [(day, block, count) for day, count in zip(days, counts, strict=True) for block in range(count)]
    with threadpool_limits(1), ThreadPoolExecutor(jobs or available_cores()) as threads:
        blocks = threads.map(lambda item: measure(item[0], grids, method == "joint", *item[1:]), work)
        return Fit(grouped(blocks, len(work)), grids, method)
