"""What was written for the first release, or by it, still works.

Never remake or edit the files beside this one. notebooks/ and programs/ are its notebooks and the programs in
its docs. study/ is what its commands wrote, from a tiny simulated market.
"""

import contextlib
import importlib
import json
import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import qhlib
from qhlib._released import MOVED
from qhlib.cli import main
from qhlib.study.instruments import load_instrument
from qhlib.study.manifest import Manifest
from tests.whole.support import TOY, call, finish, launch, write_toy

HERE = Path(__file__).parent
STUDY = HERE / "study"
KEYS = ["quantity", "method", "event", "cutoff"]
OPTIONS = {
    "init": "",
    "add": "--open --close --timezone --symbol --tick --column --decimal --time-unit --time-format --force --jobs -j",
    "check": "--start --end --jobs -j",
    "calibrate": "--start --end --jobs -j --scheduler",
    "paper": "--start --end --jobs -j --scheduler --method",
    "lab": "",
    "export": "--start --end --jobs -j --force",
}


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(STUDY, tmp_path / "study")


def summary_in(root):
    return pd.read_csv(root / "tables/table/summary.csv").fillna({"method": "", "unit": ""}).set_index(KEYS)


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_is_the_very_module_of_the_new(old):
    assert importlib.import_module(f"qhlib.{old}") is importlib.import_module(f"qhlib.{MOVED[old]}")


@pytest.mark.parametrize("path", sorted(HERE.glob("notebooks/*.py")), ids=lambda path: path.stem)
def test_the_names_that_a_notebook_uses_are_there(path):
    """A quick check, ahead of the slow test that runs them."""
    text, names = path.read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"^(?:from|import) qhlib.*", text, re.MULTILINE)), names)
    code = re.sub(r"^#.*", "", text, flags=re.MULTILINE)
    used = {(owner, name) for owner, name in re.findall(r"(?<![\w.])(\w+)\.(\w+)\(", code) if owner in names}
    assert used and [(owner, name) for owner, name in used if not hasattr(names[owner], name)] == []


@pytest.mark.slow
def test_the_notebooks_run_unedited(tmp_path):
    shutil.copytree(HERE / "notebooks", tmp_path / "notebooks")
    assert finish(launch(write_toy(tmp_path), "paper", "toy")).splitlines()[-1] == "runs/report.html"
    assert {path.stem for path in tmp_path.glob("runs/*/*.ipynb")} == {
        path.stem for path in HERE.glob("notebooks/*.py")
    }
    assert {path.name[3] for path in tmp_path.glob("figures/*/fig*.png")} == set("123456789")
    assert {path.name[5] for path in tmp_path.glob("tables/*/table*.csv")} == set("123")


def test_the_programs_in_the_docs_run(tmp_path):
    (tmp_path / "data/instruments").mkdir(parents=True)
    (tmp_path / "data/instruments/eurostoxx-sim.toml").write_text(TOY.replace("days = 6", "days = 1"))
    with contextlib.chdir(tmp_path):
        assert runpy.run_path(HERE / "programs/python.py")["another_day"].duration == 600
        runpy.run_path(HERE / "programs/running.py")
    assert (tmp_path / "runs/scratch/tables/eurostoxx-sim/my_profile.csv").exists()


@pytest.mark.parametrize("name", OPTIONS)
def test_commands_keep_their_options(name):
    assert set(OPTIONS[name].split()) <= {
        option for each in main.get_command(None, name).params for option in each.opts
    }


@pytest.mark.parametrize("path", sorted(STUDY.glob("data/instruments/*.toml")), ids=lambda path: path.stem)
def test_instrument_files_open(path):
    assert load_instrument(STUDY, path.stem).simulated == ("[simulation]" in path.read_text())


@pytest.mark.parametrize("name", ["events.csv.gz", "events.parquet"])
def test_event_tables_open_whole(name):
    stored = pd.read_parquet(STUDY / "events.parquet").dropna(subset="event").drop(columns="format_version")
    again = qhlib.to_frame(qhlib.read(STUDY / name)).dropna(subset="event")
    pd.testing.assert_frame_equal(again.reset_index(drop=True), stored.reset_index(drop=True), check_dtype=False)


@pytest.mark.parametrize("method", ["paper", "joint"])
def test_saved_fits_give_the_numbers_that_they_gave(method):
    now = qhlib.Fit.load(STUDY / f"runs/table/{method}.fit.npz").summary().set_index(KEYS)
    then = summary_in(STUDY).query("method == @method and not quantity.str.contains('spread')")
    assert then.index.isin(now.index).all()
    then = then.query("quantity in ('spectral_radius', 'base_ratio', 'trace_ratio', 'effective_trace_ratio')")
    pd.testing.assert_frame_equal(now.loc[then.index], then, rtol=1e-5, check_dtype=False, check_like=True)


def test_a_manifest_opens_and_its_run_is_brought_up_to_date(study):
    stored = json.loads((study / "runs/table/manifest.json").read_text())
    assert stored.items() <= vars(Manifest.read(study, "table")).items()
    call(study, "calibrate", "table", "--jobs", "1")
    new = Manifest.read(study, "table")
    assert new.key != stored["key"] and new.files.keys() == stored["files"].keys()
    assert new.provenance.keys() >= stored["provenance"].keys()
    then, now = summary_in(STUDY), summary_in(study)
    assert then.index.isin(now.index).all() and list(now) == list(then)
    pd.testing.assert_frame_equal(now.loc[["count"]], then.loc[["count"]])
