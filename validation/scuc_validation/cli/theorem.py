"""`scuc-validate theorem` and `scuc-validate replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scuc_pyomo.cli.case_options import CaseOptions, with_case_options
from scuc_pyomo.cli.console import (
    NEGATIVE,
    Json,
    Scheduler,
    Workers,
    print_json,
    progress_bar,
    require_folder,
    say,
    tell,
    tell_written,
)
from scuc_validation.cli.tables import print_table

if TYPE_CHECKING:
    from scuc_validation import CampaignResult

_SPARE_FOLDER = Path("scuc-disagreements")


def _count(text: str) -> Any:
    return typer.Option(metavar="N", help=text)


@with_case_options
def theorem(
    reading: CaseOptions,
    source: Annotated[
        str, typer.Argument(metavar="CASE", help="A case, as scuc takes it, or: random.")
    ],
    samples: Annotated[int, _count("States for the period test.")] = 10_000,
    schedules: Annotated[int, _count("Schedules for screen and check.")] = 0,
    milp: Annotated[int, _count("Schedules to fix in the Pyomo model.")] = 0,
    walks: Annotated[int, _count("Schedules to cost on walks among neighbours.")] = 0,
    seed: Annotated[int, _count("The results follow from it alone.")] = 0,
    period: Annotated[int | None, _count("Draw states in this period only.")] = None,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Take every state of the peak, or of --period.")
    ] = False,
    near: Annotated[
        str | None, typer.Option(metavar="SCHEDULE", help="Draw the schedules round this one.")
    ] = None,
    tolerance: Annotated[float, typer.Option(metavar="MW", help="The filter's.")] = 1e-6,
    devices: Annotated[
        bool,
        typer.Option("--devices", help="Give random cases storage, reserve products and more."),
    ] = False,
    modes: Annotated[
        bool,
        typer.Option("--modes", help="Give random cases lossy stores and links, and a surplus."),
    ] = False,
    audit: Annotated[
        bool,
        typer.Option("--audit", help="Check each state's proof in place of an LP: far faster."),
    ] = False,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write CSV and HTML here; resume from here.")
    ] = None,
    json: Json = False,
) -> None:
    """Compare the pre-filter with an independent LP in HiGHS."""
    from scuc_pyomo import InputError, read_schedule
    from scuc_pyomo.cli.workers import executor_for
    from scuc_validation.campaign.replaying import save_disagreements
    from scuc_validation.campaign.running import run_campaign

    require_folder(out)
    case: Any = source
    if source != "random":
        case = reading.load(source)
    elif reading != CaseOptions() or near:
        raise InputError("--near and the options for reading a case do not apply to random cases")
    base = None if near is None else read_schedule(near, case)
    try:
        with executor_for(workers, scheduler) as executor, progress_bar("comparing") as progress:
            result = run_campaign(
                case,
                samples=samples,
                schedules=schedules,
                milp=milp,
                walks=walks,
                seed=seed,
                period=period,
                exhaustive=exhaustive,
                near=base,
                tolerance=tolerance,
                devices=devices,
                modes=modes,
                audit=audit,
                out=out,
                executor=executor,
                progress=progress,
            )
    except KeyboardInterrupt:
        if out is not None:
            tell(f"stopped; the same command resumes from the finished chunks in {out}")
        raise
    if out is None:
        save_disagreements(result, _SPARE_FOLDER)
    else:
        tell_written(out)
    _report(result, json, {"case": source, "seed": seed})


def replay(
    file: Annotated[Path, typer.Argument(help="A disagreement that theorem saved.")],
    json: Json = False,
) -> None:
    """Judge a saved disagreement again."""
    from scuc_validation.campaign import replaying

    _report(replaying.replay(file), json, {})


def _report(result: "CampaignResult", json: bool, about: dict[str, Any]) -> None:
    from scuc_validation.campaign.result import summary_lines

    found = [
        {key: str(item[key]) for key in ("test", "outcome", "message", "file")}
        for item in result.disagreements
    ]
    if json:
        tables = {"summary": result.summary, "agreement": result.agreement.to_dict("records")}
        print_json({**about, "agrees": result.agrees, **tables, "disagreements": found})
    else:
        header = [name.replace("_", "\n") for name in result.agreement]
        print_table(header, result.agreement.itertuples(index=False), labels=3)
        say("\n" + "\n".join(summary_lines(result.summary)))
        for item in found:
            say("{test}: {message}\n  scuc-validate replay {file}".format(**item))
    if not result.agrees:
        raise typer.Exit(NEGATIVE)
