"""The `[download]` table of an instrument file: files at URLs, one set a day, fetched into data/raw/NAME/."""

import datetime as dt
import re
import sys
import zipfile
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from qhlib.atomic import write_text
from qhlib.errors import InputError
from qhlib.feeds.tables.files import File
from qhlib.settings import Settings
from qhlib.study.sample import Unavailable
from qhlib.study.workers.cache import content_digest

RETRIES = 2
PATIENCE_SECONDS = 30  # of silence from the server
SETTLED = dt.timedelta(days=7)  # a day that is still missing after this long is not asked for again

_ABSENT = (404, 410)
_FILE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")
_WEB_PAGE = re.compile(rb"\s*(\xef\xbb\xbf)?\s*(<|\{\s*\")")  # HTML, XML or a JSON message


class Download(Settings):
    """Where each day's files are. In names and URLs, {year}, {month} and {day} stand for the date's digits."""

    files: dict[str, Annotated[str, Field(pattern=r"^https?://\S+$")]] = Field(min_length=1)  # URLs, by file name
    start: dt.date  # of a run that gives no dates
    end: dt.date
    earliest: dt.date | None = None  # that can be had
    latest: dt.date | None = None
    every: Literal["day", "weekday", "month"] = "day"  # "month" is the first day of each
    sha256: dict[str, Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]] = Field(default_factory=dict)  # by file name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        dates = self.dates(None, None)
        if not dates:
            raise ValueError("there is no day from `start` to `end`")
        for name, url in self.files.items():
            if not _FILE_NAME.fullmatch(_filled(name, self.start)):
                raise ValueError(
                    f"{name!r} must be a plain file name, in which only {{year}}, {{month}} and {{day}} vary"
                )
            if "{" in _filled(url, self.start):
                raise ValueError(f"only {{year}}, {{month}} and {{day}} can vary in {url!r}")
            for pattern in (name, url):
                if len({_filled(pattern, date) for date in dates}) < len(dates):
                    raise ValueError(f"{pattern!r} is the same on two days: put {{year}}, {{month}} and {{day}} in it")
        names = [re.escape(name) for name in self.files]
        known = re.compile(re.sub(r"\\\{(year|month|day)\\\}", r"\\d+", "|".join(names)))
        if strays := [name for name in self.sha256 if not known.fullmatch(name)]:
            raise ValueError(f"sha256 names {strays[0]!r}, which is none of `files`")
        return self

    def dates(self, start: dt.date | None, end: dt.date | None) -> list[dt.date]:
        """The days on offer from `start` to `end`, both included. An open end is this table's own."""
        first = max(start or self.start, self.earliest or dt.date.min)
        last = min(end or self.end, self.latest or dt.date.max, dt.date.today())
        days = [first + dt.timedelta(k) for k in range((last - first).days + 1)]
        if self.every == "month":
            return [day for day in days if day.day == 1]
        return [day for day in days if self.every == "day" or day.weekday() < 5]


class _Remote(NamedTuple):
    date: dt.date
    path: Path
    url: str
    sha256: str | None


class _Absent(Exception):
    """The server has nothing for this day."""


def fetch(
    folder: Path, download: Download, start: dt.date | None, end: dt.date | None
) -> tuple[list[Path], list[dt.date]]:
    """The files of the days from `start` to `end`, fetched if they are not in `folder`, and the days that have none.

    A day that lacks one of its files is left out whole, since quotes without their trades would be misread.
    """
    dates = download.dates(start, end)
    if not dates:
        raise InputError(_no_day(folder.name, download, start, end))
    remotes = [
        _Remote(date, folder / _filled(name, date), _filled(url, date), download.sha256.get(_filled(name, date)))
        for date in dates
        for name, url in download.files.items()
    ]
    for remote in remotes:
        if remote.sha256 and remote.path.exists() and content_digest(remote.path) != remote.sha256:
            raise InputError(
                f"{remote.path} does not have the checksum in the instrument file. Delete it to fetch it anew."
            )
    lacking = [remote for remote in remotes if not remote.path.exists()]
    missing = {remote.date for remote in lacking if _marker(remote).exists()}
    if wanted := [remote for remote in lacking if remote.date not in missing]:
        missing |= _fetch_all(wanted)
    if len(missing) == len(dates):
        raise Unavailable(
            f"{folder.name}: the server has no data for any day from {dates[0]} to {dates[-1]} ({remotes[0].url}). "
            f"Choose other dates or, to ask for these again, delete {folder / '*.missing'}."
        )
    return [remote.path for remote in remotes if remote.date not in missing], sorted(missing)


