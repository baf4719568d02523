"""Every claim of the paper, each declared once with the rule that judges it. rules.py says what the parts mean.

The ranges that turn words such as "little" into a test are ours. docs/results.md lists them.
"""

from collections.abc import Callable
from typing import Any

import pandas as pd

from qhlib.estimation.joint.ticks import hides_feedback
from qhlib.market.tape import KINDS
from qhlib.report import evidence
from qhlib.report.estimates import Estimate, Numbers, difference, ratio
from qhlib.report.rules import (
    FAILS,
    HOLDS,
    LEVEL,
    MISSED,
    OF_FEEDBACK,
    OF_TRENDS,
    RECOVERED,
    Case,
    Claim,
    acts_promptly,
    depth,
    drains_promptly,
    long_lags,
)
from qhlib.results.fit import Fit
from qhlib.results.kernels import Kernels


def _power_law_words(exponent: str) -> Callable[[Case, Estimate], str]:
    def words(case: Case, advantage: Estimate) -> str:
        if advantage.sign <= 0:
            return "an exponential fits better" if advantage.sign else "an exponential may fit as well"
        found = case.numbers(exponent)
        return f"exponent {found.cell() if found.bounded else 'undetermined'}"

    return words


def _test_words(case: Case, p_value: Estimate) -> str:
    trend = case.numbers("trend_ratio")
    against = f", and a trend ratio of {trend.cell()}" if trend.sign < 0 else ""
    return f"p = {p_value.value:.2g}{against}"


def _flux_words(case: Case, flux: Estimate) -> str:
    coarse = hides_feedback(case.fit.measured)
    return f"direct flux {flux.cell()}" + (f" at lags beyond the {case.fit.grids.tick:g} s clock" if coarse else "")


def _power_law(text: str, term: str, **rule: Any) -> Claim:
    def measure(case: Case) -> Estimate:
        return evidence.power_law_lead(term, case.fit, case.numbers, case.planted)

    return Claim(text, "Sec. 5", f"{term}_power_law_lead", above=0, measure=measure, **rule)


def _symmetry(text: str, kernel: str) -> Claim:
    def measure(case: Case) -> Estimate:
        return evidence.mirror_gap(case.numbers, kernel)

    conditions = () if kernel == "hawkes" else OF_FEEDBACK
    return Claim(text, "Sec. 2.3", f"{kernel}_mirror_gap", below=0.5, conditions=conditions, measure=measure)


def _rise_excites(kind: str) -> Claim:
    def measure(case: Case) -> Estimate:
        return evidence.linear_short_lag(kind, case.fit, case.numbers, case.planted)

    text = f"A rise first excites {kind} at the bid"
    return Claim(text, "Fig. 2", "linear_short_lag", kind, above=0, conditions=OF_FEEDBACK, measure=measure)


def _lead_over_trends(signal: str) -> Callable[[Case], Estimate]:
    return lambda case: difference(case.numbers(f"{signal}_spread_asymmetry"), case.numbers("trend_spread_asymmetry"))


ENDOGENOUS = Claim(
    "Most events are endogenous",
    "Abstract",
    "base_ratio_range",
    below=0.5,
    conditions=(long_lags,),
    measure=lambda case: evidence.base_ratio_range(case.numbers),
    figure="fig1",
    words=lambda case, estimate: f"base ratio {estimate.span()}",
)
CRITICAL = Claim(
    "The market is near a critical point",
    "Sec. 5",
    "leading_eigenvalue",
    above=0.7,  # the paper calls its own 0.75 and 0.74 close to critical
    conditions=(long_lags,),
    measure=lambda case: evidence.eigenvalue_range(case.numbers),
    figure="fig1",
    words=lambda case, estimate: f"leading eigenvalue {estimate.span()}",
)
FEEDBACK = Claim(
    "Price changes bring about events",
    "Sec. 2.3",
    "trace_ratio",
    above=0,
    conditions=(*OF_FEEDBACK, acts_promptly),
    figure="fig2",
)
ZUMBACH = Claim(
    "Trends do too: a Zumbach effect",
    "Sec. 5",
    "trend_p_value",
    below=LEVEL,
    conditions=OF_FEEDBACK,
    tests="trend_ratio",
    figure="fig4",
    words=_test_words,
)
TREND_POWER_LAW = _power_law(
    "The trend kernel is a power law",
    "trend",
    conditions=OF_TRENDS,
    figure="fig4",
    words=_power_law_words("trend_exponent"),
)
DRAIN = Claim(
    "Feedback drains liquidity",
    "Sec. 4.1",
    "direct_flux",
    below=0,
    conditions=(*OF_FEEDBACK, drains_promptly),
    figure="fig5",
    words=_flux_words,
)
SPREAD_TAIL = Claim(
    "The spread has a power-law tail",
    "Sec. 4.2",
    "spread_power_law_advantage",
    above=0,
    conditions=(depth,),
    figure="fig6",
    words=_power_law_words("spread_tail_exponent"),
)
TREND_LEAD = Claim(
    "Trends lead the spread",
    "Fig. 6b",
    "trend_spread_asymmetry",
    above=0,
    conditions=(depth, *OF_TRENDS),
    figure="fig6",
    words=lambda case, estimate: f"lead {estimate.cell()}",
)
MAIN = (ENDOGENOUS, CRITICAL, FEEDBACK, ZUMBACH, TREND_POWER_LAW, DRAIN, SPREAD_TAIL, TREND_LEAD)

