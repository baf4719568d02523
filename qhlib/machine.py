"""How much work may run side by side, and the memory that it leaves to others."""

import atexit
import ctypes
import functools
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

JOB_BYTES = 1.6e9  # what one process needs to calibrate a recorded day of ten million events and ten levels
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt


def available_cores() -> int:
    """The cores this process may run on, which under a batch system are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_jobs() -> int:
    """One process a core, or as many as memory has room for."""
    import psutil

    memory = min([psutil.virtual_memory().available, *memory_limits()])
    return max(1, min(available_cores(), int(memory / JOB_BYTES)))


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread (until the block ends, if used in a `with`), as its rounding depends on their number.

    It is faster too, since numpy's threads and scipy's get in each other's way on matrices this small.
    """
    return _libraries().limit(limits=1)


@functools.cache
def _libraries() -> ThreadpoolController:
    """Looking for them takes longer than measuring a small day."""
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, and only what is loaded can be limited)

    return ThreadpoolController()


def collect_less_often() -> None:
    """For a process of qhlib's own. Importing, compiling and drawing make many objects, and little garbage."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)  # a last collection would only delay the exit


def trim_heap() -> None:
    """Hand back to the system what has been freed, which glibc would otherwise keep."""
    _call_libc("malloc_trim", 0)


@contextmanager
def off_the_heap() -> Iterator[None]:
    """Meanwhile each large buffer gets pages of its own, which go back to the system as soon as it is freed.

    Many buffers that are freed in the heap leave it full of holes. Later arrays wander over those, and come to touch
    far more memory than they hold.
    """
    _call_libc("mallopt", _M_MMAP_THRESHOLD, 2**17)
    try:
        yield
    finally:  # glibc no longer raises these two as arrays are freed, so they go to where it would stop
        _call_libc("mallopt", _M_MMAP_THRESHOLD, 2**25)
        _call_libc("mallopt", _M_TRIM_THRESHOLD, 2**26)


def _call_libc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def memory_limits(root: Path = Path("/")) -> Iterator[int]:
    """The bytes that Linux's control groups allow this process, as a container or a batch system sets them."""
    memberships = root / "proc/self/cgroup"
    for line in memberships.read_text().splitlines() if memberships.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            try:
                yield int((root / "sys/fs/cgroup" / controllers / folder.relative_to("/") / name).read_text())
            except (OSError, ValueError):  # no such file, or "max"
                continue
