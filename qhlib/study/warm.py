"""Compiling the estimator's loops on a spare core, while a new install reads its first files."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qhlib.machine import available_cores, collect_less_often

PACKAGE = Path(__file__).parents[1]


@contextmanager
def compiling_meanwhile(jobs: int | None) -> Iterator[None]:
    """For as long as the block lasts. What is not done by then is compiled when it is needed, as ever."""
    if (jobs or available_cores()) < 2 or any(PACKAGE.glob("estimation/moments/__pycache__/*.nbi")):
        yield
        return
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, cwd=PACKAGE.parent, stderr=subprocess.DEVNULL) as helper:
        try:
            yield
        finally:
            helper.kill()


def fit_noise() -> None:
    """The smallest piece of work that calls every loop of the estimator."""
    import numpy as np

    import qhlib

    rng = np.random.default_rng(0)
    times, types = np.sort(rng.uniform(0, 100, 2000)), rng.integers(0, 6, 2000)
    day = qhlib.Day(
        duration=100.0,
        event_times=times,
        event_types=types,
        price_times=times[::10],
        price_changes=rng.normal(size=200),
    )
    qhlib.calibrate(day, "joint", 10, jobs=1).summary()


if __name__ == "__main__":
    collect_less_often()
    fit_noise()
