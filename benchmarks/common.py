"""What the benchmarks share: the EURO STOXX stand-in, a stopwatch and Markdown tables."""

import contextlib
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import psutil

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


def watched(words: Sequence[str], folder: Path, environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """A command's seconds, and the peak of the resident memory of all its processes together, in bytes."""
    start, peak = time.perf_counter(), 0
    command = psutil.Popen(words, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    while command.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(process.memory_info().rss for process in (command, *command.children(recursive=True))))
        time.sleep(0.1)
    if command.returncode:
        raise SystemExit(f"{' '.join(words)} failed in {folder}")
    return time.perf_counter() - start, peak


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
