"""The rules of classification, on cases made by hand."""

import numpy as np
import pandas as pd
import pytest

from qhlib.errors import InputError
from tests.feeds import market as m

T0, S = pd.Timestamp(m.START).value, 10**9
C_B, LO_B, MO_B, MO_A, LO_A, C_A = range(6)
OPENING = [(0, "R", "N", np.nan, 0, 0), (0, "A", "B", 10, 5, 1), (0, "A", "B", 9, 5, 2), (0, "A", "A", 11, 5, 3)]


def brief(tape):
    m.assert_sound(tape)
    return [((time - T0) / S, kind, size) for time, kind, size in m.events_of(tape)]


def replayed(tmp_path, *rows, opening=OPENING):
    records = [m.mbo(T0 + round(time * S), *rest) for time, *rest in (*opening, *rows)]
    return m.read(m.write_databento(records, tmp_path / "x.dbn"))[0]


@pytest.mark.parametrize(
    ("rows", "events"),
    [
        ([(1, "M", "B", 10, 8, 1)], [(1, LO_B, 3)]),
        ([(1, "M", "B", 10, 1, 1)], [(1, C_B, 4)]),
        ([(1, "M", "B", 10.5, 2, 1)], [(1, C_B, 5), (1, LO_B, 2)]),
        ([(1, "M", "B", 9.5, 2, 1)], [(1, C_B, 5)]),
        ([(1, "M", "B", 10, 5, 2)], [(1, LO_B, 5)]),
        ([(1, "T", "A", 10, 5, 0), (1, "F", "B", 10, 5, 1), (1, "M", "B", 10, 4, 1)], [(1, MO_B, 5), (1, LO_B, 4)]),
        ([(1, "T", "A", 10, 2, 0), (1, "F", "B", 10, 2, 1), (2, "C", "B", 10, 5, 1)], [(1, MO_B, 2), (2, C_B, 5)]),
        ([(1, "T", "N", 10.5, 2, 0), (2, "C", "A", 11, 1, 99), (3, "F", "A", 11, 1, 98)], []),
    ],
    ids=["more", "less", "improved", "worsened", "joins", "iceberg", "fill expires", "hidden and unknown"],
)
def test_order_records(rows, events, tmp_path):
    assert brief(replayed(tmp_path, *rows)) == events


@pytest.mark.parametrize(("price", "size"), [(10, 8), (10, 1), (10, 5), (10.5, 2), (9.5, 2), (9, 1)])
def test_a_cancel_and_an_add_in_one_exchange_event_are_a_modification(price, size, tmp_path):
    replaced = replayed(tmp_path, (1, "C", "B", 10, 5, 1, 0), (1, "A", "B", price, size, 7))
    modified = replayed(tmp_path, (1, "M", "B", price, size, 1))
    assert brief(replaced) == brief(modified)
    np.testing.assert_array_equal(m.books_of(replaced), m.books_of(modified))


@pytest.mark.parametrize(
    ("rows", "events"),
    [
        ([(1, "C", "B", 10, 5, 1), (1, "A", "B", 10, 8, 7)], [(1, C_B, 5), (1, LO_B, 8)]),
        (
            [
                (1, "C", "B", 10, 5, 1, 0),
                (1, "C", "A", 11, 5, 3, 0),
                (1, "A", "B", 10, 6, 7, 0),
                (1, "A", "A", 11, 3, 8),
            ],
            [(1, LO_B, 1), (1, C_A, 2)],
        ),
        (
            [
                (1, "T", "B", 11, 2, 1, 0),
                (1, "F", "B", 11, 2, 1, 0),
                (1, "F", "A", 11, 2, 3, 0),
                (1, "C", "B", 10, 5, 1, 0),
                (1, "M", "A", 11, 3, 3),
            ],
            [(1, MO_A, 2), (1, C_B, 5)],
        ),
        ([(2, "T", "B", 11, 1, 0), (1.9, "T", "B", 11, 2, 0, 128, 1, T0 + 3 * S)], [(2, MO_A, 1), (2, MO_A, 2)]),
        ([(1, "T", "B", 11, 1, 71), (1, "T", "B", 11, 2, 72)], [(1, MO_A, 1), (1, MO_A, 2)]),
        ([(1, "T", "B", 11, 1, 71), (1, "T", "B", 11, 2, 71)], [(1, MO_A, 3)]),
    ],
    ids=["two exchange events", "both sides", "across the spread", "out of order", "two aggressors", "one aggressor"],
)
def test_exchange_events(rows, events, tmp_path):
    assert brief(replayed(tmp_path, *rows)) == events


