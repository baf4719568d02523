"""How a claim of the paper is judged on one market. claims.py declares the claims."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from qhlib.report.estimates import Estimate, Numbers
from qhlib.report.published import PAPER_CUTOFF
from qhlib.results.fit import Fit
from qhlib.results.glossary import QUANTITIES
from qhlib.results.kernels import Kernels
from qhlib.results.quantities import PROMPT

HOLDS, FAILS, OPEN = "holds", "fails", "open"
RECOVERED, MISSED = "recovered", "missed"
LEVEL = 0.05  # of the sign test, for the Zumbach effect
STRICT_LEVEL = 0.01  # of the sign test, for showing that there is any feedback
STRICT_WIDTH = 1.2  # a 98% interval over a 95% one: 1.19 with many blocks, and 1.21 with twenty


@dataclass(frozen=True)
class Case:
    """What a claim is judged on. The Fit is not smoothed, since smoothing assumes the shapes that are in question."""

    fit: Fit
    numbers: Numbers
    planted: Kernels | None = None
    levels: int = 0  # of the book, or 0 where the spread was not analysed

    @classmethod
    def of(cls, fit: Fit, planted: Kernels | None = None) -> Self:
        return cls(fit, Numbers.of(fit, planted), planted)


Condition = Callable[[Case, str], str]
"""Given what the interval says at face value, HOLDS or FAILS: why the claim must stay open all the same, if it must."""


class Ruling(NamedTuple):
    """A claim's verdict on one market."""

    verdict: str  # HOLDS, FAILS or OPEN
    estimate: Estimate
    at_face_value: str  # the verdict by the interval alone
    unmet: Condition | None = None  # the condition that keeps it open
    reason: str = ""  # that condition's words


@dataclass(frozen=True)
class Claim:
    """A claim of the paper: that a quantity lies between `above` and `below`."""

    text: str
    place: str  # in the paper
    quantity: str  # a row of the summary, or a name for what `measure` gives
    event: str = "all"
    above: float = -math.inf
    below: float = math.inf
    conditions: tuple[Condition, ...] = ()
    measure: Callable[[Case], Estimate] | None = field(default=None, repr=False)
    tests: str = ""  # if the quantity is a p-value: the quantity that it tests for being positive
    figure: str = ""  # for a main claim: the start of the name of the figure that shows it
    words: Callable[[Case, Estimate], str] | None = field(default=None, repr=False)  # to quote the estimate with

    def allows(self, value: float) -> bool:
        """Whether the claim is true of this value."""
        return self.above < value < self.below

    def outcome(self, estimate: Estimate) -> str:
        """HOLDS or FAILS if the whole interval of a determined estimate says so, and else OPEN."""
        if estimate.doubt or not estimate.bounded:
            return OPEN
        if self.allows(estimate.low) and self.allows(estimate.high):
            return HOLDS
        contradicted = estimate.high <= self.above or estimate.low >= self.below
        return FAILS if contradicted and not self.tests else OPEN  # a large p-value contradicts nothing

    def judge(self, case: Case) -> Ruling:
        """The interval's outcome, unless one of the conditions is not met."""
        estimate = self.measure(case) if self.measure else case.numbers(self.quantity, self.event)
        outcome = self.outcome(estimate)
        if self.tests and outcome == OPEN:
            tested = case.numbers(self.tests)
            outcome = FAILS if tested.sign < 0 and not tested.doubt else OPEN
        for condition in self.conditions if outcome != OPEN else ():
            if reason := condition(case, outcome):
                return Ruling(OPEN, estimate, outcome, condition, reason)
        return Ruling(outcome, estimate, outcome)

    def planted(self, case: Case, ruling: Ruling) -> bool | None:
        """Whether the claim is true of a simulated market, or None if the simulation does not settle that."""
        truth = case.numbers(self.tests).planted if self.tests else ruling.estimate.planted
        if math.isnan(truth):
            return None
        return bool(truth > 0) if self.tests else self.allows(truth)

    def evidence(self, case: Case, ruling: Ruling) -> str:
        """The grounds of a ruling, in a few words."""
        estimate = ruling.estimate
        if depth in self.conditions and not case.levels:
            return "the spread was not analysed"
        if not estimate.bounded:
            return estimate.doubt
        quoted = self.words(case, estimate) if self.words else f"{QUANTITIES[self.quantity].title} {estimate.cell()}"
        return f"{quoted}, but {ruling.reason}" if ruling.reason else quoted


