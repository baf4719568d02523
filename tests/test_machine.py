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
