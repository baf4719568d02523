"""Tables that pdflatex compiles with no package. booktabs gives them its rules, and graphicx fits them to the page."""

import re
import unicodedata

import pandas as pd

from qhlib.report.pages.cells import Cells

LINES_A_PAGE = 40
_PROSE_WIDTH, _PROSE_CHARACTERS = "18em", 40

_TEXT = {c: f"\\{c}" for c in "&%$#_{}"} | {
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''", "`": "{`}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}"},  # which would otherwise be read as arguments of the row before
    **{"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}", "\u00a0": "~"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "£": r"\pounds{}", "€": "EUR", "§": r"\S{}"},
}
_MATH = {
    **{"<": "<", ">": ">", "|": "|", "−": "-", "±": r"\pm", "×": r"\times", "·": r"\cdot", "†": r"\dagger"},
    **{"‡": r"\ddagger", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq", "∼": r"\sim", "∞": r"\infty"},
    **{"→": r"\to", "←": r"\leftarrow", "∑": r"\sum", "∫": r"\int", "√": r"\surd", "∝": r"\propto", "‖": r"\|"},
    **{"⟨": r"\langle", "⟩": r"\rangle", "°": r"{}^\circ", "′": r"{}^\prime", "µ": r"\mu", "ϕ": r"\phi", "ℓ": r"\ell"},
    **{"≪": r"\ll", "≫": r"\gg", "∈": r"\in", "✓": r"\surd", "✗": r"\times", "∆": r"\Delta", "ο": "o"},
    **{
        letter: f"\\{name}"
        for letter, name in zip(
            "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
            """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon
            phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega""".split(),  # noqa: SIM905
            strict=True,
        )
    },
}
_ACCENTS = {  # in text, and in mathematics
    **{"\u0300": ("`", "grave"), "\u0301": ("'", "acute"), "\u0302": ("^", "hat"), "\u0303": ("~", "tilde")},
    **{"\u0304": ("=", "bar"), "\u0305": ("=", "bar"), "\u0307": (".", "dot"), "\u0308": ('"', "ddot")},
    **{"\u030a": ("r", "mathring"), "\u030c": ("v", "check"), "\u0327": ("c", "mathord")},
}


def escape(text: str) -> str:
    """Plain text as LaTeX source in ASCII. A character that LaTeX's base fonts lack is shown by its code point."""
    letters = re.findall(r"(?s).[\u0300-\u036f]*", unicodedata.normalize("NFD", text))
    return "".join(map(_letter, letters))


def _letter(letter: str) -> str:
    """One character and the accents on it."""
    composed = unicodedata.normalize("NFC", letter)
    base, accents = (composed, "") if composed in _MATH else (letter[0], letter[1:])
    source = _MATH.get(base) or _character(base)
    for in_text, in_math in (_ACCENTS[accent] for accent in accents if accent in _ACCENTS):
        source = f"\\{in_math if base in _MATH else in_text}{{{source}}}"
    return f"${source}$" if base in _MATH else source


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    plain = unicodedata.normalize("NFKC", character)
    if plain == character:
        return f"{{[}}U+{ord(character):04X}{{]}}"
    position = unicodedata.decomposition(character).split()[0]
    command = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}.get(position, "")
    return f"{command}{{{escape(plain)}}}"


def to_latex(frame: pd.DataFrame, caption: str, label: str) -> str:
    """The frame without its index, to `\\input`: one `table` float, or several if it is longer than a page."""
    cells = Cells.of(frame)
    first, *others = _pages(cells.rows)
    floats = [
        _float(cells, first, rf"\caption[]{{{escape(caption)}}}\label{{{re.sub(r'[^A-Za-z0-9:_-]', '-', label)}}}")
    ]
    floats += [
        _float(cells, rows, rf"\addtocounter{{table}}{{-1}}\caption[]{{(Continued.) {escape(caption)}}}")
        for rows in others
    ]
    return "\n".join(floats)


def _pages(rows: list[list[str]]) -> list[list[list[str]]]:
    pages: list[list[list[str]]] = [[]]
    lines = 0
    for row in rows:
        if lines >= LINES_A_PAGE:
            pages.append([])
            lines = 0
        pages[-1].append(row)
        lines += 1 + max(map(len, row), default=0) // _PROSE_CHARACTERS
    return pages


def _float(cells: Cells, rows: list[list[str]], caption: str) -> str:
    columns = "".join({"number": "r", "label": "l", "prose": f"p{{{_PROSE_WIDTH}}}"}[kind] for kind in cells.kinds)
    lines = [
        r"\begin{table}[htbp]\centering\small",
        r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}",
        r"\providecommand{\resizebox}[3]{#3}",
        caption,
        rf"\smallskip\sbox0{{\begin{{tabular}}{{{columns or 'l'}}}",
        r"\toprule",
        _row(cells.header),
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _row(row: list[str]) -> str:
    signed = (re.sub(r"(?<![\w)\]-])-(?=\.?\d)", "−", cell) for cell in row)
    return " & ".join(map(escape, signed)) + r" \\"
