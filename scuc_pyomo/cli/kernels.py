"""`scuc compile`: fill the cache of compiled code, by making each kind of call once."""

import sys
import time
from collections.abc import Callable, Iterable
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any

import scuc_pyomo as scuc
from scuc_pyomo.cli import console
from scuc_pyomo.cli.workers import executor_for
from scuc_pyomo.text import counted

CALLS: dict[str, Callable[[Any, Any], object]] = {
    "check": lambda case, on: scuc.Prefilter(case).check(~on).reasons,
    "check_states": lambda case, on: scuc.Prefilter(case).check_states(on[:, 0], 1),
    "bulk_proofs": lambda case, on: _bulk_proofs(case, on),
    "subgradient": lambda case, on: scuc.Prefilter(case, method="subgradient").check(on),
    "evaluate": lambda case, on: scuc.Prefilter(case).evaluate(on),
    "grades": lambda case, on: scuc.Prefilter(case).evaluate([on, ~on]).violation,
    "soft_violation": lambda case, on: scuc.Prefilter(case).soft_violation(on / 2),
    "lagrangian": lambda case, on: scuc.solve(case, method="lagrangian"),
    "local_search": lambda case, on: _local_search(case, on),
}
"""Between them, these reach every `entry_point`. Each takes a case and a feasible schedule."""

_SHARES = (
    ("evaluate", "lagrangian", "local_search"),
    ("check", "check_states", "bulk_proofs", "subgradient", "soft_violation", "grades"),
)
"""For two processes. Each ends with the call that needs the other's kernels too."""


def compile_kernels(as_json: console.Json = False) -> None:
    """Compile every kernel now, as for an image or a cluster, so that no later run waits."""
    import numba

    if numba.config.DISABLE_JIT:
        raise scuc.InputError("NUMBA_DISABLE_JIT is set, so nothing can be compiled")
    started, compiled = time.monotonic(), set[str]()
    workers = min(len(_SHARES), numba.config.NUMBA_DEFAULT_NUM_THREADS)
    with console.progress_bar("Compiling") as advance, executor_for(workers, None) as pool:
        advance(0, len(_SHARES))
        for done, names in enumerate((pool.map if pool else map)(_compile, _SHARES), 1):
            compiled |= names
            advance(done, len(_SHARES))
    compiled |= _compile(CALLS)  # This loads each from the cache, as a later run will.
    kernels, seconds = entry_points(), time.monotonic() - started
    folders = sorted(set(map(_cache_folder, kernels)))
    if as_json:
        counts = {"kernels": len(kernels), "compiled": len(compiled)}
        console.print_json({**counts, "seconds": seconds, "cache": folders})
    else:
        ready = f"{counted(len(kernels), 'kernel')} ready after {seconds:.1f} s"
        console.say(f"{ready}, {len(compiled)} newly compiled. The cache:")
        for folder in folders:
            console.say(f"  {folder}")


def _compile(calls: Iterable[str]) -> set[str]:
    """Make some calls, and return the names of the kernels that this process had to compile."""
    for name in calls:
        with redirect_stderr(StringIO()):  # Nobody here needs to be told that it compiles.
            CALLS[name](*_sample())
        for kernel in entry_points():
            if kernel.signatures:
                _cache_folder(kernel)
    return {each.__name__ for each in entry_points() if each.stats.cache_misses}


def entry_points() -> list[Any]:
    """Find the compiled functions that Python calls, in the modules imported so far."""
    from numba.extending import is_jitted

    modules = [each for name, each in list(sys.modules.items()) if name.startswith("scuc_pyomo.")]
    jitted = {value for module in modules for value in vars(module).values() if is_jitted(value)}
    return [each for each in jitted if each.targetoptions.get("nogil")]


def _cache_folder(kernel: Any) -> str:
    folder = kernel.stats.cache_path
    if folder is None or not any(Path(folder).glob(f"*{kernel.py_func.__qualname__}*")):
        where = "anywhere" if folder is None else f"in {folder}"
        raise scuc.InputError(
            f"compiled code cannot be saved {where}; set NUMBA_CACHE_DIR to a writable folder"
        )
    return str(folder)


def _bulk_proofs(case: Any, on: Any) -> None:
    from scuc_pyomo.prefilter.bulk_proofs import prove_states

    if not case._devices:
        prove_states(scuc.Prefilter(case), on[None, :, 0], 0)


def _local_search(case: Any, on: Any) -> None:
    from scuc_pyomo.solvers.local_search.search import LocalSearch

    list(LocalSearch(case).improved(on, float("inf")))


def _sample() -> tuple[Any, Any]:
    import numpy as np

    case = scuc.Case.from_tables(
        units={"unit": ["A", "B"], "p_max": [60, 60], "cost_linear": [1, 2]},
        demand={"period": [1, 2, 3], "town": [50, 90, 70]},
    )
    return case, np.ones((2, 3), dtype=bool)
