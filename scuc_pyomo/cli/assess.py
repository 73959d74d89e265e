"""The command `scuc assess`."""

from pathlib import Path
from typing import Annotated

import typer

import scuc_pyomo as scuc
from scuc_pyomo.cli import console
from scuc_pyomo.cli.case_options import CaseOptions, CaseSource

_PAGE = "risk.html"
"""Not `report.html`, so that it can lie beside the solution whose schedule it judges."""


def assess(
    reading: CaseOptions,
    source: CaseSource,
    schedule: Annotated[str, typer.Argument(metavar="SCHEDULE", help="A file of one schedule.")],
    futures: Annotated[int, typer.Option(metavar="N", help="How many to draw.")] = 1000,
    demand_error: Annotated[
        float, typer.Option(metavar="SHARE", help="Its standard deviation; 0.03 is 3%.")
    ] = 0.0,
    renewable_error: Annotated[
        float, typer.Option(metavar="SHARE", help="Likewise for each wind or solar unit.")
    ] = 0.0,
    forced_outages: Annotated[
        bool, typer.Option("--forced-outages", help="Let units break down, at their own rates.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="For the draws.")] = 0,
    keep_reserve: Annotated[
        bool, typer.Option("--keep-reserve", help="Hold the reserves in every future.")
    ] = False,
    workers: console.Workers = 1,
    scheduler: console.Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help=f"Write CSV files and {_PAGE} here.")
    ] = None,
    as_json: console.Json = False,
) -> None:
    """Price one schedule in many futures: its expected cost, and its risk of shedding."""
    from scuc_pyomo.cli.workers import executor_for

    if not (demand_error or renewable_error or forced_outages):
        raise scuc.InputError("give --demand-error, --renewable-error or --forced-outages")
    console.require_folder(out)
    case = reading.load(source)
    on = scuc.read_schedule(schedule, case)
    drawn = scuc.sample_scenarios(
        case,
        futures,
        demand_error=demand_error,
        renewable_error=renewable_error,
        forced_outages=forced_outages,
        seed=seed,
    )
    with executor_for(workers, scheduler) as executor, console.progress_bar("Assessing") as advance:
        risk = scuc.assess(
            case, on, drawn, keep_reserve=keep_reserve, executor=executor, progress=advance
        )
    if not as_json:
        console.say(risk)
    if out is not None:
        from scuc_pyomo.report import write_report

        risk._write(out, also=lambda folder: write_report(risk, folder / _PAGE))
        console.tell(f"Wrote the tables and {out / _PAGE}")
    if as_json:
        console.print_json(risk.summary())
