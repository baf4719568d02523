"""Where a study is, and the notebooks and instruments that a new one starts from."""

from pathlib import Path

from qhlib.atomic import replacing, write_text

PACKAGE = Path(__file__).resolve().parent.parent
# By name, since a checkout may hold its user's too.
SHIPPED_INSTRUMENTS = ("eurostoxx-sim", "bund-sim", "btcusd", "fesx", "fgbl", "ibm", "xbtusd")
IGNORED_BY_GIT = "data/raw/\ndata/cache/\nruns/\nnotebooks/*.ipynb\n.ipynb_checkpoints/\n"


def find_root() -> Path:
    """The study that holds the current folder: that folder itself or, from inside notebooks/, the one above."""
    here = Path.cwd().resolve()
    if not _is_study(here):
        for folder in (here, *here.parents):
            if folder.name == "notebooks" and _is_study(folder.parent):
                return folder.parent
    return here


def _is_study(folder: Path) -> bool:
    return (folder / "data" / "instruments").is_dir()


def template_root() -> Path:
    """The study shipped inside the wheel or, in an editable install, the checkout."""
    packaged = PACKAGE / "_template"
    return packaged if packaged.is_dir() else PACKAGE.parent


def notebook_folder(root: Path) -> Path:
    """The study's notebooks, or the shipped ones if it has no such folder."""
    return (root if (root / "notebooks").is_dir() else template_root()) / "notebooks"


def create_study(root: Path) -> tuple[list[Path], list[Path]]:
    """Copy the notebooks and the default instruments into `root`. Returns the files written, and those left alone."""
    instruments = template_root() / "data" / "instruments"
    shipped = [instruments / f"{name}.toml" for name in SHIPPED_INSTRUMENTS]
    written, kept = _copy(root, shipped + _shipped_notebooks())
    if not (root / ".gitignore").exists():
        write_text(root / ".gitignore", IGNORED_BY_GIT)
    return written, kept


def ensure_notebooks(root: Path) -> None:
    """Give a study that has no notebooks/ a copy of the shipped ones."""
    if not (root / "notebooks").is_dir():
        _copy(root, _shipped_notebooks())


def _shipped_notebooks() -> list[Path]:
    return sorted(path for path in (template_root() / "notebooks").glob("*") if path.suffix in (".py", ".toml"))


def _copy(root: Path, sources: list[Path]) -> tuple[list[Path], list[Path]]:
    written, kept = [], []
    for source in sources:
        target = root / source.relative_to(template_root())
        if target.exists() or target.is_symlink():
            kept.append(target)
            continue
        with replacing(target) as draft:
            draft.write_bytes(source.read_bytes())
        written.append(target)
    return written, kept
