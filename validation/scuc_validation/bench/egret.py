"""Egret's tight formulation, handed to the same HiGHS through Pyomo."""

from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any

import highspy

from scuc_pyomo.errors import InputError
from scuc_pyomo.results.progress import finite_or_none
from scuc_validation.bench.job import Job, Row
from scuc_validation.bench.process import peak_megabytes, timed
from scuc_validation.json_files import read_json

_SOLVED = "convergenceCriteriaSatisfied"


def require_egret(source: str) -> None:
    """Refuse a comparison that Egret cannot take part in."""
    advice = "or pass --no-egret to time this library alone"
    if find_spec("egret") is None:
        raise InputError(f"Egret is not installed: install scuc-pyomo[bench], {advice}")
    if Path(source).suffix != ".json" or "thermal_generators" not in read_json(Path(source)):
        raise InputError(
            f"{source}: Egret is timed on pglib-uc JSON files only: name one, {advice}"
        )


def measure_build(job: Job) -> Row:
    read, build, solver = _imports()
    seconds, model = timed(build, read(job.source))
    row = {"build_s": seconds, "build_mb": peak_megabytes()}
    row["hand_over_s"] = timed(solver.set_instance, model)[0]
    row["peak_mb"] = peak_megabytes()
    if job.relaxation:
        result = _solve(solver, model, job, job.time_limit, solve_relaxation=True)
        solved = result.termination_condition.name == _SOLVED
        row["relaxation"] = result.incumbent_objective if solved else None
    return row


def measure_solve(job: Job, time_limit: float) -> Row:
    read, build, solver = _imports()
    start = perf_counter()
    model = build(read(job.source))
    solver.set_instance(model)
    result = _solve(solver, model, job, max(time_limit - (perf_counter() - start), 1e-3))
    if result.incumbent_objective is not None:
        result.solution_loader.load_vars()
    return {
        "seconds": perf_counter() - start,
        "cost": finite_or_none(result.incumbent_objective),
        "bound": finite_or_none(result.objective_bound),
        "capped": result.termination_condition.name not in (_SOLVED, "provenInfeasible"),
    }


def _imports() -> tuple[Any, Any, Any]:
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.contrib.solver.solvers.highs import Highs

    solver = Highs(treat_fixed_vars_as_params=False)
    # The model does not change after the hand-over, so Egret is spared the search for changes.
    for update in solver.config.auto_updates:
        solver.config.auto_updates[update] = False
    return create_ModelData, create_tight_unit_commitment_model, solver


def _solve(solver: Any, model: Any, job: Job, time_limit: float | None, **options: Any) -> Any:
    highspy.Highs.resetGlobalScheduler(True)  # or an earlier run's thread count would stand
    # Egret's own solve function passes neither the gap nor the time limit on to HiGHS.
    return solver.solve(
        model,
        threads=job.threads,
        rel_gap=job.gap,
        time_limit=time_limit,
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
