from dataclasses import replace

import numpy as np
import pytest

import qhlib
from qhlib.market.analysis import Analysis
from qhlib.simulation.book import trading_dates
from qhlib.study.plan import make_plan, survey
from tests.markets import market, number


def paced(tape, pace):
    """The first 2000 s of the day, had it run `pace` times as fast."""
    events, rows = (np.searchsorted(times, 2000 * pace) for times in (tape.event_times, tape.book_times))
    cut = {name: value[:events] for name, value in vars(tape).items() if name.startswith("event_")}
    cut |= {name: value[:rows] for name, value in vars(tape).items() if name.startswith(("book_", "bid_", "ask_"))}
    cut |= {name: cut[name] / pace for name in ("event_times", "book_times")}
    return replace(tape, duration=2000.0, spans=np.array([[0, 2000.0]]), **cut)


def test_busy_and_quiet_days_pass_for_feedback_unless_equalised():
    linear = market("linear")
    tapes = [paced(linear.tape(date), 0.5 + k % 2) for k, date in enumerate(trading_dates(linear.settings))]
    surveys = [survey(tape, "mid", 10) for tape in tapes]

    def radius(equalise):
        plan = make_plan(surveys, Analysis(cutoff=20, equalise_days=equalise))
        return number(qhlib.calibrate(map(plan.day, tapes), "paper", 20.0).summary(), "spectral_radius")

    assert radius(False).low > 0.85
    row = radius(True)
    assert abs(row.value - 0.75) < 2 * (row.high - row.value) < 0.06


def test_too_little_data_is_refused_with_the_remedy():
    surveys = [survey(market("linear").tape(trading_dates(market("linear").settings)[0]), "mid", 10)]
    with pytest.raises(qhlib.InputError, match="shorter cutoff"):
        make_plan(surveys, Analysis(cutoff=1e4))
