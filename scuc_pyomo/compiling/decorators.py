"""The two kinds of compiled function: with the hooks if numba has them, else with plain njit."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, overload

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # Sums may be reordered so that loops vectorise; infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}

_log = logging.getLogger("scuc_pyomo")


def _load_hooks() -> Any:
    if numba.config.DISABLE_JIT:
        return None
    try:
        return import_module("scuc_pyomo.compiling.hooks")
    except (ImportError, AttributeError, TypeError) as error:
        _log.warning(
            "scuc-pyomo: numba %s lacks a part that is used for speed (%s). Compiling may take "
            "minutes, the code will be slower, and its cache is not checked for damage.",
            numba.__version__,
            error,
        )
        return None


_hooks = _load_hooks()


def _plain(function: Any, options: dict[str, Any]) -> Any:
    return numba.njit(**options)(function)


def compiled(function: _Function) -> _Function:
    """Compile a function that only compiled code calls."""
    return cast(_Function, (_hooks.inner if _hooks else _plain)(function, _OPTIONS))


def entry_point(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # as silent on infinities as compiled code
    # numba checks only the function's own file for changes, so name the cache after its folder.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    build, options = _hooks.entry if _hooks else _plain, _OPTIONS | {"nogil": True}
    try:
        return cast(_Function, build(function, options | {"cache": True}))
    except RuntimeError:
        _log.info("No folder is writable, so compiled code is not cached.")
        return cast(_Function, build(function, options | {"cache": False}))


by_reference: Any = _hooks.by_reference if _hooks else compiled(lambda bundle: bundle)


@cache
def without_typing(kernel: _Function) -> _Function:
    """Return an entry point that takes its arguments' types on trust, once it has just one set.

    Typing a workspace of 200 arrays takes longer than a candidate does.
    """
    compiled_for = list(getattr(kernel, "overloads", {}).values())
    return compiled_for[0].entry_point if len(compiled_for) == 1 else kernel


def lowest_bit(word: Any) -> int:
    """Return the position of the lowest 1 in 64 bits. Compiled, it is one instruction."""
    return (int(word) & -int(word)).bit_length() - 1


@intrinsic
def _trailing_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(word), generate


@overload(lowest_bit)
def _compiled_lowest_bit(word: Any) -> Any:
    def implementation(word: Any) -> Any:
        return _trailing_zeros(word)

    return implementation


@cache
def _digest(folder: Path) -> str:
    here = Path(__file__).parent
    # A kernel within another calls that one's functions too.
    folders = [here, folder, folder.parent] if folder.parent.name == "kernel" else [here, folder]
    paths = sorted([here.parent / "tolerances.py", *(p for f in folders for p in f.glob("*.py"))])
    sources = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(sources).hexdigest()[:10]
