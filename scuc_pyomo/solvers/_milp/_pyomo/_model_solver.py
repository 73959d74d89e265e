"""The work of the `scuc` solver: filter, hand over, search and report in Pyomo's terms."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError

from scuc_pyomo._arrays import Floats
from scuc_pyomo._errors import InputError
from scuc_pyomo.prefilter._proofs import Reason
from scuc_pyomo.solvers._milp._pyomo._contents import Contents
from scuc_pyomo.solvers._milp._pyomo._filtering import fixed_commitment_reasons
from scuc_pyomo.solvers._milp._pyomo._handover import Handover
from scuc_pyomo.solvers._milp._search import Search, milp_solver
from scuc_pyomo.solvers._options import Progress, SolveOptions, finite_or_none

_ENDINGS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "stopped": TerminationCondition.iterationLimit,
    "failed": TerminationCondition.error,
    None: TerminationCondition.interrupted,
}


def solve_model(model: Any, config: Any) -> Results:
    """Solve a model as a configuration of the `scuc` solver says."""
    began = datetime.datetime.now(datetime.UTC)
    options, solver_options = _options(config)
    milp_solver(options.solver)
    results = Results()
    results.solution_loader = _NoSolution(model, "the 'scuc' solver found no solution")
    results.extra_info.reasons = ()
    try:
        with PauseGC():
            contents = Contents(model)
        if config.prefilter and (reasons := _rejections(contents)):
            results.termination_condition = TerminationCondition.provenInfeasible
            results.extra_info.reasons = reasons
        else:
            _search(model, contents, config, options, solver_options, results)
    except KeyboardInterrupt:
        results.termination_condition = TerminationCondition.interrupted
    results.timing_info.start_timestamp = began
    results.timing_info.wall_time = options.seconds
    optimal = results.solution_status == SolutionStatus.optimal
    if config.raise_exception_on_nonoptimal_result and not optimal:
        raise NoOptimalSolutionError
    if config.load_solutions and results.incumbent_objective is not None:
        results.solution_loader.load_solution()
    return results


def _options(config: Any) -> tuple[SolveOptions, dict[str, Any]]:
    """Read the configuration. HiGHS's own names for the whole call's limits are understood too."""
    if config.abs_gap is not None:
        raise InputError("abs_gap is not an option of the 'scuc' solver; give rel_gap")
    passed = config.solver_options.value()
    given = {
        "gap": passed.pop("mip_rel_gap", config.rel_gap),
        "time_limit": passed.pop("time_limit", config.time_limit),
        "threads": passed.pop("threads", config.threads),
    }

    def progress(step: Progress) -> None:
        for stream in config.tee:
            gap = "-" if step.gap is None else f"{step.gap:.4%}"
            stream.write(f"{step.seconds:8.1f} s  {step.stage:<10}  gap {gap}\n")
        if config.progress is not None:
            config.progress(step)

    set_by_user = {name: value for name, value in given.items() if value is not None}
    options = SolveOptions(solver=config.solver, progress=config.progress, **set_by_user)
    return replace(options, progress=progress), passed


def _rejections(contents: Contents) -> tuple[Reason, ...]:
    several = len(contents.blocks) > 1
    return tuple(
        replace(reason, message=f"{block.name}: {reason}") if several else reason
        for block, intact in contents.blocks.items()
        for reason in fixed_commitment_reasons(block, intact)
    )


def _search(
    model: Any,
    contents: Contents,
    config: Any,
    options: SolveOptions,
    solver_options: Mapping[str, Any],
    results: Results,
) -> None:
    with PauseGC():
        handover = Handover(contents, options.gap)
    if not handover.variables:
        raise InputError("the model has no variables to solve for")
    search = Search(handover.program, handover.lazy, options, solver_options)
    search.run(handover.held_integers() if config.warmstart_discrete_vars else None)
    results.termination_condition = _ENDINGS[search.outcome]
    if search.outcome == "stopped" and options.time_limit is not None:
        results.termination_condition = TerminationCondition.maxTimeLimit
    results.objective_bound = finite_or_none(handover.sense * min(search.bound, search.cost))
    if search.best is not None:
        optimal = search.outcome == "optimal"
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        results.incumbent_objective = handover.sense * search.cost
        results.solution_loader = _Solution(model, ComponentMap(handover.values(search.best)))


class _NoSolution(NoSolutionSolutionLoader):
    def load_import_suffixes(self) -> None:
        """Clear the suffixes. Pyomo's older interface asks for this even without a solution."""
        self._collect_and_clear_import_suffixes()


class _Solution(SolutionLoader):
    """Duals come from the model's own rows with the integers fixed, solved when first asked for."""

    def __init__(self, model: Any, values: Any) -> None:
        self._pyomo_model, self._values = model, values

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        wanted = self._values if vars_to_load is None else vars_to_load
        free = (one for one in wanted if one in self._values and not one.fixed)
        return ComponentMap((one, self._values[one]) for one in free)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        handover, duals, _ = self._prices
        found = dict(zip(handover.read, duals.tolist(), strict=False))
        return found if cons_to_load is None else {one: found.get(one, 0.0) for one in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        handover, _, reduced = self._prices
        found = ComponentMap(zip(handover.variables, reduced.tolist(), strict=True))
        if vars_to_load is None:
            return found
        return ComponentMap((one, found.get(one, 0.0)) for one in vars_to_load)

    @cached_property
    def _prices(self) -> tuple[Handover, Floats, Floats]:
        handover = Handover(Contents(self._pyomo_model), 0.0, compact=False)
        integers = np.flatnonzero(handover.program.integer)
        values = [self._values.get(handover.variables[at], 0.0) for at in integers.tolist()]
        search = Search(handover.program, handover.lazy, SolveOptions(gap=0.0))
        result, highs = search.relax(handover.program.fixed(integers, values))
        if result.outcome != "optimal":
            raise NoDualsError
        solution = highs.getSolution()
        duals = (handover.sense * np.array(part) for part in (solution.row_dual, solution.col_dual))
        return handover, next(duals), next(duals)
