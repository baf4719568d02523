"""runs/report.html: everything the notebooks made, in the paper's order, on one page that opens offline."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from qhlib.report.pages import markup
from qhlib.report.pages.artefact import Artefact
from qhlib.report.pages.headline import headline

SECTIONS = {
    "headline": "Headline results",
    "scorecard": "Scorecard",
    "paper": "The paper's figures and tables",
    "further": "Further results",
    "audit": "Data audit",
}
PAPER_ORDER = [
    *("Figure 1", "Figure 2", "Figure 3", "Figure 4", "Table 1", "Figure 5", "Figure 6"),
    *("Figure 7", "Figure 8", "Figure 9", "Table 2", "Table 3"),
]

Section = dict[str, dict[str, list[Artefact]]]  # by heading, then by market


@dataclass(frozen=True)
class Executed:
    """A notebook that ran, as runs/FOLDER/STEM.html."""

    folder: str
    stem: str
    title: str
    artefacts: list[Artefact]
    second: bool = False  # whether this is its execution by `joint`, beside that by the method asked for


def report_page(root: Path, runs: Sequence[Any], executed: list[Executed], method: str, notices: list[str]) -> str:
    """The page, from the manifests of the `runs`. `notices` say what had to be left out."""
    summaries = {run.run: pd.read_csv(root / "tables" / run.run / "summary.csv") for run in runs}
    return markup.render(
        "report.html",
        runs=runs,
        headlines={name: markup.table(headline(summary)) for name, summary in summaries.items()},
        titles=SECTIONS,
        sections=_arrange(executed),
        executed=executed,
        method=method,
        notices=notices,
        image=lambda file: markup.png_address((root / file).read_bytes()),
    )


def _arrange(executed: list[Executed]) -> dict[str, Section]:
    """Artefacts by section, so that a figure's versions for every market stand together."""
    sections: dict[str, Section] = {name: {} for name in SECTIONS}
    for notebook in executed:
        scored = any(artefact.name == "scorecard" for artefact in notebook.artefacts)
        place = home = ("scorecard", "") if scored else ("further", notebook.title)
        for artefact in notebook.artefacts:  # prose stays with what it follows, unless its name says otherwise
            place = _named_place(artefact) or (place if artefact.kind == "text" else home)
            sections[place[0]].setdefault(place[1], {}).setdefault(artefact.source, []).append(artefact)
    sections["paper"] = {number: sections["paper"][number] for number in PAPER_ORDER if number in sections["paper"]}
    return sections


def _named_place(artefact: Artefact) -> tuple[str, str] | None:
    if artefact.number in PAPER_ORDER:
        return "paper", artefact.number
    first_word = artefact.name.split("_")[0]
    return (first_word, "") if first_word in ("headline", "scorecard", "audit") else None
