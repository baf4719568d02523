"""`qhlib lab`."""

import os
import sys

import click

from qhlib.study.template import PACKAGE, ensure_notebooks, find_root


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("options", nargs=-1, type=click.UNPROCESSED)
def lab(options: tuple[str, ...]) -> None:
    """Open the notebooks in JupyterLab.

    Saving a notebook there saves its script. OPTIONS, such as --port 8890, go to JupyterLab.
    """
    root = find_root()
    ensure_notebooks(root)
    os.chdir(root)
    folders = [os.environ.get("JUPYTER_CONFIG_PATH"), str(PACKAGE / "commands" / "jupyter")]
    environment = {
        **os.environ,
        "JUPYTER_CONFIG_PATH": os.pathsep.join(filter(None, folders)),  # scripts open as notebooks
        "JUPYTER_PREFER_ENV_PATH": "1",  # and "python3" is this interpreter, whatever the user has registered
    }
    command = [sys.executable, "-m", "jupyterlab", "--LabApp.default_url=/lab/tree/notebooks", *options]
    os.execve(sys.executable, command, environment)
