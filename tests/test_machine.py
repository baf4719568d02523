import platform
import subprocess
import sys
from types import SimpleNamespace

import pytest

from qhlib import machine
from qhlib.atomic import write_text


@pytest.mark.parametrize(("free", "limits", "jobs"), [(100, [], 16), (4.5, [], 4), (100, [50, 2.1], 2), (0.1, [], 1)])
def test_jobs_are_bounded_by_cores_free_memory_and_limits(monkeypatch, free, limits, jobs):
    monkeypatch.setattr(machine, "available_cores", lambda: 16)
    monkeypatch.setattr(machine, "memory_limits", lambda: [limit * machine.JOB_BYTES for limit in limits])
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=free * machine.JOB_BYTES))
    assert machine.default_jobs() == jobs


def test_limits_come_from_either_kind_of_control_group_and_its_parents(tmp_path):
    assert list(machine.memory_limits(tmp_path)) == []
    for name, text in {
        "proc/self/cgroup": "0::/job/step\n4:memory:/old\n3:cpu:/job\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "8000\n",
        "sys/fs/cgroup/memory/old/memory.limit_in_bytes": "3000\n",
    }.items():
        write_text(tmp_path / name, text)
    assert list(machine.memory_limits(tmp_path)) == [8000, 3000]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc's heap")
def test_buffers_off_the_heap_are_handed_back_at_once_and_later_ones_are_reused():
    program = """
import psutil
from qhlib.machine import off_the_heap

def handed_back(buffers):
    before = psutil.Process().memory_info().rss
    del buffers[:-1]
    return (before - psutil.Process().memory_info().rss) / 2**20

bytearray(2**24)  # freeing this has glibc put smaller ones in its heap
with off_the_heap():
    buffers = [b"x" * 2**20 for _ in range(50)]
print(handed_back(buffers), handed_back([b"x" * 2**20 for _ in range(50)]))
"""
    inside, after = map(float, subprocess.check_output([sys.executable, "-c", program]).split())
    assert inside > 40 and after < 10
