"""The folder `SourceData`: its tables, grid and load."""

from collections.abc import Sequence
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np

from scuc_pyomo.case.tables.cells import bus_name
from scuc_pyomo.case.tables.columns import loose_name
from scuc_pyomo.case.tables.problems import Problems, suggestion
from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.draft import Draft
from scuc_pyomo.formats.rts_gmlc.generators import FIELD_NAMES, add_generators
from scuc_pyomo.formats.rts_gmlc.reserves import add_reserves
from scuc_pyomo.formats.rts_gmlc.sheets import MarketSeries, SourceTable, find_file, hint, members
from scuc_pyomo.formats.tables import holds_case

_KEYS = {
    "bus": "Bus ID",
    "branch": "UID",
    "gen": "GEN UID",
    "dc_branch": "UID",
    "reserves": "Reserve Product",
    "storage": "GEN UID",
    "simulation_objects": "Simulation_Parameters",
    "timeseries_pointers": "Simulation",
}
_IDLE_COLUMNS = {
    "bus": "Bus Name, BaseKV, Bus Type, MVAR Load, V Mag, V Angle, va, MVAR Shunt B, Sub Area, "
    "Zone, lat, lng",
    "branch": "R, B, STE Rating, Perm OutRate, Duration, Tran OutRate, Length",
    "gen": "Gen ID, Unit Group, MW Inj, MVAR Inj, V Setpoint p.u., QMax MVAR, QMin MVAR, FOR, "
    "MTTF Hr, MTTR Hr, Scheduled Maint Weeks, Fuel Sulfur Content %, Emissions *, Damping Ratio, "
    "Inertia MJ/MW, Base MVA, Transformer X p.u., Unit X p.u.",
    "dc_branch": "Control Mode, R Line, V Mag kV, R Compound, Margin, Metered end, Line FOR *, "
    "MTTR Line Hours, Line Outage *, From *, To *",
    "storage": "Start Energy, Inflow Limit GWh, Rating MVA",
    "simulation_objects": "Description, DAY_AHEAD, REAL_TIME",
    "timeseries_pointers": "Scaling Factor",
}
"""The layout's columns that have no part in the model. Any other must be read, or is refused."""
_SIMULATION_PARAMETERS = (
    "Period_Resolution",
    "Reserve_Products",
    "Periods_per_Step",
    "Date_From",
    "Date_To",
    "Look_Ahead_Periods_per_Step",
    "Look_Ahead_Resolution",
)
_REQUIRED = ("bus", "branch", "gen", "timeseries_pointers")
_FIELD_NAMES = FIELD_NAMES | {"line": "UID", "reactance": "X", "limit": "Cont Rating"}


def source_folder(folder: Path) -> Path | None:
    """Find the source tables in a folder, or where the published repository keeps them."""
    # A series called load.csv makes the folder look like case tables.
    has_pointers = find_file(folder, "timeseries_pointers.csv")
    if holds_case(folder) and (find_file(folder, "units.csv") or not has_pointers):
        return None
    for below in "", "SourceData/", "RTS_Data/SourceData/":
        found = [find_file(folder, f"{below}{name}.csv") for name in _REQUIRED]
        if marks := found[3] or (
            all(found[:3]) and not find_file(folder, "units.csv") and found[0]
        ):
            return marks.parent
    return None


def read_rts_gmlc(
    folder: Path, problems: Problems, market: str, start: Any, end: Any
) -> tuple[Draft, int]:
    """Read from `start` to `end`, and count the periods of the series that come before."""
    for name in _REQUIRED:
        if not find_file(folder, f"{name}.csv"):
            raise InputError(
                f"{folder}: these look like RTS-GMLC's tables, but {name}.csv is missing"
            )
    sheets = {
        n: SourceTable(find_file(folder, f"{n}.csv"), [key], problems) for n, key in _KEYS.items()
    }
    generators, pointers = sheets["gen"].names("GEN UID"), sheets["timeseries_pointers"]
    states = SourceTable(find_file(folder, "initial_status.csv"), generators, problems)
    _refuse_other_files(folder, pointers, problems)
    seconds, scheduled = _simulation(sheets["simulation_objects"], market, problems)
    areas = _areas(sheets["bus"])
    objects = {
        "Generator": generators + sheets["storage"].names("Storage"),
        "Area": list(dict.fromkeys(areas)),
        "Reserve": sheets["reserves"].names("Reserve Product"),
    }
    problems.stop_on_errors()
    series = MarketSeries(pointers, objects, market, seconds, (start, end), problems)
    draft = Draft(problems, series.periods, _FIELD_NAMES)
    draft.clock = series.clock
    draft.set("simulation_objects.csv", period_hours=seconds / 3600)
    area_of = _add_buses(draft, sheets["bus"], areas, series)
    _add_branches(draft, sheets["branch"], list(area_of))
    _add_links(draft, sheets["dc_branch"], list(area_of))
    providers = add_generators(draft, sheets["gen"], sheets["storage"], states, series, area_of)
    add_reserves(draft, sheets["reserves"], series, providers, objects["Area"], scheduled)
    series.refuse_unused()
    for name, sheet in sheets.items():
        sheet.refuse_unread(members(_IDLE_COLUMNS.get(name, "")))
    problems.stop_on_errors()
    return draft, series.skipped


