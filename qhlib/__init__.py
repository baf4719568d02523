"""Non-parametric estimation of quadratic Hawkes processes for order book events.

The names listed here are the public interface. They load on first use, so that the command line starts quickly.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from qhlib._released import OldPaths

if TYPE_CHECKING:
    from qhlib.errors import InputError
    from qhlib.estimation.calibration import calibrate
    from qhlib.estimation.fit import Fit
    from qhlib.feeds.dataframes import from_frame, to_frame
    from qhlib.market.day import Day
    from qhlib.market.tape import EVENTS
    from qhlib.study.notebooks.outputs import Outputs
    from qhlib.study.run import open_run

__all__ = ["EVENTS", "Day", "Fit", "InputError", "Outputs", "calibrate", "from_frame", "open_run", "to_frame"]

sys.meta_path.append(OldPaths())

_HOMES = {
    "EVENTS": "market.tape",
    "Day": "market.day",
    "Fit": "estimation.fit",
    "InputError": "errors",
    "Outputs": "study.notebooks.outputs",
    "calibrate": "estimation.calibration",
    "from_frame": "feeds.dataframes",
    "open_run": "study.run",
    "to_frame": "feeds.dataframes",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qhlib' has no attribute {name!r}")
    return getattr(importlib.import_module(f"qhlib.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
