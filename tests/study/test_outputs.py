from types import SimpleNamespace

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from matplotlib.text import Text

from qhlib.errors import InputError
from qhlib.study.notebooks.outputs import Outputs


def a_run(root, name="toy", label="Toy $1 & $2_^ (simulated)"):
    return SimpleNamespace(root=root, name=name, label=label, instrument=SimpleNamespace(name=name))


def a_figure():
    figure, axes = plt.subplots(figsize=(3, 2), layout="constrained")
    axes.plot([0, 1], [1, 0])
    axes.set_xlabel("lag")
    return figure


def files(root):
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in root.rglob("*.*")}


def test_exploring_writes_only_to_scratch_and_the_same_bytes_each_time(tmp_path):
    for root in (tmp_path / "a", tmp_path / "b"):
        Outputs(a_run(root)).figure(a_figure(), "fig1_line", "A line.")
    assert set(files(tmp_path / "a")) == {f"runs/scratch/figures/toy/fig1_line.{suffix}" for suffix in ("png", "pdf")}
    assert files(tmp_path / "a") == files(tmp_path / "b")
    assert b"CreationDate" not in files(tmp_path / "a")["runs/scratch/figures/toy/fig1_line.pdf"]


def test_a_figure_names_its_market_and_notebook_below_the_axes(tmp_path, monkeypatch):
    monkeypatch.setenv("JPY_SESSION_NAME", "/study/notebooks/02_kernels.py")
    figure = a_figure()
    Outputs(a_run(tmp_path)).figure(figure, "fig1_line", "A line.")
    (footer,) = figure.findobj(lambda artist: isinstance(artist, Text) and "simulated" in artist.get_text())
    assert "02_kernels.py" in footer.get_text()
    assert footer.get_window_extent().y1 < figure.axes[0].get_tightbbox().y0
    assert not plt.fignum_exists(figure.number)


def test_a_table_says_which_rows_are_simulated(tmp_path):
    runs = [a_run(tmp_path), a_run(tmp_path, "real", "Real")]
    frame = pd.DataFrame({"instrument": ["real", "toy"], "value": [0.25, 0.5]})
    Outputs.across(runs).table(frame, "table1_x", "Values.", shown=frame.assign(value=["a quarter", "a half"]))
    folder = tmp_path / "runs" / "scratch" / "tables" / "all"
    pd.testing.assert_frame_equal(pd.read_csv(folder / "table1_x.csv"), frame.assign(market=["Real", runs[0].label]))
    assert "(simulated)" in (folder / "table1_x.tex").read_text()
    assert "a quarter" in (folder / "table1_x.tex").read_text()


def test_a_notebooks_own_simulation_is_labelled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Outputs.across([], simulated=True).table(pd.DataFrame({"bias": [0.1]}), "validation", "Bias.")
    assert ["simulated" in content.decode() for content in files(tmp_path).values()] == [True, True]


@pytest.mark.parametrize("name", ["../up", "", "a b", "summary"])
def test_a_name_cannot_leave_its_folder_or_replace_the_summary(tmp_path, name):
    with pytest.raises(InputError, match="cannot name"):
        Outputs(a_run(tmp_path)).table(pd.DataFrame({"a": [1]}), name, "")


def test_what_was_made_with_other_settings_says_so(tmp_path):
    run, figure = a_run(tmp_path), a_figure()
    run.overrides = {"cutoff": 100}
    Outputs(run).figure(figure, "fig1_line")
    Outputs(run).table(pd.DataFrame({"a": [1]}), "table", "One.")
    assert "cutoff = 100" in " ".join(figure.texts[-1].get_text().split())
    assert all(b"cutoff = 100" in content for name, content in files(tmp_path).items() if "tables/" in name)
