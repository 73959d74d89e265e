"""The rows of `gen.csv`, as units and stores."""

from collections.abc import Mapping
from itertools import count, takewhile
from math import ceil, inf, isnan, nan
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.case.data import LONG
from scuc_pyomo.formats.draft import Draft, Points
from scuc_pyomo.formats.draft_devices import add_with_profile
from scuc_pyomo.formats.rts_gmlc.series import DayAhead
from scuc_pyomo.formats.rts_gmlc.sheets import SourceTable

FIELD_NAMES = {
    "unit": "GEN UID",
    "p_min": "PMin MW",
    "p_max": "PMax MW",
    "ramp_up": "Ramp Rate MW/Min",
    "ramp_down": "Ramp Rate MW/Min",
    "min_up": "Min Up Time Hr",
    "min_down": "Min Down Time Hr",
    "cost_curves": "Output_pct and HR",
    "startup_costs": "Start Time and Start Heat",
}
_ALWAYS_ON = ("WIND", "PV", "RTPV", "HYDRO", "ROR")
_STORES = ("STORAGE", "CSP")
_HEATS = ("Hot", "Warm", "Cold")
_DEFAULTS = {
    "PMax MW": None,
    "Ramp Rate MW/Min": inf,
    "Storage Roundtrip Efficiency": 100.0,
    **dict.fromkeys(("PMin MW", "Min Up Time Hr", "Min Down Time Hr", "Pump Load MW"), 0.0),
    **dict.fromkeys(("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $", "VOM"), 0.0),
    **dict.fromkeys((f"Start Time {heat} Hr" for heat in _HEATS), nan),
    **dict.fromkeys((f"Start Heat {heat} MBTU" for heat in _HEATS), nan),
}
_PRICE = "Fuel Price $/MMBTU"
Row = dict[str, Any]


class Provider(NamedTuple):
    """A unit or a store, as `reserves.csv` picks them."""

    kind: str
    name: str
    category: str
    area: str
    ramp_per_second: float


def add_generators(
    draft: Draft, sheets: Mapping[str, SourceTable], series: DayAhead, area_of: Mapping[str, str]
) -> list[Provider]:
    sheet, providers, hours = sheets["gen"], [], series.clock.seconds / 3600
    reservoirs, states = _reservoirs(sheets["storage"]), sheets["initial_status"]
    for k, row in enumerate(_rows(sheet)):
        name, kind, place = row["GEN UID"], row["Unit Type"].upper(), sheet.place(k)
        if kind == "SYNC_COND" and row["PMax MW"] == row["PMin MW"] == 0:
            continue
        if row["Bus ID"] not in area_of:
            sheet.fail(k, "Bus ID", f"bus.csv has no bus {row['Bus ID']!r}")
        area = area_of.get(row["Bus ID"], "")
        own = {"bus": row["Bus ID"], "fuel": row["Fuel"], "area": area}
        p_max = _series_or_cell(series, row, "PMax MW")
        if kind not in _STORES:
            own |= {"p_min": _series_or_cell(series, row, "PMin MW"), "p_max": p_max}
            ramp = 60 * hours * row["Ramp Rate MW/Min"]
            own |= {"ramp_up": ramp, "ramp_down": ramp, "reserve_max": 0.0}
            if kind in _ALWAYS_ON:
                draft.add_unit(place, name, committable=0, cost_linear=row["VOM"], **own)
            else:
                own |= _commitment(row, hours) | _initial_state(draft, states, name, hours)
                draft.add_unit(place, name, _curve(sheet, k, row), _tiers(row, hours), **own)
        elif name not in reservoirs:
            sheet.fail(k, "GEN UID", f"storage.csv has no head reservoir for {name!r}")
        else:
            reservoir, volumes = reservoirs[name]
            inflow = series.take("Generator", "Natural_Inflow", reservoir, name)
            if draft.problems.drops("storage", f"{draft.problems.source}, {place}"):
                continue
            own |= volumes | {"discharge_max": p_max, "inflow": 0.0 if inflow is None else inflow}
            _add_store(draft, place, row, hours, own)
        provider = "store" if kind in _STORES else "unit"
        providers.append(
            Provider(provider, name, row["Category"], area, row["Ramp Rate MW/Min"] / 60)
        )
    strays = [name for name in states.header if name and name not in {p.name for p in providers}]
    draft.problems.warn("initial_status.csv names units that the case does not have", strays)
    return providers


def _rows(sheet: SourceTable) -> list[Row]:
    columns: dict[str, Any] = {t: sheet.names(t) for t in ("GEN UID", "Bus ID", "Unit Type")}
    columns |= {title: sheet.names(title, required=False) for title in ("Category", "Fuel")}
    columns |= {title: sheet.numbers(title, default) for title, default in _DEFAULTS.items()}
    columns[_PRICE] = sheet.numbers(_PRICE, nan)
    for k in takewhile(lambda k: f"Output_pct_{k}" in sheet, count()):
        columns |= {title: sheet.numbers(title, nan) for title in (f"Output_pct_{k}", _rate(k))}
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]


