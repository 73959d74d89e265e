"""Run a measurement in a fresh interpreter, so that its time and memory are its own."""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

from scuc_pyomo.errors import InputError, InputWarning

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class MeasurementFailed(RuntimeError):
    """The interpreter ended without a result, for instance for want of memory."""


def isolated(
    function: Callable[..., dict[str, Any]],
    *arguments: Any,
    timeout: float | None = None,
    library: Path | None = None,
) -> dict[str, Any] | None:
    """Return the function's result with its `peak_mb`, or None if it was ended at the timeout.

    `library` is a checkout whose `scuc_pyomo` is imported in place of this one.
    """
    variables = os.environ | _ONE_THREAD | ({"PYTHONPATH": str(library)} if library else {})
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "exchange"
        exchange.write_bytes(pickle.dumps((function, arguments)))
        command = [sys.executable, "-P", "-m", __name__, str(exchange)]
        try:
            ended = subprocess.run(command, env=variables, capture_output=True, timeout=timeout)
        except subprocess.TimeoutExpired:
            return None
        if ended.returncode != 0:
            said = ended.stderr.decode(errors="replace").strip()[-1500:]
            raise MeasurementFailed(
                f"{function.__name__} ended with code {ended.returncode}: {said}"
            )
        result = pickle.loads(exchange.read_bytes())
    if isinstance(result, InputError):
        raise result
    return result


def completed(
    function: Callable[..., dict[str, Any]], *arguments: Any, library: Path | None = None
) -> dict[str, Any]:
    """Run `isolated` with no timeout."""
    result = isolated(function, *arguments, library=library)
    assert result is not None
    return result


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = perf_counter()
    result = function(*arguments, **options)
    return perf_counter() - start, result


def peak_megabytes() -> float | None:
    """This process's largest resident size so far, where the system tells."""
    # On Linux getrusage would include the parent's size at the time of the fork.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform != "darwin":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _serve(exchange: Path) -> None:
    warnings.simplefilter("ignore", InputWarning)
    function, arguments = pickle.loads(exchange.read_bytes())
    result: Any
    try:
        result = function(*arguments)
        result.setdefault("peak_mb", peak_megabytes())
    except InputError as error:
        result = error
    exchange.write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
