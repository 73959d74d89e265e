"""Quiet HiGHS models from sparse matrices, solved under a deadline and open to Ctrl-C."""

import math
import threading
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats
from scuc_pyomo.errors import InputError
from scuc_pyomo.tolerances import FEASIBILITY

Outcome = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]
"""How a run ended. "stopped" is a limit or a callback; a MILP may then still hold a solution."""

_LARGEST_COEFFICIENT = 1e15
_OUTCOMES: dict[str, Outcome] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    **dict.fromkeys(("kTimeLimit", "kIterationLimit", "kSolutionLimit"), "stopped"),
    **dict.fromkeys(("kObjectiveBound", "kObjectiveTarget", "kInterrupt"), "stopped"),
}


def seconds_until(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0.0)


def make_model(
    cost: Any,
    lower: Any,
    upper: Any,
    matrix: Any = None,
    row_lower: Any = (),
    row_upper: Any = (),
    *,
    integer: Any = False,
    offset: float = 0.0,
    threads: int = 1,
    **options: Any,
) -> Any:
    """Minimise `cost @ x + offset` with `row_lower <= matrix @ x <= row_upper`.

    Bounds and the mask `integer` may be scalars. `options` are HiGHS's own.
    """
    highs = highspy.Highs()
    set_options(highs, output_flag=False, threads=int(threads), **options)
    highs.is_milp = bool(np.any(integer))  # HiGHS itself tells only column by column.
    columns = len(cost)
    rows = _checked(sparse.csr_array((0, columns)) if matrix is None else matrix)
    count = rows.shape[0]
    status = highs.passModel(
        *(columns, count, rows.nnz, int(highspy.MatrixFormat.kRowwise)),
        *(int(highspy.ObjSense.kMinimize), float(offset)),
        *(_vector(values, columns) for values in (cost, lower, upper)),
        *(_vector(values, count) for values in (row_lower, row_upper)),
        *_entries(rows),
        _vector(integer, columns, np.int32),
    )
    _require(status, "the model")
    return highs


def set_options(highs: Any, **options: Any) -> None:
    for name, value in options.items():
        try:
            refused = highs.setOptionValue(name, value) == highspy.HighsStatus.kError
        except TypeError:
            refused = True
        if refused:
            raise InputError(f"neither the 'scuc' solver nor HiGHS takes {name}={value!r}")


def add_rows(highs: Any, matrix: Any, lower: Any, upper: Any) -> None:
    """Append rows. The basis stays, so the next LP run is warm."""
    rows = _checked(matrix)
    count = rows.shape[0]
    bounds = _vector(lower, count), _vector(upper, count)
    _require(highs.addRows(count, *bounds, rows.nnz, *_entries(rows)), "new rows")


def run(highs: Any, deadline: float = math.inf) -> Outcome:
    """Solve until `deadline`, a `time.monotonic()`.

    Ctrl-C stops the solver and then raises KeyboardInterrupt; its best solution stays readable.
    """
    outcome = _run_once(highs, deadline)
    if outcome == "failed" and not (has_solution(highs) and highs.is_milp):
        # Presolve cannot always tell infeasible from unbounded, and a warm basis can go bad.
        presolve = highs.getOptionValue("presolve")[1]
        highs.clearSolver()
        set_options(highs, presolve="off")
        try:
            outcome = _run_once(highs, deadline)
        finally:
            set_options(highs, presolve=presolve)
    return outcome


def run_confirmed(highs: Any, deadline: float) -> Outcome:
    """Run HiGHS. Its presolve has called feasible models infeasible, and its own tolerance is
    finer than the library's, so that verdict is checked.
    """
    outcome = run(highs, deadline)
    if outcome == "infeasible":
        highs.clearSolver()
        set_options(highs, presolve="off", primal_feasibility_tolerance=FEASIBILITY)
        outcome = run(highs, deadline)
    return outcome


def has_solution(highs: Any) -> bool:
    """Tell whether the last run left a point that meets the model's constraints."""
    return highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible


def column_values(highs: Any) -> Floats:
    return np.array(highs.getSolution().col_value)


def _run_once(highs: Any, deadline: float) -> Outcome:
    remaining = seconds_until(deadline)
    # An LP's limit counts all runs of this object, and a MILP's only the present one.
    spent = 0.0 if math.isinf(remaining) or highs.is_milp else highs.getRunTime()
    set_options(highs, time_limit=spent + remaining)
    _run_in_own_thread(highs)
    return _OUTCOMES.get(highs.getModelStatus().name, "failed")


def _run_in_own_thread(highs: Any) -> None:
    """Keep the caller free for Ctrl-C, and give the run a scheduler with its own thread count."""
    cancelled, running = threading.Event(), Future[None]()

    def solve() -> None:
        if running.set_running_or_notify_cancel():
            try:
                _run_until(highs, cancelled)
                running.set_result(None)
            except BaseException as error:
                running.set_exception(error)

    try:
        threading.Thread(target=solve).start()
        while not running.done():
            wait([running], timeout=0.1)
    except BaseException:
        cancelled.set()
        # Nobody may touch the model while it is being solved, so wait out any further Ctrl-C.
        while not (running.cancel() or running.done()):
            with suppress(KeyboardInterrupt):
                wait([running], timeout=0.1)
        raise
    running.result()


def _run_until(highs: Any, cancelled: threading.Event) -> None:
    def poll(event: Any) -> None:
        if cancelled.is_set():
            event.interrupt()

    hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
    for hook in hooks:
        hook.subscribe(poll)
    try:
        highs.run()
    finally:
        highspy.Highs.resetGlobalScheduler(False)
        for hook in hooks:
            hook.unsubscribe(poll)


def _checked(matrix: Any) -> Any:
    """HiGHS drops a whole batch of rows over one huge coefficient, so refuse it first."""
    rows = sparse.csr_array(matrix, dtype=np.float64)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    if not (largest := np.abs(rows.data).max(initial=0.0)) < _LARGEST_COEFFICIENT:
        raise InputError(f"the model holds a coefficient of {largest:g}, which HiGHS cannot take")
    return rows


def _entries(rows: Any) -> tuple[Any, Any, Any]:
    return rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data


def _vector(values: Any, length: int, dtype: Any = np.float64) -> Any:
    return np.array(np.broadcast_to(values, length), dtype=dtype)


def _require(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise InputError(f"HiGHS refused {what}; look for values of extreme size")
