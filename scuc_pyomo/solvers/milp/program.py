"""A mixed-integer linear program as arrays, and runs of HiGHS on it, cold or from a kept basis."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo import highs
from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.model.formulation import Formulation, RowSet
from scuc_pyomo.model.modes import MODE
from scuc_pyomo.tolerances import FEASIBILITY


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + offset` within the rows and the bounds."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    rows: RowSet
    offset: float = 0.0
    floors: Any = None
    """A sparse matrix for which the rows imply `x >= floors @ x`: each p_min times its `on`."""
    statuses: tuple[Ints, ...] = ()
    """The (unit, period) columns of `on`, for each case in the program."""
    modes: Bools | bool = False
    """Marks the binaries of lazy modes, which become `integer` with their rows."""

    @classmethod
    def of(cls, form: Formulation) -> Program:
        # Whole statuses make starts and stops whole, and HiGHS is faster for not knowing it.
        integer = np.zeros(form.width, dtype=bool)
        integer[form.on] = True
        program = cls(form.cost(), *form.bounds(), integer, form.stated_rows())
        return replace(program, statuses=(form.on,), modes=form.of_kind(MODE))

    def with_rows(self, rows: RowSet) -> Program:
        return replace(self, rows=RowSet.stacked([self.rows, rows], len(self.cost)))

    def with_lazy_rows(self, rows: RowSet) -> Program:
        used = np.bincount(rows.matrix.indices, minlength=len(self.cost)) > 0
        return replace(self.with_rows(rows), integer=self.integer | (self.modes & used))

    def fixed(self, columns: Ints, values: Any) -> Program:
        """Fix columns. A value outside its bounds makes the program infeasible."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = np.maximum(lower[columns], values)
        upper[columns] = np.minimum(upper[columns], values)
        return replace(self, lower=lower, upper=upper)

    def objective(self, x: Floats) -> float:
        return float((self.cost * x).sum() + self.offset)  # `@` would wake BLAS's threads

    def admits(self, x: Floats) -> bool:
        """Tell whether a point meets the rows and bounds, to within rounding."""
        matrix, lower, upper = self.rows
        activity, slack = matrix @ x, 10 * FEASIBILITY + 1e-9 * (abs(matrix) @ np.abs(x))
        inside = (activity >= lower - slack) & (activity <= upper + slack)
        return bool(inside.all() and (x <= self.upper + 10 * FEASIBILITY).all())


def output_floors(form: Formulation, where: Bools | bool = True) -> Any:
    """Return `Program.floors` for the (unit, period) entries in `where`."""
    p_min = form.case.units.p_min
    where = where & (p_min > 0) & form.case.units.committable[:, None]
    entries = p_min[where], (form.power[where], form.on[where])
    return sparse.csr_array(entries, shape=(form.width, form.width))


def program_to_solve(form: Formulation) -> Program:
    """Return a tight formulation's program, without the reserve that nothing asks for."""
    program, case = replace(Program.of(form), floors=output_floors(form)), form.case
    return (
        program
        if case._counts_on_reserve
        else program.fixed(form.reserve[:, case.reserve <= 0], 0.0)
    )


class AboveMinimum:
    """The same program with the output above p_min as its column, in place of the output.

    The row `power >= p_min * on` becomes a bound, which the simplex method gets for free.
    """

    def __init__(self, program: Program) -> None:
        width = len(program.cost)
        floors = sparse.csr_array((width, width)) if program.floors is None else program.floors
        self._floors, self._basis = floors, sparse.eye_array(width, format="csr") + floors
        self.program = (
            program
            if not floors.nnz
            else replace(
                program,
                cost=self._basis.T @ program.cost,
                upper=program.upper - floors.sum(axis=1),
                rows=self.rows(program.rows),
                floors=None,
            )
        )

    def rows(self, rows: RowSet) -> RowSet:
        return rows._replace(matrix=rows.matrix @ self._basis) if self._floors.nnz else rows

    def to_solver(self, x: Floats) -> Floats:
        return x - self._floors @ x

    def from_solver(self, x: Any) -> Floats:
        return self._basis @ np.asarray(x)


_STARTED_OPTIONS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
}
"""A run that has a good schedule spends its time better on the bound."""

NEIGHBOURHOOD_OPTIONS: dict[str, Any] = {"mip_max_nodes": 1}
"""The options for the small MILP near the relaxation."""

_SECONDS_BETWEEN_BOUNDS = 0.25

ROUND_SHARE = 0.9
"""Of the time left, for a round whose solution may need more work."""


@dataclass(frozen=True)
class Round:
    """What one MILP run is asked for, and where it reports on its way."""

    gap: float
    deadline: float
    threads: int
    start: Floats | None
    on_solution: Callable[[Floats], None]
    on_bound: Callable[[float], None]
    is_done: Callable[[], bool]
    solver_options: Mapping[str, Any] = field(default_factory=dict)


class RoundResult(NamedTuple):
    outcome: highs.Outcome
    x: Floats | None = None
    bound: float = -np.inf


def highs_model(program: Program, integer: Any, **options: Any) -> Any:
    vectors = program.cost, program.lower, program.upper
    return highs.make_model(
        *vectors, *program.rows, integer=integer, offset=program.offset, **options
    )


