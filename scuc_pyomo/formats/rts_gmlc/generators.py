"""The rows of `gen.csv`, as units and stores."""

import glob
from collections.abc import Mapping, Sequence
from itertools import count, takewhile
from math import ceil, inf, isnan, nan
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.case.column import LONG
from scuc_pyomo.case.tables.columns import find_names
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.draft import (
    Draft,
    Points,
    Term,
    add_ramps,
    add_sum,
    add_with_profile,
    free_name,
)
from scuc_pyomo.formats.rts_gmlc.sheets import MarketSeries, SourceTable

FIELD_NAMES = {
    "unit": "GEN UID",
    "p_min": "PMin MW",
    "p_max": "PMax MW",
    "ramp_up": "Ramp Rate MW/Min",
    "ramp_down": "Ramp Rate MW/Min",
    "min_up": "Min Up Time Hr",
    "min_down": "Min Down Time Hr",
    "heat_curves": "Output_pct and HR",
    "forced_outage_rate": "FOR",
    "repair_hours": "MTTR Hr",
    "startup_costs": "Start Time and Start Heat",
}
_ALWAYS_ON = ("WIND", "PV", "RTPV", "HYDRO", "ROR")
_STORES = ("STORAGE", "CSP")
_HEATS = ("Hot", "Warm", "Cold")
_DEFAULTS = {
    "PMax MW": nan,
    "Ramp Rate MW/Min": inf,
    "Storage Roundtrip Efficiency": 100.0,
    **dict.fromkeys(("PMin MW", "Min Up Time Hr", "Min Down Time Hr", "Pump Load MW"), 0.0),
    **dict.fromkeys(("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $", "VOM"), 0.0),
    "FOR": 0.0,
    "MTTR Hr": nan,
    **dict.fromkeys((f"Start Time {heat} Hr" for heat in _HEATS), nan),
    **dict.fromkeys((f"Start Heat {heat} MBTU" for heat in _HEATS), nan),
}
_PRICE = "Fuel Price $/MMBTU"
_CO2 = "Emissions CO2 Lbs/MMBTU"
_TONNES_PER_POUND = 0.00045359237
_RAMP = "Ramp Rate MW/Min"
Row = dict[str, Any]


class ReserveProvider(NamedTuple):
    """A row of `gen.csv`, as `reserves.csv` picks them."""

    kind: str
    """"unit" or "store", or "" if it is left out of the case."""
    name: str
    category: str
    unit_type: str
    area: str
    ramp_per_second: float
    output_range: float
    is_thermal: bool
    output_limits: tuple[str, ...] = ()
    """For a store with a turbine, the constraints that its awards up and down must keep to."""


