import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def samples():
    """The folder of real vendor files, which cannot be redistributed."""
    folder = os.environ.get("QHLIB_SAMPLES")
    if not folder or not Path(folder).is_dir():
        pytest.skip("QHLIB_SAMPLES does not name a folder of real vendor files")
    return Path(folder).resolve()
