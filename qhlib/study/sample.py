"""Data that comes inside a published wheel: fetched with pip and verified. Nothing of it is run."""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from qhlib.atomic import replacing
from qhlib.errors import InputError
from qhlib.feeds.settings import Wheel
from qhlib.feeds.tables.files import File
from qhlib.study.workers.cache import content_digest

_PATIENCE_SECONDS = 90
_PIP = ("download", "--no-deps", "--only-binary=:all:", "--ignore-requires-python", "--no-input")
_IMPATIENT = ("--retries=0", "--timeout=5", "--disable-pip-version-check", "--quiet")


class Unavailable(InputError):
    """The sample cannot be had just now."""


def wheel_files(root: Path, wheel: Wheel) -> list[File]:
    """The wheel's data files, read from the archive itself, which is fetched into `data/raw` if it is not there."""
    folder = Path(root) / "data" / "raw"
    path = _verified(folder, wheel) or _fetch(folder, wheel)
    with zipfile.ZipFile(path) as archive:
        if missing := set(wheel.members) - set(archive.namelist()):
            raise InputError(f"{path} has no member {min(missing)!r}. Mend `members` in the instrument file.")
    return [File(path, member) for member in wheel.members]


def _verified(folder: Path, wheel: Wheel) -> Path | None:
    return next((path for path in sorted(folder.glob("[!.]*.whl")) if content_digest(path) == wheel.sha256), None)


def _fetch(folder: Path, wheel: Wheel) -> Path:
    with tempfile.TemporaryDirectory() as scratch:
        problem = _download(wheel.requirement, Path(scratch))
        if found := _verified(Path(scratch), wheel):
            with replacing(folder / found.name) as draft:
                draft.write_bytes(found.read_bytes())
            return folder / found.name
    raise Unavailable(
        f"The sample in {wheel.requirement} could not be had: {problem or 'its checksum is not the pinned one'}"
        f". Try again online, or put that wheel in {folder}."
    )


def _download(requirement: str, folder: Path) -> str | None:
    """What went wrong, if anything did."""
    command = [sys.executable, "-m", "pip", *_PIP, *_IMPATIENT, "--dest", str(folder), requirement]
    try:
        done = subprocess.run(command, capture_output=True, errors="replace", timeout=_PATIENCE_SECONDS, cwd=folder)
    except subprocess.TimeoutExpired:
        return f"pip did not finish in {_PATIENCE_SECONDS} s"
    last = (done.stderr.strip().splitlines() or ["no message"])[-1]
    return f"pip failed ({last.removeprefix('ERROR: ')})" if done.returncode else None
