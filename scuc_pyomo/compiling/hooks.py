"""Every use of numba's private parts. Importing this fails if one of them is missing."""

import sys
import zlib
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import numba
from numba import _dynfunc, types
from numba.core import cgutils
from numba.core import event as events
from numba.core.compiler import Compiler, Flags
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from scuc_pyomo.compiling.cache import CheckedFiles

# These are first used while compiling, when it would be too late to do without them.
attrgetter("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")(cpu_target.options)
_probe = cpu_target.target_context.codegen().create_library("probe")
attrgetter("_final_module", "_optimize_final_module", "enable_object_caching")(_probe)
attrgetter("_finalize_dynamic_globals", "_finalized", "_codegen._data_layout")(_probe)
attrgetter("make_function")(_dynfunc)
attrgetter("gep_inbounds", "alloca_once_value")(cgutils)
attrgetter("Listener", "register")(events)
attrgetter("noalias")(Flags)
attrgetter("define_pipelines")(Compiler)
attrgetter("get_call_template")(numba.njit(lambda: None))
with suppress(RuntimeError):  # No folder is writable, so there will be no cache.
    attrgetter("_cache._cache_file", "_cache.cache_path")(numba.njit(cache=True)(lambda: None))

_OPTIONS = {
    # Without reference counting, passing arrays is free. Such code cannot allocate, so callers
    # hand it a workspace.
    "_nrt": False,
    # Wrappers that nothing calls would only take time to compile.
    "no_cfunc_wrapper": True,
}


def inner(function: Any, options: dict[str, Any]) -> Any:
    flags = {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
    dispatcher = numba.njit(**flags, **_OPTIONS, **options)(function)
    # Each constant argument, such as 0 or True, would have all below it compiled once more.
    typed = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: typed(tuple(map(types.unliteral, args)), kws)
    return dispatcher


def entry(function: Any, options: dict[str, Any]) -> Any:
    dispatcher = numba.njit(pipeline_class=_EntryCompiler, **_OPTIONS, **options)(function)
    if options["cache"]:
        # numba would run a damaged cache file as it stands.
        cached = dispatcher._cache
        cached._cache_file = CheckedFiles(Path(cached.cache_path), function.__qualname__, dumps)
    _announce_compilation(dispatcher)
    return dispatcher


class _InnerCompiler(Compiler):
    """Adjustments for speed. A numba that ignored them would still give the same results."""

    def define_pipelines(self) -> Any:
        state = self.state
        # No array write alters a referenced tuple. Knowing that, LLVM vectorises loops over it.
        state.flags.noalias = all(map(_is_reference_or_plain, state.args))
        # The entry point is optimised as a whole, so doing it at each level only costs time.
        state.library = state.targetctx.codegen().create_library("inner")
        state.library._optimize_final_module = lambda: None
        _without_machine_code(state.library, state.targetctx)
        return super().define_pipelines()


def _without_machine_code(library: Any, context: Any) -> None:
    """An inner function only runs as a copy within an entry point. `context` is its own too."""

    def finish() -> None:
        library._finalize_dynamic_globals()
        library._finalized = True

    def executable(asked_of: Any, described: Any, environment: Any) -> Any:
        if asked_of is not library:  # One of numba's own functions, which it compiles on the way.
            return type(context).get_executable(context, asked_of, described, environment)
        library.finalize()
        module, name, no_address = described.lookup_module(), described.qualname, 0
        return _dynfunc.make_function(module, name, "", no_address, environment, (library,))

    library._finalize_final_module, context.get_executable = finish, executable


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

        def only_lay_out(module: Any) -> None:
            """Most of its own code unpacks arguments, and one optimisation of that is enough."""
            module.data_layout = library._codegen._data_layout

        library._optimize_final_module = rename_and_optimise
        library._optimize_functions = only_lay_out
        return super().define_pipelines()


def _is_reference_or_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_reference_or_plain, kind))
    return isinstance(kind, Reference | types.Number | types.Boolean)


class Reference(types.Type):
    """A named tuple as one pointer, whose attributes read the same.

    numba passes a tuple field by field, which for a workspace means some 500 arguments in every
    call, and slow compiling.
    """

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, list[Any]]:
        """Keep symbols short, yet distinct for tuples whose arrays differ in type or layout."""
        return f"{self.target.instance_class.__name__}{zlib.crc32(self.name.encode())}", []

    def field(self, name: str) -> tuple[int, Any]:
        position = self.target.fields.index(name)
        kind = self.target[position]
        return position, Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return reference.field(name)[1]


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    position, kind = reference.field(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    return address if isinstance(kind, Reference) else builder.load(address)


@intrinsic
def by_reference(typing_context: Any, bundle: Any) -> Any:
    """Return a reference to a named tuple, valid until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(bundle)(bundle), generate


def _announce_compilation(dispatcher: Any) -> None:
    """Say why the first call is slow; a call that finds the cache says nothing."""

    class Announcer(events.Listener):
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"] is dispatcher:
                _say_compiling()

        def on_end(self, event: Any) -> None:
            pass

    events.register("numba:compile", Announcer())


@cache
def _say_compiling() -> None:
    print(
        "scuc-pyomo: compiling for this machine. That takes 10 to 30 seconds, which count toward "
        "any time limit; later runs use the cache.",
        file=sys.stderr,
    )
