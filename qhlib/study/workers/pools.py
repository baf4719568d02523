"""The two kinds of worker pool behind an Executor."""

import concurrent.futures as futures
import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from qhlib.errors import InputError
from qhlib.machine import collect_less_often, one_thread
from qhlib.study.workers.cache import code_digest

R = TypeVar("R")

CONNECT_SECONDS = 20


def _call_in_worker(call: Callable[[], R]) -> R:
    one_thread()  # for good: lifting the limit would lift it for the worker's other threads too
    return call()


class LocalPool:
    """Spawned processes, since forking after numba or BLAS has started threads can kill the child."""

    failures: tuple[type[BaseException], ...] = (futures.BrokenExecutor,)
    diagnosis = "A worker process was killed, most often for want of memory: try a smaller --jobs."

    def __init__(self, jobs: int, stack: ExitStack) -> None:
        context = multiprocessing.get_context("spawn")
        lifeline, held = context.Pipe(duplex=False)
        self._jobs = jobs
        self._pool = futures.ProcessPoolExecutor(jobs, context, _start_worker, (lifeline,))
        self._futures: set[futures.Future[Any]] = set()
        stack.callback(self._stop, held)

    def width(self) -> int:
        return self._jobs

    def submit(self, call: Callable[[], R]) -> futures.Future[R]:
        with main_hidden():
            future = self._pool.submit(_call_in_worker, call)
        self._futures.add(future)
        future.add_done_callback(self._futures.discard)
        return future

    def abandon(self, future: futures.Future[Any]) -> None:
        """Leave it to `_stop`: Python 3.11's pool prints a traceback if it loses a worker with a call cancelled."""

    def _stop(self, held: Connection) -> None:
        if self._futures:  # nobody wants these results any more
            held.close()
            # A worker may die half way through sending a result, and only the end of the pipe then stops its reader.
            if results := self._pool._result_queue:
                results._writer.close()  # type: ignore[attr-defined]
        self._pool.shutdown(cancel_futures=True)
        held.close()


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and exit as soon as it lets go of the lifeline, however that comes about."""

    def watch() -> None:
        wait([lifeline])
        os._exit(1)

    collect_less_often()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def main_hidden() -> Iterator[None]:
    """Keep a spawned worker from running the user's script again, so that the script needs no `__main__` guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


class ClusterPool:
    """A dask.distributed cluster whose workers see the study's folder. It reruns the work of a worker that dies."""

    diagnosis = "The cluster was lost, or one task killed several workers in turn: see the scheduler's log."

    def __init__(self, address: str, stack: ExitStack) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs dask.distributed: pip install 'qhlib[cluster]'") from None
        self.failures = (futures.BrokenExecutor, distributed.KilledWorker, distributed.client.FutureCancelledError)
        try:
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no dask scheduler answers at {address} ({error}); check --scheduler") from None
        stack.callback(self._client.close)
        if not self._client.nthreads():
            print(f"Waiting for a worker to join {address}", file=sys.stderr)

    def width(self) -> int:
        with self._connected():
            return max(1, sum(self._client.nthreads().values()))

    def submit(self, call: Callable[[], R]) -> Any:
        with self._connected():
            return self._client.submit(_call_on_cluster, call, _worker_code(), pure=False)

    def abandon(self, future: Any) -> None:
        future.cancel()

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # what dask raises depends on how far it has got in giving up
            if isinstance(error, OSError) or self._client.status != "running":
                raise futures.BrokenExecutor from error
            raise


def _worker_code() -> str:
    return code_digest("market", "feeds", "simulation", "estimation", "liquidity", "study")


def _call_on_cluster(call: Callable[[], R], code: str) -> R:
    if code != _worker_code():
        raise InputError(
            "a cluster worker has another version of qhlib or of a numerical library; "
            "install the same environment everywhere and restart the workers"
        )
    return _call_in_worker(call)
