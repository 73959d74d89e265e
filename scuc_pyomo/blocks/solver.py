"""The work of the `scuc` solver: filter, hand over, search and report in Pyomo's terms."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.gc_manager import PauseGC
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError

from scuc_pyomo.arrays import Floats
from scuc_pyomo.blocks.filtering import fixed_commitment_reasons
from scuc_pyomo.blocks.handover import Handover, ModelContents
from scuc_pyomo.blocks.head_start import head_start_for, local_search_in, stand_ins_for
from scuc_pyomo.blocks.hooks import load_values, survey, variable_of
from scuc_pyomo.blocks.other_solvers import check_solver_options, named_round
from scuc_pyomo.blocks.parts import Memory
from scuc_pyomo.blocks.solution import duals_at
from scuc_pyomo.errors import InputError
from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.results.progress import Progress, finite_or_none
from scuc_pyomo.solvers.milp.search import Search
from scuc_pyomo.solvers.options import SolveOptions

_ENDINGS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "stopped": TerminationCondition.iterationLimit,
    "failed": TerminationCondition.error,
    None: TerminationCondition.interrupted,
}
_SETTINGS = ("rel_gap", "abs_gap", "time_limit", "threads", "solver", "prefilter", "progress")
_OWN_OPTIONS = {name: name for name in (*_SETTINGS, "warmstart_discrete_vars")}
_OWN_OPTIONS |= {"mip_rel_gap": "rel_gap", "warmstart": "warmstart_discrete_vars"}


def solve_model(model: Any, config: Any, memory: Memory) -> Results:
    """Solve a model as a configuration of the `scuc` solver says."""
    began = datetime.datetime.now(datetime.UTC)
    config = _with_own_options(config)
    options, solver_options = _options(config)
    timer = config.timer or HierarchicalTimer()
    results = Results()
    results.solution_loader = _EmptyLoader(model, "the 'scuc' solver found no solution")
    results.extra_info.reasons = ()
    results.termination_condition = TerminationCondition.maxTimeLimit  # unless it ends in time
    with options.until_stopped():
        with PauseGC(), _timed(timer, "read"):
            contents = ModelContents(model)
        # For the last solve's commitment, the warm program answers before a filter is set up.
        held = _least_statuses(contents)
        lp_first = config.prefilter and memory.program.is_warm and held == memory.held
        with _timed(timer, "prefilter"):
            reasons = _rejections(contents) if config.prefilter and not lp_first else ()
        if reasons:
            results.termination_condition = TerminationCondition.provenInfeasible
            results.extra_info.reasons = reasons
        else:
            with _timed(timer, "search"):
                _search(model, contents, config, options, solver_options, results, memory)
            memory.held = held
            if lp_first and results.termination_condition == TerminationCondition.provenInfeasible:
                results.extra_info.reasons = _rejections(contents) or results.extra_info.reasons
    if options.interruptions and results.incumbent_objective is None:
        results.termination_condition = TerminationCondition.interrupted
    results.timing_info.start_timestamp = began
    results.timing_info.wall_time, results.timing_info.timer = options.seconds, timer
    results.solver_config = config
    optimal = results.solution_status == SolutionStatus.optimal
    if config.raise_exception_on_nonoptimal_result and not optimal:
        raise NoOptimalSolutionError
    if config.load_solutions and results.incumbent_objective is not None:
        results.solution_loader.load_solution()
    return results


@contextmanager
def _timed(timer: Any, stage: str) -> Iterator[None]:
    timer.start(stage)
    try:
        yield
    finally:
        timer.stop(stage)


def _with_own_options(config: Any) -> Any:
    """Take this solver's options, and HiGHS's names for them, out of `solver_options`."""
    config = config(preserve_implicit=True)
    for name in list(config.solver_options):
        if defaults := _OWN_OPTIONS.get(name):
            try:
                config[defaults] = config.solver_options[name]
            except ValueError as error:
                raise InputError(f"scuc: {name}: {' '.join(str(error).split())}") from None
            del config.solver_options[name]
    return config


def _options(config: Any) -> tuple[SolveOptions, dict[str, Any]]:
    """Read the configuration, and refuse what the MILP solver would before any work is done."""
    if config.abs_gap is not None:
        raise InputError("abs_gap is not an option of the 'scuc' solver; give rel_gap")
    passed = config.solver_options.value()
    given = {"gap": config.rel_gap, "time_limit": config.time_limit, "threads": config.threads}

    def progress(step: Progress) -> None:
        for stream in config.tee:
            gap = "-" if step.gap is None else f"{step.gap:.4%}"
            stream.write(f"{step.seconds:8.1f} s  {step.stage:<10}  gap {gap}\n")
        if config.progress is not None:
            config.progress(step)

    set_by_user = {name: value for name, value in given.items() if value is not None}
    options = SolveOptions(solver=config.solver, progress=config.progress, **set_by_user)
    run_milp = None if options.solver == "highs" else named_round(options.solver)
    check_solver_options(options.solver, passed)
    return replace(options, progress=progress, run_milp=run_milp), passed


def _least_statuses(contents: ModelContents) -> list[bytes]:
    statuses = (variable_of(block, "on") for block in contents.blocks)
    return [survey(on)[0].tobytes() for on in statuses if on is not None]


def _rejections(contents: ModelContents) -> tuple[Reason, ...]:
    several = len(contents.blocks) > 1
    return tuple(
        replace(reason, message=f"{block.name}: {reason}") if several else reason
        for block, intact in contents.blocks.items()
        for reason in fixed_commitment_reasons(block, intact)
    )


def _search(
    model: Any,
    contents: ModelContents,
    config: Any,
    options: SolveOptions,
    solver_options: Mapping[str, Any],
    results: Results,
    memory: Memory,
) -> None:
    with PauseGC():
        relaxed = str(solver_options.get("solve_relaxation")).lower() in ("true", "on", "1")
        handover = Handover(contents, memory, relaxed=relaxed)
        program, lazy = handover.fastest(options.gap)
    if not handover.variables:
        raise InputError("the model has no variables to solve for")
    if not handover.bare.integer.any():
        # A linear program is solved exactly, so that its duals belong to its objective.
        options = replace(options, gap=0.0)
    is_mixed = program.integer.any()
    stand_ins = stand_ins_for(handover) if is_mixed else None
    local = stand_ins and local_search_in(handover, stand_ins)
    search = Search(program, lazy, options, solver_options, memory.program, local)
    search.program = program.with_rows(handover.known_lines())
    if found := stand_ins and head_start_for(handover, stand_ins, options, local):
        search.bound, results.extra_info.reasons = found.bound, found.reasons
        with options.until_overdue():
            search.offer_start(found.start)
    if found and (found.reasons or found.interrupted):
        search.outcome = "infeasible" if found.reasons else None
    else:
        start = handover.held_integers() if config.warmstart_discrete_vars else None
        search.run((start or memory.schedule) if is_mixed else None)
    handover.remember(search.best)
    results.termination_condition = _ENDINGS[search.outcome]
    if search.outcome == "stopped" and options.time_limit is not None:
        results.termination_condition = TerminationCondition.maxTimeLimit
    results.objective_bound = finite_or_none(handover.sense * min(search.bound, search.cost))
    if search.best is not None:
        optimal = search.outcome == "optimal"
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        results.incumbent_objective = handover.sense * search.cost
        results.solution_loader = _Loader(model, handover, handover.values(search.best))


class _EmptyLoader(NoSolutionSolutionLoader):
    def load_import_suffixes(self) -> None:
        """Clear the suffixes. Pyomo's older interface asks for this even without a solution."""
        self._collect_and_clear_import_suffixes()