def add_generators(
    draft: Draft,
    sheet: SourceTable,
    storage: SourceTable,
    states: SourceTable,
    series: MarketSeries,
    area_of: Mapping[str, str],
) -> list[ReserveProvider]:
    providers, hours = [], series.clock.seconds / 3600
    names = sheet.names("GEN UID")
    reservoirs, state_columns = _reservoirs(storage, names), _state_columns(states, names)
    buses = sheet.references("Bus ID", list(area_of), "bus")
    for k, row in enumerate(_rows(sheet)):
        name, unit_type, place = row["GEN UID"], row["Unit Type"].upper(), sheet.place(k)
        is_store = unit_type in _STORES or row["Fuel"].upper() == "STORAGE"
        is_thermal = not is_store and unit_type not in _ALWAYS_ON
        if not is_thermal and row[_RAMP] == 0:
            row[_RAMP] = inf  # Prescient reads ramps of thermal units only, so 0 fills the cell.
        kind, area = "store" if is_store else "unit", area_of.get(buses[k], "")
        p_max = _series_or_cell(series, row, "PMax MW")
        cells = {"bus": buses[k], "fuel": row["Fuel"], "area": area}
        output_limits: tuple[str, ...] = ()
        if unit_type == "SYNC_COND" and not (row["PMax MW"] > 0 or row["PMin MW"]):
            kind = ""
        elif isnan(row["PMax MW"]) and (is_thermal or np.ndim(p_max) == 0):
            sheet.fail(k, "PMax MW", f"a value {'' if is_thermal else 'or a series '}is required")
        elif not is_store:
            ramp = 60 * hours * row[_RAMP]
            cells |= {"p_min": _series_or_cell(series, row, "PMin MW"), "p_max": p_max}
            cells |= {"ramp_up": ramp, "ramp_down": ramp, "reserve_max": 0.0}
            cells |= {"forced_outage_rate": row["FOR"], "repair_hours": row["MTTR Hr"] or nan}
            cells["cost_linear"] = row["VOM"]
            if name in reservoirs and np.ndim(p_max) == 0:
                why = "not modelled for a unit whose output no series limits"
                draft.problems.unmodelled("reservoirs", f"{draft.problems.source}, {place}", why)
            if is_thermal:
                cells |= _commitment(row, np.max(cells["p_min"]), hours)
                cells |= _initial_state(draft, states, state_columns.get(name), row, hours)
                if curve := _heat_curve(sheet, k, row):
                    co2 = _TONNES_PER_POUND * row[_CO2]
                    cells |= draft.add_fuel(place, row["Fuel"], row[_PRICE], co2)
                    draft.add_points("heat_curves", place, name, [curve])
                draft.add_unit(place, name, tiers=_tiers(sheet, k, row, hours), **cells)
            else:
                draft.add_unit(place, name, committable=0, **cells)
        elif name not in reservoirs:
            sheet.fail(k, "GEN UID", f"storage.csv has no head reservoir for {name!r}")
        else:
            reservoir, volumes = reservoirs[name]
            inflow = series.take("Natural_Inflow", reservoir, name)
            cells |= volumes | {"discharge_max": p_max, "inflow": 0.0 if inflow is None else inflow}
            if draft.problems.drops("storage", f"{draft.problems.source}, {place}"):
                kind = ""
            else:
                turbine = None
                if _has_starts(draft, sheet, k, row):
                    turbine = _turbine(draft, sheet, k, row, hours, buses[k])
                    if name in state_columns:
                        state = _initial_state(draft, states, state_columns[name], row, hours)
                        turbine["initial_status"] = state["initial_status"]
                output_limits = _add_store(draft, place, row, series, cells, turbine)
        provider = ReserveProvider(
            kind=kind,
            name=name,
            category=row["Category"],
            unit_type=unit_type,
            area=area,
            ramp_per_second=row[_RAMP] / 60,
            output_range=row["PMax MW"] - row["PMin MW"] if is_thermal else inf,
            is_thermal=is_thermal,
            output_limits=output_limits,
        )
        providers.append(provider)
    states.refuse_unread(map(glob.escape, state_columns.values()), "a generator of gen.csv")
    return providers


def _rows(sheet: SourceTable) -> list[Row]:
    columns: dict[str, Any] = {t: sheet.names(t) for t in ("GEN UID", "Unit Type")}
    columns |= {title: sheet.names(title, required=False) for title in ("Category", "Fuel")}
    columns |= {title: sheet.numbers(title, default) for title, default in _DEFAULTS.items()}
    columns |= {_PRICE: sheet.numbers(_PRICE, nan), _CO2: sheet.numbers(_CO2, 0.0)}
    for k in count():
        columns |= {title: sheet.numbers(title, nan) for title in (f"Output_pct_{k}", _rate(k))}
        if f"Output_pct_{k}" not in sheet and _rate(k) not in sheet:
            break
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def _rate(point: int) -> str:
    return f"HR_incr_{point}" if point else "HR_avg_0"


def _series_or_cell(series: MarketSeries, row: Row, title: str) -> Any:
    values = series.take(title, row["GEN UID"])
    return row[title] if values is None else values


def _periods(time: float, hours: float) -> int:
    """A time that ends within a period holds to the end of that period."""
    return 0 if isnan(time) else min(ceil(time / hours - 1e-9), LONG - 1)


def _commitment(row: Row, p_min: float, hours: float) -> Row:
    # A unit without a least output could otherwise give nothing in a run of one period.
    limit = max(row["PMin MW"], p_min) or 60 * hours * row[_RAMP]
    return {"startup_limit": limit, "shutdown_limit": limit} | _times_and_stop(row, hours)


