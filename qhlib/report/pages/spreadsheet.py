"""Tables as CSV that a spreadsheet opens without running anything."""

import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def to_csv(frame: pd.DataFrame) -> str:
    """The frame without its index. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = frame.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]).columns
    inert = frame.copy()
    inert[text] = frame[text].astype(object).map(_inert)
    return inert.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell
