"""`scuc solve` and `scuc repair`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import scuc_pyomo as scuc
from scuc_pyomo.cli import case_options as options
from scuc_pyomo.cli import console

if TYPE_CHECKING:
    from scuc_pyomo.results.solution import Solution

_TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Then give the best schedule so far.")
]


def solve(
    source: options.CaseSource,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="milp, or lagrangian, which suits large cases.")
    ] = "milp",
    gap: Annotated[
        float, typer.Option(metavar="SHARE", help="Stop this near to the optimum; 0.01 is 1%.")
    ] = 1e-3,
    time_limit: _TimeLimit = None,
    solver: Annotated[str, typer.Option(metavar="NAME", help="A Pyomo MILP solver.")] = "highs",
    threads: Annotated[int, typer.Option(metavar="N", help="Threads for the solver.")] = 1,
    warm_start: Annotated[
        str | None, typer.Option(metavar="SCHEDULE", help="A schedule to start from.")
    ] = None,
    out: console.Out = None,
    as_json: console.Json = False,
    ignore: options.Ignore = None,
    demand_profile: options.DemandProfile = None,
    reserve: options.Reserve = None,
    n_minus_1: options.NMinus1 = False,
) -> None:
    """Find the least-cost secure schedule. Ctrl-C gives the best one so far."""
    console.require_folder(out)
    case = options.load_case(source, ignore, demand_profile, reserve, n_minus_1)
    start = None if warm_start is None else scuc.read_schedule(warm_start, case)
    with console.solver_progress() as progress:
        solution = scuc.solve(
            case,
            method=method,
            gap=gap,
            time_limit=time_limit,
            solver=solver,
            threads=threads,
            warm_start=start,
            progress=progress,
        )
    _deliver(solution, out, as_json)


def repair(
    source: options.CaseSource,
    schedule: Annotated[str, typer.Argument(metavar="SCHEDULE", help="A file of one schedule.")],
    minimal: Annotated[bool, typer.Option("--minimal", help="Make the fewest changes.")] = False,
    time_limit: _TimeLimit = None,
    out: console.Out = None,
    as_json: console.Json = False,
    ignore: options.Ignore = None,
    demand_profile: options.DemandProfile = None,
    reserve: options.Reserve = None,
    n_minus_1: options.NMinus1 = False,
) -> None:
    """Find a feasible schedule near a candidate, and dispatch it."""
    console.require_folder(out)
    case = options.load_case(source, ignore, demand_profile, reserve, n_minus_1)
    candidate = scuc.read_schedule(schedule, case)
    with console.progress_bar("Repairing"):
        solution = scuc.repair(case, candidate, minimal=minimal, time_limit=time_limit)
    _deliver(solution, out, as_json)


def _deliver(solution: "Solution", out: Path | None, as_json: bool) -> None:
    if not as_json:
        console.say(solution)
    if out is not None:
        from scuc_pyomo.report import write_report
        from scuc_pyomo.results.files import write

        write(solution, out, also=lambda folder: write_report(solution, folder / console.REPORT))
        console.tell_written(out)
    if as_json:
        console.print_json(solution.summary())
    if not solution.feasible:
        raise typer.Exit(console.NEGATIVE)
