"""`qhlib calibrate` as the data grows: `python -m benchmarks.scale`. For 870 days, see `benchmarks.release`."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit

from benchmarks.common import eurostoxx, show, watched

BUSY = {"rate": (73.0, 73.0, 11.4), "queue_size": 23_000, "opening_size": 8500}
CASES: dict[str, dict[str, Any]] = {
    "4 days": {"days": 4},
    "40 days": {"days": 40},
    "4 days of ten times the events": {"days": 4, **BUSY},
    "4 small-tick days": {"days": 4, "queue_size": 60, "opening_size": 30},
}


def calibrate(folder: Path, changes: dict[str, Any]) -> tuple[float, float]:
    file = folder / "data" / "instruments" / "market.toml"
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(
        tomlkit.dumps({"format_version": 1, "simulation": eurostoxx(**changes).model_dump(exclude_none=True)})
    )
    return watched([sys.executable, "-m", "qhlib", "calibrate", "market"], folder)


def row(name: str, changes: dict[str, Any]) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        seconds, peak = calibrate(folder, changes)
        disk = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
        summary = pd.read_csv(folder / "tables" / "market" / "summary.csv").query("event == 'all'")
    last = summary.fillna({"method": ""}).groupby(["quantity", "method"]).last()
    found = [
        f"{last.value[key]:.3f} ± {last.high[key] - last.value[key]:.3f}"
        for key in [
            ("spectral_radius", "paper"),
            *((q, "joint") for q in ("spectral_radius", "base_ratio", "trace_ratio")),
        ]
    ]
    counts = [f"{last.value[quantity, '']:,.0f}" for quantity in ("count", "price_changes")]
    return [name, *counts, f"{seconds:.0f}", f"{peak / 1e9:.2f}", f"{disk / 1e6:.0f}", *found]


def main() -> None:
    header = ["Case", "Events", "Price changes", "Seconds", "Peak GB", "Disk MB"]
    header += ["paper: radius", "joint: radius", "base ratio", "trace ratio"]
    show("Scale", header, (row(name, changes) for name, changes in CASES.items()))


if __name__ == "__main__":
    main()
