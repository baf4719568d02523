import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from qhlib.market.tape import Tape
from qhlib.study.checking import audit_table, inspect, quality_table, warnings


@pytest.fixture
def day():
    bids, sizes = np.array([[10.0], [10.5], [20.0], [20.0]]), np.array([[1.0], [2.0], [3.0], [4.0]])
    tape = Tape(
        *(dt.date(2025, 3, 10), 0, 20.0, 0.5, np.array([[0.0, 4.0], [10.0, 16.0]])),
        *(np.array([1.0, 1.0, 12.25]), np.array([1, 2, 1], np.int8), np.ones(3), np.array([0.0, 1.0, 10.0, 12.0])),
        *(bids, sizes, np.array([[11.0], [11.0], [20.5], [20.5]]), sizes),
        audit={"gap in the data": 5, "event at the best quotes": 3},
    )
    return inspect(tape)


def test_inspection_by_hand(day):
    assert (day.counts, day.ties, day.price_changes, day.observed, day.spans) == ((0, 2, 1, 0, 0, 0), 1, 1, 10, 2)
    assert (day.spread, day.one_tick, day.best_volume, day.resolution) == pytest.approx((1.1, 0.9, 2.9, 0.01))


def test_tables(day):
    audit = audit_table([day, day], {"gap in the data": 1, "another instrument": 3})
    assert audit["rows"].tolist() == [6, 11, 3, 20]
    assert audit.iloc[-1].tolist() == ["all rows", 20, 1]
    quality = quality_table([day]).set_index("measure")["value"]
    assert quality[["clock resolution", "cut-off the data supports", "tied events"]].tolist() == [
        "10 ms",
        "10 s",
        "33.33%",
    ]


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ({"observed": 99, "duration": 99}, "Too short"),
        ({"observed": 900, "duration": 900}, "Short sample"),
        ({"price_changes": 10}, "Few price changes"),
        ({"counts": (999, 999, 0, 999, 999, 999)}, "Missing event type: there is no MO_b"),
        ({"counts": (999, 999, 9, 999, 999, 999)}, "Few events: only 90 MO_b"),
        ({"spread": 13}, "Small tick"),
        ({"levels": 1}, "One level only"),
        ({"ties": 3000}, "Many ties"),
        ({"crossed": 900}, "The book is crossed"),
        ({"duration": 60_000}, "50% of the hours are not observed"),
        ({"notes": ("Events are inferred.",)}, "Events are inferred."),
    ],
)
def test_each_shortcoming_gives_one_warning(change, finding, day):
    sound = replace(day, observed=30_000, duration=30_000, counts=(999,) * 6, price_changes=999, levels=10)
    assert warnings([sound] * 10) == []
    (warning,) = warnings([replace(sound, **change)] * 10)
    assert warning.startswith(finding)
