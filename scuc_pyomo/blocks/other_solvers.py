"""One run of any other Pyomo MILP solver on a program."""

import logging
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import legacy_termination_condition_map
from pyomo.core.expr import LinearExpression
from pyomo.opt.solver import SystemCallSolver
from scipy import sparse

from scuc_pyomo import highs
from scuc_pyomo.blocks.hooks import linear_terms
from scuc_pyomo.errors import InputError
from scuc_pyomo.highs import Outcome, seconds_until
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.solvers.milp.program import AboveMinimum, Program, Round, RoundResult, highs_round


class _Dialect(NamedTuple):
    """Pyomo's older interfaces leave a solver's options and its bound in its own words."""

    gap: str
    seconds: str
    threads: str | None = None
    bound: str | None = None
    """Finds the bounds in the log, of which the last is the best."""
    at_gap: str = ""
    """Finds in the log that the solver stopped at its gap."""


_NUMBER = r"([-+]?\d[\d.]*(?:e[-+]?\d+)?)"
_DIALECTS = {
    "baron": _Dialect("EpsR", "MaxTime"),
    "cbc": _Dialect(
        "ratio", "sec", "threads", f"Lower bound: +{_NUMBER}", "as integer gap|within gap"
    ),
    "cplex": _Dialect("mip_tolerances_mipgap", "timelimit", "threads"),
    "cuopt": _Dialect("mip_relative_gap", "time_limit"),
    "glpk": _Dialect("mipgap", "tmlim", None, f" >= +{_NUMBER}", "MIP GAP TOLERANCE REACHED"),
    "gurobi": _Dialect("MIPGap", "TimeLimit", "Threads"),
    "highs": _Dialect("mip_rel_gap", "time_limit"),  # it fails if a process changes its threads
    "knitro": _Dialect("mip_opt_gap_rel", "maxtime"),
    "mosek": _Dialect("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time", "iparam.num_threads"),
    "sas": _Dialect("relobjgap", "maxtime"),
    "scip": _Dialect(
        "limits/gap", "limits/time", None, f"Dual Bound +: {_NUMBER}", "gap limit reached"
    ),
    "xpress": _Dialect("miprelstop", "maxtime", "threads"),
}
_Ended = pyo.TerminationCondition
_OUTCOMES: dict[Any, Outcome] = {
    _Ended.optimal: "optimal",
    _Ended.infeasible: "infeasible",
    _Ended.maxTimeLimit: "stopped",
    _Ended.maxIterations: "stopped",
    _Ended.maxEvaluations: "stopped",
    _Ended.intermediateNonInteger: "stopped",
    _Ended.other: "stopped",
    _Ended.feasible: "stopped",
    _Ended.userInterrupt: "stopped",
}
_NO_SOLUTION = _Ended.infeasible, _Ended.intermediateNonInteger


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
            named_round(name)(
                trivial,
                Round(
                    gap=0.0,
                    deadline=np.inf,
                    threads=1,
                    start=None,
                    on_solution=ignore,
                    on_bound=ignore,
                    is_done=bool,
                    solver_options=options,
                ),
            )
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
    if ended in (_Ended.infeasibleOrUnbounded, _Ended.unbounded):
        # Some solvers speak only of the relaxation. Without a cost, a program cannot be unbounded.
        outcome: Outcome = "infeasible"
        if program.cost.any():
            outcome = _run(solve, replace(program, cost=0 * program.cost), task).outcome
        return RoundResult("unbounded" if outcome == "optimal" else outcome)
    outcome = _OUTCOMES.get(ended, "failed")
    if outcome == "infeasible" and not seconds_until(task.deadline):
        return RoundResult("stopped")  # CBC says so when its time ends in preprocessing.
    x = view.from_solver([one.value for one in model.x.values()]) if loaded else None
    if x is not None and not program.admits(x):
        # CBC writes only eight digits, so the continuous values are worked out anew.
        whole = np.flatnonzero(program.integer)
        linear = replace(program.fixed(whole, x[whole].round()), integer=0 * program.integer > 0)
        x = highs_round(linear, replace(task, deadline=np.inf, start=None, solver_options={})).x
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
    dialect = next((entry for part, entry in _DIALECTS.items() if part in name), None)
    options: dict[Any, Any] = {"timeMode": "elapsed"} if "cbc" in name else {}
    arguments: dict[str, Any] = {}
    if dialect is None:
        arguments["timelimit"] = seconds
    else:
        wanted = {dialect.gap: task.gap, dialect.seconds: seconds, dialect.threads: task.threads}
        options |= {key: value for key, value in wanted.items() if key and value is not None}
    options |= task.solver_options
    if task.start is not None and getattr(solver, "warm_start_capable", bool)():
        arguments["warmstart"] = True
    if hasattr(solver, "set_instance"):
        solver.set_instance(model)
    with TemporaryDirectory() as folder, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        logfile = Path(folder, "solver.log")
        if has_log := isinstance(solver, SystemCallSolver):
            arguments["logfile"] = str(logfile)
        results = solver.solve(model, load_solutions=False, options=options, **arguments)
        log = logfile.read_text(errors="replace") if has_log else ""
        ended = results.solver.termination_condition
        has_values = len(results.solution) > 0 and len(results.solution(0).variable) > 0
        if loaded := has_values and ended in _OUTCOMES and ended not in _NO_SOLUTION:
            model.solutions.load_from(results)
    for option in task.solver_options:  # SCIP and CBC only say so, and go on.
        if f"unknown parameter <{option}>" in log or f"No match for {option} " in log:
            raise InputError(f"it has no option {option!r}")
    if "infeasible or unbounded" in log:  # Pyomo reads SCIP's words as infeasible.
        return _Ended.infeasibleOrUnbounded, False, None
    if dialect is None:  # Its own gap is unknown, so it has proved nothing.
        return _Ended.feasible if ended == _Ended.optimal else ended, loaded, None
    cost = pyo.value(model.objective) if loaded else None
    ended, bound = _proved(dialect, log, ended, cost, float(options[dialect.gap]))
    return ended, loaded, bound


def _proved(dialect: _Dialect, log: str, ended: Any, cost: Any, gap: float) -> tuple[Any, Any]:
    """Return how a run ended, and its bound. Pyomo's results may give the cost as the bound."""
    bounds = []
    if dialect.bound and log:
        bounds = re.findall(dialect.bound, log)
        if cost is not None and re.search(dialect.at_gap, log):
            ended = _Ended.optimal
        elif ended == _Ended.optimal:
            return ended, cost
    if bounds:
        return ended, float(bounds[-1])
    return ended, cost - gap * abs(cost) if ended == _Ended.optimal and cost is not None else None


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e20
