"""How hot loops are compiled, and how their machine code is kept on disk without ever going stale.

numba freezes the constants and functions that a loop names into its machine code, but keeps that code for as long as
the loop's own file is untouched. Here it is kept under a fingerprint of all that went into it, in whichever file. So an
edit recompiles what it affects, and nothing else.

That takes names which numba does not promise to keep. pyproject.toml bounds its version, and if one of them is gone all
the same, loops are compiled at every start, with a warning.

No compiled function starts threads: they release the interpreter lock, and the caller decides what runs side by side.
"""

import enum
import functools
import hashlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock

try:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.compiler_lock import global_compiler_lock
except ImportError:
    FunctionCache = object  # type: ignore[assignment, misc]  # so that making a _Cache fails

F = TypeVar("F", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[F], F]:
    """`numba.njit`, cached on disk wherever numba finds a folder it may write to.

    A loop that allocates nothing may be given `_nrt=False`. It then takes rows of arrays without counting references.
    """

    def decorate(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        dispatcher: Any = numba.njit(**settings)(function)
        if dispatcher is function:  # NUMBA_DISABLE_JIT is set
            return function
        try:
            dispatcher._cache = _Cache(dispatcher)
            dispatcher.compile = functools.partial(dispatcher._cache.in_turn, dispatcher.compile)
        except RuntimeError:  # neither the install nor the user's cache folder is writable
            pass
        except (AttributeError, TypeError):
            _warn_of_no_cache()
        return cast(F, dispatcher)

    return decorate


@functools.cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        f"qhlib cannot keep compiled code on disk with numba {numba.__version__}, so it compiles at every start. "
        "Results are the same. Installing qhlib again brings a numba that suits it.",
        stacklevel=3,
    )


class _Cache(FunctionCache):
    """numba's cache, in files named MODULE.FUNCTION-FINGERPRINT-ARGUMENTS."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        # What is replaced must be there and take the same arguments, or numba's own, stale files would be in use.
        if not isinstance(self._cache_file, IndexDataCacheFile) or not hasattr(dispatcher._cache, "load_overload"):
            raise TypeError("numba keeps its cache elsewhere")
        inspect.signature(super().load_overload).bind("signature", "context")
        inspect.signature(super().save_overload).bind("signature", "data")
        inspect.signature(IndexDataCacheFile).bind("folder", "name", source_stamp=0)
        self._dispatcher, self._folder = dispatcher, Path(self.cache_path)
        self._stem = f"{dispatcher.py_func.__module__.rpartition('.')[2]}.{dispatcher.py_func.__name__}"

    @functools.cached_property
    def _current(self) -> str:
        """Found at the first call, when all that the function names has been defined."""
        package = self._dispatcher.py_func.__module__.partition(".")[0]
        return f"{self._stem}-{_fingerprint([self._dispatcher, sys.version, np.__version__], package)}"

    def in_turn(self, build: Callable[[Any], Any], signature: Any) -> Any:
        """Let one process compile, and the others load what it made."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with global_compiler_lock, FileLock(self._folder / f"{self._stem}.lock"):
            return build(signature)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._turn_to(sig)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._turn_to(sig)
        super().save_overload(sig, data)
        for path in self._folder.glob(f"{self._stem}-*.nb[ic]"):
            if not path.name.startswith(self._current):
                path.unlink(missing_ok=True)

    def _turn_to(self, signature: Any) -> None:
        arguments = _fingerprint([str(signature), *_classes(getattr(signature, "args", signature))], "")
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._current}-{arguments}", source_stamp=0)


def _classes(types: Any) -> Iterator[type]:
    """The named tuples and enumerations among numba's types, whose fields the machine code knows by position."""
    for each in types:
        if hasattr(each, "instance_class"):
            yield each.instance_class
        yield from _classes(getattr(each, "types", ()))


def _fingerprint(values: list[Any], package: str) -> str:
    """A hash of the values, and of everything in `package` that their code names, however indirectly."""
    seen: set[int] = set()

    def describe(value: Any, names: tuple[str, ...] = ()) -> Any:
        if hasattr(value, "py_func"):
            return describe(value.py_func), describe(value.targetoptions), repr(value.locals)
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package:
            inside = {name: vars(value)[name] for name in names if name in vars(value)}
            return [(name, describe(x, tuple(n for n in names if n != name))) for name, x in inside.items()]
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type):
            members = list(value) if issubclass(value, enum.Enum) else getattr(value, "_field_defaults", None)
            return value.__module__, value.__qualname__, getattr(value, "_fields", ()), describe(members)
        if isinstance(value, enum.Enum):
            return value.name, value.value
        if callable(value):
            return describe_function(inspect.unwrap(value))
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return value.co_code, value.co_names, arguments, describe(value.co_consts)
        if isinstance(value, np.ndarray):
            return value.dtype.descr, value.shape, value.tobytes()
        if isinstance(value, tuple | list):
            return getattr(value, "_fields", ()), list(map(describe, value))
        if isinstance(value, dict | set | frozenset):
            return sorted(repr(describe(x)) for x in (value.items() if isinstance(value, dict) else value))
        return repr(value)

    def describe_function(function: Any) -> Any:
        ours = isinstance(function, FunctionType) and function.__module__.partition(".")[0] == package
        if not ours or id(function) in seen:
            return getattr(function, "__qualname__", None) or repr(function)
        seen.add(id(function))
        names = tuple(dict.fromkeys(_names(function.__code__)))
        named = [(name, describe(function.__globals__[name], names)) for name in names if name in function.__globals__]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        return describe([function.__code__, function.__defaults__, function.__kwdefaults__, cells]), named

    return hashlib.sha256(repr(describe(values)).encode()).hexdigest()[:16]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
