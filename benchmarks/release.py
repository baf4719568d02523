"""Whole commands, timed against the first release in the same run: `python -m benchmarks.release [PART...]`.

Each side is a fresh export of a commit, so its compiled code starts cold. The parts are first, stock, paper, days and
tests; the first two need QHLIB_SAMPLES. `days` simulates 40 days, and `days=870` the paper's number.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import qhlib
from benchmarks.common import ROOT, show, watched

COMMITS = ("d90f720", "HEAD")
TURNS = {"first": 3}  # a short part is run in turns, and its median taken
Cost = tuple[float, float]  # seconds, and peak bytes
AGAINST_THE_TRUTH = """
import qhlib
run = qhlib.open_run("eurostoxx-sim")
keys = ["quantity", "event", "cutoff"]
found = run.summary().merge(run.planted.summary()[[*keys, "value"]].rename(columns={"value": "planted"}), on=keys)
shown = found.quantity.str.fullmatch("spectral_radius|hawkes_exponent|(base|trace|effective_tr...)_ratio")
print(found[shown & (found.event == "all") & (found.cutoff == 1000)].round(4).to_string(index=False), flush=True)
"""


def export(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    tarfile.TarFile(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")
    for path in (ROOT / "data" / "raw").glob("*.whl"):
        (folder / "data" / "raw").mkdir(exist_ok=True)
        shutil.copy(path, folder / "data" / "raw")
    return folder


def cold(work: Callable[[Path], Cost], commit: str) -> Cost:
    with tempfile.TemporaryDirectory() as scratch:
        return work(export(commit, Path(scratch)))


def run(tree: Path, *words: object, module: str = "qhlib") -> Cost:
    return watched([sys.executable, "-m", module, *map(str, words)], tree, os.environ | {"PYTHONPATH": str(tree)})


def first(tree: Path, samples: Path) -> Cost:
    added, calibrated = run(tree, "add", "amzn", *samples.glob("lobster/AMZN_*")), run(tree, "calibrate", "amzn")
    return added[0] + calibrated[0], max(added[1], calibrated[1])


def stock(tree: Path, samples: Path) -> Cost:
    """As an event table, which both commits read. Compiled code is warm, and the study's cache is empty."""
    hours = {"open": "10:00", "close": "14:45", "timezone": "Asia/Dubai"}
    qhlib.to_frame(qhlib.read(samples / "bloomberg" / "adib.parquet", **hours)).to_parquet(tree / "adib.parquet")
    run(tree, "add", "adib", "adib.parquet", *(f"--{name}={value}" for name, value in hours.items()))
    run(tree, "calibrate", "adib", "--end", qhlib.read(tree / "adib.parquet", **hours)[9].date)
    shutil.rmtree(tree / "data" / "cache")
    return run(tree, "calibrate", "adib")


def days(tree: Path, count: int) -> Cost:
    """Each commit's own EURO STOXX stand-in. What it recovers is printed too."""
    path = tree / "data" / "instruments" / "eurostoxx-sim.toml"
    path.write_text(re.sub(r"(?m)^days = \d+", f"days = {count}", path.read_text()))
    cost = run(tree, "calibrate", "eurostoxx-sim")
    subprocess.run([sys.executable, "-c", AGAINST_THE_TRUTH], cwd=tree, check=True)
    return cost


def main(*wanted: str) -> None:
    samples = Path(os.environ.get("QHLIB_SAMPLES", ""))
    count = next((int(part[5:]) for part in wanted if part.startswith("days=")), 40)
    tests = ["--quiet", "--numprocesses", "auto", "--maxprocesses", "4", "--dist", "loadfile"]
    parts: dict[str, tuple[str, Callable[[Path], Cost]]] = {
        "first": ("`add` and `calibrate` on AMZN's day, cold", partial(first, samples=samples)),
        "stock": ("`calibrate` on ADIB's 136 days, warm", partial(stock, samples=samples)),
        "paper": ("First `make paper`, cold", lambda tree: run(tree, "paper")),
        "days": (f"`calibrate` on {count} stand-in days, cold", partial(days, count=count)),
        "tests": ("`make test`, cold", lambda tree: run(tree, *tests, module="pytest")),
    }
    names = [part.partition("=")[0] for part in wanted] or list(parts)[0 if "QHLIB_SAMPLES" in os.environ else 2 :]

    def row(name: str) -> list[str]:
        title, work = parts[name]
        costs = [[cold(work, commit) for commit in COMMITS] for _ in range(TURNS.get(name, 1))]
        (then, then_bytes), (now, now_bytes) = np.median(costs, axis=0)
        return [
            title,
            f"{now:.0f} / {then:.0f}",
            f"{now / then:.2f}",
            f"{now_bytes / 1e9:.2f} / {then_bytes / 1e9:.2f}",
        ]

    show(f"HEAD over {COMMITS[0]}", ["Measure", "Seconds", "Ratio", "Peak GB"], map(row, names))


if __name__ == "__main__":
    main(*sys.argv[1:])