def _times_and_stop(row: Row, hours: float) -> Row:
    return {
        "min_up": _periods(row["Min Up Time Hr"], hours),
        "min_down": _periods(row["Min Down Time Hr"], hours),
        "shutdown_cost": row["Non Fuel Shutdown Cost $"],
    }


def _state_columns(states: SourceTable, names: Sequence[str]) -> dict[str, str]:
    """Return the heading of each generator that `initial_status.csv` has."""
    if len(states) > 3:
        raise InputError(f"{states.source}: expected a column for each unit, and 1 to 3 rows")
    found = zip(find_names(states.header, names), states.header, strict=True)
    return {names[at]: title for at, title in found if at >= 0 and len(states)}


def _initial_state(
    draft: Draft, states: SourceTable, title: str | None, row: Row, hours: float
) -> Row:
    if title is None:
        doubt = "no initial state is given, so these have been on for long"
        draft.problems.warn(doubt, [row["GEN UID"]])
        return {"initial_status": LONG}
    (status,) = states.numbers(title, rows=[0])
    if len(states) > 1:
        (power,) = states.numbers(title, nan, rows=[1])
    else:
        power = row["PMin MW"] if status > 0 else 0.0
    lasted = max(np.floor(abs(status) / hours + 1e-9), 1)
    return {"initial_status": np.sign(status) * lasted, "initial_power": power}


def _heat_curve(sheet: SourceTable, k: int, row: Row) -> Points:
    """Add up the fuel of each stretch of output. A heat rate in BTU/kWh is 1,000 MMBTU/MWh."""
    points, fuel, below = [], 0.0, 0.0
    for point in takewhile(lambda j: not isnan(row.get(f"Output_pct_{j}", nan)), count()):
        share = row[f"Output_pct_{point}"]
        power = share * row["PMax MW"]
        if share >= 2 or power < below - 1e-6 * row["PMax MW"]:
            cause = f"expected shares of PMax MW that rise from 0 to 1, not {share:g}"
            sheet.fail(k, f"Output_pct_{point}", cause)
        if point == 0 and abs(power - row["PMin MW"]) < 1e-6 * row["PMax MW"]:
            power = row["PMin MW"]  # The share is rounded.
        fuel, below = fuel + (power - below) * row[_rate(point)] / 1000, power
        points.append((power, fuel))
    for title in (_PRICE, "Output_pct_0", *map(_rate, range(len(points)))):
        if isnan(row.get(title, nan)):
            sheet.fail(k, title, "a value is required for a thermal unit")
            return []
    for point in takewhile(lambda j: _rate(j) in row, count(len(points))):
        for title in f"Output_pct_{point}", _rate(point):
            if row[title] > 0:
                sheet.fail(
                    k, f"Output_pct_{len(points)}", f"a value is required, as {title} has one"
                )
    return list(dict.fromkeys(points))


def _tiers(sheet: SourceTable, k: int, row: Row, hours: float) -> list[tuple[float, float, float]]:
    """Return each start's lag, cost and heat. Of those with one lag, the coldest holds."""
    soonest, fixed = max(_periods(row["Min Down Time Hr"], hours), 1), row["Non Fuel Start Cost $"]
    by_lag = {}
    for heat in _HEATS:
        time, fuel = row[f"Start Time {heat} Hr"], row[f"Start Heat {heat} MBTU"]
        if isnan(time) and fuel > 0:
            sheet.fail(k, f"Start Time {heat} Hr", "a value is required, as that start has a heat")
        elif not isnan(time + fuel):
            by_lag[max(_periods(time, hours), soonest)] = fuel
    (_, first), *colder = sorted(by_lag.items()) or [(soonest, 0.0)]
    return [(lag, fixed, fuel) for lag, fuel in ((soonest, first), *colder)]


