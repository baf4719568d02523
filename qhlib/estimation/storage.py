"""The file a Fit is saved in: a NumPy archive of plain arrays and a JSON header, with nothing pickled."""

import dataclasses
import json
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qhlib.atomic import replacing
from qhlib.errors import InputError
from qhlib.estimation.moments.grids import Grid, Grids
from qhlib.estimation.moments.sums import Moments

FORMAT = "qhlib fit"
VERSION = 1
_ARRAYS = [field.name for field in dataclasses.fields(Moments)]


def write(path: Path, blocks: Sequence[Moments], grids: Grids, settings: dict[str, Any]) -> None:
    """Store the moments of every block, from which all else follows."""
    header = json.dumps({"format": FORMAT, "version": VERSION, "settings": settings})
    arrays: dict[str, Any] = {name: np.array([getattr(block, name) for block in blocks]) for name in _ARRAYS}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(
            file, header=header, event_edges=grids.events.edges, price_edges=grids.prices.edges, **arrays
        )


def read(path: Path) -> tuple[list[Moments], Grids, dict[str, Any]]:
    with path.open("rb") as file:
        try:
            archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
            header = json.loads(str(archive["header"]))
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["version"] <= VERSION:
                blocks = [Moments(*values) for values in zip(*(archive[name] for name in _ARRAYS), strict=True)]
                grids = Grids(*(Grid(tuple(archive[name].tolist())) for name in ("event_edges", "price_edges")))
                return blocks, grids, header["settings"]
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError) as error:
            raise InputError(f"{path} is not a saved fit, or is damaged ({error}): save it again") from error
    raise InputError(f"{path} has format version {header['version']}, and this qhlib reads up to {VERSION}: upgrade it")
