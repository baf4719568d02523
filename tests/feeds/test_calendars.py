"""Days, hours, gaps and contracts."""

import pandas as pd
import pytest

from qhlib.errors import InputError
from qhlib.feeds.calendar.contracts import product_of, reason_to_skip
from qhlib.feeds.reading import from_frame
from tests.feeds import market as m


def joined(*markets):
    return pd.concat(map(m.event_frame, markets), ignore_index=True)


def test_many_days_in_a_file_across_daylight_saving(tmp_path):
    markets = [m.simulate(40, 1, "2025-03-28 08:00Z"), m.simulate(40, 2, "2025-03-31 07:00Z")]
    tapes = m.read(m.save(joined(*markets), tmp_path / "e.csv"), timezone="Europe/Berlin", open="09:00", close="17:30")
    assert [str(tape.date) for tape in tapes] == ["2025-03-28", "2025-03-31"]
    assert [m.events_of(tape) for tape in tapes] == [market.events for market in markets]
    assert [(tape.spans[0, 0], tape.duration) for tape in tapes] == [(0, 30600)] * 2
    assert all(tape.observed < 20 for tape in tapes)  # a short day ends with its data


def test_the_day_on_which_the_clocks_change_is_shorter():
    frame = m.event_frame(m.simulate(20, start="2025-03-30 12:00Z"))
    assert from_frame(frame, open="00:00", close="24:00", timezone="Europe/Berlin")[0].duration == 23 * 3600


def test_a_day_across_midnight_and_across_files(tmp_path):
    market = m.simulate(100, start="2025-03-10 23:59:50Z")
    records, midnight = m.mbo_records(market), pd.Timestamp("2025-03-11").value
    m.write_databento([r for r in records if r.ts_recv < midnight], tmp_path / "b.dbn")
    m.write_databento([r for r in records if r.ts_recv >= midnight], tmp_path / "a.dbn")
    (tape,) = m.read(tmp_path, open="22:00", close="21:00")
    assert (str(tape.date), len(tape.spans), m.events_of(tape)) == ("2025-03-11", 1, market.events)

    days = m.read(tmp_path)  # two days, the second of which has no snapshot of its own
    assert m.events_of(*days) == market.events
    assert sum(sum(day.audit.values()) for day in days) == len(records)
    assert days[1].spans[0, 0] == 0


def test_a_bitstamp_book_is_carried_into_the_next_day(tmp_path):
    market = m.simulate(100, start="2025-03-10 23:59:50Z")
    days = m.read(*m.write_bitstamp(market, tmp_path))
    assert (len(days), m.events_of(*days)) == (2, market.events)


def test_a_gap_is_not_observed(tmp_path):
    path = m.save(joined(m.simulate(300), m.simulate(300, 1, "2025-03-10 10:06Z")), tmp_path / "e.csv")
    (tape,) = m.read(path)
    m.assert_sound(tape)
    assert len(tape.spans) == 2
    assert tape.unobserved["gap in the data"] == pytest.approx(tape.spans[1, 0] - tape.spans[0, 1])
    assert len(m.read(path, max_gap=600)[0].spans) == 1


def test_each_day_takes_its_most_active_outright(tmp_path):
    records, expected = [], []
    for date, steps in (("2025-03-13", (90, 20, 200)), ("2025-03-14", (20, 90, 200))):
        markets = [m.simulate(count, count, f"{date} 10:00Z") for count in steps]
        records += [record for k, market in enumerate(markets) for record in m.mbo_records(market, k + 1)]
        expected.append(markets[steps.index(90)].events)
    records.sort(key=lambda record: record.ts_recv)
    for name in ("x.dbn", "x.csv"):
        path = m.write_databento(records, tmp_path / name, symbols=("ESH5", "ESM5", "ESH5-ESM5"))
        tapes = m.read(path)
        assert [m.events_of(tape) for tape in tapes] == expected
        assert [tape.notes for tape in tapes] == [(), ("Roll on 2025-03-14: from ESH5 to ESM5.",)]
        assert m.events_of(m.read(path, symbol="esm5")[0]) != expected[0]


def test_several_products_need_a_choice(market, tmp_path):
    frames = [m.event_frame(market).assign(symbol="AAPL"), m.event_frame(m.simulate(50, 1)).assign(symbol="MSFT")]
    path = m.save(pd.concat(frames), tmp_path / "e.csv")
    with pytest.raises(InputError, match=r"'AAPL', 'MSFT'.*--symbol"):
        m.read(path)
    assert m.events_of(*m.read(path, symbol="AAPL")) == market.events


def test_a_duplicate_day_is_refused(market, tmp_path):
    paths = [m.save(m.event_frame(market), tmp_path / name) for name in ("a.csv", "b.csv")]
    with pytest.raises(InputError, match=r"a\.csv and .*b\.csv overlap on 2025-03-10"):
        m.read(*paths)
    assert len(m.read(paths[0], tmp_path / "a.*")) == 1


@pytest.mark.parametrize(
    ("symbol", "product", "spread"),
    [
        ("ESH4", "ES", False),
        ("6EM25", "6E", False),
        ("FESX SI 20250620 CS", "FESX", False),
        ("ES.V.0 #17077", "ES.V.0", False),
        ("BTC-USD", "BTC-USD", False),
        ("BINANCE:BTCUSDT", "BINANCE:BTCUSDT", False),
        ("ESH4-ESM4", None, True),
        ("CL:BF F5-G5-H5", None, True),
        ("UD:1V: GN 2533155", None, True),
        ("FESX.S.JUN25.SEP25.SPD", None, True),
    ],
)
def test_contract_names(symbol, product, spread):
    assert (reason_to_skip(symbol, None) is not None) == spread
    assert spread or product_of(symbol) == product
