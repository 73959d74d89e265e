"""Solve a case from its arrays, without building Pyomo objects."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scuc_pyomo._arrays import Bools, Floats
from scuc_pyomo._errors import InputWarning
from scuc_pyomo.blocks._formulation import ABSENT, Formulation
from scuc_pyomo.case import Case
from scuc_pyomo.solvers._dispatch import Dispatcher
from scuc_pyomo.solvers._dispatch._hard_limits import hard_limits, with_slack_units
from scuc_pyomo.solvers._milp._compact import compact_program
from scuc_pyomo.solvers._milp._lazy import lazy_rows
from scuc_pyomo.solvers._milp._program import RowSet
from scuc_pyomo.solvers._milp._search import Search
from scuc_pyomo.solvers._options import SolveOptions
from scuc_pyomo.solvers._solution import Solution, concluded, make_solution


def solve_milp(
    case: Case,
    options: SolveOptions,
    warm_start: Bools | None = None,
    *,
    explain: bool = True,
    node_limit: int | None = None,
    head_start: Solution | None = None,
) -> Solution:
    """Return the best secure schedule found. With `explain`, an infeasible case gets reasons.

    `node_limit` ends the search when a run of HiGHS has used that many nodes. `head_start` is
    another method's result, whose schedule, bound and history the search carries on.
    """
    limited = node_limit is not None and options.solver == "highs"
    limits = {"mip_max_nodes": node_limit} if limited else {}
    solution = earlier = head_start or Solution(case, "unknown")
    search, bound = None, -np.inf if earlier.bound is None else earlier.bound
    # Each step leaves its result in `solution`, so Ctrl-C can end the work anywhere.
    with suppress(KeyboardInterrupt):
        dispatcher = Dispatcher(case)
        form, program = compact_program(case, options.gap)
        search = Search(program, lazy_rows(form, case), _for_search(options), limits)
        search.bound = bound
        start = None if earlier._operation is None else (form.on, earlier._operation.on)
        if warm_start is not None:
            given = dispatcher.solve(warm_start, deadline=options.deadline, explain=explain)
            if given.feasible:
                solution, start = given, (form.on, warm_start)
            elif explain and given.reasons:
                message = f"warm_start is infeasible, so it is not used: {given.reasons[0]}"
                warnings.warn(message, InputWarning, stacklevel=3)
        search.run(start)
        while search.best is not None:
            on, before = search.best[form.on] > 0.5, solution
            solution = _better(solution, _as_solution(case, form, search.best))
            priced = dispatcher.solve(on, deadline=options.deadline, explain=explain)
            if priced.status != "infeasible":
                solution = _better(solution, priced)
                break
            # A status that is whole only within the solver's tolerance has hidden a tiny miss.
            solution = before
            if not explain:
                break
            search.run_without(_escapes(case, form, on))
        if search.outcome == "infeasible" and not solution.feasible:
            from scuc_pyomo.solvers._diagnosis import diagnose

            solution = Solution(case, "infeasible")
            if explain:
                solution = replace(solution, reasons=diagnose(case, options.deadline))
    return concluded(
        solution,
        bound=None if solution.status == "infeasible" else search.bound if search else bound,
        gap=options.gap,
        history=(*earlier._history, *(search.history if search else ())),
        seconds=options.seconds,
    )


def _escapes(case: Case, form: Formulation, on: Bools) -> RowSet:
    """Return rows that a rejected schedule breaks by 1, and that every feasible one meets."""
    from scuc_pyomo.solvers._repair._cut_pool import CutPool

    pool = CutPool(hard_limits(case))
    pool.check(extended := with_slack_units(pool.case, on))
    matrix, lower = pool.escapes(extended)
    columns = np.stack([form.on, form.start, form.stop], axis=1).ravel()
    own, slack = matrix[:, : len(columns)], matrix[:, len(columns) :]
    lower -= slack @ np.resize(np.repeat([1.0, 0.0, 0.0], case.periods), slack.shape[1])
    return RowSet(own, lower, np.full(len(lower), np.inf)).placed(columns, form.width)


def _for_search(options: SolveOptions) -> SolveOptions:
    """Keep some time back for the prices: HiGHS can run a second or two past its limit."""
    if options.time_limit is None or np.isinf(options.time_limit):
        return options
    left = options.remaining
    kept = max(0.03 * left, min(0.15 * left, 2.0))
    return replace(options, time_limit=options.seconds + left - kept)


def _as_solution(case: Case, form: Formulation, x: Floats) -> Solution:
    on = x[form.on] > 0.5
    unserved, surplus = (
        np.where(at == ABSENT, 0.0, x[at].clip(0)) for at in (form.unserved, form.surplus)
    )
    power, reserve = on * x[form.power], on * x[form.reserve]
    return make_solution(case, on, power, reserve, unserved=unserved, surplus=surplus)


def _better(old: Solution, new: Solution) -> Solution:
    """Return the cheaper solution. Where rounding alone parts them, prefer the one with prices."""
    if old.cost is None or new.cost is None:
        return new if new.feasible or (not (old.feasible or old.reasons) and new.reasons) else old
    rounding = 1e-7 * max(abs(old.cost), 1.0)
    return min(new, old, key=lambda one: (one.cost or 0.0) + rounding * (one._duals is None))
