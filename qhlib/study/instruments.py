"""Instrument files: `data/instruments/NAME.toml`."""

import datetime as dt
import re
import tomllib
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ValidationError, model_validator

from qhlib.errors import InputError
from qhlib.feeds.settings import Feed
from qhlib.feeds.tables.files import File
from qhlib.feeds.tables.text import lines
from qhlib.market.analysis import Analysis
from qhlib.settings import Settings, explain
from qhlib.simulation.settings import SimulationSettings
from qhlib.study.download import Download, fetch

FORMAT_VERSION = 1

_NAME = re.compile(r"[A-Za-z0-9]([A-Za-z0-9._-]{0,62}[A-Za-z0-9])?")
_RESERVED = re.compile(r"all|(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # ours, and Windows's devices


class Instrument(Settings):
    """A market to study: recorded (`feed`) or simulated (`simulation`)."""

    name: str
    title: str = ""  # the name, unless the file gives one
    default: bool = True  # part of a bare `qhlib paper`
    published: Literal["eurostoxx", "bund"] | None = None  # the paper's contract to compare with
    feed: Feed | None = None
    download: Download | None = None  # where the feed's files come from
    simulation: SimulationSettings | None = None
    analysis: Analysis = Analysis()

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.feed is None) == (self.simulation is None):
            raise ValueError("exactly one of the tables [feed] and [simulation] is needed")
        if self.download and not self.feed:
            raise ValueError("[download] needs a [feed] table, which says how to read the files")
        if self.feed and sum(map(bool, (self.feed.files, self.feed.wheel, self.download))) != 1:
            raise ValueError("[feed] needs either `files` or `wheel`, or a [download] table instead")
        return self

    @property
    def label(self) -> str:
        """What figures, tables and messages call it."""
        title = self.title or self.name
        return f"{title} (simulated)" if self.simulated else title

    @property
    def simulated(self) -> bool:
        return self.simulation is not None


def instrument_path(root: Path, name: str) -> Path:
    """Where an instrument's file is, for a name that is safe as a folder's."""
    if _RESERVED.fullmatch(name):
        raise InputError(f"The name {name!r} is reserved. Choose another.")
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name an instrument. Use up to 64 letters and digits, with '-', '_' or '.' between them."
        )
    return _folder(root) / f"{name}.toml"


def load_instrument(root: Path, name: str) -> Instrument:
    path = instrument_path(root, name)
    if not path.is_file():
        names = ", ".join(each.stem for each in _files(root))
        there = f"There are: {names}." if names else "There are none; `qhlib init .` brings the default ones."
        raise InputError(f"No instrument {name!r} in {path.parent}. {there} Add one with `qhlib add {name} FILE...`.")
    settings = _read(path)
    version = settings.pop("format_version", None)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: its first setting must be `format_version = {FORMAT_VERSION}`.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format_version is {version}, and this qhlib reads {FORMAT_VERSION}. Upgrade qhlib.")
    if "name" in settings:
        raise InputError(f"{path}: the file's own name names the instrument. Remove `name`, or call it `title`.")
    try:
        return Instrument.model_validate({"name": name, "title": name} | settings)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}.") from None


def open_instrument(
    root: Path, name: str, start: dt.date | None = None, end: dt.date | None = None
) -> tuple[Instrument, list[dt.date]]:
    """The instrument, ready to be read from `start` to `end`, and the days that its server does not have.

    If it has a [download] table, its feed then names just the files of those days, which are fetched if need be.
    """
    instrument = load_instrument(root, name)
    if not (instrument.download and instrument.feed):
        return instrument, []
    paths, missing = fetch(root / "data" / "raw" / name, instrument.download, start, end)
    feed = instrument.feed.model_copy(update={"files": tuple(path.relative_to(root).as_posix() for path in paths)})
    return instrument.model_copy(update={"feed": feed}), missing


def instrument_names(root: Path) -> list[str]:
    """The instruments of a bare `qhlib paper`."""
    return [path.stem for path in _files(root) if _read(path).get("default", True) is not False]


def _folder(root: Path) -> Path:
    return Path(root) / "data" / "instruments"


def _files(root: Path) -> list[Path]:
    return sorted(_folder(root).glob("[!.]*.toml"), key=lambda path: path.stem)


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(line.decode() for line in b"".join(lines(File(path))).splitlines()))
    except UnicodeDecodeError:
        raise InputError(f"{path}: not in UTF-8. Save it again in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Text and times go in quotes, and Windows paths in single quotes."
        ) from None
