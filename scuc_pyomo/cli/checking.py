"""`scuc check`."""

from collections import Counter
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scuc_pyomo.cli import case_options as options
from scuc_pyomo.cli import console
from scuc_pyomo.text import counted

if TYPE_CHECKING:
    from scuc_pyomo.case import Case
    from scuc_pyomo.prefilter import Verdict, Verdicts

_FORMAT_VERSION = 1
_MOST_DRAWN = 4


def check(
    source: options.CaseSource,
    schedules: Annotated[
        list[str],
        typer.Argument(
            metavar="SCHEDULE...", help="Files of one or many schedules each, or guo31_table6."
        ),
    ],
    tolerance: Annotated[float, typer.Option(metavar="MW", help="Violation allowed.")] = 1e-6,
    workers: console.Workers = 1,
    scheduler: console.Scheduler = None,
    out: console.Out = None,
    as_json: console.Json = False,
    ignore: options.Ignore = None,
    demand_profile: options.DemandProfile = None,
    reserve: options.Reserve = None,
    n_minus_1: options.NMinus1 = False,
) -> None:
    """Say whether each schedule is feasible, and if not, why."""
    console.require_folder(out)
    case = options.load_case(source, ignore, demand_profile, reserve, n_minus_1)
    candidates = _read_candidates(case, schedules)

    from scuc_pyomo.cli.workers import executor_for
    from scuc_pyomo.prefilter import Prefilter

    prefilter = Prefilter(case, tolerance=tolerance)
    with executor_for(workers, scheduler) as executor, console.progress_bar("Checking") as advance:
        verdicts = prefilter.check_many(candidates, executor=executor, progress=advance)
    records, feasible = _records(list(candidates), verdicts), int(verdicts.feasible.sum())
    if out is not None:
        _write(
            out, case, records, dict(islice(zip(candidates, verdicts, strict=True), _MOST_DRAWN))
        )
    if as_json:
        summary = {"case": case.name, "feasible": feasible == len(records), "candidates": records}
        console.print_json({"format_version": _FORMAT_VERSION, **summary})
    else:
        for record in records:
            console.say(f"{record['candidate']}: {record['verdict']}")
            for reason in record["reasons"]:
                console.say(f"  {reason['message']}")
        if len(records) > 1:
            console.say(f"{feasible:,} of {counted(len(records), 'candidate')} feasible")
    if feasible < len(records):
        raise typer.Exit(console.NEGATIVE)


def _read_candidates(case: "Case", sources: list[str]) -> dict[str, Any]:
    """Name each candidate after its file, and after its own name where a file holds several."""
    from scuc_pyomo.formats import read_schedules

    candidates, uses = {}, Counter[str]()
    for source in sources:
        schedules = read_schedules(source, case)
        for own_name, schedule in schedules.items():
            name = source
            if len(schedules) > 1:
                name = own_name if len(sources) == 1 else f"{source}:{own_name}"
            uses[name] += 1
            candidates[name if uses[name] == 1 else f"{name} ({uses[name]})"] = schedule
    return candidates


def _records(names: list[str], verdicts: "Verdicts") -> list[dict[str, Any]]:
    """Sum each verdict up. Only those that are not feasible need a second look, for the reasons."""
    records = []
    flags = zip(names, verdicts.feasible.tolist(), verdicts.decided_by.tolist(), strict=True)
    with console.progress_bar("Finding the reasons") as advance:
        for index, (name, feasible, decided_by) in enumerate(flags):
            verdict = None if feasible else verdicts[index]
            records.append(
                {
                    "candidate": name,
                    "verdict": "feasible" if verdict is None else verdict._word,
                    "feasible": feasible,
                    "decided_by": decided_by,
                    "failing_periods": [] if verdict is None else list(verdict.failing_periods),
                    "reasons": [] if verdict is None else [r._as_record() for r in verdict.reasons],
                }
            )
            advance(index + 1, len(names))
    return records


def _write(
    out: Path, case: "Case", records: list[dict[str, Any]], drawn: dict[str, "Verdict"]
) -> None:
    import pandas as pd

    from scuc_pyomo.formats.files import atomic_files, write_csv
    from scuc_pyomo.report.reports import candidates_page, write_report

    verdicts = pd.DataFrame(records)[["candidate", "verdict", "decided_by", "failing_periods"]]
    verdicts["failing_periods"] = [" ".join(map(str, p)) for p in verdicts["failing_periods"]]
    reasons = pd.DataFrame(
        [{"candidate": each["candidate"], **why} for each in records for why in each["reasons"]],
        columns=["candidate", "period", "rule", "shortfall", "message"],
    )
    with atomic_files(out) as folder:
        write_csv(verdicts, folder / "verdicts.csv")
        write_csv(reasons, folder / "reasons.csv")
        if len(records) == 1:
            write_report(next(iter(drawn.values())), folder / console.REPORT)
        else:
            candidates_page(case, verdicts, reasons, drawn).write(folder / console.REPORT)
    console.tell_written(out)