def _reservoirs(sheet: SourceTable, generators: Sequence[str]) -> dict[str, tuple[str, Row]]:
    """Return the name and the volumes of each generator's head reservoir."""
    owners, names = sheet.references("GEN UID", generators, "generator"), sheet.names("Storage")
    most, first = (
        1000 * sheet.numbers(f"{each} Volume GWh", least=0) for each in ("Max", "Initial")
    )
    heads: dict[str, tuple[str, Row]] = {}
    for k, position in enumerate(sheet.names("position", required=False)):
        if position.casefold() == "tail" or not owners[k]:
            continue
        if position.casefold() not in ("head", ""):
            sheet.fail(k, "position", f"expected head or tail, not {position!r}")
        elif owners[k] in heads:
            sheet.fail(k, "position", f"{owners[k]!r} has a head reservoir already")
        volumes = {"energy_max": most[k], "initial_energy": first[k], "final_energy": first[k]}
        heads[owners[k]] = names[k], volumes
    return heads


def _has_starts(draft: Draft, sheet: SourceTable, k: int, row: Row) -> bool:
    """Tell whether it matters when a store starts to generate, and when it stops."""
    costs = [row[f"Non Fuel {event} Cost $"] for event in ("Start", "Shutdown")]
    costs += [row[_PRICE] * row[f"Start Heat {heat} MBTU"] for heat in _HEATS]
    times = row["PMin MW"] * (row["Min Up Time Hr"] + row["Min Down Time Hr"])
    matters = bool(times or np.nansum(np.abs(costs)))
    place = f"{draft.problems.source}, {sheet.place(k)}"
    return matters and not draft.problems.drops("store_starts", place)


def _turbine(draft: Draft, sheet: SourceTable, k: int, row: Row, hours: float, bus: str) -> Row:
    """Return a unit of 0 MW that is on while a store generates. A store may begin empty."""
    price = np.nan_to_num(row[_PRICE])
    tiers = [(lag, cost + price * heat) for lag, cost, heat in _tiers(sheet, k, row, hours)]
    name = free_name(draft, f"{row['GEN UID']} turbine", sheet.names("GEN UID"), "unit")
    doubt = "a unit of 0 MW makes a store's starts and stops, unless you ignore store_starts"
    draft.problems.warn(doubt, [name])
    cells = {"unit": name, "bus": bus, "p_max": 0.0, "initial_status": -LONG, "tiers": tiers}
    return cells | _times_and_stop(row, hours)


def _add_store(
    draft: Draft, place: str, row: Row, series: MarketSeries, cells: Row, turbine: Row | None
) -> tuple[str, ...]:
    """Return `ReserveProvider.output_limits`."""
    name, charge, hours = row["GEN UID"], row["Pump Load MW"], series.clock.seconds / 3600
    efficiency = row["Storage Roundtrip Efficiency"] / 100 if charge else 1.0
    cells |= {"charge_max": charge, "charge_efficiency": efficiency, "discharge_cost": row["VOM"]}
    least = np.where(cells["discharge_max"] < row["PMin MW"], 0.0, row["PMin MW"])
    most = np.where(cells["discharge_max"] < row["PMin MW"], 0.0, cells["discharge_max"])
    rates = {"discharge_min": 0.0 if turbine else least, "discharge_max": most}
    add_with_profile(draft, "storage", place, store=name, **cells | rates)
    if (ramp := 60 * hours * row[_RAMP]) < np.max(most) + charge:
        output = [Term("discharge", name), Term("charge", name, -1.0)]
        add_ramps(draft, place, f"{name} ramp", output, (ramp, ramp), nan)
    if turbine is None:
        return ()
    draft.add_unit(place, **turbine)
    # In real time the status is settled, and the sun may fail. An hour's miss then costs a restart.
    restart = turbine["tiers"][0][1] + turbine["shutdown_cost"]
    may_miss = series.is_real_time and restart > 0 and row["PMin MW"] > 0
    floor = {"min": 0.0, "price": restart / row["PMin MW"] if may_miss else inf}
    limits = tuple(
        add_sum(draft, place, f"{name} {side} output", [Term("discharge", name), on], **bounds)
        for side, on, bounds in (
            ("most", Term("on", turbine["unit"], -most), {"max": 0.0}),
            ("least", Term("on", turbine["unit"], -row["PMin MW"]), floor),
        )
    )
    return () if charge else limits  # A pump gives reserve while its turbine stands still.
