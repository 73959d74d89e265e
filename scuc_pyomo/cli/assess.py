"""The command `scuc assess`."""

from pathlib import Path
from typing import Annotated

import typer

import scuc_pyomo as scuc
from scuc_pyomo.cli import console
from scuc_pyomo.cli.case_options import CaseOptions, CaseSource
from scuc_pyomo.cli.future_options import WAYS, FutureOptions

_PAGE = "risk.html"
"""Not `report.html`, so that it can lie beside the solution whose schedule it judges."""


def assess(
    reading: CaseOptions,
    uncertain: FutureOptions,
    source: CaseSource,
    schedule: Annotated[str, typer.Argument(metavar="SCHEDULE", help="A file of one schedule.")],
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

    console.require_folder(out)
    case = reading.load(source)
    on = scuc.read_schedule(schedule, case)
    if (futures := uncertain.load(case, 1000)) is None:
        raise scuc.InputError(f"give {WAYS}")
    with executor_for(workers, scheduler) as executor, console.progress_bar("Assessing") as advance:
        risk = scuc.assess(
            case, on, futures, keep_reserve=keep_reserve, executor=executor, progress=advance
        )
    if not as_json:
        console.say(risk)
    if out is not None:
        from scuc_pyomo.report import write_report

        risk._write(out, also=lambda folder: write_report(risk, folder / _PAGE))
        console.tell(f"Wrote the tables and {out / _PAGE}")
    if as_json:
        console.print_json(risk.summary())
