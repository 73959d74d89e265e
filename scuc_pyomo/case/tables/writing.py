"""A case as the tables that build it again, exactly."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.case.data import LONG, CaseData, planned_out
from scuc_pyomo.case.tables.columns import find_names
from scuc_pyomo.case.tables.device_writing import device_tables
from scuc_pyomo.case.tables.headings import stated_measure
from scuc_pyomo.case.tables.schema import FORMAT_VERSION, TABLES, spelling
from scuc_pyomo.case.tables.series import is_long, is_no_bus
from scuc_pyomo.case.tables.units import LIMITS


def case_tables(case: CaseData) -> dict[str, pd.DataFrame]:
    units, periods = case.units, np.arange(1, case.periods + 1)
    usual = {
        "p_min": units.p_min.min(axis=1),
        "p_max": units.p_max.max(axis=1),
        "cost_linear": units.cost_linear[:, 0],
    }
    tables = {
        "units": _units(case, usual).drop(columns="startup_cost"),
        "demand": _demand(case),
        "reserve": pd.DataFrame({"period": periods, **_requirements(case)}),
        "lines": _lines(case),
        "profiles": _profiles(case, usual),
        "cost_curves": _points(case, "cost_curves"),
        "startup_costs": _points(case, "startup_costs"),
        **device_tables(case),
        "settings": _settings(case),
    }
    tables["demand"].attrs = case._clock.as_attrs(case.periods)
    return {name: table for name, table in tables.items() if len(table)}


def with_times(demand: pd.DataFrame, case: CaseData) -> pd.DataFrame:
    """Label the periods by their starts. Files cannot hold a frame's `attrs`."""
    if case.times is None:
        return demand
    texts = np.array([case._clock.text(t) for t in range(case.periods)], dtype=object)
    return demand.assign(period=texts[demand["period"] - 1])


def _settings(case: CaseData) -> pd.DataFrame:
    settings = {"format_version": FORMAT_VERSION, **asdict(case.settings)}
    # A pickle of version 2 has its zone only in its clock.
    settings["time_zone"] = case._clock.zone or settings["time_zone"] or np.nan
    values = [_setting(value) for value in settings.values()]
    return pd.DataFrame({"setting": list(settings), "value": pd.Series(values, dtype=object)})


def _setting(value: Any) -> Any:
    if isinstance(value, str):
        return value
    return np.nan if value == np.inf else int(value) if value % 1 == 0 else float(value)


def _requirements(case: CaseData) -> dict[str, Any]:
    products = zip(case.reserve_products.names, case.reserve_products.requirement, strict=True)
    return {"reserve": case.reserve} | {name: own for name, own in products if name != "reserve"}


def long_demand(case: CaseData) -> pd.DataFrame:
    periods = np.tile(np.arange(1, case.periods + 1), len(case.bus_names))
    buses = np.repeat(_names(case.bus_names), case.periods)
    return pd.DataFrame({"period": periods, "bus": buses, "demand": case.demand.ravel()})


def _demand(case: CaseData) -> pd.DataFrame:
    buses = list(case.bus_names)
    named = {case.bus_names[k] for k in (*case.units.bus, *case.lines.from_bus, *case.lines.to_bus)}

    def is_misread(bus: str) -> bool:
        name, unit = stated_measure(bus)
        converted = unit and (spelling(unit) != "mw" or find_names([name], list(named))[0] >= 0)
        return bus not in named and bool(converted or (is_no_bus(bus) and len(buses) > 1))

    misread = any(map(is_misread, buses))
    if misread or is_long(buses) or any(spelling(bus) == "period" for bus in buses):
        return long_demand(case)
    table = pd.DataFrame(case.demand.T, columns=buses, copy=True)
    table.insert(0, "period", np.arange(1, case.periods + 1))
    return table


def _units(case: CaseData, usual: dict[str, Any]) -> pd.DataFrame:
    units = case.units
    columns = usual | {name: _blank(getattr(units, name), np.inf) for name in LIMITS}
    columns["unit"], columns["bus"] = list(units.names), _names(case.bus_names)[units.bus]
    for_long = np.where(units.committable, -LONG, LONG)
    columns["initial_status"] = _blank(units.initial_status, for_long)
    columns |= {"fuel": list(units.fuel), "area": list(units.area), "startup_cost": 0}
    return _table("units", columns, units)


def _lines(case: CaseData) -> pd.DataFrame:
    lines, buses = case.lines, _names(case.bus_names)
    columns = {
        "line": list(lines.names),
        "from_bus": buses[lines.from_bus],
        "to_bus": buses[lines.to_bus],
        "limit": _blank(lines.limit, np.inf),
        "emergency_limit": _blank(lines.emergency_limit, lines.limit),
        "overload_price": _blank(lines.overload_price, case.settings.overload_price),
    }
    return _table("lines", columns, lines)


def _profiles(case: CaseData, usual: dict[str, Any]) -> pd.DataFrame:
    units = case.units
    series = {}
    for name, values in usual.items():
        varies = (getattr(units, name) != values[:, None]).any(axis=1, keepdims=True)
        series[name] = np.where(varies, getattr(units, name), np.nan)
    fixed = (units.status >= 0) & (units.committable & ~units.must_run)[:, None]
    series["status"] = np.where(fixed & ~planned_out(case, "unit"), units.status, np.nan)
    unit, period = np.nonzero(~np.isnan(list(series.values())).all(axis=0))
    columns = {name: values[unit, period] for name, values in series.items()}
    return _table("profiles", columns | {"unit": _names(units.names)[unit], "period": period + 1})


def _points(case: CaseData, table: str) -> pd.DataFrame:
    by_unit = zip(case.unit_names, getattr(case.units, table), strict=True)
    rows = [(name, *point) for name, points in by_unit for point in points]
    return pd.DataFrame(rows, columns=list(TABLES[table]))


def _table(name: str, columns: dict[str, Any], others: object = None) -> pd.DataFrame:
    """Lay the columns out as the schema does, taking the rest from `others`' attributes."""
    table = pd.DataFrame(
        {c: columns[c] if c in columns else getattr(others, c) for c in TABLES[name]}, copy=True
    )
    return table.astype(dict.fromkeys(table.select_dtypes(bool).columns, int))


def _blank(values: Any, default: Any) -> Any:
    return np.where(values == default, np.nan, values)


def _names(names: tuple[str, ...]) -> Any:
    return np.array(names, dtype=object)
