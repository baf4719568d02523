"""Section 2.2.2: what the data are like, and how well the clock and the price were repaired."""

from qhlib.report import prose
from qhlib.report.prose import Finding
from qhlib.report.published import quote
from qhlib.report.results import Results, of_run


def time_scales(run: Results) -> Finding:
    """The time between events and between price changes, beside the paper's, and the run's notes."""
    numbers = of_run(run)
    scales = f"""The time between events is {numbers("event_gap"):s}, and between price changes it is
        {numbers("price_gap"):s}. The paper has {quote("event_gap", named=False)} and {quote("price_gap")}. Kernels are
        followed to {numbers.cutoff:g} s. Here and in every notebook, ± or brackets give the 95% interval."""
    notes = "Before reading any result, know that:" if run.notes else "Nothing goes against the paper's assumptions."
    return Finding("audit_notes", f"{prose.paragraphs(scales, notes)}\n\n{prose.bullets(run.notes)}")


def intraday_pattern(run: Results) -> Finding:
    """How much activity varies through the day, and how much of that the clock takes out."""
    profile = run.profile()
    text = f"""Over the day the measured rate runs from {profile.measured.min():.2f} to {profile.measured.max():.2f}
        times its mean, and the rescaled clock from {profile.used.min():.2f} to {profile.used.max():.2f} times real
        time."""
    return Finding("intraday_range", prose.paragraphs(text))


def surprise_price(run: Results) -> Finding:
    """The autocorrelation of price changes, before and after their predictable part is taken out."""
    changes, autocorrelation = of_run(run)("price_changes").value, run.autocorrelation()
    if changes < 2:
        return Finding("surprise_left", "There are too few price changes to correlate.")
    first, left = autocorrelation.iloc[0], autocorrelation.surprise.abs().max()
    text = f"""Over {changes:,.0f} price changes, the correlation of one with the next goes from {first.micro:z.3f} to
        {first.surprise:z.3f}. The largest that is left at any lag shown is {left:.3f} in magnitude."""
    return Finding("surprise_left", prose.paragraphs(text))
