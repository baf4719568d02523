"""An executed notebook as a page that reads offline, equations included."""

import re
from pathlib import Path
from typing import Any

import nbformat
from markupsafe import Markup
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from qhlib.report.pages import markup

_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def notebook_page(path: Path, title: str, report: str) -> str:
    """The page of the notebook at `path`. `report` is the address of the report, from the page."""
    blocks = []
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            blocks.append(markup.markdown(cell.source))
        elif cell.cell_type == "code" and cell.source.strip():
            blocks.append(Markup(highlight(cell.source, PythonLexer(), HtmlFormatter(cssclass="code"))))
            blocks += [Markup('<div class="output">{}</div>').format(_output(output)) for output in cell.outputs]
    colours = Markup(HtmlFormatter().get_style_defs(".code"))
    return markup.render("notebook.html", title=title, report=report, blocks=blocks, colours=colours)


def _output(output: Any) -> Markup:
    data = output.get("data", {})
    for kind in ("image/png", "image/jpeg"):
        if kind in data:
            return Markup('<img alt="{}" src="data:{};base64,{}">').format(data.get("text/plain", ""), kind, data[kind])
    for kind in ("text/html", "image/svg+xml"):
        if kind in data:
            return Markup(data[kind])  # the page's content policy keeps it from running or loading anything
    for kind in ("text/markdown", "text/latex"):
        if kind in data:
            return markup.markdown(data[kind])
    return Markup("<pre>{}</pre>").format(_COLOURS.sub("", output.get("text") or data.get("text/plain", "")))