def _rate(point: int) -> str:
    return f"HR_incr_{point}" if point else "HR_avg_0"


def _series_or_cell(series: DayAhead, row: Row, title: str) -> Any:
    values = series.take("Generator", title, row["GEN UID"])
    return row[title] if values is None else values


def _periods(time: float, hours: float) -> int:
    """A time that ends within a period holds to the end of that period."""
    return 0 if isnan(time) else min(ceil(time / hours - 1e-9), LONG - 1)


def _commitment(row: Row, hours: float) -> Row:
    # A unit without a least output could otherwise give nothing in a run of one period.
    limit = row["PMin MW"] or 60 * hours * row["Ramp Rate MW/Min"]
    return {
        "min_up": _periods(row["Min Up Time Hr"], hours),
        "min_down": _periods(row["Min Down Time Hr"], hours),
        "startup_limit": limit,
        "shutdown_limit": limit,
        "shutdown_cost": row["Non Fuel Shutdown Cost $"],
    }


def _initial_state(draft: Draft, states: SourceTable, name: str, hours: float) -> Row:
    if name not in states or not len(states):
        draft.problems.warn("no initial state is given, so these have been on for long", [name])
        return {"initial_status": LONG}
    status, power, *_ = (*states.numbers(name, nan), nan)
    lasted = max(np.floor(abs(status) / hours + 1e-9), 1)
    return {"initial_status": np.sign(status) * lasted, "initial_power": power}


def _curve(sheet: SourceTable, k: int, row: Row) -> Points:
    """Add up the fuel of each stretch of output. A heat rate in BTU/kWh is 1,000 MMBTU/MWh."""
    points, fuel, below = [], 0.0, 0.0
    for point in takewhile(lambda j: not isnan(row.get(f"Output_pct_{j}", nan)), count()):
        power = row[f"Output_pct_{point}"] * row["PMax MW"]
        if point == 0 and abs(power - row["PMin MW"]) < 1e-6 * row["PMax MW"]:
            power = row["PMin MW"]  # The share is rounded.
        fuel, below = fuel + (power - below) * row[_rate(point)] / 1000, power
        points.append((power, fuel * row[_PRICE] + power * row["VOM"]))
    for title in (_PRICE, "Output_pct_0", *map(_rate, range(len(points)))):
        if isnan(row.get(title, nan)):
            sheet.fail(k, title, "a value is required for a thermal unit")
            return []
    return list(dict.fromkeys(points))


def _tiers(row: Row, hours: float) -> Points:
    """Price each start by its heat. Of those that begin in one period, the coldest holds."""
    soonest, fixed = max(_periods(row["Min Down Time Hr"], hours), 1), row["Non Fuel Start Cost $"]
    by_lag = {}
    for heat in _HEATS:
        time, fuel = row[f"Start Time {heat} Hr"], row[f"Start Heat {heat} MBTU"]
        if not isnan(time + fuel):
            by_lag[max(_periods(time, hours), soonest)] = fuel * row[_PRICE] + fixed
    tiers = sorted(by_lag.items()) or [(soonest, fixed)]
    return [(soonest, tiers[0][1]), *tiers[1:]]


def _reservoirs(sheet: SourceTable) -> dict[str, tuple[str, Row]]:
    """Return the name and the volumes of each generator's head reservoir."""
    names = map(sheet.names, ("GEN UID", "Storage", "position"))
    volumes = (1000 * sheet.numbers(f"{which} Volume GWh", least=0) for which in ("Max", "Initial"))
    return {
        generator: (name, {"energy_max": most, "initial_energy": first, "final_energy": first})
        for generator, name, position, most, first in zip(*names, *volumes, strict=True)
        if position.casefold() == "head"
    }


def _add_store(draft: Draft, place: str, row: Row, hours: float, own: Row) -> None:
    name, charge = row["GEN UID"], row["Pump Load MW"]
    efficiency = row["Storage Roundtrip Efficiency"] / 100 if charge else 1.0
    own |= {"charge_max": charge, "charge_efficiency": efficiency, "discharge_cost": row["VOM"]}
    add_with_profile(draft, "storage", place, store=name, **own)
    is_slow = 60 * hours * row["Ramp Rate MW/Min"] < row["PMax MW"] + charge
    if is_slow or row["PMin MW"] or row["Non Fuel Start Cost $"] or row["Min Up Time Hr"] > hours:
        draft.problems.warn("as stores, these have no least output, ramps or starts", [name])