def highs_round(program: Program, task: Round) -> RoundResult:
    view = AboveMinimum(program)
    model = highs_model(view.program, program.integer, threads=task.threads)
    options = {"mip_rel_gap": task.gap, **({} if task.start is None else _STARTED_OPTIONS)}
    highs.set_options(model, **{**options, **task.solver_options})
    if task.start is not None:
        columns = np.arange(len(task.start), dtype=np.int32)
        model.setSolution(len(columns), columns, view.to_solver(task.start))
    watcher = _Watcher(model, view, task)
    try:
        outcome = highs.run_confirmed(model, task.deadline)
    finally:
        watcher.close()
    if watcher.error is not None:
        raise watcher.error
    x = view.from_solver(highs.column_values(model)) if highs.has_solution(model) else None
    info = model.getInfo()
    if not program.integer.any():
        solved = outcome == "optimal"
        return RoundResult(outcome, x, info.objective_function_value if solved else -np.inf)
    proved = outcome in ("optimal", "stopped") and info.valid and info.mip_node_count >= 0
    return RoundResult(outcome, x, info.mip_dual_bound if proved else -np.inf)


class _Watcher:
    """Passes solutions and bounds on as HiGHS finds them, and stops it when the task is done.

    HiGHS swallows an exception from a callback, so `error` keeps it for the caller.
    """

    def __init__(self, model: Any, view: AboveMinimum, task: Round) -> None:
        self.error: BaseException | None = None
        self._view, self._task, self._due = view, task, 0.0
        self._open, self._turn = True, threading.Lock()
        model.cbMipInterrupt.subscribe(self._on_poll)
        model.cbMipImprovingSolution.subscribe(self._on_solution)

    def close(self) -> None:
        """Pass nothing more on: a run that was abandoned may still call."""
        with self._turn:
            self._open = False

    def _on_poll(self, event: Any) -> None:
        bound = event.data_out.mip_dual_bound
        if time.monotonic() >= self._due and np.isfinite(bound):
            self._due = time.monotonic() + _SECONDS_BETWEEN_BOUNDS
            self._pass_on(self._task.on_bound, bound)
        if self.error is not None or self._task.is_done():
            event.interrupt()

    def _on_solution(self, event: Any) -> None:
        self._pass_on(self._task.on_solution, self._view.from_solver(event.data_out.mip_solution))

    def _pass_on(self, receiver: Callable[[Any], None], value: Any) -> None:
        try:
            with self._turn:
                if self._open:
                    receiver(value)
        except BaseException as error:
            self.error = self.error or error


class WarmProgram:
    """Where only costs, bounds and lazy rows differ from the last one's, it changes just those."""

    def __init__(self) -> None:
        self._highs: Any = None
        self._last: Program | None = None
        self._lazy: list[bytes] = []
        self._free: dict[bytes, int] = {}

    @property
    def is_warm(self) -> bool:
        return self._last is not None

    def load(self, program: Program, stated: int, threads: int) -> Any:
        """Return HiGHS with this program. Its rows after the first `stated` are lazy ones."""
        own, lazy = (
            RowSet._make(x[part] for x in program.rows) for part in np.s_[:stated, stated:]
        )
        now, last, self._last = replace(program, rows=own), self._last, None
        # Rows that are no longer asked for stay in, without bounds, until they are too many.
        crowded = len(self._lazy) > 2 * len(lazy.lower) + stated
        last = None if last is None or self._highs.is_abandoned else last
        if last is None or crowded or not _same_terms(last.rows.matrix, own.matrix):
            self._highs, self._lazy, self._free = highs_model(now, False), [], {}
        else:
            self._change(last, now)
        highs.set_options(self._highs, threads=int(threads))
        self.add_rows(lazy)
        self._last = now  # An interrupt before this leaves nothing half changed to build on.
        return self._highs

    def add_rows(self, rows: RowSet) -> None:
        matrix, ends = rows.matrix, rows.matrix.indptr.tolist()
        spans = (slice(*pair) for pair in pairwise(ends))
        keys = [matrix.indices[s].astype(int).tobytes() + matrix.data[s].tobytes() for s in spans]
        # Rows with the same terms may have other sides, so each place serves once.
        at = np.array([self._free.pop(key, -1) for key in keys], dtype=np.int32)
        known = at >= 0
        self._highs.changeRowsBounds(known.sum(), at[known], rows.lower[known], rows.upper[known])
        highs.add_rows(self._highs, *(part[np.flatnonzero(~known)] for part in rows))
        self._lazy += [keys[k] for k in np.flatnonzero(~known)]

    def _change(self, last: Program, now: Program) -> None:
        model, stated = self._highs, len(now.rows.lower)
        at = _where(last.cost != now.cost)
        model.changeColsCost(len(at), at, now.cost[at])
        model.changeObjectiveOffset(now.offset)
        at = _where((last.lower != now.lower) | (last.upper != now.upper))
        model.changeColsBounds(len(at), at, now.lower[at], now.upper[at])
        at = _where((last.rows.lower != now.rows.lower) | (last.rows.upper != now.rows.upper))
        model.changeRowsBounds(len(at), at, now.rows.lower[at], now.rows.upper[at])
        at, free = (
            stated + np.arange(len(self._lazy), dtype=np.int32),
            np.full(len(self._lazy), np.inf),
        )
        model.changeRowsBounds(len(at), at, -free, free)
        self._free = dict(zip(self._lazy, at.tolist(), strict=True))


def _where(mask: Any) -> Any:
    return np.flatnonzero(mask).astype(np.int32)


def _same_terms(one: Any, other: Any) -> bool:
    parts = "shape", "indptr", "indices", "data"
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in parts)
