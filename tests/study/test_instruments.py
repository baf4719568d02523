from pathlib import Path

import pytest

from qhlib.errors import InputError
from qhlib.study.instruments import instrument_names, load_instrument

ROOT = Path(__file__).parents[2]
FEED = 'format_version = 1\n[feed]\nfiles = ["x.csv"]\n'


def write(root, text, name="x", encoding="utf-8"):
    folder = root / "data" / "instruments"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.toml").write_bytes(text.encode(encoding))


def test_the_instruments_that_ship():
    assert {"btcusd", "bund-sim", "eurostoxx-sim"} <= set(instrument_names(ROOT))
    assert load_instrument(ROOT, "btcusd").feed.wheel.requirement == "ob-analytics==0.1.0"
    assert load_instrument(ROOT, "bund-sim").simulated
    for name, published in (("fesx", "eurostoxx"), ("fgbl", "bund")):
        instrument = load_instrument(ROOT, name)
        assert (instrument.published, instrument.default, instrument.simulated) == (published, False, False)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(encoding, tmp_path):
    write(tmp_path, (FEED + "open = 09:30:00\n").replace("\n", "\r\n"), encoding=encoding)
    instrument = load_instrument(tmp_path, "x")
    assert (instrument.title, instrument.feed.open) == ("x", "09:30")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FEED + 'time_zone = "UTC"', "feed: unknown setting 'time_zone'; the nearest valid name is 'timezone'"),
        (FEED + 'timezone = "new york"', "feed.timezone: .*'America/New_York'"),
        (FEED + 'open = "25:00"', "feed.open: .*HH:MM"),
        (FEED + "tick = 0", "feed.tick"),
        (FEED + 'columns = {bid_prize = "b"}', "'bid_price'"),
        (FEED + "[analysis]\ncut_off = 10", "'cutoff'"),
        (FEED + "[simulation]", "exactly one"),
        (FEED + "open = 9h30", "not valid TOML.*line 4"),
        (FEED.replace("= 1", "= 2"), "Upgrade qhlib"),
        (FEED.replace("format_version = 1", ""), "format_version = 1"),
        ("format_version = 1\n[feed]", "needs either"),
    ],
)
def test_a_mistake_names_the_file_and_the_setting(text, message, tmp_path):
    write(tmp_path, text)
    with pytest.raises(InputError, match=rf"x\.toml: .*{message}"):
        load_instrument(tmp_path, "x")


def test_names(tmp_path):
    write(tmp_path, FEED, "b")
    write(tmp_path, "default = false\n" + FEED, "a")
    assert instrument_names(tmp_path) == ["b"]
    with pytest.raises(InputError, match="There are: a, b"):
        load_instrument(tmp_path, "c")
    for name in ("all", "ALL", "nul", "../b", "a b", "", ".b"):
        with pytest.raises(InputError, match=r"reserved|cannot name"):
            load_instrument(tmp_path, name)
