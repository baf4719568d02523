"""`qhlib init`."""

import shlex
from pathlib import Path

import click

from qhlib.study.template import create_study


@click.command()
@click.argument("folder", metavar="DIR", default=".", type=click.Path(file_okay=False, path_type=Path))
def init(folder: Path) -> None:
    """Start a study: the notebooks and the default instruments.

    A file that is already in DIR is never overwritten.
    """
    written, kept = create_study(folder)
    for path in kept:
        click.echo(f"Kept your {path}")
    click.echo(f"Wrote {len(written)} files to {folder}. Next:\n")
    click.echo(f"    cd {shlex.quote(str(folder))}")
    click.echo("    qhlib add NAME FILE...    # your own data, if you have any")
    click.echo("    qhlib paper")
