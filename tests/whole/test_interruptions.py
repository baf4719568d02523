"""Kills, rival runs and a cluster that loses a worker all leave the numbers of one serial run."""

import os
import shutil
import signal

import pytest

from tests.whole.support import TOY, call, contents, eventually, finish, launch, loopback_cluster, write_toy

pytestmark = pytest.mark.slow

NOTEBOOK = """# %% tags=["parameters"]
instrument = start = end = ""

# %%
import pathlib, time
import qhlib
from qhlib.study.notebooks.outputs import Outputs

run = qhlib.open_run(instrument, start, end)
Outputs(run).table(run.profile(), "profile", "Activity.")
(run.root / "midway").touch()
time.sleep(1)
"""


def new_study(root):
    (write_toy(root) / "data/instruments/toy.toml").write_text(TOY.replace("days = 6", "days = 24"))
    (root / "notebooks").mkdir()
    (root / "notebooks/01_profile.py").write_text(NOTEBOOK)
    return root


def entries(root, kind):
    """What the cache keeps. Tapes are there only until the last pass over their day."""
    kept = (path for path in root.glob(f"data/cache/{kind}/[!.]*") if path.parent.name != "tapes")
    return {path: path.stat().st_mtime_ns for path in kept}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    root = new_study(tmp_path_factory.mktemp("serial"))
    finish(launch(root, "paper", "--jobs", "1"))
    return contents(root, "tables")


def test_a_run_killed_at_every_stage_resumes(tmp_path, serial):
    root, kept = new_study(tmp_path), {}
    for stage in ("data/cache/surveys/[!.]*", "data/cache/moments/[!.]*", "tables/toy/summary.csv", "midway"):
        process = launch(root, "paper", "--jobs", "2")
        eventually(lambda stage=stage: list(root.glob(stage)))
        process.kill()
        finish(process, -signal.SIGKILL)
        assert not (root / "tables/toy/profile.csv").exists()
        assert kept.items() <= entries(root, "*").items()
        kept = entries(root, "*")
    finish(launch(root, "paper", "--jobs", "2"))
    assert entries(root, "*") == kept
    assert contents(root, "tables") == serial


@pytest.mark.parametrize("stage", ["data/cache/moments/[!.]*", "midway"])
def test_ctrl_c_ends_with_a_message(tmp_path, stage):
    process = launch(new_study(tmp_path), "paper", "--jobs", "2")
    eventually(lambda: list(tmp_path.glob(stage)))
    os.killpg(process.pid, signal.SIGINT)
    assert "Interrupted" in finish(process, 130)


def test_two_runs_at_once(tmp_path, serial):
    new_study(tmp_path)
    outputs = [finish(process) for process in [launch(tmp_path, "paper", "--jobs", jobs) for jobs in "12"]]
    assert contents(tmp_path, "tables") == serial
    assert sorted("1 to run" in output for output in outputs) == [False, True]


def test_a_cluster_that_loses_a_worker(tmp_path, serial):
    with loopback_cluster() as cluster, cluster.get_client() as client:
        workers = client.run(os.getpid)
        process = launch(new_study(tmp_path), "paper", "--scheduler", cluster.scheduler_address)
        eventually(lambda: entries(tmp_path, "moments"))
        busy = eventually(lambda: [address for address, tasks in client.processing().items() if tasks])
        os.kill(workers[busy[0]], signal.SIGKILL)
        assert len(entries(tmp_path, "moments")) < 24
        finish(process)
    assert contents(tmp_path, "tables") == serial


def test_instruments_of_one_day_run_side_by_side_and_one_without_the_dates_is_left_out(tmp_path):
    folder = new_study(tmp_path) / "data/instruments"
    shutil.copy(folder / "toy.toml", folder / "twin.toml")
    (folder / "later.toml").write_text(TOY.replace("days = 6", "first_date = 2026-01-05"))
    dates = ("--start", "2025-03-10", "--end", "2025-03-10")
    assert "Left out later" in finish(launch(tmp_path, "paper", *dates, "--jobs", "2"))
    assert "Left out later" in (tmp_path / "runs/report.html").read_text()
    toy, twin = (tmp_path / f"tables/{name}_2025-03-10_2025-03-10/summary.csv" for name in ("toy", "twin"))
    assert toy.read_bytes() == twin.read_bytes()
    assert "has no day" in call(tmp_path, "paper", "toy", "later", *dates, status=1)
