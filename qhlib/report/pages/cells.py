"""A frame as rows of text, the same on a page and in LaTeX."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_NUMERIC = re.compile(r"[<>≤≥≈~+−-]? ?(\d|\.\d|inf)")
_PROSE_LENGTH = 40


@dataclass(frozen=True)
class Cells:
    """A table's text, and what each column holds: a "number", a short "label", or "prose" that needs wrapping."""

    header: list[str]
    rows: list[list[str]]
    kinds: list[str]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Cells":
        rows = [[_text(value) for value in row] for row in frame.itertuples(index=False)]
        header = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
        return cls(header, rows, [_kind([row[n] for row in rows if row[n]]) for n in range(len(header))])


def _text(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    return str(value)


def _kind(column: list[str]) -> str:
    if any(len(cell) > _PROSE_LENGTH for cell in column):
        return "prose"
    return "number" if 2 * sum(bool(_NUMERIC.match(cell)) for cell in column) > len(column) else "label"