def _refuse_other_files(folder: Path, pointers: SourceTable, problems: Problems) -> None:
    tables = (*_KEYS, "initial_status")
    targets = (find_file(folder, target) for target in set(pointers.names("Data File")))
    series = {path.resolve() for path in targets if path}
    for path in sorted(folder.glob("[!.~]*.csv")):
        if path.stem.casefold() not in tables and path.resolve() not in series:
            why = "not one of RTS-GMLC's tables, and no pointer names it"
            problems.unmodelled(path.stem, str(path), why + suggestion(path.stem, tables))


def _simulation(
    sheet: SourceTable, market: str, problems: Problems
) -> tuple[int, list[str] | None]:
    """Return the seconds of a period, and the kinds of reserve that are scheduled, if listed."""
    known = {spelling(name): name for name in _SIMULATION_PARAMETERS}
    rows: dict[str, int] = {}
    for k, name in enumerate(sheet.names("Simulation_Parameters")):
        if spelling(name) not in known:
            why = f"not a known parameter{hint(name, _SIMULATION_PARAMETERS)}"
            problems.unmodelled(name, f"{problems.source}, {sheet.place(k)}", why)
        elif rows.setdefault(known[spelling(name)], k) != k:
            sheet.fail(k, "Simulation_Parameters", f"{name} is given twice")
    seconds, scheduled = 3600.0, None
    if (row := rows.get("Period_Resolution")) is not None:
        (seconds,) = sheet.numbers(market, least=1, rows=[row])
        if seconds % 1 or 86_400 % seconds:
            sheet.fail(row, market, "a day must be a whole number of periods")
            seconds = 3600.0
    if (row := rows.get("Reserve_Products")) is not None:
        scheduled = members(sheet.names(market, required=False)[row])
    return int(seconds), scheduled


def _areas(sheet: SourceTable) -> list[str]:
    """Return each bus's area, spelt as where it first occurs."""
    first: dict[str, str] = {}
    return [first.setdefault(loose_name(area), bus_name(area)) for area in sheet.names("Area")]


def _add_buses(
    draft: Draft, sheet: SourceTable, areas: list[str], series: MarketSeries
) -> dict[str, str]:
    """Share each area's load among its buses, and return the area of each bus."""
    buses, listed = sheet.names("Bus ID"), sheet.numbers("MW Load")
    factors: dict[str, Any] = {}
    for area in dict.fromkeys(areas):
        total, load = listed[np.array(areas) == area].sum(), series.take("MW Load", area)
        if load is not None and total == 0 and load.any():
            sheet.fail(
                areas.index(area), "MW Load", f"area {area} has no load to share its series by"
            )
        factors[area] = 1.0 if load is None else load / (total or inf)
    for k, (bus, area) in enumerate(zip(buses, areas, strict=True)):
        draft.add("demand", sheet.place(k), bus=bus, demand=listed[k] * factors[area])
    for k in np.flatnonzero(sheet.numbers("MW Shunt G", 0)).tolist():
        draft.problems.unmodelled("shunts", f"{draft.problems.source}, {sheet.place(k)}")
    return dict(zip(buses, areas, strict=True))


def _ends(sheet: SourceTable, buses: Sequence[str]) -> list[dict[str, str]]:
    starts, ends = (sheet.references(title, buses, "bus") for title in ("From Bus", "To Bus"))
    return [{"from_bus": a, "to_bus": b} for a, b in zip(starts, ends, strict=True)]


def _add_branches(draft: Draft, sheet: SourceTable, buses: Sequence[str]) -> None:
    ratio = sheet.numbers("Tr Ratio", 0, least=0)
    normal = sheet.numbers("Cont Rating", 0, least=0)
    emergency = sheet.numbers("LTE Rating", nan, least=0)
    columns: dict[str, Any] = {
        "line": sheet.names("UID"),
        "reactance": sheet.numbers("X") * np.where(ratio == 0, 1, ratio),
        "limit": np.where(normal == 0, inf, normal),
        "emergency_limit": np.where(emergency == 0, inf, emergency),
    }
    for k, ends in enumerate(_ends(sheet, buses)):
        draft.add("lines", sheet.place(k), **ends, **{c: cells[k] for c, cells in columns.items()})
    draft.keep_apart(buses)


def _add_links(draft: Draft, sheet: SourceTable, buses: Sequence[str]) -> None:
    names, rating = sheet.names("UID"), sheet.numbers("MW Load")
    for k, ends in enumerate(_ends(sheet, buses)):
        if not draft.problems.drops("links", f"{draft.problems.source}, {sheet.place(k)}"):
            draft.add("links", sheet.place(k), link=names[k], p_max=abs(rating[k]), **ends)
