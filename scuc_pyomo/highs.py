"""Quiet HiGHS models from sparse matrices, solved under a deadline and open to Ctrl-C."""

import ctypes
import math
import sys
import threading
import time
from concurrent.futures import Future, wait
from typing import Any, Literal

import highspy
import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.deadlines import TimeUp, check_time, seconds_left
from scuc_pyomo.errors import InputError
from scuc_pyomo.tolerances import FEASIBILITY

Outcome = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]
"""How a run ended. "stopped" is a limit or a callback; a MILP may then still hold a solution."""

_LARGEST_COEFFICIENT = 1e15
_LARGE_MILP = 10_000
_SECONDS_BETWEEN_LOOKS, _PATIENCE = 0.05, 1.0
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
    check_time()
    highs = highspy.Highs()
    set_options(highs, output_flag=False, threads=int(threads), **options)
    highs.is_milp = bool(np.any(integer))  # HiGHS itself tells only column by column.
    highs.is_abandoned = False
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


def start_from(highs: Any, at_upper: Bools, basic: Ints, tight: Ints) -> None:
    """Give an LP a basis: a `basic` column for each `tight` row, and all others at a bound."""
    status = highspy.HighsBasisStatus
    choices = np.array([status.kLower, status.kUpper, status.kBasic], dtype=object)
    columns, rows = at_upper.astype(int), np.full(highs.getNumRow(), 2)
    columns[basic], rows[tight] = 2, 0
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = choices[columns].tolist(), choices[rows].tolist()
    basis.valid, basis.alien = True, False
    _require(highs.setBasis(basis), "a basis")


def run(highs: Any, deadline: float = math.inf) -> Outcome:
    """Solve until `deadline`, a `time.monotonic()`.

    Ctrl-C and `TimeUp` stop the solver and are then raised. A model that `is_abandoned` after
    that is still running, and must not be touched.
    """
    if highs.is_milp and highs.getNumCol() >= _LARGE_MILP:
        _release_freed_memory()
    outcome = _run_once(highs, deadline)
    if outcome == "failed" and not (has_solution(highs) and highs.is_milp):
        # Presolve cannot always tell infeasible from unbounded, and a warm basis can go bad.
        presolve = highs.getOptionValue("presolve")[1]
        highs.clearSolver()
        set_options(highs, presolve="off")
        try:
            outcome = _run_once(highs, deadline)
        finally:
            if not highs.is_abandoned:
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


def column_bounds(highs: Any) -> tuple[Floats, Floats]:
    lp = highs.getLp()
    return np.array(lp.col_lower_), np.array(lp.col_upper_)


def rows_of(highs: Any) -> tuple[Any, Floats, Floats]:
    """Return a model's present matrix, and the lower and upper sides of its rows."""
    highs.ensureColwise()
    lp = highs.getLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    matrix = sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_))
    return matrix, np.array(lp.row_lower_), np.array(lp.row_upper_)


def _release_freed_memory() -> None:
    """glibc keeps what NumPy has freed for its own thread, so HiGHS's peak would come on top."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _run_once(highs: Any, deadline: float) -> Outcome:
    check_time()
    remaining = min(seconds_until(deadline), max(seconds_left(), 0.0))
    # An LP's limit counts all runs of this object, and a MILP's only the present one.
    spent = 0.0 if math.isinf(remaining) or highs.is_milp else highs.getRunTime()
    set_options(highs, time_limit=spent + remaining)
    _Run(highs).wait()
    if (outcome := _OUTCOMES.get(highs.getModelStatus().name, "failed")) == "stopped":
        check_time()
    return outcome


class _Run:
    """A run in a thread of its own, which keeps the caller free and has its own scheduler."""

    def __init__(self, highs: Any) -> None:
        self._highs, self._cancelled, self._ended = highs, False, Future[None]()
        self._hooks: list[Any] = []

    def wait(self) -> None:
        highs = self._highs
        try:
            if highs.is_milp:
                self._listen(highs.cbMipInterrupt)
            threading.Thread(target=self._solve).start()
            while not wait([self._ended], timeout=_SECONDS_BETWEEN_LOOKS).done:
                check_time()
        except BaseException as error:
            self._stop(_PATIENCE * (not isinstance(error, TimeUp)))
            raise
        finally:
            for hook in () if highs.is_abandoned else self._hooks:
                hook.unsubscribe(self._poll)
        self._ended.result()

    def _solve(self) -> None:
        if self._ended.set_running_or_notify_cancel():
            try:
                self._highs.run()
                highspy.Highs.resetGlobalScheduler(False)
                self._ended.set_result(None)
            except BaseException as error:
                self._ended.set_exception(error)

    def _listen(self, *hooks: Any) -> None:
        for hook in hooks:
            hook.subscribe(self._poll)
            self._hooks.append(hook)

    def _poll(self, event: Any) -> None:
        if self._cancelled:
            event.interrupt()

    def _stop(self, patience: float) -> None:
        """Ask HiGHS to stop. Presolve does not listen, and is then left to end by itself."""
        self._cancelled = self._highs.is_abandoned = True
        if not self._ended.cancel():
            # An LP calls these in every iteration, so they are not set before they are needed.
            self._listen(self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt)
            wait([self._ended], timeout=patience)
        self._highs.is_abandoned = not self._ended.done()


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
