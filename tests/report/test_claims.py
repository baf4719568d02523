"""The rules that judge the paper's claims, on summaries whose deciding rows are set by hand."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import qhlib
from qhlib import findings, tables
from qhlib.report import claims, scorecard
from qhlib.report.claims import CRITICAL, DRAIN, FEEDBACK, TREND_LEAD, ZUMBACH, judge
from qhlib.report.estimates import TOO_WIDE, Estimate
from qhlib.report.rules import FAILS, HOLDS, OPEN, Ruling, book_held_fixed, feedback_shown

NO_FEEDBACK = {"trend_p_value": (0.4,) * 3, "trace_ratio": (0, -0.01, 0.01), "direct_flux": (0, -1, 1)}
LEAD = {"trend_spread_asymmetry": (0.02, 0.01, 0.03)}


def around(value, half):
    return value, value - half, value + half


def judged(simulated, levels=5, cutoff=10.0, fit=None, planted=None, **rows):
    """The main claims of the simulated market, with some rows of its summary replaced by (value, low, high)."""
    if "direct_flux" in rows:
        rows.setdefault("prompt_flux_ratio", tuple(flux / 100 for flux in rows["direct_flux"]))
    if "trace_ratio" in rows:
        rows.setdefault("prompt_trace_ratio", tuple(ratio / 2 for ratio in rows["trace_ratio"]))
    summary = simulated.summary[~simulated.summary.quantity.isin(rows)]
    new = pd.DataFrame([(name, "joint", "all", 10.0, *row, "") for name, row in rows.items()], columns=summary.columns)
    summary = pd.concat([summary, new]).replace({"cutoff": {10.0: cutoff}})
    return judge(summary, fit or simulated.controlled, levels, planted).set_index("claim")


def verdict(claim, simulated, **changes):
    return judged(simulated, **changes).verdict[claim.text]


def test_each_claim_is_declared_once():
    assert len({claim.text for claim in claims.CLAIMS}) == len(claims.CLAIMS) == 33
    assert [claim for claim in claims.CLAIMS if claim.figure] == list(claims.MAIN)


def test_every_claim_that_mentions_prices_needs_the_book_held_fixed_and_feedback_shown():
    free = {c.text for c in claims.CLAIMS if not {book_held_fixed, feedback_shown} <= set(c.conditions)}
    assert {text for text in free if "φ" not in text and "tail" not in text} == {
        "Most events are endogenous",
        "The market is near a critical point",
        "The process is stable",
        "Longer lags lower the base ratio",
        "The spread is nearly always one tick",
    }


@pytest.mark.parametrize(
    ("claim", "estimate", "outcome"),
    [
        (DRAIN, Estimate(*around(-1, 0.9)), HOLDS),
        (DRAIN, Estimate(*around(1, 0.9)), FAILS),
        (DRAIN, Estimate(*around(-1, 1.1)), OPEN),
        (FEEDBACK, Estimate(*around(0.5, 0.2), doubt=TOO_WIDE), OPEN),
        (ZUMBACH, Estimate(*around(0.01, 0)), HOLDS),
        (ZUMBACH, Estimate(*around(0.6, 0)), OPEN),
    ],
)
def test_an_outcome_needs_the_whole_of_a_determined_interval(claim, estimate, outcome):
    assert claim.outcome(estimate) == outcome


@pytest.mark.parametrize(
    ("outcome", "expected", "word"),
    [
        (HOLDS, True, "agrees"),
        (FAILS, True, "differs"),
        (FAILS, False, "agrees"),
        (HOLDS, False, "differs"),
        (OPEN, True, "too little data"),
        (HOLDS, None, "not planted"),
    ],
)
def test_the_scorecard_sets_a_verdict_against_what_is_expected(outcome, expected, word):
    assert scorecard.of_claim(Ruling(outcome, Estimate(), outcome), expected) == word


def test_no_verdict_contradicts_what_was_planted(simulated):
    found = judged(simulated, planted=simulated.planted)
    decided = found[(found.verdict != OPEN) & (found.planted_verdict != "")]
    assert {FEEDBACK.text, ZUMBACH.text} <= set(decided.index)
    assert (decided.verdict == decided.planted_verdict).all()
    assert set(decided.recovery) == {"recovered"}


def test_a_simulated_market_shows_only_what_was_planted(simulated):
    shown = tables.claims(simulated.controlled, simulated.planted).shown.set_index("claim")
    assert TREND_LEAD.text not in shown.index
    assert CRITICAL.text not in shown.index  # it is false, and a cut-off of 10 s cannot tell
    assert shown.loc[FEEDBACK.text, ["planted", "verdict"]].tolist() == ["true", "recovered"]
    blind = judged(simulated, planted=simulated.planted, **NO_FEEDBACK)
    assert blind.recovery[[FEEDBACK.text, ZUMBACH.text]].tolist() == ["missed", "missed"]


def test_a_market_without_prices_decides_nothing_about_them(barren):
    found = judge(barren.summary, barren.controlled, 1)
    assert set(found.verdict[2:]) == {OPEN}
    assert set(found.evidence[2:5]) == {"the price never changes"}


@pytest.mark.parametrize(
    ("leading", "radius", "least", "cutoff", "expected"),
    [
        (0.95, 0.95, 0.9, 1000.0, HOLDS),
        (0.95, 0.95, 0.6, 1000.0, OPEN),
        (0.95, 0.95, 0.9, 10.0, OPEN),
        (0.5, 0.5, 0.5, 1000.0, FAILS),
        (0.5, 0.5, 0.5, 100.0, OPEN),
        (0.1, 1.28, 1.2, 1000.0, FAILS),  # a negative eigenvalue
    ],
)
def test_near_critical_is_judged_by_the_range_of_the_leading_eigenvalue(
    simulated, leading, radius, least, cutoff, expected
):
    rows = {"leading_eigenvalue": around(leading, 0.01), "spectral_radius": around(radius, 0.01)}
    assert verdict(CRITICAL, simulated, cutoff=cutoff, radius_range=(radius, least, radius), **rows) == expected


@pytest.mark.parametrize(("p_value", "share", "expected"), [(0.01, 0.1, HOLDS), (0.3, 0.1, OPEN), (0.99, -0.1, FAILS)])
def test_the_zumbach_effect_is_judged_by_the_sign_test(simulated, p_value, share, expected):
    assert verdict(ZUMBACH, simulated, trend_p_value=(p_value,) * 3, trend_ratio=around(share, 0.01)) == expected


@pytest.mark.parametrize(("direct", "effective", "expected"), [(-2, 2, HOLDS), (2, -2, FAILS), (0.5, -2, OPEN)])
def test_the_drain_is_judged_by_the_direct_flux(simulated, direct, effective, expected):
    assert verdict(DRAIN, simulated, direct_flux=around(direct, 1), quadratic_flux=around(effective, 1)) == expected


def test_a_drain_that_shows_only_at_long_lags_decides_nothing(simulated):
    slow = {"direct_flux": around(-2, 1), "prompt_flux_ratio": around(0, 0.01)}
    found = judged(simulated, **slow).loc[DRAIN.text]
    assert found.verdict == OPEN and found.evidence.endswith("slow changes of liquidity could explain it")
    assert verdict(ZUMBACH, simulated, **NO_FEEDBACK | slow | {"trend_p_value": (0.03,) * 3}) == OPEN


def test_a_trace_ratio_that_shows_only_at_long_lags_decides_nothing(simulated):
    prompt = {"trace_ratio": around(0.05, 0.01), "trend_p_value": (0.001,) * 3}
    slow = prompt | {"prompt_trace_ratio": around(0, 0.01)}
    assert verdict(claims.FEEDBACK, simulated, **prompt) == HOLDS
    found = judged(simulated, **slow).loc[claims.FEEDBACK.text]
    assert found.verdict == OPEN and found.evidence.endswith("slow changes of liquidity could explain it")
    weak = {"trend_p_value": (0.03,) * 3}
    assert verdict(ZUMBACH, simulated, **NO_FEEDBACK | prompt | weak) == HOLDS
    assert verdict(ZUMBACH, simulated, **NO_FEEDBACK | slow | weak) == OPEN


@pytest.mark.parametrize(("half", "expected"), [(0.01, FAILS), (0.15, OPEN)])
def test_the_flux_decides_nothing_if_the_feedback_is_poorly_determined(simulated, half, expected):
    assert verdict(DRAIN, simulated, direct_flux=(2, 1, 3), trace_ratio=around(0.2, half)) == expected


@pytest.mark.parametrize(("levels", "expected"), [(5, HOLDS), (1, OPEN)])
def test_the_spread_decides_nothing_without_depth(simulated, levels, expected):
    assert verdict(TREND_LEAD, simulated, levels=levels, **LEAD) == expected


def test_a_lead_of_the_spread_counts_only_if_trends_act_on_the_order_flow(simulated):
    found = judged(simulated, trend_p_value=(0.4,) * 3, **LEAD).loc[TREND_LEAD.text]
    assert found.verdict == OPEN
    assert found.evidence.endswith("but trends are not shown to act on the order flow")


def test_without_controls_no_claim_about_feedback_is_decided(simulated):
    rows = {"direct_flux": around(-2, 1), **LEAD}
    about_feedback = [claim.text for claim in (FEEDBACK, ZUMBACH, DRAIN, TREND_LEAD)]
    assert set(judged(simulated, **rows).verdict[about_feedback]) == {HOLDS}
    found = judged(simulated, fit=simulated.fits[1], **rows).loc[about_feedback]
    assert set(found.verdict) == {OPEN}
    assert found.evidence.str.endswith("does not hold the book fixed").all()
    for fit in simulated.fits:
        assert "is open" in findings.liquidity_flux(fit).text
        assert "does not hold the book fixed" in findings.event_shares(fit).text


@pytest.mark.parametrize(
    ("claim", "quantity", "faint", "clear"),
    [
        (FEEDBACK, "trace_ratio", around(0.011, 0.01), around(0.013, 0.01)),
        (DRAIN, "direct_flux", around(-1.1, 1), around(-1.3, 1)),
        (ZUMBACH, "trend_p_value", (0.03,) * 3, (0.005,) * 3),
    ],
)
def test_one_test_in_three_that_barely_passes_shows_no_feedback(simulated, claim, quantity, faint, clear):
    assert verdict(claim, simulated, **NO_FEEDBACK | {quantity: faint}) == OPEN
    assert verdict(claim, simulated, **NO_FEEDBACK | {quantity: clear}) == HOLDS
    assert verdict(claim, simulated, **{quantity: faint}) == HOLDS  # since the other tests show feedback


def test_a_verdict_on_the_flux_says_what_a_coarse_clock_hides(simulated):
    (day,) = simulated.days
    day = dataclasses.replace(day, event_times=np.floor(day.event_times), price_times=np.floor(day.price_times))
    coarse = qhlib.calibrate([day], "joint", cutoff=10.0, jobs=1)
    coarse.controls = "book"
    assert judged(simulated, fit=coarse).evidence[DRAIN.text].count("at lags beyond the 1 s clock") == 1
    assert "clock" not in judged(simulated).evidence[DRAIN.text]
