"""How functions are compiled with numba, and how the result is cached."""

import hashlib
import logging
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that loops vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Without reference counting, passing arrays between small functions is free. Such code cannot
# allocate, so callers hand it a workspace.
_INNER_OPTIONS = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_log = logging.getLogger("scuc_pyomo")


def inlined(function: _Function) -> _Function:
    """Compile a step that only compiled code calls, into its caller."""
    return cast(_Function, numba.njit(forceinline=True, **_INNER_OPTIONS)(function))


def subroutine(function: _Function) -> _Function:
    """Compile a step that only compiled code calls, once, however many callers it has."""
    return cast(_Function, numba.njit(**_INNER_OPTIONS)(function))


def entry_point(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # numba checks only the function's own file for changes, so name the cache after its folder.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    compiled = numba.njit(nogil=True, _nrt=False, no_cfunc_wrapper=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:
        _log.info("No folder is writable, so compiled code is not cached.")
    _announce_compilation(compiled)
    return cast(_Function, compiled)


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in [Path(__file__), *sorted(folder.glob("*.py"))])
    return hashlib.sha256(sources).hexdigest()[:10]


def _announce_compilation(compiled: Any) -> None:
    """Say why the first call is slow; a call that finds the cache says nothing."""

    class Announcer(numba.core.event.Listener):
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"] is compiled:
                _say_compiling(compiled.py_func.__module__.split(".")[1])

        def on_end(self, event: Any) -> None:
            pass

    numba.core.event.register("numba:compile", Announcer())


@cache
def _say_compiling(package: str) -> None:
    print(
        f"scuc-pyomo: compiling the {package} code for this machine; later runs use the cache.",
        file=sys.stderr,
    )
