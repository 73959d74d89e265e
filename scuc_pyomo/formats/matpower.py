"""MATPOWER case files, version 2, with MATPOWER's own DC conventions.

A file is a snapshot of one period. A demand profile and a reserve share make a horizon of it.
"""

from collections.abc import Iterator
from math import inf, isnan
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.tables.problems import Problems, suggestion
from scuc_pyomo.formats import matpower_extensions as extensions
from scuc_pyomo.formats.draft import Draft
from scuc_pyomo.formats.matlab import Field, parse_matlab
from scuc_pyomo.formats.matpower_options import load_factors, reserve_share
from scuc_pyomo.text import megawatts

_Record = tuple[str, dict[str, float]]

# The columns that are used, by MATPOWER's name and number, and the least width of a row.
_MATRICES = {
    "bus": ({"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "GS": 5, "BUS_AREA": 7}, 13),
    "gen": (
        {"GEN_BUS": 1, "GEN_STATUS": 8, "PMAX": 9, "PMIN": 10}
        | {"RAMP_AGC": 17, "RAMP_10": 18, "RAMP_30": 19},
        10,
    ),
    "branch": (
        {"F_BUS": 1, "T_BUS": 2, "BR_X": 4, "RATE_A": 6, "RATE_C": 8, "TAP": 9, "SHIFT": 10}
        | {"BR_STATUS": 11, "ANGMIN": 12, "ANGMAX": 13},
        11,
    ),
}
_POLYNOMIAL = ("cost_no_load", "cost_linear", "cost_quadratic")
_COST_COLUMNS = (*_POLYNOMIAL, "shutdown_cost", "cost_curves", "startup_costs")
_NAMES = {
    "p_min": "PMIN",
    "p_max": "PMAX",
    "demand": "PD",
    "to_bus": "T_BUS",
    "reactance": "BR_X",
    "limit": "RATE_A",
    "emergency_limit": "RATE_C",
    "phase_shift": "SHIFT",
    **dict.fromkeys(_COST_COLUMNS, "its gencost row"),
}
_HVDC = ("dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc")
_UNMODELLED = (
    dict.fromkeys(("A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu"), "user_constraints")
    | dict.fromkeys(_HVDC, "hvdc")
    | extensions.FEATURES
)
_KNOWN = {"version", "baseMVA", "gencost", "gen_name", *_MATRICES}
_LABELS = {"areas", "bus_name", "branch_name", "gentype", "genfuel"}
_IDLE = {*_LABELS, "dclinecost", "dcpol", "f", "et", "success"}
_REFERENCE, _ISOLATED = 3, 4
_CHOICES = {"BUS_TYPE": (1, 2, 3, 4), "BR_STATUS": (0, 1)}


def read_matpower(text: str, problems: Problems, demand_profile: Any, reserve: Any) -> Draft:
    """Read a snapshot, repeated with its load scaled by each factor of the profile."""
    profile, reserve = load_factors(demand_profile), reserve_share(reserve)
    fields = parse_matlab(text, problems.source)
    _check_fields(fields, problems)
    tables = {name: list(_rows(fields, name, problems)) for name in _MATRICES}
    costs = fields["gencost"].rows(problems) if "gencost" in fields else []
    if costs and len(costs) not in (len(tables["gen"]), 2 * len(tables["gen"])):
        problems.error(fields["gencost"].place(problems), "it needs one row per generator")
    if not costs:
        problems.warn("there is no gencost, so all output is free")
    base = fields["baseMVA"].rows(problems) if "baseMVA" in fields else []
    used = extensions.in_use(fields, problems)
    dc_lines = extensions.read_dc_lines(fields, problems) if "dcline" in used else []
    if problems.count:
        problems.stop_on_errors()

    draft = Draft(problems, len(profile), _NAMES)
    draft.set("baseMVA", base_mva=base[0][1][0] if base else 0)
    dc_lines = _connected_dc_lines(dc_lines, tables["bus"], problems)
    in_service, need = _add_buses(draft, tables["bus"], profile, reserve, dc_lines)
    need += sum(line.greatest_loss for line in dc_lines)
    need += sum(extensions.zone_requirements(fields, problems)) if "reserves" in used else 0
    need -= sum(min(gen["PMIN"], 0) for _, gen in tables["gen"] if gen["GEN_STATUS"] > 0)
    names = _unit_names(fields, len(tables["gen"]), problems)
    labels = _labels(fields, tables["bus"], tables["gen"])
    for k, (place, gen) in enumerate(tables["gen"]):
        if _connected(in_service, (place, gen), ["GEN_BUS"], problems) and gen["GEN_STATUS"] > 0:
            if gen["PMAX"] == inf and need < inf:
                gen["PMAX"] = max(need, gen["PMIN"])
                doubt = "a PMAX of Inf is read as all the load and reserve that there is for"
                problems.warn(doubt, [names[k]])
            cost = _cost(*costs[k], problems) if costs else {}
            draft.add_unit(place, names[k], **_unit(gen, names[k], problems), **cost, **labels[k])
        else:
            problems.warn("left out the generators that are out of service", [names[k]])
    lines = []
    for k, (place, branch) in enumerate(tables["branch"], 1):
        ends = ["F_BUS", "T_BUS"]
        if _connected(in_service, (place, branch), ends, problems) and branch["BR_STATUS"] > 0:
            lines.append(_line(branch, f"L{k}", problems))
            draft.add("lines", place, **lines[-1])
        else:
            problems.warn("left out the branches that are out of service", [f"L{k}"])
    draft.keep_apart([bus for bus, live in in_service.items() if live])
    _note_references(tables["bus"], lines, problems)
    for line in dc_lines:
        extensions.add_dc_line(draft, line)
    if "reserves" in used:
        extensions.add_zones(draft, fields, names, [gen["RAMP_10"] for _, gen in tables["gen"]])
    if "if" in used:
        extensions.add_interfaces(draft, fields, len(tables["branch"]))
    return draft


def _connected_dc_lines(
    lines: list[extensions.DcLine], buses: list[_Record], problems: Problems
) -> list[extensions.DcLine]:
    live, kept = {bus["BUS_I"]: bus["BUS_TYPE"] != _ISOLATED for _, bus in buses}, []
    for line in lines:
        ends = dict(zip(("F_BUS", "T_BUS"), line.ends, strict=True))
        if _connected(live, (line.place, ends), list(ends), problems):
            kept.append(line)
        else:
            problems.warn("left out the DC lines that are out of service", [line.name])
    return kept


def _labels(
    fields: dict[str, Field], buses: list[_Record], gens: list[_Record]
) -> list[dict[str, Any]]:
    areas = {bus["BUS_I"]: bus["BUS_AREA"] for _, bus in buses}
    fuels = fields["genfuel"].names() if "genfuel" in fields else []
    fuels = fuels if len(fuels) == len(gens) else [""] * len(gens)
    return [{"fuel": fuels[k], "area": areas.get(g["GEN_BUS"])} for k, (_, g) in enumerate(gens)]


def _note_references(buses: list[_Record], lines: list[dict[str, Any]], problems: Problems) -> None:
    at = {bus["BUS_I"]: k for k, (_, bus) in enumerate(buses)}
    references = [k for k, (_, bus) in enumerate(buses) if bus["BUS_TYPE"] == _REFERENCE]
    if len(references) > 1 and lines:
        ends = tuple([at[line[end]] for line in lines] for end in ("from_bus", "to_bus"))
        grid = coo_array((np.ones(len(lines)), ends), shape=(len(buses), len(buses)))
        if len(set(connected_components(grid, directed=False)[1][references])) < len(references):
            problems.warn("MATPOWER fixes the angle of every reference bus, and this model of one")


def _check_fields(fields: dict[str, Field], problems: Problems) -> None:
    for name in ("baseMVA", *_MATRICES):
        if name not in fields:
            problems.error(problems.source, f"the case has no {name}")
    if (version := fields.get("version")) and version.text.strip("'\"") != "2":
        problems.error(version.place(problems), "only MATPOWER's version 2 is read")
    for name, field in fields.items():
        head = name.partition(".")[0]
        if name not in extensions.PARTS and head not in _KNOWN | _IDLE and not field.is_empty:
            why = f"not modelled{suggestion(head, sorted(_KNOWN))}"
            problems.unmodelled(_UNMODELLED.get(head, head), field.place(problems), why)


def _rows(fields: dict[str, Field], name: str, problems: Problems) -> Iterator[_Record]:
    columns, least = _MATRICES[name]
    rows = fields[name].rows(problems) if name in fields else []
    for place, numbers in rows:
        row = {c: numbers[k - 1] if k <= len(numbers) else 0.0 for c, k in columns.items()}
        if len(numbers) != (width := max(least, len(rows[0][1]))):
            cause = f"the row has {len(numbers)} columns, not {width}"
            problems.error(f"{problems.source}, {place}", cause)
        for column in (
            column for column, value in row.items() if isnan(value) and column != "BUS_AREA"
        ):
            problems.error(f"{problems.source}, {place}, {column}", "NaN is not a number")
        for column, choices in _CHOICES.items():
            if (value := row.get(column, choices[0])) not in choices and not isnan(value):
                cause = f"{value:g} is not one of {choices}"
                problems.error(f"{problems.source}, {place}, {column}", cause)
        yield place, row


def _add_buses(
    draft: Draft,
    rows: list[_Record],
    profile: Floats,
    reserve: float,
    dc_lines: list[extensions.DcLine],
) -> tuple[dict[float, bool], float]:
    """Add demand and reserve. Return whether each bus is in service, and a bound on their sum."""
    problems, in_service, total, need = draft.problems, {}, np.zeros(draft.periods), 0.0
    for place, bus in rows:
        number = bus["BUS_I"]
        if number in in_service:
            problems.error(f"{problems.source}, {place}", f"bus {number:.15g} is given twice")
            continue
        in_service[number] = bus["BUS_TYPE"] != _ISOLATED
        if in_service[number]:
            demand = bus["PD"] * profile + bus["GS"]
            lost = sum(line.constant_loss for line in dc_lines if line.ends[1] == number)
            draft.add("demand", place, bus=number, demand=demand + lost)
            total += demand
            need += max(demand.max(), 0) * (1 + reserve)
        else:
            shown = f"{number:.15g} ({megawatts(bus['PD'] + bus['GS'])})"
            problems.warn("left out the isolated buses, with their load", [shown])
    draft.add("reserve", "the reserve option", reserve=reserve * np.nan_to_num(total).clip(0))
    return in_service, need


def _connected(
    live: dict[float, bool], given: _Record, ends: list[str], problems: Problems
) -> bool:
    place, row = given
    for end in ends:
        if row[end] not in live:
            problems.error(f"{problems.source}, {place}, {end}", f"unknown bus {row[end]:.15g}")
    return all(live.get(row[end]) for end in ends)


def _unit_names(fields: dict[str, Field], count: int, problems: Problems) -> list[str]:
    if "gen_name" in fields:
        names = fields["gen_name"].names()
        if len(names) == len(set(names) - {""}) == count:
            return names
        problems.warn("gen_name does not name each generator once, so they are named by row")
    return [f"G{k}" for k in range(1, count + 1)]


def _unit(gen: dict[str, float], name: str, problems: Problems) -> dict[str, Any]:
    ramp = 2 * gen["RAMP_30"] or 6 * gen["RAMP_10"] or 60 * gen["RAMP_AGC"] or inf
    if gen["RAMP_AGC"] == gen["RAMP_10"] == gen["RAMP_30"] != 0:
        problems.warn("the three ramp columns are equal, so they are read as MW/minute for", [name])
        ramp = 60 * gen["RAMP_AGC"]
    row = {"bus": gen["GEN_BUS"], "p_min": gen["PMIN"], "p_max": gen["PMAX"], "initial_status": 1}
    return row | {"committable": gen["PMIN"] >= 0, "ramp_up": ramp, "ramp_down": ramp}


def _cost(place: str, row: list[float], problems: Problems) -> dict[str, Any]:
    place = f"{problems.source}, {place}"
    if (values := extensions.cost_entries(place, row, problems)) is None:
        return {}
    model, startup, shutdown = row[:3]
    cost: dict[str, Any] = {"shutdown_cost": shutdown, "tiers": [(1, startup)] if startup else []}
    if model == 1:
        return cost | {"curve": zip(values[::2], values[1::2], strict=True)}
    if any(values[:-3]):
        problems.error(place, "a cubic or higher cost is not modelled")
    return cost | dict(zip(_POLYNOMIAL, reversed(values), strict=False))


def _line(branch: dict[str, float], name: str, problems: Problems) -> dict[str, Any]:
    least, most = branch["ANGMIN"], branch["ANGMAX"]
    if (least or most) and (least > -360 or most < 360):
        problems.warn("the limits on angle differences are not modelled")
    if branch["RATE_A"] and not branch["RATE_C"]:
        problems.warn("as in MATPOWER, a RATE_C of 0 sets no limit after an outage on", [name])
    return {
        "line": name,
        "from_bus": branch["F_BUS"],
        "to_bus": branch["T_BUS"],
        "reactance": branch["BR_X"] * (branch["TAP"] or 1.0),
        "limit": branch["RATE_A"] or inf,
        "emergency_limit": branch["RATE_C"] or inf,
        "phase_shift": branch["SHIFT"],
    }
