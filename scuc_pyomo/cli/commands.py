"""The commands of `scuc`: check, solve, repair, info and convert."""

import warnings
from collections import Counter
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import scuc_pyomo as scuc
from scuc_pyomo.cli import case_options as options
from scuc_pyomo.cli import console
from scuc_pyomo.errors import InputWarning
from scuc_pyomo.text import counted, listing, megawatts
from scuc_pyomo.tolerances import FEASIBILITY

if TYPE_CHECKING:
    from scuc_pyomo.case import Case
    from scuc_pyomo.prefilter import Verdict, Verdicts
    from scuc_pyomo.results.solution import Solution

_JSON_VERSION = 1
_MOST_DRAWN = 4
_GRADES = ("cost", "bound", "broken_rules", "violation")
_TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Then give the best schedule so far.")
]


def check(
    source: options.CaseSource,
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
        bool, typer.Option("--cost", help="Cost the feasible ones too, and rank them all.")
    ] = False,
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

    prefilter = scuc.Prefilter(case, tolerance=tolerance)
    with executor_for(workers, scheduler) as executor, console.progress_bar("Checking") as advance:
        judge = prefilter.evaluate if cost else prefilter.check_many
        verdicts = judge(candidates, executor=executor, progress=advance)
    records, feasible = _records(list(candidates), verdicts), int(verdicts.feasible.sum())
    order = _rank(records, verdicts) if cost else range(len(records))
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
            console.say(f"{record['candidate']}: {record['verdict']}{price}")
            for reason in record["reasons"]:
                console.say(f"  {reason['message']}")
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


def _rank(records: list[dict[str, Any]], result: Any) -> list[int]:
    """Add the costs and grades. The cheapest comes first, and the furthest from feasible last."""
    columns = result.cost, result.bound, result.broken_rules, result.violation.sum(axis=1)
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    for record, row in zip(records, rows, strict=True):
        record |= {key: x if isfinite(x) else None for key, x in zip(_GRADES, row, strict=True)}
    return sorted(range(len(rows)), key=rows.__getitem__)


def _write_verdicts(
    out: Path, case: "Case", records: list[dict[str, Any]], drawn: dict[str, "Verdict"]
) -> None:
    import pandas as pd

    from scuc_pyomo.formats.files import atomic_files, write_csv
    from scuc_pyomo.report.reports import candidates_page, write_report

    columns = ["candidate", "verdict", "decided_by", "failing_periods", *_GRADES]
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


def info(
    source: options.CaseSource,
    as_json: console.Json = False,
    ignore: options.Ignore = None,
    demand_profile: options.DemandProfile = None,
    reserve: options.Reserve = None,
    n_minus_1: options.NMinus1 = False,
) -> None:
    """Sum up a case, show how its names and units were read, and warn of what looks wrong in it."""
    from scuc_pyomo.case.tables.problems import noting

    with warnings.catch_warnings(record=True) as caught, noting() as notes:
        warnings.simplefilter("always", InputWarning)
        facts = _facts(options.load_case(source, ignore, demand_profile, reserve, n_minus_1))
    facts["read_as"] = list(dict.fromkeys(notes))
    facts["warnings"] = list(dict.fromkeys(str(each.message) for each in caught))
    for message in facts["warnings"]:
        console.tell(f"warning: {message}")
    if as_json:
        console.print_json(facts)
    else:
        console.say(facts["case"])
        for name, value in _worded(facts).items():
            console.say(f"  {name:<9}{value}")
        for k, note in enumerate(facts["read_as"]):
            console.say(f"  {'' if k else 'read':<9}{note}")


def convert(
    source: options.CaseSource,
    destination: Annotated[
        Path, typer.Argument(metavar="DEST", help="A folder for CSV files, or a .xlsx workbook.")
    ],
    as_json: console.Json = False,
    ignore: options.Ignore = None,
    demand_profile: options.DemandProfile = None,
    reserve: options.Reserve = None,
    n_minus_1: options.NMinus1 = False,
) -> None:
    """Write a case of any format as case tables."""
    case = options.load_case(source, ignore, demand_profile, reserve, n_minus_1)
    if destination.exists() and Path(source).exists() and destination.samefile(source):
        raise scuc.InputError(f"{destination}: this is the case being read; name another place")
    scuc.write_case(case, destination)
    if as_json:
        console.print_json({"case": case.name, "destination": str(destination)})
    else:
        console.say(f"Wrote {case.name} as case tables to {destination}")


def _facts(case: "Case") -> dict[str, Any]:
    import numpy as np

    from scuc_pyomo.network.network import network_of

    network, demand = network_of(case), case.demand.sum(axis=0)
    peak = int(demand.argmax())
    prices = {name: value for name, value in vars(case.settings).items() if "price" in name}
    prices["overload_price"] = case.lines.overload_price.min(initial=np.inf)
    return {
        "case": case.name,
        "periods": case.periods,
        "period_hours": case.settings.period_hours,
        "units": len(case.unit_names),
        "committable_units": int(case.units.committable.sum()),
        "peak_period": peak + 1,
        "peak_demand": float(demand[peak]),
        "least_demand": float(demand.min()),
        "capacity_at_peak": float(case.units.p_max[:, peak] @ (case.units.status[:, peak] != 0)),
        "largest_reserve": float(case.reserve.max()),
        "buses": len(case.bus_names),
        "lines": len(case.line_names),
        "islands": len(network.island_demand),
        "outages": len({k for _, grid, after in network.stages for k in (*grid.outages, *after)}),
        "skipped_outages": network.skipped,
        "devices": {name: len(set(table.names)) for name, table in _counted_tables(case)},
        "penalty_prices": {name: float(value) for name, value in prices.items() if value < np.inf},
    }


def _counted_tables(case: "Case") -> list[tuple[str, Any]]:
    parts = "reserve_offers", "constraint_terms"
    return [(name, table) for name, table in case._tables.items() if name not in parts]


def _worded(facts: dict[str, Any]) -> dict[str, str]:
    grid = "none; all buses count as one"
    if facts["lines"]:
        parts = (counted(facts[f"{noun}s"], noun) for noun in ("line", "island", "outage"))
        grid = ", ".join([f"{facts['buses']:,} buses", *parts])
    prices = (f"{name} {value:,g}" for name, value in facts["penalty_prices"].items())
    devices = [f"{name.replace('_', ' ')} {count:,}" for name, count in facts["devices"].items()]
    return {
        "horizon": f"{counted(facts['periods'], 'period')} of {facts['period_hours']:g} h",
        "units": f"{facts['units']:,} ({facts['committable_units']:,} committable), "
        f"{megawatts(facts['capacity_at_peak'])} available at the peak",
        "demand": f"{megawatts(facts['least_demand'])} to {megawatts(facts['peak_demand'])}, "
        f"at its peak in period {facts['peak_period']}",
        "reserve": f"up to {megawatts(facts['largest_reserve'])}",
        "grid": grid,
        **({"also": ", ".join(devices)} if devices else {}),
        "penalty": listing(prices) or "none; all limits are hard",
    }