def long_lags(case: Case, outcome: str) -> str:
    """Lags beyond a short cut-off could still bear the claim out, so it cannot fail there."""
    cutoff = case.numbers.cutoff
    return f"only up to {cutoff:g} s" if outcome == FAILS and cutoff < PAPER_CUTOFF else ""


def depth(case: Case, outcome: str) -> str:
    """The paper's spread is the effective one, which needs the levels behind the best."""
    return "that is the quoted spread, as the data have no depth" if case.levels == 1 else ""


def book_held_fixed(case: Case, outcome: str = "") -> str:
    """A price change is the moment at which a queue empties or opens, and rates depend on the queues.

    So a fit of Eq. 1 alone finds "feedback" of either sign in a book that has none, and decides nothing about it.
    """
    return "" if case.fit.controls == "book" else "the fit does not hold the book fixed"


def feedback_shown(case: Case, outcome: str = "") -> str:
    """Nothing is said of price feedback until the data show that there is some.

    Over twenty claims concern it, so without this gate chance alone would often bear one out on a book with none.
    It is passed if the sign test rejects at 1%, or if the 98% interval of the trace ratio or of the direct flux leaves
    zero out, and does at prompt lags too. Those intervals allow for what the controls miss. If all three keep their
    levels then, by Bonferroni's inequality, a book with no feedback passes at most one time in twenty.
    """
    p_value = case.numbers("trend_p_value")
    by_trends = not p_value.doubt and p_value.value < STRICT_LEVEL
    by_strength = _stricter(case.numbers("trace_ratio")).sign * case.numbers("prompt_trace_ratio").sign > 0
    by_flux = _stricter(case.numbers("direct_flux")).sign * case.numbers("prompt_flux_ratio").sign > 0
    return "" if by_trends or by_strength or by_flux else "no test shows price feedback beyond chance"


def drains_promptly(case: Case, outcome: str) -> str:
    """While liquidity is scarce for outside reasons, queues shrink and the price moves often.

    That passes for a drain at long lags. A true one also shows at lags far shorter than such spells.
    """
    return "" if outcome == FAILS or case.numbers("prompt_flux_ratio").sign < 0 else _only_at_long_lags(case)


def acts_promptly(case: Case, outcome: str) -> str:
    """The same spells raise the trace ratio, since more orders are cancelled while the price moves often."""
    return "" if outcome == FAILS or case.numbers("prompt_trace_ratio").sign > 0 else _only_at_long_lags(case)


def trends_shown(case: Case, outcome: str = "") -> str:
    """What is claimed of trends presumes that they act on the order flow.

    The mechanics of a book alone correlate the spread with past trends, so that correlation cannot show it.
    """
    p_value = case.numbers("trend_p_value")
    return "" if not p_value.doubt and p_value.value < LEVEL else "trends are not shown to act on the order flow"


def caution(case: Case) -> str:
    """What a reader must know before taking a Fit's price kernels for feedback, if anything."""
    if case.numbers.doubt("trace_ratio"):
        return ""
    if book_held_fixed(case):
        return "This fit does not hold the book fixed, so it may take the mechanics of the queues for price feedback."
    return "No test shows price feedback beyond chance here, so all this may be noise." if feedback_shown(case) else ""


OF_FEEDBACK: tuple[Condition, ...] = (book_held_fixed, feedback_shown)
OF_TRENDS: tuple[Condition, ...] = (*OF_FEEDBACK, trends_shown)


def _only_at_long_lags(case: Case) -> str:
    return f"not within {PROMPT * case.numbers.cutoff:g} s, so slow changes of liquidity could explain it"


def _stricter(estimate: Estimate) -> Estimate:
    """With a 98% interval. What a coarse clock adds to one side is not widened."""
    margin = (STRICT_WIDTH - 1) * estimate.shorter
    return replace(estimate, low=estimate.low - margin, high=estimate.high + margin)
