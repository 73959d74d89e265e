"""`scuc-validate bench`."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from scuc_pyomo.cli.case_options import CaseOptions, with_case_options
from scuc_pyomo.cli.console import NEGATIVE, Json, print_json, progress_bar, require_folder, say
from scuc_pyomo.errors import InputError
from scuc_pyomo.text import counted
from scuc_validation.cli.tables import print_table
from scuc_validation.wording import shown

_OF_THE_FILTER = "states", "schedules", "costs", "restarts", "futures"
_OF_THE_SOLVERS = "build", "solve", "scenarios", "real-time", "repair", "size"
Suite = StrEnum("Suite", {name: name for name in (*_OF_THE_FILTER, *_OF_THE_SOLVERS)})  # type: ignore[misc]
Method = StrEnum("Method", ["milp", "lagrangian"])

_NAMES = ("case", "source")


@with_case_options
def bench(
    reading: CaseOptions,
    sources: Annotated[list[str], typer.Argument(metavar="CASE...", help="As scuc takes them.")],
    suite: Annotated[Suite, typer.Option(help="What to time.")] = Suite["states"],
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="States (5000), schedules (300), trials (100), copies (10)."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the candidates.")] = 0,
    schedule: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="Each case's best schedule, in order; else it is solved."
        ),
    ] = None,
    method: Annotated[Method, typer.Option(help="For the solve suite.")] = Method.milp,
    gap: Annotated[float, typer.Option(metavar="FRACTION", help="For every solve.")] = 1e-3,
    threads: Annotated[int, typer.Option(metavar="N", help="For every solve.")] = 1,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The cap on each solve or baseline run.")
    ] = None,
    egret: Annotated[bool, typer.Option(help="Time Egret too, in build and solve.")] = True,
    baseline: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A checkout of another release, for solve and scenarios."),
    ] = None,
    baseline_time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Its own cap, in solve.")
    ] = None,
    relaxation: Annotated[
        bool, typer.Option("--relaxation", help="Solve the LP relaxations too, in build.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write CSV and JSON here after each case.")
    ] = None,
    json: Json = False,
) -> None:
    """Time the library beside its baselines, and check that they agree."""
    from scuc_pyomo import read_schedule
    from scuc_validation.bench.job import Job
    from scuc_validation.bench.suites import run_suite

    require_folder(out)
    if schedule and len(schedule) != len(sources):
        raise InputError(f"--schedule: expected one for each of {counted(len(sources), 'case')}")
    jobs = []
    for position, source in enumerate(sources):
        case = reading.load(source)
        job = Job(
            source=source,
            case=case,
            read=partial(reading.load, source),
            schedule=read_schedule(schedule[position], case).to_numpy() if schedule else None,
            samples=samples,
            seed=seed,
            gap=gap,
            time_limit=time_limit,
            threads=threads,
            method=method.value,
            egret=egret,
            relaxation=relaxation,
            baseline=baseline and baseline.resolve(),
            baseline_time_limit=baseline_time_limit,
        )
        jobs.append(job)
    with progress_bar(f"timing {suite.value}") as progress:
        report = run_suite(suite.value, jobs, out, progress)
    if json:
        print_json(report)
    else:
        _print(report)
    if report["agrees"] is False:
        raise typer.Exit(NEGATIVE)


def _print(report: dict[str, Any]) -> None:
    rows = report["results"]
    keys = [key for key in dict.fromkeys(k for row in rows for k in row) if key not in _NAMES]
    keys.sort(key=lambda key: key == "agrees")
    figures = ([key, *(row.get(key) for row in rows)] for key in keys)
    print_table([report["suite"], *(row["case"] for row in rows)], figures)
    say()
    for key, mean in report["geometric_means"].items() if len(rows) > 1 else ():
        say(f"Geometric mean of {key}: {shown(mean)}")
    if report["capped_runs"]:
        say(f"Capped before reaching the gap: {counted(report['capped_runs'], 'run')}")
    say(", ".join(f"{key} {shown(value)}" for key, value in report["machine"].items()))
