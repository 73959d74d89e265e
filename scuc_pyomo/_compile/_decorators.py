"""The two kinds of compiled function."""

import hashlib
import logging
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler

from scuc_pyomo._compile._references import Reference

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # Sums may be reordered so that loops vectorise; infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    # Without reference counting, passing arrays is free. Such code cannot allocate, so callers
    # hand it a workspace.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

_log = logging.getLogger("scuc_pyomo")


class _InnerCompiler(Compiler):
    """Two adjustments for speed. A numba that ignored them would still give the same results."""

    def define_pipelines(self) -> Any:
        state = self.state
        # No array write alters a referenced tuple. Knowing that, LLVM vectorises loops over it.
        state.flags.noalias = all(map(_is_reference_or_plain, state.args))
        # The entry point is optimised as a whole, so doing it at each level only costs time.
        state.library = state.targetctx.codegen().create_library("inner")
        state.library._optimize_final_module = lambda: None
        return super().define_pipelines()


class _EntryCompiler(Compiler):
    """Renames its optimised copies of inner functions, or the linker would take the first ones."""

    def define_pipelines(self) -> Any:
        self.state.library = library = self.state.targetctx.codegen().create_library("entry")
        library.enable_object_caching()

        def rename_and_optimise() -> None:
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr" and "scuc_pyomo" in function.name:
                    function.name += "_optimised"
            type(library)._optimize_final_module(library)

        library._optimize_final_module = rename_and_optimise
        return super().define_pipelines()


def _is_reference_or_plain(kind: Any) -> bool:
    if isinstance(kind, numba.types.BaseTuple):
        return all(map(_is_reference_or_plain, kind))
    return isinstance(kind, Reference | numba.types.Number | numba.types.Boolean)


def compiled(function: _Function) -> _Function:
    """Compile a function that only compiled code calls."""
    wrappers = {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
    return cast(_Function, numba.njit(**wrappers, **_OPTIONS)(function))


def entry_point(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # numba checks only the function's own file for changes, so name the cache after its folder.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    dispatcher = numba.njit(nogil=True, pipeline_class=_EntryCompiler, **_OPTIONS)(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        _log.info("No folder is writable, so compiled code is not cached.")
    _announce_compilation(dispatcher)
    return cast(_Function, dispatcher)


@cache
def _digest(folder: Path) -> str:
    paths = sorted([*Path(__file__).parent.glob("*.py"), *folder.glob("*.py")])
    sources = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(sources).hexdigest()[:10]


def _announce_compilation(dispatcher: Any) -> None:
    """Say why the first call is slow; a call that finds the cache says nothing."""

    class Announcer(numba.core.event.Listener):
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"] is dispatcher:
                _say_compiling()

        def on_end(self, event: Any) -> None:
            pass

    numba.core.event.register("numba:compile", Announcer())


@cache
def _say_compiling() -> None:
    print(
        "scuc-pyomo: compiling for this machine. That takes 10 to 30 seconds, which count toward "
        "any time limit; later runs use the cache.",
        file=sys.stderr,
    )
