"""A solution as plain values and as a folder of files."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputError
from scuc_pyomo.files import atomic_files, attempt, write_csv
from scuc_pyomo.formats.tables import holds_case
from scuc_pyomo.model.families import DEVICE_OUTPUTS
from scuc_pyomo.results.energy import (
    bid_values,
    flexible_load,
    fuel_use,
    load_served,
    production_cost,
)
from scuc_pyomo.results.market import daily_costs
from scuc_pyomo.results.tables import SolutionTables

_SUMMARY_VERSION = 1

_SUMMARY = "summary.json"
_PENALTY_TABLES = ("unserved", "surplus", "reserve_shortfall", "overloads")
_DEVICE_PENALTIES = ("product_shortfall", "constraint_excess")
_RESULT_TABLES = (
    *("commitment", "dispatch", "reserve", "flows", "prices", "reserve_prices", "binding"),
    *("costs", *_PENALTY_TABLES, "changes", "history", "final_state", *DEVICE_OUTPUTS),
    *("product_prices", "constraint_values", "constraint_prices", *_DEVICE_PENALTIES),
    *("energy_by_fuel", "energy_by_area", "curtailment", "energy_prices", "congestion_prices"),
    *("load_payments", "congestion_rent", "settlement", "violations", "times"),
    *("storage_spill", "guide_levels", "water_values", "heat", "emissions", "unit_costs"),
    *("area_prices", "reserve_balance"),
)
_ONLY_IF_ANY = (
    *(*_PENALTY_TABLES, *_DEVICE_PENALTIES),
    *("curtailment", "storage_spill", "heat", "emissions"),
)


def summary(solution: SolutionTables) -> dict[str, Any]:
    case, costs, changes = solution.case, solution.costs, solution.changes
    by_fuel, by_day = solution.energy_by_fuel, daily_costs(solution)
    burnt = None if solution._operation is None else fuel_use(solution._operation)
    return {
        "format_version": _SUMMARY_VERSION,
        "case": case.name,
        "status": solution.status,
        "cost": solution.cost,
        "bound": solution.bound,
        "gap": solution.gap,
        "penalties": None if costs is None else _penalized_energy(solution),
        "costs": None if costs is None else costs.sum(axis=1).to_dict(),
        "cost_by_day": None if by_day is None else by_day.sum(axis=1).to_dict(),
        "units": len(case.unit_names),
        "periods": case.periods,
        "seconds": float(solution.seconds),
        "changes": None if changes is None else changes.to_dict("records"),
        "fewest_changes": None if changes is None else solution.fewest_changes,
        "reasons": [reason._as_record() for reason in solution.reasons],
        "notes": list(solution.notes),
        "start": None if case.times is None else case._clock.text(0),
        "end": None if case.times is None else case._clock.text(case.periods),
        "energy_by_fuel_mwh": None if by_fuel is None else by_fuel.sum(axis=1).to_dict(),
        "curtailment_mwh": None if costs is None else _energy(solution, "curtailment"),
        "storage_spill_mwh": None if costs is None else _energy(solution, "storage_spill"),
        "market": _market(solution),
        "day_ahead_cost": solution._day_ahead and solution._day_ahead.cost,
        "currency": case.settings.currency or None,
        "heat_by_fuel_mmbtu": None if burnt is None else burnt["heat"].to_dict(),
        "emissions_by_fuel_t": None if burnt is None else burnt["emissions"].to_dict(),
        **_load_and_production(solution),
    }


def _load_and_production(solution: SolutionTables) -> dict[str, float | None]:
    if (operation := solution._operation) is None:
        return dict.fromkeys(["served_mwh", "flexible_load_mwh", "production_cost", "bid_value"])
    hours = solution.case.settings.period_hours
    return {
        "served_mwh": hours * float(load_served(operation).sum()),
        "flexible_load_mwh": hours * float(flexible_load(operation).sum()),
        "production_cost": production_cost(operation),
        "bid_value": float(bid_values(operation).sum()),
    }


def _market(solution: SolutionTables) -> dict[str, float] | None:
    if (settlement := solution.settlement) is None:
        return None
    totals = {name: _total(solution, name) for name in ("load_payments", "congestion_rent")}
    return totals | settlement[["energy_revenue", "reserve_revenue", "make_whole"]].sum().to_dict()


def write(
    solution: SolutionTables,
    folder: str | os.PathLike[str],
    also: Callable[[Path], None] | None = None,
) -> None:
    """Write all files or none, among them those that `also` puts in the folder it is given."""
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"folder must be a path, not {folder!r}")
    folder = Path(folder)
    with attempt("write", folder):
        if folder.is_dir() and holds_case(folder):
            cause = "holds a case, whose files the result would mix with; name another folder"
            raise InputError(f"{folder}: {cause}")
        earlier = _earlier_files(folder)
    with atomic_files(folder, earlier) as scratch:
        _stage(solution, scratch)
        if also is not None:
            also(scratch)


def remove(folder: Path, also: str) -> None:
    """Remove a result that is out of date, with the file `also`. Other files are the user's."""
    with attempt("write", folder):
        if listed := _earlier_files(folder):
            for name in _SUMMARY, also, *listed:
                (folder / name).unlink(missing_ok=True)
            if not any(folder.iterdir()):
                folder.rmdir()


def _penalized_energy(solution: SolutionTables) -> dict[str, float]:
    return {f"{name}_mwh": _energy(solution, name) for name in _PENALTY_TABLES}


def _energy(solution: SolutionTables, table: str) -> float:
    return solution.case.settings.period_hours * _total(solution, table)


def _total(solution: SolutionTables, table: str) -> float:
    return float(getattr(solution, table).to_numpy().sum())


def _times(case: Case) -> pd.DataFrame | None:
    if case.times is None:
        return None
    starts = [case._clock.text(t) for t in range(case.periods)]
    return pd.DataFrame({"period": range(1, case.periods + 1), "time": starts})


def _stage(solution: SolutionTables, folder: Path) -> None:
    for name in _RESULT_TABLES if solution.feasible else ["history"]:
        table = _times(solution.case) if name == "times" else getattr(solution, name)
        if table is not None and _says_something(name, table):
            frame = table.to_frame() if isinstance(table, pd.Series) else table
            frame = frame.astype(dict.fromkeys(frame.select_dtypes(bool), int))
            write_csv(frame, folder / f"{name}.csv", index=frame.index.names[0] is not None)
    files = sorted(path.name for path in folder.iterdir())
    text = json.dumps(summary(solution) | {"files": files}, indent=2, allow_nan=False)
    (folder / _SUMMARY).write_text(text + "\n", encoding="utf-8")


def _earlier_files(folder: Path) -> list[str]:
    """List the tables of the result that is being replaced. Other files are the user's."""
    try:
        listed = json.loads((folder / _SUMMARY).read_text(encoding="utf-8"))["files"]
        return [f"{table}.csv" for table in _RESULT_TABLES if f"{table}.csv" in listed]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return []


def _says_something(name: str, table: Any) -> bool:
    if name in _ONLY_IF_ANY:
        return bool(table.to_numpy().any())
    return name in ("binding", "changes") or len(table) > 0
