"""From Tapes to results in Python, with no study."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import qhlib
from qhlib.pipeline.plan import radii_on_true_clock
from qhlib.simulation.book import trading_dates
from qhlib.study.workers.executors import Executor
from tests.markets import market, number

SMALL = {"days": 8, "duration": 1500, "memory": 10, "hawkes_scale": 0.05, "u_shape": 0.8, "clock": 0.01}


@pytest.fixture(scope="module")
def tapes():
    return qhlib.simulate(**SMALL)


@pytest.fixture(scope="module")
def fit(tapes):
    return qhlib.calibrate(tapes, "joint", 10)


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
    plain, equalised = (qhlib.calibrate(tapes, "paper", 20, equalise_days=flag) for flag in (False, True))
    assert number(plain.summary(), "spectral_radius").low > 0.85
    assert "Activity varies by 5" in str(plain.notes) and "Activity varies" not in str(equalised.notes)
    row = number(equalised.summary(), "spectral_radius")
    assert abs(row.value - 0.75) < 2 * (row.high - row.value) < 0.06


def test_tapes_and_their_days_give_the_numbers_of_a_study(tapes, tmp_path):
    analysis = {"cutoff": 5, "equalise_days": True, "price_sampling": "every", "baseline": "day"}
    (tmp_path / "data/instruments").mkdir(parents=True)
    settings = "".join(f"{name} = {value}\n" for name, value in SMALL.items())
    (tmp_path / "data/instruments/small.toml").write_text(f"format_version = 1\n[simulation]\n{settings}")
    run = qhlib.open_run("small", root=tmp_path, executor=Executor(1), **analysis)
    paper = qhlib.calibrate(qhlib.to_days(tapes, **analysis), "paper")
    joint = qhlib.calibrate(tapes, "joint", **analysis)
    pd.testing.assert_frame_equal(paper.summary(), run.fit("paper").summary(), check_exact=True)
    pd.testing.assert_frame_equal(joint.summary(), run.fit("joint").summary(), check_exact=True)
    assert joint.notes[1:] == run.fit("joint").notes
    spread = qhlib.analyse_spread(tapes, joint)
    pd.testing.assert_frame_equal(spread.survival(), run.survival(), check_exact=True)
    pd.testing.assert_frame_equal(spread.correlations(), run.correlations("joint"), check_exact=True)
    assert len(spread.summary().merge(run.summary())) == len(spread.summary())


def test_a_simulated_market_is_labelled_and_has_a_truth(tapes, fit):
    assert "simulated" in fit.label and "simulated" in fit.notes[0]
    found, true = (number(each.summary(), "spectral_radius") for each in (fit, tapes.planted(fit)))
    assert abs(found.value - true.value) < 2 * (found.high - found.value) < 0.15
    assert len(pickle.loads(pickle.dumps(tapes)).planted(fit).norms()) == 36
    with pytest.raises(qhlib.InputError, match="predictor_order=10"):
        tapes.planted(qhlib.calibrate(tapes[0], predictor_order=2))


def test_the_tapes_notes_reach_the_fit_each_kind_once(tapes):
    noted = [replace(tape, notes=("Inferred.", f"Repair: {k + 1} rows.")) for k, tape in enumerate(tapes[:3])]
    assert qhlib.calibrate(noted, cutoff=1).notes[:2] == [
        "Inferred.",
        "Repair: 1 rows. Likewise 2 more times: see each Tape's `notes`.",
    ]


def test_unseen_tapes_take_the_clock_and_predictor_of_the_fit(tapes):
    fit = qhlib.calibrate(tapes[:6], cutoff=10)
    prepare = pickle.loads(pickle.dumps(fit.prepare))
    seen = qhlib.to_days(tapes[:6], cutoff=10)[0]
    np.testing.assert_array_equal(prepare(tapes[0]).event_times, seen.event_times)
    np.testing.assert_array_equal(prepare(tapes[0]).price_changes, seen.price_changes)
    unseen = prepare(tapes[7])
    middle = np.mean(np.abs(unseen.event_times / unseen.duration - 0.5) < 0.25)
    assert middle == pytest.approx(0.5, abs=0.08)  # 0.35 in clock time; days scatter by 0.025
    assert prepare(replace(tapes[7], opens_at=tapes[7].opens_at + 3600 * 10**9)).duration == unseen.duration
    for other in ({"opens_at": tapes[7].opens_at + 1800 * 10**9}, {"duration": 3000.0}):
        with pytest.raises(qhlib.InputError, match="same open, close and timezone"):
            prepare(replace(tapes[7], **other))
    altered = qhlib.calibrate(replace(seen), cutoff=10)
    assert altered.prepare is None and "simulated" in altered.label


def test_the_range_of_the_radius_undoes_a_slow_factor():
    """A level of variance v, learnt from N events, divides 1 - n by 1 + v N (1 - n)^2."""
    v, events, true = 4e-5, 300_000, 0.75
    seen = 1 - (1 - true) / (1 + v * events * (1 - true) ** 2)
    low, high = radii_on_true_clock(seen, true, v, events, days=4)
    assert low == pytest.approx(true) and seen < high < 1
    assert radii_on_true_clock(seen, true, 0.0, events, days=4) == pytest.approx((seen, seen))


def test_an_uncertain_profile_is_noted_and_a_sure_one_is_not(fit):
    assert "intraday profile" not in str(fit.notes)
    restless = qhlib.simulate(days=1, duration=6000, memory=10, news=0.3, news_memory=1000)
    assert "One day does not give the intraday profile" in str(qhlib.calibrate(restless, cutoff=100).notes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("calibrate(tapes, cutoff=1e4)", "shorter cutoff"),
        ("calibrate(tapes, cutoff='10s')", "cutoff"),
        ("calibrate(tapes, cutoff=True)", "cutoff"),
        ("calibrate(tapes, cutof=10)", "'cutoff'"),
        ("calibrate(tapes, 10)", "method"),
        ("calibrate(tapes, jobs='2')", "jobs"),
        ("calibrate(tapes, baseline='daily')", '"day"'),
        ("calibrate(to_frame(tapes[0]))", "from_frame"),
        ("calibrate('events.csv')", "qhlib.read"),
        ("calibrate(None)", "NoneType"),
        ("calibrate([])", "empty"),
        ("calibrate([tapes[0], fit.prepare(tapes[1])])", "Day and Tape"),
        ("calibrate(to_days(tapes[0]), rescale_time=False)", "acts on Tapes"),
        ("to_days(to_days(tapes[0]))", "one Tape, not Day"),
        ("fit.prepare(tapes)", "one Tape"),
        ("analyse_spread(tapes, 'joint')", "needs a Fit"),
        ("analyse_spread(tapes, fit, reference_volume=0)", "reference_volume"),
        ("analyse_spread(tapes[0], fit).correlations('paper')", "'joint'"),
        ("simulate(dais=3)", "'days'"),
        ("simulate(spectral_radius=0.99)", "explosive"),
        ("tapes.planted('joint')", "takes a Fit"),
        ("tapes.planted(calibrate(replace(tapes[0], notes=())))", "other Tapes"),
        ("open_run(tapes)", "qhlib.calibrate"),
    ],
)
def test_a_wrong_argument_is_refused_in_pythons_terms(call, message, tapes, fit):
    names = ("calibrate", "to_days", "to_frame", "analyse_spread", "simulate", "open_run")
    with pytest.raises(qhlib.InputError, match=message) as caught:
        eval(call, {"tapes": tapes, "fit": fit, "replace": replace, **{name: getattr(qhlib, name) for name in names}})
    assert "--" not in str(caught.value) and "instrument file" not in str(caught.value)


def test_the_rows_taken_at_a_time_change_nothing(monkeypatch):
    tapes = qhlib.simulate(days=1, duration=600, memory=10)

    def results():
        fit = qhlib.calibrate(tapes, "paper", 2.0, price_sampling="every")
        return pd.concat([fit.summary(), qhlib.analyse_spread(tapes, fit).summary()])

    whole = results()
    monkeypatch.setattr("qhlib.market.tape.ROWS_AT_A_TIME", 97)
    pd.testing.assert_frame_equal(results(), whole, rtol=1e-9)


def test_the_spread_takes_the_days_prices_and_makes_no_book(tapes, fit, monkeypatch):
    day = fit.prepare(tapes[0])
    assert day.ties.spread  # so the times of its prices are drawn, as those of its book are
    monkeypatch.setattr("qhlib.market.preparation.book_of", lambda tape: 1 / 0)
    np.testing.assert_array_equal(fit.prepare.prices(tapes[0]), [day.price_times, day.price_changes])
    qhlib.analyse_spread(tapes[:2], fit)