def _fetch_all(remotes: list[_Remote]) -> set[dt.date]:
    """Say how much there is to fetch, then fetch it. Returns the days that the server does not have."""
    missing: set[dt.date] = set()

    def give_up(remote: _Remote) -> None:
        if remote.sha256:
            raise Unavailable(f"{remote.url} is not there any more. Put a copy of that file at {remote.path}.")
        _say(f"Left out {remote.date}: there is no data at {remote.url}")
        missing.add(remote.date)
        if dt.date.today() - remote.date > SETTLED:
            write_text(_marker(remote), f"There was no data at {remote.url}. Delete this file to ask again.\n")

    sizes: dict[_Remote, int | None] = {}
    for remote in remotes:
        try:
            if remote.date not in missing:
                sizes[remote] = _size(remote)
        except _Absent:
            give_up(remote)
    sizes = {remote: size for remote, size in sizes.items() if remote.date not in missing}
    if sizes:
        _say(f"Fetching {len(sizes)} file(s), {_amount(list(sizes.values()))}, into {remotes[0].path.parent}")
    for number, (remote, size) in enumerate(sizes.items(), start=1):
        try:
            if remote.date not in missing:
                _say(f"{number}/{len(sizes)} {remote.url} ({_amount([size])})")
                _fetch_one(remote)
        except _Absent:
            give_up(remote)
    return missing


def _size(remote: _Remote) -> int | None:
    """The bytes that the server announces. Not every server answers HEAD, so this starts a GET and hangs up."""
    import requests
    from urllib3.util import Retry

    retry = Retry(RETRIES, backoff_factor=0.5, status_forcelist=(429, 500, 502, 503, 504), raise_on_status=False)
    try:
        with requests.Session() as session:
            session.mount(remote.url, requests.adapters.HTTPAdapter(max_retries=retry))
            with session.get(remote.url, stream=True, timeout=PATIENCE_SECONDS) as response:
                if response.status_code in _ABSENT:
                    raise _Absent
                response.raise_for_status()
                length = response.headers.get("Content-Length", "")
    except requests.RequestException as error:
        raise _failure(remote, error) from None
    return int(length) if length.isdecimal() else None


def _fetch_one(remote: _Remote) -> None:
    """pooch retries, checks the checksum, and gives the file its name only when it is whole."""
    import pooch
    import requests

    transfer = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), chunk_size=1 << 16, timeout=PATIENCE_SECONDS)

    def checked_transfer(url: str, draft: str, store: Any) -> None:
        transfer(url, draft, store)
        _check(Path(draft))

    name = remote.path.name
    store = pooch.Pooch(remote.path.parent, "", {name: remote.sha256}, {name: remote.url}, retry_if_failed=RETRIES)
    pooch.get_logger().setLevel("WARNING")
    try:
        store.fetch(name, downloader=checked_transfer)
    except (ValueError, requests.RequestException) as error:
        raise _failure(remote, error) from None
    remote.path.chmod(remote.path.parent.stat().st_mode & 0o666)  # a temporary file is its owner's alone


def _check(path: Path) -> None:
    """Refuse what a server may send with a status of success, in place of the data."""
    with path.open("rb") as file:
        head = file.read(512)
    if _WEB_PAGE.match(head):
        raise ValueError("the server sent a web page or a message, not data")
    if head.startswith(b"PK\x03\x04"):
        if not zipfile.is_zipfile(path):  # its index is at its end
            raise ValueError("the archive was cut short")
        return
    try:
        size = sum(map(len, File(path).blocks()))
    except InputError as error:
        raise ValueError(str(error).removeprefix(f"{path}: ").split(". ")[0]) from None
    if size == 0:
        raise _Absent  # as Tardis answers for a day without data


def _failure(remote: _Remote, error: Exception) -> Unavailable:
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        cause = f"the server answered {error.response.status_code} {error.response.reason}"
    elif isinstance(error, requests.exceptions.ChunkedEncodingError):
        cause = "the transfer was cut short"
    elif isinstance(error, requests.RequestException):
        cause = f"the server could not be reached ({type(error).__name__})"
    elif "SHA256" in str(error):
        cause = "its checksum is not the one in the instrument file"
    else:
        cause = str(error)
    return Unavailable(
        f"{remote.url} could not be had: {cause}. What was fetched is kept, so try again, or put that file at "
        f"{remote.path}."
    )


def _no_day(name: str, download: Download, start: dt.date | None, end: dt.date | None) -> str:
    days = "the first day of each month" if download.every == "month" else f"every {download.every}"
    return (
        f"{name} has no day from {start or download.start} to {end or download.end}. It has {days} from "
        f"{download.earliest or 'any date'} to {download.latest or 'today'}: give a start and an end among those."
    )


def _filled(pattern: str, date: dt.date) -> str:
    return pattern.replace("{year}", f"{date:%Y}").replace("{month}", f"{date:%m}").replace("{day}", f"{date:%d}")


def _marker(remote: _Remote) -> Path:
    return remote.path.with_name(f"{remote.date}.missing")


def _amount(sizes: list[int | None]) -> str:
    known = [size for size in sizes if size is not None]
    if not known:
        return "size not stated by the server"
    amount = f"{sum(known) / 1e6:,.1f} MB"
    return amount if len(known) == len(sizes) else f"over {amount}"


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
