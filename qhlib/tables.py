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

__all__ = [
    "audit",
    "claims",
    "contributions",
    "methods",
    "quality",
    "ratios",
    "scorecard",
    "scored_tables",
    "spread_tail",
    "tally",
    "volumes",
    "zumbach_ranks",
]