class _Loader(SolutionLoader):
    """Duals come from the rows that the model had when it was solved, with the integers fixed.

    That linear program is solved when they are first asked for.
    """

    def __init__(self, model: Any, handover: Handover, x: Floats) -> None:
        self._pyomo_model, self._handover, self._x = model, handover, x

    def get_number_of_solutions(self) -> int:
        return 1

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is None:
            load_values(self._handover.variables, self._x)
        else:
            super().load_vars(vars_to_load)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        found = self._by_variable(self._x, vars_to_load)
        return ComponentMap((one, value) for one, value in found if not one.fixed)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        found = self._prices[0]
        return {
            one: found.get(one, 0.0) for one in (found if cons_to_load is None else cons_to_load)
        }

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        found = ComponentMap((one, 0.0) for one in vars_to_load or ())
        found.update(self._by_variable(self._prices[1], vars_to_load))
        return found

    def _by_variable(self, values: Floats, wanted: Sequence[Any] | None) -> Iterator[Any]:
        chosen = None if wanted is None else ComponentSet(wanted)
        pairs = zip(self._handover.variables, values.tolist(), strict=True)
        return (pair for pair in pairs if chosen is None or pair[0] in chosen)

    @cached_property
    def _prices(self) -> tuple[dict[Any, float], Floats]:
        if (duals := duals_at(self._handover, self._x)) is None:
            raise NoDualsError
        sense = self._handover.sense
        return {row: sense * dual for row, dual in duals.rows.items()}, sense * duals.columns
