"""The folder `SourceData`: its grid, load and reserves."""

from collections.abc import Mapping
from math import inf, nan
from pathlib import Path
from typing import Any

import numpy as np

from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.draft import Draft
from scuc_pyomo.formats.rts_gmlc.generators import FIELD_NAMES, Provider, add_generators
from scuc_pyomo.formats.rts_gmlc.series import SIMULATION, DayAhead
from scuc_pyomo.formats.rts_gmlc.sheets import SourceTable, find_file, members

_KEYS = {
    "bus": "Bus ID",
    "branch": "UID",
    "gen": "GEN UID",
    "dc_branch": "UID",
    "reserves": "Reserve Product",
    "storage": "GEN UID",
    "simulation_objects": "Simulation_Parameters",
    "initial_status": "",
}
_REQUIRED = ("bus", "branch", "gen", "timeseries_pointers")
_FIELD_NAMES = FIELD_NAMES | {"line": "UID", "reactance": "X", "limit": "Cont Rating"}


def source_folder(folder: Path) -> Path | None:
    """Find the source tables in a folder, or where the published repository keeps them."""
    for below in "", "SourceData/", "RTS_Data/SourceData/":
        found = [find_file(folder, f"{below}{name}.csv") for name in _REQUIRED]
        if marks := found[3] or (
            all(found[:3]) and not find_file(folder, "units.csv") and found[0]
        ):
            return marks.parent
    return None


def read_rts_gmlc(folder: Path, problems: Problems, start: Any, end: Any) -> Draft:
    for name in _REQUIRED:
        if not find_file(folder, f"{name}.csv"):
            raise InputError(
                f"{folder}: these look like RTS-GMLC's tables, but {name}.csv is missing"
            )
    for path in sorted(folder.glob("[!.~]*.csv")):
        if path.stem.casefold() not in (*_KEYS, *_REQUIRED):
            problems.unmodelled(path.stem, str(path), "not one of RTS-GMLC's tables")
    sheets = {
        n: SourceTable(find_file(folder, f"{n}.csv"), key, problems) for n, key in _KEYS.items()
    }
    seconds, scheduled = _simulation(sheets["simulation_objects"])
    problems.stop_on_errors()
    series = DayAhead(folder, seconds, start, end, problems)
    draft = Draft(problems, series.periods, _FIELD_NAMES)
    draft.clock = series.clock
    draft.set("simulation_objects.csv", period_hours=seconds / 3600)
    area_of = _add_buses(draft, sheets["bus"], series)
    _add_branches(draft, sheets["branch"], area_of)
    _add_links(draft, sheets["dc_branch"], area_of)
    providers = add_generators(draft, sheets, series, area_of)
    _add_reserves(draft, sheets["reserves"], series, providers, scheduled)
    series.refuse_unused()
    problems.stop_on_errors()
    return draft


def _simulation(sheet: SourceTable) -> tuple[int, list[str] | None]:
    """Return the seconds of a period, and the kinds of reserve that are scheduled, if listed."""
    names = [spelling(name) for name in sheet.names("Simulation_Parameters")]
    seconds, scheduled = 3600.0, None
    if (key := spelling("Period_Resolution")) in names:
        (seconds,) = sheet.numbers(SIMULATION, least=1, rows=[names.index(key)])
        if seconds % 1 or 86_400 % seconds:
            sheet.fail(names.index(key), SIMULATION, "a day must be a whole number of periods")
            seconds = 3600.0
    if (key := spelling("Reserve_Products")) in names:
        scheduled = members(sheet.names(SIMULATION, required=False)[names.index(key)])
    return int(seconds), scheduled


def _add_buses(draft: Draft, sheet: SourceTable, series: DayAhead) -> dict[str, str]:
    """Share each area's load among its buses, and return the area of each bus."""
    buses, areas, listed = sheet.names("Bus ID"), sheet.names("Area"), sheet.numbers("MW Load")
    factors: dict[str, Any] = {}
    for area in dict.fromkeys(areas):
        total, load = listed[np.array(areas) == area].sum(), series.take("Area", "MW Load", area)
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


def _ends(sheet: SourceTable, buses: Mapping[str, str]) -> list[dict[str, str]]:
    ends = {"from_bus": sheet.names("From Bus"), "to_bus": sheet.names("To Bus")}
    for title, names in zip(("From Bus", "To Bus"), ends.values(), strict=True):
        for k, bus in enumerate(names):
            if bus and bus not in buses:
                sheet.fail(k, title, f"bus.csv has no bus {bus!r}")
    return [{end: names[k] for end, names in ends.items()} for k in range(len(sheet))]


def _add_branches(draft: Draft, sheet: SourceTable, buses: Mapping[str, str]) -> None:
    ratio = sheet.numbers("Tr Ratio", 0, least=0)
    columns: dict[str, Any] = {
        "line": sheet.names("UID"),
        "reactance": sheet.numbers("X") * np.where(ratio == 0, 1, ratio),
        "limit": sheet.numbers("Cont Rating", least=0),
        "emergency_limit": sheet.numbers("LTE Rating", nan, least=0),
    }
    for k, ends in enumerate(_ends(sheet, buses)):
        draft.add("lines", sheet.place(k), **ends, **{c: cells[k] for c, cells in columns.items()})
    draft.keep_apart(list(buses))


def _add_links(draft: Draft, sheet: SourceTable, buses: Mapping[str, str]) -> None:
    names, rating = sheet.names("UID"), sheet.numbers("MW Load")
    for k, ends in enumerate(_ends(sheet, buses)):
        if not draft.problems.drops("links", f"{draft.problems.source}, {sheet.place(k)}"):
            draft.add("links", sheet.place(k), link=names[k], p_max=abs(rating[k]), **ends)


def _add_reserves(
    draft: Draft, sheet: SourceTable, series: DayAhead, providers: list[Provider], scheduled: Any
) -> None:
    seconds, usual = (sheet.numbers(t, least=0) for t in ("Timeframe (sec)", "Requirement (MW)"))
    areas, kinds = map(sheet.names, ("Eligible Regions", "Eligible Device SubCategories"))
    directions = sheet.names("Direction")
    for k, name in enumerate(sheet.names("Reserve Product")):
        place, required = sheet.place(k), series.take("Reserve", "Requirement", name)
        if scheduled is not None and not name.startswith(tuple(scheduled)):
            draft.problems.warn("simulation_objects.csv does not schedule the reserve", [name])
            continue
        if draft.problems.drops("reserves", f"{draft.problems.source}, {place}"):
            continue
        draft.add("reserve_products", place, product=name, direction=directions[k])
        draft.requirements[name] = np.full(
            draft.periods, usual[k] if required is None else required
        )
        regions, categories = members(areas[k]), members(kinds[k])
        eligible = [p for p in providers if p.area in regions and p.category in categories]
        if not eligible:
            sheet.fail(k, "Eligible Device SubCategories", "its regions have no such generator")
        for each in eligible:
            offer = {each.kind: each.name, "limit": each.ramp_per_second * seconds[k]}
            draft.add("reserve_offers", place, product=name, **offer)
