"""The paper's tables, and ours: `tables.ratios(fit)`.

Each function returns a Table, which a notebook displays. Its `frame` has one number a row, `shown` is the same as
text for a reader, and `caption` explains both. `planted` is the truth of a simulated market, as in `run.planted`.
"""

from qhlib.report.captioned import (
    audit,
    claims,
    contributions,
    methods,
    quality,
    ratios,
    scorecard,
    scored_tables,
    spread_tail,
    tally,
    volumes,
    zumbach_ranks,
)
from qhlib.report.findings.robustness import placebo_table as placebos
from qhlib.report.findings.robustness import robustness_table as robustness

__all__ = [
    "audit",
    "claims",
    "contributions",
    "methods",
    "placebos",
    "quality",
    "ratios",
    "robustness",
    "scorecard",
    "scored_tables",
    "spread_tail",
    "tally",
    "volumes",
    "zumbach_ranks",
]
