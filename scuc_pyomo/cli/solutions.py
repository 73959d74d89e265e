"""The commands that give a solution: `scuc solve`, `simulate` and `repair`."""

from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import scuc_pyomo as scuc
from scuc_pyomo.cli import console
from scuc_pyomo.cli.case_options import CaseOptions, CaseSource
from scuc_pyomo.cli.future_options import FutureOptions

if TYPE_CHECKING:
    from scuc_pyomo.results.solution import Solution

_NOT_FOR_SHEDDING = {"status", "min_up", "min_down", "startup_limit", "shutdown_limit", "ramp"}
_NOT_FOR_SHEDDING |= {"minimum_output", "no_schedule"}
_Method = Annotated[
    str, typer.Option(metavar="NAME", help="milp, or lagrangian, which suits large cases.")
]
_Gap = Annotated[
    float, typer.Option(metavar="SHARE", help="Stop this near to the optimum; 0.01 is 1%.")
]
_Threads = Annotated[int, typer.Option(metavar="N", help="Threads for the solver.")]
_TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Then give the best schedule so far.")
]


def solve(
    reading: CaseOptions,
    uncertain: FutureOptions,
    source: CaseSource,
    method: _Method = "milp",
    gap: _Gap = 1e-3,
    time_limit: _TimeLimit = None,
    solver: Annotated[str, typer.Option(metavar="NAME", help="A Pyomo MILP solver.")] = "highs",
    threads: _Threads = 1,
    warm_start: Annotated[
        str | None, typer.Option(metavar="SCHEDULE", help="A schedule to start from.")
    ] = None,
    out: console.Out = None,
    as_json: console.Json = False,
) -> None:
    """Find the least-cost secure schedule. Ctrl-C gives the best one so far."""
    console.require_folder(out)
    case = reading.load(source)
    start = None if warm_start is None else scuc.read_schedule(warm_start, case)
    futures = uncertain.load(case, 20)
    with console.solver_progress() as progress:
        solution = scuc.solve(
            case,
            method=method,
            gap=gap,
            time_limit=time_limit,
            solver=solver,
            threads=threads,
            warm_start=start,
            scenarios=futures,
            progress=progress,
        )
    _deliver(solution, out, as_json)


def simulate(
    reading: CaseOptions,
    source: CaseSource,
    step: Annotated[int, typer.Option(metavar="PERIODS", help="What each window commits.")] = 24,
    look_ahead: Annotated[
        int, typer.Option(metavar="PERIODS", help="How much further each window plans.")
    ] = 24,
    warm_up: Annotated[
        int, typer.Option(metavar="PERIODS", help="The first ones, left out of the results.")
    ] = 0,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Operate the plan on RTS-GMLC's real-time series.")
    ] = False,
    actual: Annotated[
        str | None, typer.Option(metavar="CASE", help="Operate the plan on this case instead.")
    ] = None,
    fast_start: Annotated[
        list[str] | None,
        typer.Option(
            metavar="UNIT", help="Let real time start it; '*_CT*' names many. May be repeated."
        ),
    ] = None,
    real_time_step: Annotated[
        int | None,
        typer.Option(metavar="PERIODS", help="Of the actual case; else one of the plan's."),
    ] = None,
    real_time_look_ahead: Annotated[
        int | None, typer.Option(metavar="PERIODS", help="Likewise, for what it sees beyond those.")
    ] = None,
    method: _Method = "milp",
    gap: _Gap = 0.01,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For all windows together.")
    ] = None,
    threads: _Threads = 1,
    out: console.Out = None,
    as_json: console.Json = False,
) -> None:
    """Solve a long case window by window. With --out, the same command resumes after a stop."""
    console.require_folder(out)
    case, operated = reading.load(source), None
    if real_time or actual is not None:
        from scuc_pyomo.cli.what_if import with_fast_starts

        operated = reading.load(actual or source, "real_time" if real_time else "day_ahead", case)
        operated = with_fast_starts(operated, fast_start or ())
    elif fast_start:
        raise scuc.InputError("--fast-start needs --real-time or --actual")
    with console.solver_progress() as progress:
        solution = scuc.simulate(
            case,
            step=step,
            look_ahead=look_ahead,
            warm_up=warm_up,
            actual=operated,
            real_time_step=real_time_step,
            real_time_look_ahead=real_time_look_ahead,
            method=method,
            gap=gap,
            time_limit=time_limit,
            threads=threads,
            out=out,
            progress=progress,
        )
    if out is not None:
        _write_parts(solution, out)
    _deliver(solution, out, as_json)


def repair(
    reading: CaseOptions,
    source: CaseSource,
    schedule: Annotated[str, typer.Argument(metavar="SCHEDULE", help="A file of one schedule.")],
    minimal: Annotated[bool, typer.Option("--minimal", help="Make the fewest changes.")] = False,
    time_limit: _TimeLimit = None,
    out: console.Out = None,
    as_json: console.Json = False,
) -> None:
    """Find a feasible schedule near a candidate, and dispatch it."""
    console.require_folder(out)
    case = reading.load(source)
    candidate = scuc.read_schedule(schedule, case)
    with console.progress_bar("Repairing"):
        solution = scuc.repair(case, candidate, minimal=minimal, time_limit=time_limit)
    _deliver(solution, out, as_json)


def _deliver(solution: "Solution", out: Path | None, as_json: bool) -> None:
    if not as_json:
        console.say(solution)
    if advice := _next_step(solution):
        console.tell(advice)
    if out is not None:
        _write(solution, out)
    if as_json:
        console.print_json(solution.summary())
    if not solution.feasible:
        raise typer.Exit(console.NEGATIVE)


def _write_parts(solution: "Solution", out: Path) -> None:
    """Give the solutions within a simulation their own folders, or remove those out of date."""
    from scuc_pyomo.results.files import remove

    for name in "completed", "day_ahead":
        if (part := getattr(solution, name)) is None:
            remove(out / name, also=console.REPORT)
        else:
            _write(part, out / name)


def _write(solution: "Solution", out: Path) -> None:
    from scuc_pyomo.report import write_report
    from scuc_pyomo.results.files import write

    write(solution, out, also=lambda folder: write_report(solution, folder / console.REPORT))
    console.tell_written(out)


def _next_step(solution: "Solution") -> str:
    """Point to the prices that turn what has no schedule into a list of violations."""
    case, hints = solution.case, []
    if any(reason.lines for reason in solution.reasons):
        hints.append("--overload-price PRICE lets lines pass their limits")
    about_supply = any(reason.rule not in _NOT_FOR_SHEDDING for reason in solution.reasons)
    about_supply |= any("future" in reason.message for reason in solution.reasons[:1])
    about_supply &= solution.day_ahead is None
    if about_supply and not isfinite(case.settings.unserved_price):
        hints.append("--unserved-price PRICE lets load go unserved")
    if not hints:
        return ""
    return f"Next: {', and '.join(hints)}. With --out, violations.csv then lists what is missed."
