"""`scuc check`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scuc_pyomo._text import counted
from scuc_pyomo.cli import _case_options as options
from scuc_pyomo.cli import _console as console

if TYPE_CHECKING:
    from scuc_pyomo.case import Case
    from scuc_pyomo.prefilter import Verdict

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

    from scuc_pyomo.prefilter import Prefilter

    prefilter = Prefilter(case, tolerance=tolerance)
    records, texts = [], []
    drawn: dict[str, Verdict] = {}
    with console.progress_bar("Checking") as advance:
        for name, schedule in candidates.items():
            verdict = prefilter.check(schedule)
            records.append(_record(name, verdict))
            texts.append(f"{name}: {verdict._text(most_reasons=None)}")
            if len(drawn) < _MOST_DRAWN:
                drawn[name] = verdict
            advance(len(records), len(candidates))
    feasible = sum(record["feasible"] for record in records)
    if out is not None:
        _write(out, case, records, drawn)
    if as_json:
        summary = {"case": case.name, "feasible": feasible == len(records), "candidates": records}
        console.print_json({"format_version": _FORMAT_VERSION, **summary})
    else:
        console.say("\n".join(texts))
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


def _record(name: str, verdict: "Verdict") -> dict[str, Any]:
    return {
        "candidate": name,
        "verdict": verdict._word,
        "feasible": verdict.feasible,
        "decided_by": verdict.decided_by,
        "failing_periods": list(verdict.failing_periods),
        "reasons": [reason._as_record() for reason in verdict.reasons],
    }


def _write(
    out: Path, case: "Case", records: list[dict[str, Any]], drawn: dict[str, "Verdict"]
) -> None:
    import pandas as pd

    from scuc_pyomo.formats._output import write_csv
    from scuc_pyomo.report._reports import candidates_page, write_report

    verdicts = pd.DataFrame(records)[["candidate", "verdict", "decided_by", "failing_periods"]]
    verdicts["failing_periods"] = [" ".join(map(str, p)) for p in verdicts["failing_periods"]]
    reasons = pd.DataFrame(
        [{"candidate": each["candidate"], **why} for each in records for why in each["reasons"]],
        columns=["candidate", "period", "rule", "shortfall", "message"],
    )
    write_csv(verdicts, out / "verdicts.csv")
    write_csv(reasons, out / "reasons.csv")
    if len(records) == 1:
        write_report(next(iter(drawn.values())), out / console.REPORT)
    else:
        candidates_page(case, verdicts, reasons, drawn).write(out / console.REPORT)
    console.tell_written(out)
