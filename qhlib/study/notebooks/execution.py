"""Running one notebook with papermill, in a kernel of the running interpreter."""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import KernelManager
from nbclient.exceptions import DeadKernelError

from qhlib.errors import InputError
from qhlib.study.notebooks.scripts import read_script

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class _ThisPython(KernelManager):
    """Needs no registered kernelspec, and is not misled by one."""

    @property
    def kernel_spec(self) -> KernelSpec:
        launch = ["-m", "ipykernel_launcher", "-f", "{connection_file}", "--HistoryManager.enabled=False"]
        return KernelSpec(argv=["python", *launch], language="python")  # "python" stands for sys.executable


def execute(source: Path, parameters: dict[str, Any], folder: Path, environment: dict[str, str], target: Path) -> None:
    """Run `source` in `folder` and write it, with its outputs, to `target`. On failure, what ran is written too."""
    target.parent.mkdir(parents=True, exist_ok=True)
    pattern = str(target).replace("{", "{{").replace("}", "}}")  # papermill formats its paths
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # what matters of its log is raised too
    with _kernel(folder, environment) as (kernel, log):
        try:
            papermill.execute_notebook(read_script(source), pattern, parameters, progress_bar=False, km=kernel)
        except papermill.PapermillExecutionError as error:
            raise InputError(f"cell {error.exec_count} raised {error.ename}: {error.evalue}") from None
        except DeadKernelError:
            last_words = log.read_text(encoding="utf-8", errors="replace")[-1000:].rstrip()
            raise InputError(
                f"its kernel died, most often for want of memory: try --jobs 1\n{last_words}".strip()
            ) from None
        except KeyboardInterrupt:
            logging.getLogger("asyncio").setLevel(logging.CRITICAL)  # or the abandoned cell prints a traceback
            raise


@contextmanager
def _kernel(folder: Path, environment: dict[str, str]) -> Iterator[tuple[KernelManager, Path]]:
    """A started kernel, and the file that gets what it prints outside any cell."""
    with tempfile.TemporaryDirectory(prefix="qhlib-") as private:
        kernel = _ThisPython(connection_file=f"{private}/kernel.json")
        kernel.client_class = "jupyter_client.asynchronous.AsyncKernelClient"
        if sys.platform != "win32" and len(private) < 80:  # a socket's path is short, but needs no free port
            kernel.transport, kernel.ip = "ipc", f"{private}/socket"
        inline = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        log, variables = Path(private) / "log", {**os.environ, **ONE_THREAD, **inline, **environment}
        with log.open("wb") as stream:
            kernel.start_kernel(cwd=str(folder), env=variables, stdout=stream, stderr=stream)
        try:
            yield kernel, log
        finally:
            kernel.shutdown_kernel(now=True)
