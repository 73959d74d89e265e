"""One run of HiGHS on a program."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo import highs
from scuc_pyomo.arrays import Floats
from scuc_pyomo.solvers.milp.program import AboveMinimum, Program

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
