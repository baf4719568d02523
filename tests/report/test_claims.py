import dataclasses

import numpy as np
import pandas as pd
import pytest

import qhlib
from qhlib.report.claims import judge
from qhlib.report.pages.headline import headline

CRITICAL, ZUMBACH = "The market is near a critical point", "Trends do too: a Zumbach effect"
DRAIN, LEAD = "Feedback drains liquidity", "Trends lead the spread"


@pytest.fixture(scope="module")
def coarse(simulated):
    """The simulated market, on a clock that ticks once a second."""
    (day,) = simulated.days
    day = dataclasses.replace(day, event_times=np.floor(day.event_times), price_times=np.floor(day.price_times))
    return qhlib.calibrate([day], "joint", cutoff=10.0, jobs=1)


def verdicts(simulated, levels=5, cutoff=10.0, fit=None, **rows):
    """Of the simulated market, with some rows of its summary replaced by (value, low, high)."""
    summary = simulated.summary[~simulated.summary.quantity.isin(rows)]
    new = pd.DataFrame([(name, "joint", "all", 10.0, *row, "") for name, row in rows.items()], columns=summary.columns)
    summary = pd.concat([summary, new]).replace({"cutoff": {10.0: cutoff}})
    return judge(summary, fit or simulated.fits[1], levels).set_index("claim").verdict


def test_no_verdict_contradicts_what_was_planted(simulated):
    claims = judge(simulated.summary, simulated.fits[1], 5, simulated.planted).set_index("claim")
    decided = claims[(claims.verdict != "open") & (claims.planted_verdict != "")]
    assert len(decided) >= 2
    assert (decided.verdict == decided.planted_verdict).all()
    assert claims.verdict[ZUMBACH] == "holds"


def test_a_market_without_prices_decides_nothing_about_them(barren):
    claims = judge(barren.summary, barren.fits[1], 1)
    assert set(claims.verdict[2:]) == {"open"}
    assert set(claims.evidence[2:5]) == {"the price never changes"}


@pytest.mark.parametrize(
    ("radius", "least", "cutoff", "verdict"),
    [
        (0.95, 0.9, 1000.0, "holds"),
        (0.95, 0.6, 1000.0, "open"),
        (0.95, 0.9, 10.0, "open"),
        (0.5, 0.5, 1000.0, "fails"),
        (0.5, 0.5, 100.0, "open"),
    ],
)
def test_near_critical_needs_the_whole_range_and_its_denial_needs_long_lags(simulated, radius, least, cutoff, verdict):
    rows = {"spectral_radius": (radius, radius - 0.01, radius + 0.01), "radius_range": (radius, least, radius)}
    rows["truncated_radius"] = rows["spectral_radius"]
    assert verdicts(simulated, cutoff=cutoff, **rows)[CRITICAL] == verdict


@pytest.mark.parametrize(
    ("p_value", "share", "verdict"), [(0.01, 0.1, "holds"), (0.3, 0.1, "open"), (0.99, -0.1, "fails")]
)
def test_the_zumbach_effect_is_judged_by_the_sign_test(simulated, p_value, share, verdict):
    rows = {"trend_p_value": (p_value,) * 3, "effective_trend_ratio": (share, share - 0.01, share + 0.01)}
    assert verdicts(simulated, **rows)[ZUMBACH] == verdict


@pytest.mark.parametrize(("half", "verdict"), [(0.01, "fails"), (0.15, "open")])
def test_the_flux_decides_nothing_if_the_feedback_is_poorly_determined(simulated, half, verdict):
    rows = {"quadratic_flux": (2, 1, 3), "effective_trace_ratio": (0.2, 0.2 - half, 0.2 + half)}
    assert verdicts(simulated, **rows)[DRAIN] == verdict


@pytest.mark.parametrize(("levels", "verdict"), [(5, "holds"), (1, "open")])
def test_the_spread_decides_nothing_without_depth(simulated, levels, verdict):
    assert verdicts(simulated, levels, trend_spread_asymmetry=(0.02, 0.01, 0.03))[LEAD] == verdict


def test_the_headline_shows_what_the_radius_rests_on():
    rows = [("truncated_radius", lag, radius, radius - 0.01, radius + 0.01) for lag, radius in ((10, 0.6), (100, 0.8))]
    rows += [("radius_range", 100, 0.8, 0.6, 0.92), ("trend_p_value", 100, 0.0012, None, None)]
    rows += [("baseline_windows", 100, 30, None, None), ("baseline_window", 100, 3600, None, None)]
    summary = pd.DataFrame(rows, columns=["quantity", "cutoff", "value", "low", "high"])
    shown = headline(summary.assign(method="joint", event="all"))
    assert shown.joint.tolist() == ["0.600 [0.590, 0.610]", "0.600 to 0.920", "3,600 s", "0.0012"]
    assert shown["cut-off"][0] == "10 s"


@pytest.mark.parametrize(("high", "verdict"), [(0.023, "fails"), (0.027, "open")])
def test_the_flux_decides_nothing_if_a_coarse_clock_may_hide_most_of_it(simulated, coarse, high, verdict):
    rows = {"quadratic_flux": (2, 1, 3), "trace_ratio": (0.01, 0.005, high)}
    assert verdicts(simulated, fit=coarse, **rows)[DRAIN] == verdict
