"""`qhlib lab`, in a real JupyterLab on loopback."""

import json
import os
import secrets
import subprocess
import sys

import pytest

from tests.whole.support import QHLIB, call, eventually

pytestmark = pytest.mark.slow

SCRIPT = """# %% [markdown]
# # A notebook

# %% tags=["parameters"]
word = "before"

# %%
import sys

import pandas as pd

from qhlib.study.notebooks.outputs import Outputs

Outputs.across([], simulated=True).table(pd.DataFrame({"word": [word.upper()], "python": sys.prefix}), "said", "")
"""


@pytest.fixture
def address(tmp_path):
    call(tmp_path, "init", "a study")
    (tmp_path / "a study/notebooks/99_mine.py").write_text(SCRIPT)
    token = secrets.token_hex()
    private = {f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "DATA", "RUNTIME")}
    offline = ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    offline += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command = [*QHLIB, "lab", "--no-browser", "--allow-root", "--ip=127.0.0.1", *offline]
    with subprocess.Popen(
        command, cwd=tmp_path / "a study", env=os.environ | private | {"JUPYTER_TOKEN": token}
    ) as lab:
        try:
            (info,) = eventually(lambda: [f for f in tmp_path.glob("RUNTIME/jpserver-*.json") if f.stat().st_size])
            yield f"{json.loads(info.read_text())['url']}lab/tree/notebooks?token={token}"
        finally:
            lab.terminate()


def test_a_script_opens_as_a_notebook_runs_in_scratch_and_keeps_the_edit(tmp_path, address, browser):
    study, page = tmp_path / "a study", browser.new_page()
    page.set_default_timeout(60_000)
    page.goto(address)
    page.locator(".jp-DirListing-itemName", has_text="99_mine.py").dblclick()
    page.get_by_text("| Idle").wait_for()
    page.locator(".jp-CodeCell .cm-content").first.click()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.insert_text('word = "after"')
    page.keyboard.press("Shift+Enter")
    page.locator(".jp-CodeCell .cm-content").nth(1).press("ControlOrMeta+Enter")
    page.get_by_role("cell", name="AFTER", exact=True).wait_for()
    page.keyboard.press("ControlOrMeta+s")
    eventually(lambda: "after" in (study / "notebooks/99_mine.py").read_text())
    page.close()

    assert (study / "notebooks/99_mine.py").read_text() == SCRIPT.replace("before", "after")
    assert "AFTER" in (study / "notebooks/99_mine.ipynb").read_text()
    assert f"AFTER,{sys.prefix}" in (study / "runs/scratch/tables/all/said.csv").read_text()
    assert not (study / "tables").exists()
