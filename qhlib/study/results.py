"""The numbers of a run, on disk: summary.csv, both fits and the manifest."""

from __future__ import annotations

import datetime
import time
from pathlib import Path
from typing import TYPE_CHECKING

from qhlib.atomic import write_text
from qhlib.report.spreadsheet import to_csv
from qhlib.study.cache import code_digest, content_digest, digest
from qhlib.study.manifest import Manifest, versions
from qhlib.study.stamps import SUFFIX, Stamp, intact

if TYPE_CHECKING:
    from qhlib.study.run import Run

METHODS = ("paper", "joint")


def current_results(run: Run) -> Manifest | None:
    """The run's manifest, if what it lists is on disk and nothing it depends on has changed."""
    manifest = Manifest.read(run.root, run.name)
    return manifest if manifest and manifest.key == _key(run) and intact(run.root, manifest.files) else None


def write_results(run: Run) -> Manifest:
    """Compute what the cache lacks, and write the results."""
    started = time.perf_counter()
    run.compute()
    computed = time.perf_counter()
    summary = summary_path(run.root, run.name)
    write_text(summary, to_csv(run.summary()))
    fits = {method: run.root / "runs" / run.name / f"{method}.fit.npz" for method in METHODS}
    for method, path in fits.items():
        run.fit(method).save(path)
    manifest = Manifest(
        run=run.name,
        instrument=run.instrument.name,
        label=run.label,
        simulated=run.simulated,
        key=_key(run),
        created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        provenance=run.provenance(),
        notes=list(run.notes),
        versions=versions(),
        seconds={"days and fits": round(computed - started, 2), "summary": round(time.perf_counter() - computed, 2)},
        files={path.relative_to(run.root).as_posix(): content_digest(path) for path in (summary, *fits.values())},
    )
    manifest.write(run.root)
    return manifest


def summary_path(root: Path, run: str) -> Path:
    return root / "tables" / run / "summary.csv"


def figures_are_older(root: Path, manifest: Manifest) -> bool:
    """Whether the run has figures drawn from other inputs, settings or code than its numbers."""
    stamps = map(Stamp.read, (root / "runs" / manifest.run).glob(f"*{SUFFIX}"))
    return any(stamp and stamp.run_keys != [manifest.key] for stamp in stamps)


def _key(run: Run) -> str:
    """The numbers' key, and what changes only how they are presented."""
    return digest(run.key, run.instrument, code_digest("."))
