"""What the benchmarks share: the EURO STOXX stand-in, a stopwatch and Markdown tables."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from qhlib.simulation.settings import SimulationSettings
from qhlib.study.instruments import load_instrument

ROOT = Path(__file__).resolve().parent.parent
NO_FEEDBACK = {"trace_ratio": (0, 0, 0), "linear_ratio": (0, 0, 0), "base_ratio": None}


def eurostoxx(**changes: Any) -> SimulationSettings:
    settings = load_instrument(ROOT, "eurostoxx-sim").simulation
    assert settings is not None
    no_book = {"drain": 0} if changes.get("price") == "outside" else {}
    return SimulationSettings(**dict(settings) | no_book | changes)


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The best of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