@pytest.mark.parametrize(
    ("stamps", "received", "flags"),
    [
        ([-36000] * 3, [9] * 3, [0, 0, 128]),
        ([-36000] * 3, [9, 9.1, 9.2], [128] * 3),
        ([-50, -70, -60], [9] * 3, [128] * 3),
        ([9, 9.00001, 9.00002], [9.1] * 3, [128] * 3),
        ([1] * 3, [1] * 3, [0, 0, 128]),
        ([-50] * 3, [1] * 3, [32, 32, 160]),
    ],
    ids=["midnight", "slowly", "when placed", "burst", "at once", "flagged"],
)
def test_a_book_sent_again_is_state(stamps, received, flags, tmp_path):
    orders = [("A", "B", 20, 5, 11), ("A", "A", 22, 5, 12), ("A", "A", 21, 5, 13)]
    again = [
        (t, *order, flag, 1, T0 + round(r * S))
        for t, order, flag, r in zip(stamps, orders, flags, received, strict=True)
    ]
    tape = replayed(tmp_path, (1, "R", "N", np.nan, 0, 0), *again, (10, "A", "B", 20, 1, 14), (11, "A", "B", 1, 1, 15))
    assert (brief(tape), len(tape.spans), tape.notes) == ([(10, LO_B, 1)], 2, ())
    assert set(tape.ask_prices[:, 0]) == {11, 21}


def test_an_order_sent_again_alone_is_no_event_and_clears_nothing(tmp_path):
    tape = replayed(tmp_path, (1, "C", "B", 10, 1, 1), (-36000, "A", "B", 10, 2, 7, 128, 1, T0 + 2 * S))
    assert (brief(tape), tape.bid_sizes[:, 0].tolist()) == ([(1, C_B, 1)], [5, 4, 6])


def test_volume_off_the_book_chooses_no_contract(market, tmp_path):
    block = m.mbo(market.messages[-1].time, "T", "B", 100, 10**6, 0, instrument=2)
    block.publisher_id = 103
    records = sorted([*m.mbo_records(market), *m.mbo_records(m.simulate(20, 1), 2), block], key=lambda r: r.ts_recv)
    assert m.events_of(*m.read(m.write_databento(records, tmp_path / "x.dbn", ("ESH5", "ESM5")))) == market.events


def test_by_order_and_by_level_agree_on_implied_trades(market, tmp_path):
    found = []
    for records in (m.mbo_records(market), m.mbp_records(market, 1), m.mbp_records(market, 10)):
        for record in records:
            if str(record.action) == "T" and record.ts_event % (2 * 10**6):
                record.side = m.dbn.Side.NONE
        found.append(m.events_of(*m.read(m.write_databento(records, tmp_path / "x.dbn"))))
    assert (
        found == [[event for event in market.events if event[1] not in (MO_B, MO_A) or not event[0] % (2 * 10**6)]] * 3
    )


@pytest.mark.parametrize("name", ["x.dbn", "x.csv", "x.json"])
def test_a_quote_at_each_trade_is_no_book(name, market, tmp_path):
    trades = [record for record in m.mbp_records(market, 1) if str(record.action) == "T"]
    with pytest.raises(InputError, match="tbbo"):
        m.read(m.write_databento(trades, tmp_path / name))


def test_the_book_is_not_read_inside_an_exchange_event(tmp_path):
    tape = replayed(tmp_path, (1, "C", "A", 11, 5, 3, 0), (1.000001, "A", "A", 12, 5, 4), (2, "A", "A", 12, 1, 5))
    assert tape.ask_prices[:, 0].tolist() == [11, 12, 12]
    assert len(tape.spans) == 1


def test_crossed_and_doubtful_books_are_not_observed(tmp_path):
    crossed = [(1, "A", "B", 11, 1, 4), (2, "A", "B", 11, 1, 5), (4, "C", "B", 11, 1, 4), (4, "C", "B", 11, 1, 5)]
    tape = replayed(tmp_path, *crossed, (5, "A", "B", 9, 1, 6, 132), (6, "A", "B", 9, 1, 7), (7, "C", "B", 10, 1, 1))
    assert (tape.spans - 36000).tolist() == [[0, 1], [4, 5], [6, 7]]
    assert tape.unobserved == {"crossed or locked book": 3, "book flagged as unreliable": 1}
    assert brief(tape) == [(1, LO_B, 1), (7, C_B, 1)]


def test_file_order_rules_over_the_exchange_clock(tmp_path):
    tape = replayed(tmp_path, (2, "A", "B", 10, 1, 4), (1.5, "A", "A", 11, 2, 5, 128, 1, T0 + 3 * S))
    assert brief(tape) == [(2, LO_B, 1), (2, LO_A, 2)]
    assert tape.notes[0].startswith("Repair: 1 rows are stamped up to 0.5 s before")


