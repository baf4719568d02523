"""Running one notebook with papermill."""

import logging
from concurrent.futures import CancelledError
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import papermill
from nbclient.exceptions import DeadKernelError

from qhlib.errors import InputError
from qhlib.study.notebooks.kernels import Kernels
from qhlib.study.notebooks.scripts import read_script


def execute(
    source: Path,
    parameters: dict[str, Any],
    folder: Path,
    environment: dict[str, str],
    target: Path,
    kernels: Kernels | None = None,
) -> None:
    """Run `source` in `folder` and write it, with its outputs, to `target`. On failure, what ran is written too."""
    target.parent.mkdir(parents=True, exist_ok=True)
    pattern = str(target).replace("{", "{{").replace("}", "}}")  # papermill formats its paths
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # what matters of its log is raised too
    with nullcontext(kernels) if kernels else Kernels() as pool, pool.started(folder, environment) as (kernel, log):
        try:
            papermill.execute_notebook(read_script(source), pattern, parameters, progress_bar=False, km=kernel)
        except papermill.PapermillExecutionError as error:
            raise InputError(f"cell {error.exec_count} raised {error.ename}: {error.evalue}") from None
        except DeadKernelError:
            if pool.closed:
                raise CancelledError from None
            last_words = log.read_text(encoding="utf-8", errors="replace")[-1000:].rstrip()
            raise InputError(
                f"its kernel died, most often for want of memory: try --jobs 1\n{last_words}".strip()
            ) from None
