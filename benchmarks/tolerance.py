"""What does it cost to let the controls wait for a queue to change? `python -m benchmarks.tolerance [RUNS]`.

Each reactive book is fitted at each of the tolerances that busy days get, however few rows it has.
"""

import sys
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import qhlib
from benchmarks.common import show
from benchmarks.controls import MARKETS
from qhlib.estimation.terms.book import TOLERANCES
from qhlib.results.quantities import kernel_numbers, mean_volumes
from qhlib.study.workers.executors import Executor

BUSY = {"rate": (4.5, 5.3, 0.9), "queue_size": 12_000, "lifetime": 20, "days": 6, "duration": 14_400}
BOOKS = {name: MARKETS[name] for name in ("fast mixed", "fast fleeting", "fast drain")}
BOOKS["busy mixed"] = MARKETS["fast mixed"] | BUSY
SHOWN = {"spectral_radius": 1, "trace_ratio": 100, "direct_flux_ratio": 100}
COMPARED = sorted(TOLERANCES.values())[1:]


def run(name: str, seed: int) -> np.ndarray:
    """(tolerances, SHOWN)."""
    tapes, found = qhlib.simulate(**BOOKS[name], seed=seed, levels=1 + seed % 2), []
    for tolerance in COMPARED:
        with patch.dict(TOLERANCES, {np.inf: tolerance}, clear=True):
            fit = qhlib.calibrate(tapes, "joint", BOOKS[name]["memory"], jobs=1, baseline="constant")
        numbers = pd.DataFrame(kernel_numbers(fit._raw, mean_volumes(fit.measured)))
        overall = numbers[(numbers.event == "all") & (numbers.cutoff == fit.cutoff)].set_index("quantity").value
        found.append([overall[quantity] * factor for quantity, factor in SHOWN.items()])
    return np.array(found)


def main(runs: str = "8") -> None:
    rows = []
    with Executor() as executor:
        for name in BOOKS:
            first, *others = np.mean(list(executor.map(partial(run, name), range(int(runs)), name)), axis=0)
            for tolerance, other in zip(COMPARED[1:], others, strict=True):
                rows.append([name, f"{tolerance:.0%}", *(f"{change:+.3f}" for change in other - first)])
    title = f"Mean change from a tolerance of {COMPARED[0]:.0%}, over {runs} runs. All but the radius are in percent"
    show(title, ["Book", "Tolerance", "Radius", "Trace ratio", "Direct flux"], rows)


if __name__ == "__main__":
    from benchmarks import tolerance as importable  # workers find `run` by its module's name

    importable.main(*sys.argv[1:])
