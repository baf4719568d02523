"""Which notebooks a study has, and how each is to be run."""

import ast
import re
from dataclasses import dataclass
from pathlib import Path

from qhlib.errors import InputError

ACROSS = "all"  # stands in for the name of a run, for what belongs to no single one

# A notebook under `qhlib paper` writes to the folder that STAGE names, and lists what it made in LEDGER there.
STAGE, MADE_BY, LEDGER = "QHLIB_STAGE", "QHLIB_MADE_BY", "artefacts.jsonl"


@dataclass(frozen=True)
class Notebook:
    """A jupytext percent script called NN_name.py, and the names that its `parameters` cell defines."""

    path: Path
    title: str
    parameters: frozenset[str]


def find_notebooks(folder: Path) -> list[Notebook]:
    """The notebooks of a folder, in order. Its other Python files are modules for them to import."""
    return [_read(path) for path in sorted(folder.glob("[0-9][0-9]_*.py"))]


def _read(path: Path) -> Notebook:
    import jupytext

    try:
        cells = jupytext.reads(path.read_text(encoding="utf-8-sig"), fmt="py:percent").cells
        tagged = [ast.parse(cell.source) for cell in cells if "parameters" in cell.metadata.get("tags", ())]
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path}: its text or its parameters cell cannot be read: {error}") from None
    nodes = [node for tree in tagged[:1] for node in ast.walk(tree)]
    names = frozenset(node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
    if names & {"instrument", "instruments"} and not names >= {"start", "end"}:  # papermill would only warn
        raise InputError(f'{path}: the parameters cell must also define the dates; add start = "" and end = ""')
    heading = re.search(r"^# (.+)", "\n".join(c.source for c in cells if c.cell_type == "markdown"), re.MULTILINE)
    return Notebook(path, heading[1] if heading else path.stem, names)
