"""How much work may run side by side."""

import os


def available_cores() -> int:
    """The cores this process may run on, which under a batch system are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
