"""How hot loops are compiled.

A compiled function calls only compiled functions of its own file, since numba's cache does not notice a change in
another one. None starts threads: they release the interpreter lock, and the caller decides what runs side by side.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[F], F]:
    """`numba.njit`, cached on disk wherever numba finds a folder it may write to."""

    def decorate(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast(F, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # neither the install nor the user's cache folder is writable
            return cast(F, numba.njit(**settings)(function))

    return decorate
