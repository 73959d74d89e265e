"""MATPOWER case files, version 2, with MATPOWER's own DC conventions.

A file is a snapshot of one period. A demand profile and a reserve share make a horizon of it.
"""

import os
import re
from collections.abc import Iterator
from math import inf, isnan, radians
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.tables.cells import Table, object_array, table_from_frame
from scuc_pyomo.case.tables.problems import Problems, suggestion
from scuc_pyomo.case.tables.schema import period_column
from scuc_pyomo.case.tables.series import read_demand
from scuc_pyomo.errors import InputError
from scuc_pyomo.files import as_path, decode, is_zip, read_bytes
from scuc_pyomo.formats.draft import Draft, add_constraint
from scuc_pyomo.formats.matpower import extensions
from scuc_pyomo.formats.matpower.matlab import Field
from scuc_pyomo.formats.tables import parse_table
from scuc_pyomo.text import megawatts, quoted
from scuc_pyomo.tolerances import FEASIBILITY

_Record = tuple[str, dict[str, float]]

# The columns that are used, by MATPOWER's name and number, and the least width of a row.
_MATRICES = {
    "bus": ({"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "GS": 5, "BUS_AREA": 7, "VA": 9}, 13),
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
_HVDC_OF_PANDAPOWER = ("bus_dc", "branch_dc", "source_dc", "vsc")
_UNMODELLED = (
    dict.fromkeys(("A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu"), "user_constraints")
    | dict.fromkeys(_HVDC + _HVDC_OF_PANDAPOWER, "hvdc")
    | extensions.FEATURES
)
_KNOWN = {"version", "baseMVA", "gencost", "gen_name", "time_elapsed", *_MATRICES}
_LABELS = {"areas", "bus_name", "branch_name", "gentype", "genfuel"}
_RESULTS = {"f", "et", "success", "iterations", "order", "om", "raw"}
_RESULTS |= {"x", "mu", "var", "lin", "qdc"}
# What pandapower exports besides, and leaves out of its own DC model.
_AC_ONLY = {"internal", "svc", "ssc", "branch_g", *(f"branch_{part}_asym" for part in "rxgb")}
_IDLE = {*_LABELS, *_RESULTS, *_AC_ONLY, "dclinecost", "dcpol"}
_REFERENCE, _ISOLATED = 3, 4
_CHOICES = {"BUS_TYPE": (1, 2, 3, 4), "BR_STATUS": (0, 1)}


def read_matpower(
    fields: dict[str, Field], problems: Problems, n_minus_1: bool, demand_profile: Any, reserve: Any
) -> Draft:
    """Read a snapshot, repeated with its load scaled by each factor of the profile."""
    profile, reserve = load_factors(demand_profile), reserve_share(reserve)
    _check_fields(fields, problems)
    tables = {name: list(_rows(fields, name, problems)) for name in _MATRICES}
    costs = fields["gencost"].rows(problems) if "gencost" in fields else []
    if costs and len(costs) not in (len(tables["gen"]), 2 * len(tables["gen"])):
        problems.error(fields["gencost"].place(problems), "it needs one row per generator")
    if not costs:
        problems.warn("there is no gencost, so all output is free")
    base = _scalar(fields, "baseMVA", problems)
    # A profile has one factor per hour, however long the snapshot lasts.
    hours = _scalar(fields, "time_elapsed", problems) if demand_profile is None else 1.0
    used = extensions.in_use(fields, problems)
    dc_lines = extensions.read_dc_lines(fields, problems) if "dcline" in used else []
    stores = extensions.read_stores(fields, problems) if "storage" in used else []
    if problems.count:
        problems.stop_on_errors()

    draft = Draft(problems, len(profile), _NAMES)
    draft.set("baseMVA", base_mva=base)
    draft.set("time_elapsed", period_hours=hours)
    in_service = {bus["BUS_I"]: bus["BUS_TYPE"] != _ISOLATED for _, bus in tables["bus"]}
    dc_lines = _connected_dc_lines(dc_lines, in_service, problems)
    live_stores = _connected_stores(stores, in_service, problems)
    losses = [(line.ends[1], line.constant_loss) for line in dc_lines]
    losses += [(store["storage_bus"], store["p_loss"]) for _, store in live_stores.values()]
    need = _add_buses(draft, tables["bus"], profile, reserve, losses)
    need += sum(line.greatest_loss for line in dc_lines)
    need += sum(store["charge_rating"] + abs(store["p_loss"]) for _, store in stores)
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
            unit = _unit(gen, names[k], hours, problems)
            draft.add_unit(place, names[k], **unit, **cost, **labels[k])
        else:
            problems.warn("left out the generators that are out of service", [names[k]])
    lines = _add_branches(draft, tables["branch"], in_service, base)
    draft.keep_apart([bus for bus, live in in_service.items() if live])
    _tie_references(draft, tables["bus"], lines, n_minus_1)
    for name, (place, store) in live_stores.items():
        extensions.add_store(draft, place, name, store)
    for line in dc_lines:
        extensions.add_dc_line(draft, line)
    if "reserves" in used:
        extensions.add_zones(draft, fields, names, [gen["RAMP_10"] for _, gen in tables["gen"]])
    if "if" in used:
        extensions.add_interfaces(draft, fields, len(tables["branch"]))
    return draft


def _connected_dc_lines(
    lines: list[extensions.DcLine], live: dict[float, bool], problems: Problems
) -> list[extensions.DcLine]:
    kept = []
    for line in lines:
        ends = dict(zip(("F_BUS", "T_BUS"), line.ends, strict=True))
        if _connected(live, (line.place, ends), list(ends), problems):
            kept.append(line)
        else:
            problems.warn("left out the DC lines that are out of service", [line.name])
    return kept


def _connected_stores(
    stores: list[_Record], live: dict[float, bool], problems: Problems
) -> dict[str, _Record]:
    kept = {}
    for k, (place, store) in enumerate(stores, 1):
        if _connected(live, (place, store), ["storage_bus"], problems) and store["status"] > 0:
            kept[f"S{k}"] = place, store
        else:
            problems.warn("left out the stores that are out of service", [f"S{k}"])
    return kept


def _labels(
    fields: dict[str, Field], buses: list[_Record], gens: list[_Record]
) -> list[dict[str, Any]]:
    areas = {bus["BUS_I"]: bus["BUS_AREA"] for _, bus in buses}
    fuels = fields["genfuel"].names() if "genfuel" in fields else []
    fuels = fuels if len(fuels) == len(gens) else [""] * len(gens)
    return [{"fuel": fuels[k], "area": areas.get(g["GEN_BUS"])} for k, (_, g) in enumerate(gens)]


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


def _scalar(fields: dict[str, Field], name: str, problems: Problems) -> float:
    if name not in fields:
        return 1.0
    values = [value for _, row in fields[name].rows(problems) for value in row]
    if len(values) == 1 and 0 < values[0] < inf:
        return values[0]
    problems.error(fields[name].place(problems), "expected one number above 0")
    return 1.0


def _rows(fields: dict[str, Field], name: str, problems: Problems) -> Iterator[_Record]:
    columns, least = _MATRICES[name]
    rows = fields[name].rows(problems) if name in fields else []
    for place, numbers in rows:
        row = {c: numbers[k - 1] if k <= len(numbers) else 0.0 for c, k in columns.items()}
        if len(numbers) != (width := max(least, len(rows[0][1]))):
            cause = f"the row has {len(numbers)} columns, not {width}"
            problems.error(f"{problems.source}, {place}", cause)
        unused = {"BUS_AREA"} if row.get("BUS_TYPE") == _REFERENCE else {"BUS_AREA", "VA"}
        for column in (column for column in row if isnan(row[column]) and column not in unused):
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
    losses: list[tuple[float, float]],
) -> float:
    """Add demand, with the constant losses at each bus, and reserve. Return a bound on the sum."""
    problems, total, need = draft.problems, np.zeros(draft.periods), 0.0
    seen = set()
    for place, bus in rows:
        number = bus["BUS_I"]
        if number in seen:
            problems.error(f"{problems.source}, {place}", f"bus {number:.15g} is given twice")
            continue
        seen.add(number)
        if bus["BUS_TYPE"] != _ISOLATED:
            demand = bus["PD"] * profile + bus["GS"]
            lost = sum(loss for at, loss in losses if at == number)
            draft.add("demand", place, bus=number, demand=demand + lost)
            total += demand
            need += max(demand.max(), 0) * (1 + reserve)
        else:
            shown = f"{number:.15g} ({megawatts(bus['PD'] + bus['GS'])})"
            problems.warn("left out the isolated buses, with their load", [shown])
    draft.add("reserve", "the reserve option", reserve=reserve * np.nan_to_num(total).clip(0))
    return need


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


def _unit(gen: dict[str, float], name: str, hours: float, problems: Problems) -> dict[str, Any]:
    ramp = 2 * gen["RAMP_30"] or 6 * gen["RAMP_10"] or 60 * gen["RAMP_AGC"] or inf
    if gen["RAMP_AGC"] == gen["RAMP_10"] == gen["RAMP_30"] != 0:
        problems.warn("the three ramp columns are equal, so they are read as MW/minute for", [name])
        ramp = 60 * gen["RAMP_AGC"]
    # pandapower widens each limit by 1e-10 MW, which must not make a consumer of a generator.
    p_min, p_max = (0.0 if abs(gen[x]) < FEASIBILITY else gen[x] for x in ("PMIN", "PMAX"))
    row = {"bus": gen["GEN_BUS"], "p_min": p_min, "p_max": p_max, "initial_status": 1}
    return row | {"committable": p_min >= 0, "ramp_up": ramp * hours, "ramp_down": ramp * hours}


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


def _add_branches(
    draft: Draft, branches: list[_Record], live: dict[float, bool], base: float
) -> list[dict[str, Any]]:
    """Add those in service, and return their rows."""
    problems, lines = draft.problems, []
    # A column of zeros was never filled in, and does not say that any overload is allowed.
    emergency = "RATE_C" if any(branch["RATE_C"] for _, branch in branches) else "RATE_A"
    for k, (place, branch) in enumerate(branches, 1):
        name = f"L{k}"
        connected = _connected(live, (place, branch), ["F_BUS", "T_BUS"], problems)
        if not (connected and branch["BR_STATUS"]):
            problems.warn("left out the branches that are out of service", [name])
            continue
        if branch["RATE_A"] and not branch[emergency]:
            problems.warn("as in MATPOWER, a RATE_C of 0 sets no limit after an outage on", [name])
        reactance, rating = branch["BR_X"] * (branch["TAP"] or 1.0), branch["RATE_A"] or inf
        least, most = _flows_within_angles(place, branch, reactance / base, problems)
        limit = min(rating, max(-least, most))
        line = {
            "line": name,
            "from_bus": branch["F_BUS"],
            "to_bus": branch["T_BUS"],
            "reactance": reactance,
            "limit": limit,
            "emergency_limit": branch[emergency] or inf,
            "phase_shift": branch["SHIFT"],
        }
        draft.add("lines", place, **line)
        lines.append(line)
        if limit < rating:
            problems.warn("the angle limits allow less than RATE_A, and set the limit of", [name])
        # A limit is the same both ways. Only a side that is tighter still needs a constraint.
        if least > -limit or most < limit:
            sides = {"min": least if least > -limit else -inf, "max": most if most < limit else inf}
            add_constraint(draft, place, f"angle of {name}", "flow", {name: 1.0}, **sides)
    return lines


def _flows_within_angles(
    place: str, branch: dict[str, float], radians_per_mw: float, problems: Problems
) -> tuple[float, float]:
    """Return the least and the greatest flow that a branch's angle limits allow."""
    least, most, place = branch["ANGMIN"], branch["ANGMAX"], f"{problems.source}, {place}"
    unlimited = least == most == 0 or (least <= -360 and most >= 360)
    # The table of lines refuses a reactance of 0.
    if unlimited or not radians_per_mw or problems.drops("angle_limits", place):
        return -inf, inf
    if least > most:
        problems.error(f"{place}, ANGMIN", f"{least:g} is above ANGMAX {most:g}")
    angles = -inf if least < -360 else least, inf if most > 360 else most
    flows = [radians(angle - branch["SHIFT"]) / radians_per_mw for angle in angles]
    return min(flows), max(flows)


def _tie_references(
    draft: Draft, buses: list[_Record], lines: list[dict[str, Any]], n_minus_1: bool
) -> None:
    """Hold the angles between the reference buses of an island, as MATPOWER does.

    A line of limit 0 carries nothing, so the angle across it is its phase shift.
    """
    problems, at = draft.problems, {bus["BUS_I"]: k for k, (_, bus) in enumerate(buses)}
    references = [(place, bus) for place, bus in buses if bus["BUS_TYPE"] == _REFERENCE]
    if len(references) < 2 or not lines:
        return
    ends = tuple([at[line[end]] for line in lines] for end in ("from_bus", "to_bus"))
    grid = coo_array((np.ones(len(lines)), ends), shape=(len(buses), len(buses)))
    islands = connected_components(grid, directed=False)[1]
    # Any reactance would do. A usual one keeps the flows well conditioned.
    reactance = np.median([abs(line["reactance"]) for line in lines])
    firsts: dict[int, dict[str, float]] = {}
    for place, bus in references:
        first = firsts.setdefault(islands[at[bus["BUS_I"]]], bus)
        if first is bus or problems.drops("reference_angles", f"{problems.source}, {place}"):
            continue
        if n_minus_1:
            why = "not modelled with n_minus_1: this is the second reference bus of its island"
            problems.unmodelled("reference_angles", f"{problems.source}, {place}", why)
        name = f"reference {bus['BUS_I']:.15g}"
        tie = {"from_bus": first["BUS_I"], "to_bus": bus["BUS_I"], "reactance": reactance}
        draft.add("lines", place, line=name, limit=0, phase_shift=first["VA"] - bus["VA"], **tie)
        problems.warn("as in MATPOWER, each reference bus keeps its angle, by the line", [name])


_LARGEST_FACTOR = 10


def load_factors(profile: Any) -> Floats:
    """Return one factor per hour from numbers, a file of them, or a table with a `period`."""
    if profile is None:
        return np.ones(1)
    problems = Problems("demand_profile")
    demand = read_demand(_as_table(profile, problems), problems)
    problems.conclude()
    assert demand is not None  # Its absence was an error.
    if len(demand.values) != 1 or demand.horizon.hours not in (None, 1):
        raise InputError("demand_profile: expected one column, with one factor per hour")
    factors = demand.values[0]
    if (wrong := (factors < 0) | (factors > _LARGEST_FACTOR)).any():
        raise InputError(
            f"demand_profile, period {wrong.argmax() + 1}: {factors[wrong][0]:g} is not a factor "
            f"from 0 to {_LARGEST_FACTOR}; 1 stands for the load in the case file"
        )
    return factors


def reserve_share(reserve: Any) -> float:
    if reserve is None:
        return 0.0
    if isinstance(reserve, bool) or not isinstance(reserve, Real) or not 0 <= float(reserve) < 1:
        raise InputError(f"reserve is a share of demand, such as 0.05, not {quoted(reserve)}")
    return float(reserve)


def _as_table(profile: Any, problems: Problems) -> Table:
    if isinstance(profile, str | os.PathLike):
        path = as_path(profile)
        content = read_bytes(path)
        if is_zip(content) or (profile := _bare_list(decode(content, path))) is None:
            return parse_table(content, path, lambda cell: period_column([cell]) == 0, problems)
    if isinstance(profile, pd.DataFrame):
        return table_from_frame("demand", profile)
    if not pd.api.types.is_list_like(profile, allow_sets=False) or isinstance(profile, dict):
        raise InputError(f"demand_profile: expected factors or a path, not {quoted(profile)}")
    factors = object_array(list(profile))
    columns = [np.arange(1, len(factors) + 1), factors]
    return Table("demand_profile", ["period", "factor"], columns, lambda row: f"period {row + 1}")


def _bare_list(text: str) -> list[str] | None:
    """Read factors on one line, or one to a line under an optional heading."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if len(lines) == 1:
        commas_separate = "." in text or ", " in text or text.count(",") > 1
        return re.findall(r"[^,\s]+" if commas_separate and ";" not in text else r"[^;\s]+", text)
    headed = bool(lines) and re.fullmatch(r"[^\W\d][\w ]*", lines[0]) is not None
    # Without a heading, "1,1" may be a period and its factor.
    number = r"\d*[.,]?\d+" if headed else r"\d*\.?\d+|0,\d+"
    return lines[headed:] if all(re.fullmatch(number, line) for line in lines[headed:]) else None
