"""`qhlib paper`."""

import click

from qhlib.commands.calibrate import run_options, show_results
from qhlib.errors import InputError


@click.command()
@click.argument("names", metavar="[NAME]...", nargs=-1)
@run_options
@click.option(
    "--method",
    type=click.Choice(["paper", "joint"]),
    default="paper",
    show_default=True,
    help="The estimator that the figures show.",
)
def paper(names: tuple[str, ...], start: str, end: str, jobs: int | None, scheduler: str | None, method: str) -> None:
    """Make every figure and table, and runs/report.html.

    Without a NAME, for every instrument of the study. Only what has changed is computed again.
    """
    from qhlib.study.executors import Executor
    from qhlib.study.instruments import instrument_names
    from qhlib.study.notebooks import find_notebooks
    from qhlib.study.paper import make_paper
    from qhlib.study.results import current_results, write_results
    from qhlib.study.run import open_run
    from qhlib.study.sample import Unavailable
    from qhlib.study.template import find_root, notebook_folder

    root = find_root()
    notebooks = find_notebooks(notebook_folder(root))
    chosen = list(dict.fromkeys(names)) or instrument_names(root)
    if not chosen:
        raise InputError(
            f"{root} has no instrument: run `qhlib init .` for the default ones, or `qhlib add NAME FILE...`"
        )
    manifests, notices = [], []
    with Executor(jobs, scheduler) as executor:  # closed before the notebooks, which need its memory
        for name in chosen:
            try:
                run = open_run(name, start, end, root=root, executor=executor)
                manifests.append(current_results(run) or write_results(run))
            except Unavailable as error:
                notices.append(f"{name} is left out: {error}")
                click.echo(notices[-1], err=True)
            else:
                show_results(root, manifests[-1])
    if not manifests:
        raise InputError("no instrument is left to run")
    settings = {"start": start, "end": end, "method": method}
    click.echo(make_paper(root, notebooks, manifests, settings, executor.jobs, notices).relative_to(root))
