"""One run of any other Pyomo MILP solver on a program."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import legacy_termination_condition_map
from pyomo.core.expr import LinearExpression
from scipy import sparse

from scuc_pyomo import highs
from scuc_pyomo.blocks.hooks import linear_terms
from scuc_pyomo.errors import InputError
from scuc_pyomo.highs import Outcome, seconds_until
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.solvers.milp.program import AboveMinimum, Program
from scuc_pyomo.solvers.milp.rounds import Round, RoundResult

# Pyomo's older interfaces pass options on by the solver's own names: gap, seconds and threads.
_OPTION_NAMES = {
    "cbc": ("ratio", "sec", "threads"),
    "cplex": ("mip_tolerances_mipgap", "timelimit", "threads"),
    "glpk": ("mipgap", "tmlim", None),
    "gurobi": ("MIPGap", "TimeLimit", "Threads"),
    "highs": ("mip_rel_gap", "time_limit", None),  # it fails if a process changes its threads
    "scip": ("limits/gap", "limits/time", None),
    "xpress": ("miprelstop", "maxtime", "threads"),
}
_Ended = pyo.TerminationCondition
_OUTCOMES: dict[Any, Outcome] = {
    _Ended.optimal: "optimal",
    _Ended.infeasible: "infeasible",
    _Ended.unbounded: "unbounded",
    _Ended.maxTimeLimit: "stopped",
    _Ended.maxIterations: "stopped",
    _Ended.feasible: "stopped",
    _Ended.userInterrupt: "stopped",
}


def named_round(name: str) -> Callable[[Program, Round], RoundResult]:
    """Return the function that runs a solver, after making sure that there is one."""
    if name == "scuc":
        raise InputError("solver must name the MILP solver that does the work, such as 'highs'")
    if name not in pyo.SolverFactory and name not in SolverFactory:
        raise InputError(f"solver: Pyomo knows no solver named {name!r}")
    modern = name in SolverFactory
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        solver = SolverFactory(name) if modern else pyo.SolverFactory(name)
        available = solver.available() if modern else solver.available(exception_flag=False)
    if not available:
        raise InputError(f"solver: {name!r} is not installed, or has no licence")
    if modern and "rel_gap" not in solver.config:
        raise InputError(f"solver: {name!r} does not solve mixed-integer programs")
    return partial(_run, partial(_solve_modern if modern else _solve_legacy, name))


def check_solver_options(name: str, options: Mapping[str, Any]) -> None:
    """Refuse an unknown option now: the search may never come to a round."""
    if options and "highs" in name:
        highs.set_options(highs.make_model([], [], []), **options)
    elif options:
        one, ignore = np.ones(1), lambda _: None
        trivial = Program(one, 0 * one, one, one > 0, RowSet(sparse.csr_array([one]), one, one))
        try:
            named_round(name)(trivial, Round(0.0, np.inf, 1, None, ignore, ignore, bool, options))
        except Exception as error:
            raise InputError(f"solver {name!r} refused {dict(options)}: {error}") from None


def _run(solve: Any, program: Program, task: Round) -> RoundResult:
    view = AboveMinimum(program)
    matrix, lower, upper = view.program.rows
    empty = np.diff(matrix.indptr) == 0
    if (program.lower > program.upper).any() or ((lower > 0) | (upper < 0))[empty].any():
        return RoundResult("infeasible")
    model = _as_model(view.program)
    # A solver leaves alone the variables that it never saw.
    start = np.zeros(len(program.cost)) if task.start is None else view.to_solver(task.start)
    start = np.clip(start, view.program.lower, view.program.upper)
    model.x.set_values(dict(enumerate(start.tolist())), skip_validation=True)
    ended, loaded, bound = solve(model, task)
    x = view.from_solver([one.value for one in model.x.values()]) if loaded else None
    outcome = _OUTCOMES.get(ended, "failed")
    if ended == _Ended.infeasibleOrUnbounded:
        # Without a cost, a program cannot be unbounded.
        outcome = "infeasible"
        if program.cost.any():
            outcome = _run(solve, replace(program, cost=0 * program.cost), task).outcome
        return RoundResult("unbounded" if outcome == "optimal" else outcome)
    if outcome == "optimal" and x is not None and not _is_finite(bound):
        cost = program.objective(x)
        bound = cost - task.gap * abs(cost)
    return RoundResult(outcome, x, bound if _is_finite(bound) else -np.inf)


def _as_model(program: Program) -> Any:
    model = pyo.ConcreteModel()
    lower, upper = program.lower.tolist(), program.upper.tolist()
    model.x = pyo.Var(
        range(len(lower)),
        domain=lambda _, at: pyo.Integers if program.integer[at] else pyo.Reals,
        bounds=lambda _, at: (lower[at], upper[at]),
    )
    x = np.fromiter(model.x.values(), object)
    matrix, least, most = program.rows
    terms, ends = linear_terms(matrix.data, x[matrix.indices]), matrix.indptr.tolist()
    model.rows = pyo.ConstraintList()
    for first, last, low, high in zip(ends, ends[1:], least.tolist(), most.tolist(), strict=False):
        if first < last:
            body = LinearExpression(terms[first:last])
            model.rows.add(body == low if low == high else (low, body, high))
    priced = program.cost != 0
    cost = LinearExpression([program.offset, *linear_terms(program.cost[priced], x[priced])])
    model.objective = pyo.Objective(expr=cost)
    return model


def _solve_modern(name: str, model: Any, task: Round) -> tuple[Any, bool, Any]:
    solver = SolverFactory(name)
    options = {"rel_gap": task.gap, "threads": task.threads}
    if math.isfinite(task.deadline):
        options["time_limit"] = seconds_until(task.deadline)
    if "warmstart_discrete_vars" in solver.config:
        options["warmstart_discrete_vars"] = task.start is not None
    results = solver.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options=dict(task.solver_options),
        **options,
    )
    if loaded := results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    ended = legacy_termination_condition_map[results.termination_condition]
    return ended, loaded, results.objective_bound


def _solve_legacy(name: str, model: Any, task: Round) -> tuple[Any, bool, Any]:
    solver = pyo.SolverFactory(name)
    seconds = None if math.isinf(task.deadline) else math.ceil(seconds_until(task.deadline)) or 1
    known = next((names for part, names in _OPTION_NAMES.items() if part in name), None)
    wanted = zip(known or (), (task.gap, seconds, task.threads), strict=False)
    options = {key: value for key, value in wanted if key and value is not None}
    arguments: dict[str, Any] = {} if known else {"timelimit": seconds}
    if task.start is not None and getattr(solver, "warm_start_capable", bool)():
        arguments["warmstart"] = True
    if hasattr(solver, "set_instance"):
        solver.set_instance(model)
    options.update(task.solver_options)
    results = solver.solve(model, load_solutions=False, options=options, **arguments)
    ended = results.solver.termination_condition
    if loaded := len(results.solution) > 0 and _OUTCOMES.get(ended) in ("optimal", "stopped"):
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            model.solutions.load_from(results)
    # These interfaces may report the cost itself as the bound, so trust only the gap asked for.
    return ended, loaded, None


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e20
