"""Progress and the time left: a bar on a terminal, and a line now and then in a log or a notebook."""

import sys

from tqdm import tqdm

QUIET_SECONDS = 1.0  # work that is over sooner shows nothing
LINE_SECONDS = 10.0


class _Lines:
    """A stream that turns each redrawing of a bar into a line of its own."""

    def __init__(self) -> None:
        self._last = ""

    def write(self, text: str) -> None:
        if text.strip() not in ("", self._last):
            self._last = text.strip()
            print(self._last, file=sys.stderr, flush=True)


def progress(label: str, total: int | None) -> tqdm:
    """A meter to `update()` after each of `total` steps."""
    counts = "{n}/{total}, {elapsed} gone, {remaining} left" if total else "{n} done, {elapsed} gone"
    common = {"desc": label, "total": total, "delay": QUIET_SECONDS, "miniters": 1, "smoothing": 0.1}
    if sys.stderr.isatty():
        return tqdm(bar_format="{desc}: |{bar}| " + counts, dynamic_ncols=True, **common)
    return tqdm(bar_format="{desc}: " + counts, file=_Lines(), mininterval=LINE_SECONDS, position=0, **common)
