"""The event table: to and from DataFrames and files."""

import numpy as np
import pandas as pd
import pytest

from qhlib.errors import InputError
from qhlib.feeds.dataframes import to_frame, write_table
from qhlib.feeds.reading import from_frame
from tests.feeds import market as m


@pytest.fixture(scope="module")
def tapes():
    """Two days, the first with a gap."""
    starts = ("2025-03-10 10:00Z", "2025-03-10 10:20Z", "2025-03-11 10:00Z")
    return from_frame(
        pd.concat(m.event_frame(m.simulate(700 if k == 0 else 60, k, start), 3) for k, start in enumerate(starts))
    )


def assert_same(ours, theirs):
    for one, other in zip(ours, theirs, strict=True):
        assert (one.date, one.opens_at, one.tick) == (other.date, other.opens_at, other.tick)
        assert m.events_of(one) == m.events_of(other)
        np.testing.assert_array_equal(one.spans, other.spans)
        np.testing.assert_array_equal(one.book_times, other.book_times)
        np.testing.assert_array_equal(m.books_of(one), m.books_of(other))


def test_frames_round_trip(tapes):
    assert [len(tape.spans) for tape in tapes] == [2, 1]
    assert_same(from_frame(pd.concat(map(to_frame, tapes))), tapes)


@pytest.mark.parametrize("name", ["e.csv", "e.csv.gz", "e.csv.zst", "e.parquet"])
def test_files_round_trip(name, tapes, tmp_path):
    rows = write_table(tapes, tmp_path / name)
    frame = pd.read_parquet(tmp_path / name) if "parquet" in name else pd.read_csv(tmp_path / name)
    assert frame["format_version"].tolist() == [1] * rows
    assert_same(m.read(tmp_path / name, open="10:00", close="10:21"), tapes)


def test_frames_as_pandas_users_hold_them(market):
    frame = m.event_frame(market)
    forms = [
        frame.set_index("time").rename_axis(None),
        frame.astype({"event": "category", "side": object, "size": "Int64", "bid_price": "float32"}),
        frame.assign(time=frame["time"].dt.tz_localize(None).dt.as_unit("ms")),
        frame.assign(time=frame["time"].astype(object)),
    ]
    for form in forms:
        before = form.copy()
        assert m.events_of(*from_frame(form)) == market.events
        pd.testing.assert_frame_equal(form, before)


def test_a_clock_that_starts_at_zero_needs_its_unit(market):
    frame = m.event_frame(market)
    frame["time"] = (frame["time"] - frame["time"][0]).dt.total_seconds()
    with pytest.raises(InputError, match="time_unit"):
        from_frame(frame)
    assert len(from_frame(frame, time_unit="s")[0].event_times) == len(market.events)


def test_frames_that_are_refused(market):
    frame = m.event_frame(market)
    for spoilt, settings, message in [
        (frame[:0], {}, "no rows"),
        (frame.drop(columns="side"), {}, "no column side"),
        (frame.assign(bid_price=1000.0), {}, "no stretch of time"),
        (frame, {"timezone": "Berlin"}, "Europe/Berlin"),
    ]:
        with pytest.raises(InputError, match=message):
            from_frame(spoilt, **settings)
