"""The command `scuc check`."""

from collections import Counter
from functools import partial
from math import inf, isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import scuc_pyomo as scuc
from scuc_pyomo.cli import console
from scuc_pyomo.cli.case_options import CaseOptions, CaseSource
from scuc_pyomo.text import counted
from scuc_pyomo.tolerances import FEASIBILITY

if TYPE_CHECKING:
    from scuc_pyomo.case import Case
    from scuc_pyomo.prefilter import Verdict, Verdicts

_JSON_VERSION = 1
_MOST_DRAWN = 4
_NO_MARGIN: dict[str, Any] = {"margin": None, "margin_mw": None, "margin_reasons": []}
_GRADES = ("cost", "bound", "broken_rules", "violation")


def check(
    reading: CaseOptions,
    source: CaseSource,
    schedules: Annotated[
        list[str],
        typer.Argument(
            metavar="SCHEDULE...", help="Files of one or many schedules each, or guo31_table6."
        ),
    ],
    tolerance: Annotated[
        float, typer.Option(metavar="MW", help="Violation allowed.")
    ] = FEASIBILITY,
    cost: Annotated[
        bool, typer.Option("--cost", help="Cost them, with any penalties, and rank them.")
    ] = False,
    margin: Annotated[
        bool, typer.Option("--margin", help="Find how much more load each can carry.")
    ] = False,
    workers: console.Workers = 1,
    scheduler: console.Scheduler = None,
    out: console.Out = None,
    as_json: console.Json = False,
) -> None:
    """Say whether each schedule is feasible, and if not, why.

    verdicts.csv has the columns candidate, verdict, decided_by and failing_periods, and reasons.csv
    has candidate, period, rule, shortfall and message. With --cost, each candidate also gets cost,
    bound, broken_rules and violation, and the cheapest comes first. With --margin, it gets margin,
    the share by which all demand can rise, margin_mw and, in JSON, margin_reasons.
    """
    console.require_folder(out)
    case = reading.load(source)
    candidates = _read_candidates(case, schedules)
    if reading.prices:
        console.tell("warning: check takes every limit as hard, so prices do not change a verdict")

    from scuc_pyomo.cli.margin import margin_lines, margin_of
    from scuc_pyomo.cli.workers import executor_for
    from scuc_pyomo.model.families import without_prices

    prefilter = scuc.Prefilter(case, tolerance=tolerance)
    with executor_for(workers, scheduler) as executor, console.progress_bar("Checking") as advance:
        run: Any = {"executor": executor, "progress": advance}
        judge = partial(prefilter.evaluate, penalties=False) if cost else prefilter.check_many
        verdicts = costs = judge(candidates, **run)
        # Even a feasible schedule may be cheaper if it pays a penalty.
        if cost and without_prices(case) is not case:
            costs = prefilter.evaluate(candidates, **run)
    records, feasible = _records(list(candidates), verdicts), int(verdicts.feasible.sum())
    for record, schedule in zip(records, candidates.values(), strict=True):
        if margin:
            record |= (
                margin_of(prefilter, schedule, tolerance) if record["feasible"] else _NO_MARGIN
            )
    if cost:
        _add_grades(records, costs, verdicts)
    order = _rank(records) if cost else range(len(records))
    records = [records[index] for index in order]
    if out is not None:
        names = list(candidates)
        drawn = {names[index]: verdicts[index] for index in order[:_MOST_DRAWN]}
        _write_verdicts(out, case, records, drawn)
    if as_json:
        summary = {"case": case.name, "feasible": feasible == len(records), "candidates": records}
        console.print_json({"format_version": _JSON_VERSION, **summary})
    else:
        for record in records:
            price = "" if record.get("cost") is None else f", cost {record['cost']:,.2f}"
            if price and not record["feasible"]:
                price += " with penalties"
            console.say(f"{record['candidate']}: {record['verdict']}{price}")
            for reason in record["reasons"]:
                console.say(f"  {reason['message']}")
            for line in margin_lines(record) if record.get("margin") is not None else ():
                console.say(f"  {line}")
        if len(records) > 1:
            console.say(f"{feasible:,} of {counted(len(records), 'candidate')} feasible")
    if feasible < len(records):
        raise typer.Exit(console.NEGATIVE)


def _read_candidates(case: "Case", sources: list[str]) -> dict[str, Any]:
    """Name each candidate after its file, and after its own name where a file holds several."""
    candidates, uses = {}, Counter[str]()
    for source in sources:
        schedules = scuc.read_schedules(source, case)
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
            record = {
                "candidate": name,
                "verdict": "feasible" if verdict is None else verdict._word,
                "feasible": feasible,
                "decided_by": decided_by,
                "failing_periods": [] if verdict is None else list(verdict.failing_periods),
                "reasons": [] if verdict is None else [r._as_record() for r in verdict.reasons],
            }
            records.append(record)
            advance(index + 1, len(names))
    return records


def _add_grades(records: list[dict[str, Any]], costs: Any, hard: Any) -> None:
    columns = costs.cost, costs.bound, hard.broken_rules, hard.violation.sum(axis=1)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    for record, row in zip(records, rows, strict=True):
        record |= {key: x if isfinite(x) else None for key, x in zip(_GRADES, row, strict=True)}


def _rank(records: list[dict[str, Any]]) -> list[int]:
    """The cheapest comes first, and the furthest from feasible last."""
    grades = [[inf if each[key] is None else each[key] for key in _GRADES] for each in records]
    return sorted(range(len(records)), key=grades.__getitem__)


def _write_verdicts(
    out: Path, case: "Case", records: list[dict[str, Any]], drawn: dict[str, "Verdict"]
) -> None:
    import pandas as pd

    from scuc_pyomo.files import atomic_files, write_csv
    from scuc_pyomo.report.reports import candidates_page, write_report

    columns = [
        "candidate",
        "verdict",
        "decided_by",
        "failing_periods",
        *_GRADES,
        "margin",
        "margin_mw",
    ]
    verdicts = pd.DataFrame(records).filter(columns)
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