def test_trades_made_off_the_book_are_left_out(tmp_path):
    records = [
        m.mbo(T0 + time * S, *rest) for time, *rest in (*OPENING, (1, "T", "B", 11, 500, 0), (2, "C", "B", 10, 1, 1))
    ]
    records[-2].publisher_id = 2
    (tape,) = m.read(m.write_databento(records, tmp_path / "x.dbn"))
    assert (brief(tape), tape.audit["another venue"]) == ([(2, C_B, 1)], 1)


def test_a_book_without_a_snapshot_says_so(tmp_path):
    tape = replayed(tmp_path, (1, "C", "A", 11, 1, 99), opening=OPENING[1:])
    assert "no snapshot" in tape.notes[0]
    assert tape.audit["order not in the book"] == 1


def test_lobster_halts_auctions_and_empty_levels(tmp_path):
    book, empty = "110000,5,100000,5", "9999999999,0,100000,5"
    rows = [
        ("1,1,5,100000,1", book),
        ("6,0,900,105000,-1", book),
        ("5,0,7,105000,1", book),
        ("7,0,0,-1,-1", book),
        ("7,0,0,0,-1", book),
        ("1,2,1,100000,1", "110000,5,100000,6"),
        ("7,0,0,1,-1", "110000,5,100000,6"),
        ("2,2,1,100000,1", book),
        ("4,3,5,110000,-1", empty),
        ("1,4,5,110000,-1", book),
        ("1,5,2,110000,-1", "110000,7,100000,5"),
    ]
    (tmp_path / "X_2025-03-10_0_1_message_1.csv").write_text(
        "".join(f"{36000 + k},{r[0]}\n" for k, r in enumerate(rows))
    )
    (tmp_path / "X_2025-03-10_0_1_orderbook_1.csv").write_text("".join(f"{r[1]}\n" for r in rows))
    (tape,) = m.read(tmp_path)
    assert brief(tape) == [(7, C_B, 1), (8, MO_A, 5), (10, LO_A, 2)]
    assert (tape.spans - 36000).tolist() == [[0, 3], [6, 8], [9, 10]]
    assert (tape.audit["trading halt"], tape.audit["auction"], tape.audit["hidden execution"]) == (4, 1, 1)


def netted(tmp_path, quotes, trades):
    quotes = pd.DataFrame([(0, 10, 0.3, 11, 5), *quotes], columns=["time", *m.BOOK[:4]])
    frames = {"q.csv": quotes, "t.csv": pd.DataFrame(trades, columns=["time", "price", "size"])}
    return m.read(*(m.save(f.assign(time=T0 // S + f["time"]), tmp_path / name) for name, f in frames.items()))[0]


@pytest.mark.parametrize(
    ("quotes", "trades", "events"),
    [
        ([(1, 10, 0.3, 11, 1)], [(1, 11, 3)], [(1, MO_A, 3), (1, C_A, 1)]),
        ([(1, 10, 0.3, 11, 4)], [(1, 11, 3)], [(1, MO_A, 3), (1, LO_A, 2)]),
        ([(1, 10, 0.2, 11, 5)], [(1, 10, 0.1)], [(1, MO_B, 0.1)]),
        ([(1.25, 10.5, 1, 11, 5), (1.5, 10.5, 1, 11, 2)], [(1, 11, 3)], [(1, MO_A, 3), (1.25, LO_B, 1)]),
        ([(9, 10, 0.3, 11, 2)], [(1, 11, 3)], [(1, MO_A, 3), (9, C_A, 3)]),
        ([(2, 10, 0.3, 11, 5)], [(1, 10.5, 3)], []),
    ],
    ids=["net cancellation", "net refill", "fractions", "late quote", "never shown", "inside the spread"],
)
def test_queues_net_of_trades(quotes, trades, events, tmp_path):
    assert brief(netted(tmp_path, quotes, trades)) == events


def test_quotes_beyond_the_trades_are_not_taken_for_cancellations(tmp_path):
    tape = netted(tmp_path, [(k, 10, 0.3, 11, 5 + k % 2) for k in range(1, 400)], [(1, 11, 1)])
    assert tape.observed == 122
    assert tape.audit["quotes and trades do not overlap"] == 399 - 121


def test_bitstamp_stale_and_fleeting_orders(market, tmp_path):
    ms = market.messages[0].time // 10**6
    extra = [(7000, ms, 99.9, 1, "created", "ask")]  # below the best bid, and never heard of again
    extra += [(7001, ms + 5, 500, 1, action, "bid") for action in ("created", "deleted")]
    (tape,) = m.read(*m.write_bitstamp(market, tmp_path, extra))
    assert m.events_of(tape) == market.events
    assert "1 stale orders" in tape.notes[0]
    assert tape.audit["whole book deleted"] == len(market.orders)
