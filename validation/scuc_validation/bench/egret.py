"""Egret's tight formulation, handed to the same HiGHS through Pyomo."""

import shutil
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import highspy
import numpy as np
import pandas as pd

from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.rts_gmlc.reader import source_folder
from scuc_pyomo.formats.rts_gmlc.sheets import find_file
from scuc_pyomo.results.progress import finite_or_none
from scuc_validation.bench.job import Job, Row
from scuc_validation.bench.process import peak_megabytes, timed
from scuc_validation.json_files import read_json

_POINTERS = "timeseries_pointers.csv"
_SOLVED = "convergenceCriteriaSatisfied"


def solves_another_model(source: str) -> bool:
    """Of RTS-GMLC's tables, Egret reads no store, and it reads the reserves in its own way."""
    return Path(source).is_dir() and source_folder(Path(source)) is not None


def require_egret(job: Job, suite: str) -> None:
    """Refuse a comparison that Egret cannot take part in."""
    source, advice = job.source, "or pass --no-egret to time this library alone"
    if find_spec("egret") is None:
        command = 'pip install "gridx-egret>=0.6.2"'
        raise InputError(f"Egret is not installed: run {command}, {advice}")
    if solves_another_model(source) and suite == "solve":
        if job.case.lines.outage.any():
            raise InputError(f"{source}: Egret is timed without N-1: leave that out, {advice}")
    elif Path(source).suffix != ".json" or "thermal_generators" not in read_json(Path(source)):
        raise InputError(
            f"{source}: Egret is timed on pglib-uc JSON files, and solving RTS-GMLC's tables: "
            f"name one, {advice}"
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
    with TemporaryDirectory() as scratch:
        read = _tables_reader(job, Path(scratch)) if solves_another_model(job.source) else read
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


def _tables_reader(job: Job, scratch: Path) -> Callable[[str], Any]:
    """Copy the tables with pointers that Egret can follow, and give it an initial state.

    Its model has no line rows until one is broken, and only that first solve is timed.
    """
    from egret.parsers.rts_gmlc.parser import create_ModelData

    folder, clock, units = source_folder(Path(job.source)), job.case._clock, job.case.units
    assert folder is not None
    for table in folder.glob("*.csv"):
        shutil.copyfile(table, scratch / table.name)
    pointers = pd.read_csv(folder / _POINTERS).query("Simulation == 'DAY_AHEAD'")
    paths = [find_file(folder.resolve(), target) for target in pointers["Data File"]]
    pointers.assign(**{"Data File": list(map(str, paths))}).to_csv(scratch / _POINTERS, index=False)
    power = np.where(np.isnan(units.initial_power), units.p_min[:, 0], units.initial_power)
    hours = units.initial_status * job.case.settings.period_hours
    states = dict(zip(units.names, zip(hours.tolist(), power.tolist(), strict=True), strict=True))

    def read(_: str) -> Any:
        span = (clock.at(t).to_pydatetime() for t in (0, job.case.periods))
        data = create_ModelData(str(scratch), *span)
        for name, unit in data.elements("generator", generator_type="thermal"):
            lasted, output = states.get(name, (1, 0.0))
            unit.update(initial_status=lasted, initial_p_output=output * (lasted > 0))
        return data

    return read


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