CLAIMS = (
    *MAIN,
    Claim(
        "The process is stable",
        "Sec. 2.3",
        "spectral_radius",
        below=1,
        measure=lambda case: evidence.stability(case.numbers),
    ),
    Claim(
        "Longer lags lower the base ratio",
        "Sec. 2.3",
        "base_ratio_change",
        below=0,
        measure=lambda case: evidence.growth(case.numbers, "base_ratio"),
    ),
    _symmetry("φ is bid-ask symmetric", "hawkes"),
    _symmetry("L is bid-ask antisymmetric", "linear"),
    _symmetry("Kd is bid-ask symmetric", "diagonal"),
    _symmetry("K is bid-ask symmetric", "quadratic"),
    *map(_rise_excites, KINDS),
    Claim("Trends add events (K is not diagonal)", "Sec. 2.3", "effective_trend_ratio", above=0, conditions=OF_TRENDS),
    Claim(
        "Tr K̄ is about Tr K / (1 − ‖φ‖)",
        "Sec. 3.1",
        "amplification",
        above=0.5,
        below=2,
        conditions=OF_FEEDBACK,
        measure=lambda case: evidence.amplification(case.numbers),
    ),
    *(
        Claim(f"A second rank adds little, {kind}", "Sec. 3.2", "rank_2_share", kind, below=0.1, conditions=OF_TRENDS)
        for kind in KINDS
    ),
    _power_law("φ is a power law, not an exponential", "hawkes"),
    _power_law("ψ is a power law, not an exponential", "volatility", conditions=OF_FEEDBACK),
    Claim(
        "Volatility drains liquidity",
        "Sec. 4.1",
        "direct_volatility_flux",
        below=0,
        conditions=OF_FEEDBACK,
        measure=lambda case: evidence.volatility_flux(case.numbers),
    ),
    # For BUND the text says so too, but Table 2 gives 4.6 - 3.5 - 0.7 = +0.4.
    Claim("Trends drain liquidity", "Sec. 4.1", "direct_trend_flux", below=0, conditions=OF_TRENDS),
    Claim(
        "Volatility drains more than trends",
        "Sec. 4.1",
        "volatility_less_trend_flux",
        below=0,
        conditions=OF_FEEDBACK,
        measure=lambda case: evidence.volatility_flux(case.numbers, trends=1),
    ),
    Claim(
        "The linear flux nearly cancels",
        "Sec. 4.1",
        "linear_flux_share",
        above=-0.25,
        below=0.25,
        conditions=OF_FEEDBACK,
        measure=lambda case: ratio(case.numbers("linear_flux"), case.numbers("linear_volume")),
    ),
    Claim("The spread is nearly always one tick", "Sec. 4.2", "one_tick_share", above=0.99),
    *(
        Claim(text, "Sec. 4.2", f"spread_power_law_advantage_{suffix}", above=0, conditions=(depth,))
        for suffix, text in (
            ("half", "The tail is a power law at half the reference volume"),
            ("double", "The tail is a power law at twice the reference volume"),
        )
    ),
    Claim(
        "Volatility leads the spread less than trends",
        "Fig. 6c",
        "volatility_less_trend_lead",
        below=0,
        conditions=(depth, *OF_TRENDS),
        measure=_lead_over_trends("volatility"),
    ),
    Claim(
        "Relative trends lead the spread more than trends",
        "Fig. 6d",
        "relative_less_trend_lead",
        above=0,
        conditions=(depth, *OF_TRENDS),
        measure=_lead_over_trends("relative_trend"),
    ),
)


def judge(summary: pd.DataFrame, fit: Fit, levels: int, planted: Kernels | None = None) -> pd.DataFrame:
    """A row a main claim: its `verdict`, the `evidence` in a few words, and the estimate that decided it.

    Where a simulation settles a claim, `planted_verdict` is the truth. `recovery` is then "recovered" if the claim
    holds exactly when it is true, and otherwise "missed". An undetermined estimate earns no credit for leaving a false
    claim open, so `recovery` is empty there, as both are for what was not planted.
    """
    case, rows = Case(fit, Numbers(summary, fit.method, planted), planted, levels), []
    for claim in MAIN:
        ruling = claim.judge(case)
        row = {"claim": claim.text, "verdict": ruling.verdict, "evidence": claim.evidence(case, ruling)}
        row |= {"planted_verdict": "", "recovery": ""}
        if (true := claim.planted(case, ruling)) is not None:
            row["planted_verdict"] = HOLDS if true else FAILS
            found = true == (ruling.verdict == HOLDS)
            row["recovery"] = MISSED if not found else "" if ruling.estimate.doubt else RECOVERED
        row |= {"figure": claim.figure, "quantity": claim.quantity, "method": fit.method}
        rows.append(row | vars(ruling.estimate))
    return pd.DataFrame(rows)
