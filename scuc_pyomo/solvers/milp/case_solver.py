"""Solve a case from its arrays, without building Pyomo objects."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputWarning
from scuc_pyomo.model.formulation import Formulation, RowSet
from scuc_pyomo.model.tightening import tight_formulation
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.solution import Solution, checked, concluded
from scuc_pyomo.solvers.diagnosis import diagnose
from scuc_pyomo.solvers.dispatch import Dispatcher
from scuc_pyomo.solvers.milp.fixing import SwitchBounds
from scuc_pyomo.solvers.milp.lazy import lazy_rows
from scuc_pyomo.solvers.milp.program import program_to_solve
from scuc_pyomo.solvers.milp.search import Search
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.repair.switching import CutPool, cut_columns

if TYPE_CHECKING:
    from scuc_pyomo.solvers.local_search.search import LocalSearch


def solve_milp(
    case: Case,
    options: SolveOptions,
    warm_start: Bools | None = None,
    *,
    head_start: Solution | None = None,
    switch_bounds: Callable[[], SwitchBounds] | None = None,
    local: "LocalSearch | None" = None,
) -> Solution:
    """Return the best secure schedule found, or the reasons why there is none.

    It carries on the schedule, bound and history of `head_start`, another method's result.
    """
    solution = earlier = head_start or Solution(case, "unknown")
    search, bound = None, -np.inf if earlier.bound is None else earlier.bound
    # Each step leaves its result in `solution`, so Ctrl-C or the clock can end the work anywhere.
    with options.until_stopped():
        dispatcher = Dispatcher(case, search_gap=options.gap)
        form = tight_formulation(case, options.gap)
        program, shorter = program_to_solve(form), options.with_time_to_finish()
        search = Search(program, lazy_rows(form), shorter, local=local)
        search.bound, search.switch_bounds = bound, switch_bounds
        start = None if earlier._operation is None else (form.on, earlier._operation.on)
        if warm_start is not None:
            given = dispatcher.solve(warm_start, deadline=options.deadline)
            if given.feasible:
                solution, start = given, (form.on, warm_start)
            elif given.reasons:
                message = f"warm_start is infeasible, so it is not used: {given.reasons[0]}"
                warnings.warn(message, InputWarning, stacklevel=4)
        search.run(start)
        while search.best is not None:
            on, before = search.best[form.on] > 0.5, solution
            solution = _better(solution, _as_solution(form, search.best))
            known = form, search.best
            priced = dispatcher.solve(on, deadline=options.deadline, known=known)
            if priced.status != "infeasible":
                solution = _better(solution, priced)
                break
            # A status that is whole only within the solver's tolerance has hidden a tiny miss.
            solution = before
            search.run_without(_escapes(form, on))
        if search.outcome == "infeasible" and not solution.feasible:
            solution = Solution(case, "infeasible")
            solution = replace(solution, reasons=diagnose(case, options.deadline))
    return concluded(
        solution,
        bound=search.bound if search else bound,
        gap=options.gap,
        history=(*earlier._history, *(search.history if search else ())),
        seconds=options.seconds,
    )


def _escapes(form: Formulation, on: Bools) -> RowSet:
    pool = CutPool(form.case)
    pool.check(on)
    return pool.escapes(on).placed(cut_columns(form), form.width)


def _as_solution(form: Formulation, x: Floats) -> Solution:
    on, outputs = x[form.on] > 0.5, form.outputs(np.clip(x, *form.bounds()))
    outputs |= {name: on * outputs[name] for name in ("power", "reserve")}
    return checked(Operation.of(form.case, on, **outputs))


def _better(old: Solution, new: Solution) -> Solution:
    """Return the cheaper solution. Where rounding alone parts them, prefer the one with prices."""
    if old.cost is None or new.cost is None:
        return new if new.feasible or (not (old.feasible or old.reasons) and new.reasons) else old
    rounding = 1e-7 * max(abs(old.cost), 1.0)
    return min(new, old, key=lambda one: (one.cost or 0.0) + rounding * (one._duals is None))
