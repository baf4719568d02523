"""What `qhlib calibrate` computes again, and what it does not, when files and settings change."""

import hashlib
import json
import os
import shutil
from collections import Counter

import pandas as pd
import pytest

import qhlib
from qhlib.study.workers.cache import Cache
from qhlib.study.workers.executors import Executor
from tests.whole.support import call, contents

CALIBRATE = ("calibrate", "mine", "--jobs", "1")


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory, vendor_files):
    root = tmp_path_factory.mktemp("recorded")
    (root / "files").mkdir()
    for path in vendor_files[:3]:
        shutil.copy(path, root / "files")
    call(root, "add", "mine", "files", "--jobs", "1")
    assert "Spectral radius" in call(root, *CALIBRATE)
    return root


@pytest.fixture
def study(calibrated, tmp_path):
    return shutil.copytree(calibrated, tmp_path / "study")


@pytest.fixture
def computed(monkeypatch):
    """How many entries of each kind are written to the cache, the memos of file hashes aside."""
    counts, put = Counter(), Cache.put

    def counting(self, kind, key, value):
        counts.update([kind] if kind != "files" else [])
        put(self, kind, key, value)

    monkeypatch.setattr(Cache, "put", counting)
    return counts


def summary(root, run="mine"):
    return pd.read_csv(root / "tables" / run / "summary.csv")


def total(root, quantity, run="mine"):
    return summary(root, run).query("quantity == @quantity and event != 'all'")["value"].sum()


def test_the_manifest_tells_what_went_in_and_what_came_out(calibrated, vendor_files):
    text = (calibrated / "runs/mine/manifest.json").read_text()
    manifest = json.loads(text)
    assert all(hashlib.sha256(path.read_bytes()).hexdigest() in text for path in vendor_files[:3])
    assert manifest["provenance"]["dates"] == ["2025-03-10", "2025-03-11", "2025-03-12"]
    assert manifest["versions"]["pandas"] == pd.__version__
    for name, sha in manifest["files"].items():
        assert hashlib.sha256((calibrated / name).read_bytes()).hexdigest() == sha
    assert qhlib.Fit.load(calibrated / "runs/mine/joint.fit.npz").method == "joint"


def test_a_second_run_computes_nothing_even_after_the_study_has_moved(study, calibrated, computed):
    call(study, *CALIBRATE)
    assert not computed
    assert contents(study, "tables", "runs") == contents(calibrated, "tables", "runs")


def test_new_dates_read_only_the_new_files(study, calibrated, vendor_files, computed):
    shutil.copy(vendor_files[3], study / "files")
    call(study, *CALIBRATE)
    assert computed["contents"] == computed["surveys"] == 1
    assert total(study, "count") > 1.2 * total(calibrated, "count")


def test_a_dated_run_reads_nothing_and_overwrites_nothing(study, calibrated, computed):
    call(study, *CALIBRATE, "--start", "2025-03-11", "--end", "2025-03-12")
    assert computed["contents"] == computed["surveys"] == 0
    assert total(study, "count", "mine_2025-03-11_2025-03-12") < 0.8 * total(study, "count")
    assert contents(study, "tables/mine") == contents(calibrated, "tables/mine")


def test_a_changed_file_is_read_again_though_its_size_and_time_are_the_same(study, calibrated, computed):
    path = study / "files/2025-03-11.csv"
    before = path.stat()
    path.write_bytes(path.read_bytes().replace(b"LO,bid,1,", b"LO,bid,9,"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    call(study, *CALIBRATE)
    assert computed["contents"] == 1
    assert total(study, "mean_volume") > total(calibrated, "mean_volume")


def test_a_changed_setting_takes_effect_without_reading_the_files(study, computed):
    path = study / "data/instruments/mine.toml"
    path.write_text(path.read_text().split("\n[analysis]")[0] + "\n[analysis]\ncutoff = 3\n")
    call(study, *CALIBRATE)
    assert computed["contents"] == 0
    assert summary(study)["cutoff"].max() == 3


def test_a_damaged_cache_is_rebuilt_to_the_same_numbers(study, calibrated, computed):
    for path in [*study.glob("data/cache/*/*"), study / "tables/mine/summary.csv"]:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    call(study, *CALIBRATE)
    assert computed["contents"] == computed["moments"] == 3
    assert contents(study, "tables") == contents(calibrated, "tables")


def test_a_dated_run_audits_its_own_days_alone(study, monkeypatch):
    monkeypatch.setattr("qhlib.study.run.unassigned_rows", lambda *_: {"of another date": 7})
    with Executor(1) as executor:
        whole, dated = (qhlib.open_run("mine", start, root=study, executor=executor) for start in (None, "2025-03-11"))
        assert "of another date" in set(whole.audit().outcome)
        assert "of another date" not in set(dated.audit().outcome)
