"""`qhlib calibrate`, and what `qhlib paper` shares with it."""

import datetime as dt
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qhlib.commands.check import day_options
from qhlib.study.warm import compiling_meanwhile

if TYPE_CHECKING:
    from qhlib.study.manifest import Manifest


def run_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The dates of a run, and where its work is done."""
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Do the per-day work on this dask cluster.")
    return day_options(scheduler(command))


@click.command()
@click.argument("name")
@run_options
def calibrate(name: str, start: dt.date | None, end: dt.date | None, jobs: int | None, scheduler: str | None) -> None:
    """Estimate the numbers of one instrument, without notebooks.

    Writes tables/RUN/summary.csv, and under runs/RUN/ both fits and the manifest.
    """
    with compiling_meanwhile(jobs):
        from qhlib.study.results import figures_are_older, results
        from qhlib.study.run import open_run
        from qhlib.study.workers.executors import Executor

        with Executor(jobs, scheduler) as executor:
            run = open_run(name, start, end, executor=executor)
            manifest = results(run)
    show_results(run.root, manifest)
    if figures_are_older(run.root, manifest):
        click.echo(f"figures/{run.name} and the other tables are older than these numbers: `qhlib paper` redraws them.")


def show_results(root: Path, manifest: "Manifest") -> None:
    """Print a run's headline numbers and its warnings."""
    import pandas as pd

    from qhlib.report.pages.headline import headline
    from qhlib.study.results import summary_path

    path = summary_path(root, manifest.run)
    table = headline(pd.read_csv(path))
    width = table["quantity"].str.len().max()
    table = table.rename(columns={"quantity": ""})
    click.secho(f"\n{manifest.run}: {manifest.label}", bold=True)
    click.echo(table.to_string(index=False, formatters={"": lambda title: title.ljust(width)}))
    for note in manifest.notes:
        click.echo(textwrap.fill(f"Note: {note}", 110, subsequent_indent="      ", break_on_hyphens=False))
    click.echo(f"Brackets are 95% intervals. Every number is in {path.relative_to(root)}\n")
