"""`qhlib add`, `check` and `export`, as a user runs them."""

from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from qhlib.cli import main
from qhlib.study.instruments import load_instrument
from tests.feeds import layouts
from tests.feeds import market as m


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def qhlib(*words, status=0):
    result = CliRunner().invoke(main, [*map(str, words), "--jobs", "1"], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def feed(name="x"):
    return load_instrument(Path(), name).feed


def test_add_a_folder_then_check_it(tmp_path):
    folder = tmp_path / "raw [1] é's"
    folder.mkdir()
    (folder / "README.txt").write_text("LOBSTER data")
    markets = [m.simulate(400, start=f"2025-03-{day} 09:30Z") for day in (10, 11)]
    for market in markets:
        m.write_lobster(market, folder)
    said = qhlib("add", "x", folder)
    assert "LOBSTER, 4 file(s)" in said and "2, from 2025-03-10 to 2025-03-11" in said
    assert (feed().files, feed().tick) == ((folder.name,), 0.25)
    assert (feed().open, feed().close, feed().timezone) == ("09:30", "09:32", "America/New_York")
    report = " ".join(qhlib("check", "x").split())
    assert f"all rows {sum(len(market.messages) for market in markets):,} 100.0%" in report
    assert "Too short" in report
    assert "It has 2025-03-10, 2025-03-11" in qhlib("check", "x", "--start", "2026-01-01", status=1)


def test_an_instrument_file_is_replaced_only_when_asked():
    m.save(m.event_frame(m.simulate(40)), "e.csv")
    qhlib("add", "x", "e.csv", "--tick", "0.125")
    assert "--force" in qhlib("add", "x", "*.csv", status=1)
    assert feed().tick == 0.125
    qhlib("add", "x", "*.csv", "--force")
    assert (feed().tick, feed().files) == (0.25, ("*.csv",))


def test_flags_reach_the_file():
    m.save(m.event_frame(m.simulate(40)).rename(columns={"time": 'the "clock"'}), "e.csv")
    qhlib("add", "x", "e.csv", "--column", 'time=the "clock"', "--open", "9:00", "--timezone", "Europe/Berlin")
    assert (feed().columns, feed().open, feed().close) == ({"time": 'the "clock"'}, "09:00", "11:01")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["x", "absent.csv"], "no data file is there"),
        (["all", "e.csv"], "reserved"),
        (["x", "e.csv", "--open", "noon"], "HH:MM"),
        (["x", "e.csv", "--open", "14:00", "--close", "15:00"], "outside trading hours. Check --open"),
        (["x", "e.csv", "--column", "time"], "OURS=THEIRS"),
        (["x", "e.csv", "--symbol", "B"], "the symbols are 'A'"),
        (["x", "e.csv", "--time-unit", "ms"], "--time-unit has no effect"),
        (["x", "e.csv", "--column", "size=size", "--column", "size=qty"], "--column size=qty has no effect"),
        (["x", "e.csv", "o.dbn"], "several formats"),
    ],
)
def test_a_mistake_writes_no_instrument(words, message):
    market = m.simulate(20)
    m.save(m.event_frame(market).assign(symbol="A"), "e.csv")
    m.write_databento(m.mbo_records(market), Path("o.dbn"))
    assert message in qhlib("add", *words, status=1)
    assert not Path("data/instruments").exists()


def test_add_and_check_say_how_trades_and_quotes_agree():
    quotes, trades = layouts.frames(m.simulate(100))
    layouts.saved(Path(), quotes, trades.assign(time=trades["time"] + 10**6).rename(columns={"size": "qty"}))
    added, checked = qhlib("add", "x", "q.csv", "t.csv"), qhlib("check", "x")
    assert "size from qty" in added
    for said in (added, checked):
        assert "100.0% of the volume" in said and "stamped late" in said


def test_an_instrument_file_with_an_idle_setting_still_runs_and_says_so():
    m.save(m.event_frame(m.simulate(40)), "e.csv")
    Path("data/instruments").mkdir(parents=True)
    Path("data/instruments/x.toml").write_text('format_version = 1\n[feed]\nfiles = "e.csv"\nsymbol = "ES"')
    assert "--symbol has no effect" in qhlib("check", "x")


def test_a_time_zone_is_asked_for_when_it_matters():
    for start in ("2025-03-28 08:00Z", "2025-03-31 07:00Z"):
        m.save(m.event_frame(m.simulate(20, start=start)), f"{start[:10]}.csv")
    assert "daylight saving" in qhlib("add", "x", "*.csv")
    assert "daylight saving" not in qhlib("add", "y", "*.csv", "--timezone", "Europe/Berlin")
    assert (feed("y").open, feed("y").close) == ("09:00", "09:01")


def test_a_simulated_instrument_is_checked_exported_and_added_again():
    Path("data/instruments").mkdir(parents=True)
    Path("data/instruments/sim.toml").write_text(
        'format_version = 1\n[simulation]\ndays = 2\nduration = 120\nprice = "outside"'
    )
    before = qhlib("check", "sim")
    assert "2 simulated day(s)" in qhlib("export", "sim", "out.parquet")
    qhlib("add", "x", "out.parquet", "--open", "08:00", "--close", "08:02")
    assert "(simulated)" in before
    assert before.partition("What was read")[2].partition("\n\n")[0] in qhlib("check", "x")
    assert "--force" in qhlib("export", "sim", "out.parquet", status=1)
    assert "is read from" in qhlib("export", "x", "out.parquet", "--force", status=1)
    assert ".parquet" in qhlib("export", "x", "out.xlsx", status=1)
    qhlib("export", "x", "one.csv", "--end", pd.read_parquet("out.parquet")["time"][0].date())
    assert pd.read_csv("one.csv")["time"].str[:10].nunique() == 1


@pytest.mark.parametrize(
    ("pattern", "hours"),
    [
        ("lobster/AMZN*message*", ("09:30", "16:00", 0.01)),
        ("databento/esh4*", ("23:00", "24:00", 0.25)),  # the pre-open is left out
        ("databento/futures*", ("23:58", "00:02", 0.25)),
        ("tardis", ("00:00", "00:04", 0.01)),
    ],
)
def test_what_is_detected_in_the_samples(pattern, hours, samples):
    qhlib("add", "x", samples / pattern)
    assert (feed().open, feed().close, feed().tick) == hours
