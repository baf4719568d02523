import shutil

import pytest

from tests.whole.support import call, finish, launch, write_toy


@pytest.fixture
def browser():
    """The machine's own Chromium, headless."""
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert program, "install Chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic", "--disable-sync"])


@pytest.fixture(scope="session")
def vendor_files(tmp_path_factory):
    """Four days of the toy market, a CSV each."""
    root = write_toy(tmp_path_factory.mktemp("vendor"))
    for date in ("2025-03-10", "2025-03-11", "2025-03-12", "2025-03-13"):
        call(root, "export", "toy", f"{date}.csv", "--start", date, "--end", date)
    return sorted(root.glob("*.csv"))


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A new study in which every shipped notebook has run on the toy market."""
    root = tmp_path_factory.mktemp("whole") / "a study"
    call(root.parent, "init", root)
    output = finish(launch(write_toy(root), "paper", "toy"))
    assert output.splitlines()[-1] == "runs/report.html"
    return root
