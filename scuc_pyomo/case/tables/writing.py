"""A case as the tables that build it again, exactly."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.column import LONG, UNLIMITED_FROM
from scuc_pyomo.case.data import CaseData, planned_out
from scuc_pyomo.case.devices import ConstraintTerms, LineProfiles, Lines, PlannedOutages
from scuc_pyomo.case.records import ElementTable
from scuc_pyomo.case.tables.columns import find_names
from scuc_pyomo.case.tables.headings import stated_measure
from scuc_pyomo.case.tables.schema import FORMAT_VERSION, OUTAGE_KINDS, PROFILE_OF, TABLES, spelling
from scuc_pyomo.case.tables.series import is_long, is_no_bus
from scuc_pyomo.case.units import FREE, Units


def case_tables(case: CaseData) -> dict[str, pd.DataFrame]:
    periods = np.arange(1, case.periods + 1)
    tables = {
        "demand": _demand(case),
        "reserve": pd.DataFrame({"period": periods, **_requirements(case)}),
        "cost_curves": _points(case, "cost_curves"),
        "heat_curves": _points(case, "heat_curves"),
        "startup_costs": _tiers(case),
        "settings": _settings(case),
    }
    for name, table in {"units": case.units, "lines": case.lines, **case._tables}.items():
        if isinstance(table, PlannedOutages):
            tables[name] = _spells(table)
        elif isinstance(table, LineProfiles):
            # An empty cell would stand for the line's own limit.
            limits = {c: np.minimum(getattr(table, c), UNLIMITED_FROM) for c in table._series}
            tables[name] = _by_period(table, limits)
        else:
            tables[name], varying = _rows(table, case)
            if name in PROFILE_OF:
                tables[PROFILE_OF[name]] = _by_period(table, varying)
            elif "period" in TABLES[name]:
                tables[name] = _with_period_rows(tables[name], varying)
    tables["demand"].attrs = case._clock.as_attrs(case.periods)
    return {name: tables[name] for name in TABLES if len(tables.get(name, ()))}


def with_times(demand: pd.DataFrame, case: CaseData) -> pd.DataFrame:
    """Label the periods by their starts. Files cannot hold a frame's `attrs`."""
    if case.times is None:
        return demand
    texts = np.array([case._clock.text(t) for t in range(case.periods)], dtype=object)
    return demand.assign(period=texts[demand["period"] - 1])


def _settings(case: CaseData) -> pd.DataFrame:
    settings = {"format_version": FORMAT_VERSION, **asdict(case.settings)}
    settings["time_zone"] = case._clock.zone or settings["time_zone"] or np.nan
    settings["currency"] = settings["currency"] or np.nan
    values = [_setting(value) for value in settings.values()]
    return pd.DataFrame({"setting": list(settings), "value": pd.Series(values, dtype=object)})


def _setting(value: Any) -> Any:
    if isinstance(value, str):
        return value
    return np.nan if value == np.inf else int(value) if value % 1 == 0 else float(value)


def _requirements(case: CaseData) -> dict[str, Any]:
    products = zip(case.reserve_products.names, case.reserve_products.requirement, strict=True)
    return {"reserve": case.reserve} | {
        name: amounts for name, amounts in products if name != "reserve"
    }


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


def _rows(table: ElementTable, case: CaseData) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """Return the table, and its series with NaN in the rows that do not vary."""
    columns: dict[str, Any] = {table._label: list(table.names)}
    varying, implied = {}, _implied(table, case)
    for name, declared in list(table._columns.items())[1:]:
        values = (
            table._weights
            if isinstance(table, ConstraintTerms) and name == "weight"
            else getattr(table, name)
        )
        if np.ndim(values[:0]) == 2:
            # The widest limit is the usual one, so that no profile need say "unlimited".
            usual = values.min(axis=1) if name.endswith("min") else values.max(axis=1)
            varies = (values != usual[:, None]).any(axis=1, keepdims=True)
            if varies.any():
                varying[name] = np.where(varies & np.isfinite(values), values, np.nan)
            values = usual
        if declared.kind == "name":
            values = _names(case.bus_names)[values] if name.endswith("bus") else list(values)
        elif declared.kind == "flag":
            values = values.astype(int)
        elif name in implied or np.isinf(declared.default or 0):
            values = np.where(values == implied.get(name, declared.default), np.nan, values)
        columns[name] = values
    blank = np.broadcast_to(np.nan, (len(table.names), case.periods))
    varying = {name: blank for name in table._series if name in table._columns} | varying
    if isinstance(table, Units):
        for name in "cost_no_load", "cost_linear", "cost_quadratic":
            varying[name] = np.where(table._has_curve, np.nan, varying[name])
        fixed = (table.status != FREE) & (table.committable & ~table.must_run)[:, None]
        varying["status"] = np.where(fixed & ~planned_out(case, "unit"), table.status, np.nan)
    return pd.DataFrame(columns, copy=True), varying


def _implied(table: ElementTable, case: CaseData) -> dict[str, Any]:
    """Return what an empty cell stands for, where the context decides that."""
    if isinstance(table, Units):
        return {"initial_status": np.where(table.committable, -LONG, LONG)}
    if isinstance(table, Lines):
        return {"emergency_limit": table.limit, "overload_price": case.settings.overload_price}
    return {}


def _by_period(table: ElementTable, series: Mapping[str, Floats]) -> pd.DataFrame:
    is_blank = reduce(np.logical_and, map(np.isnan, series.values()))
    row, period = np.nonzero(~is_blank)
    keys = {table._label: _names(table.names)[row], "period": period + 1}
    return pd.DataFrame(keys | {name: values[row, period] for name, values in series.items()})


def _with_period_rows(usual: pd.DataFrame, series: Mapping[str, Floats]) -> pd.DataFrame:
    """Add a row for each period in which some value differs from that of the usual row."""
    series = {
        n: np.where(v == usual[[n]].to_numpy(), np.nan, v) for n, v in series.items() if n in usual
    }
    if not np.any(differs := np.any([~np.isnan(values) for values in series.values()], axis=0)):
        return usual
    row, period = np.nonzero(differs)
    own = usual.iloc[row].assign(
        period=period + 1, **{n: v[row, period] for n, v in series.items()}
    )
    return pd.concat([usual, own], ignore_index=True)


def _spells(table: PlannedOutages) -> pd.DataFrame:
    steps = np.diff(np.pad(table.out, ((0, 0), (1, 1))).astype(int))
    (row, first), (_, end) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    names = {
        kind: [table.names[k] if table.kind[k] == kind else "" for k in row]
        for kind in OUTAGE_KINDS
    }
    return pd.DataFrame({**names, "first": first + 1, "last": end})


def _points(case: CaseData, table: str) -> pd.DataFrame:
    rows = [
        (name, *point, period)
        for name, by_period in zip(case.unit_names, case.units._points(table), strict=True)
        for period, points in usual_and_others(by_period)
        for point in points
    ]
    return _with_used_columns(rows, [*list(TABLES[table])[:3], "period"])


def _tiers(case: CaseData) -> pd.DataFrame:
    both, rows = map(case.units._points, ("startup_costs", "startup_heats")), []
    for name, costs, heats in zip(case.unit_names, *both, strict=True):
        count = max(len(costs), len(heats))
        by_period = list(
            zip(costs * (count // len(costs)), heats * (count // len(heats)), strict=True)
        )
        for period, (tiers, heat) in usual_and_others(by_period):
            rows += [(name, off, cost, dict(heat).get(off, np.nan), period) for off, cost in tiers]
    return _with_used_columns(rows, list(TABLES["startup_costs"]))


def usual_and_others(by_period: Sequence[Any]) -> list[tuple[float, Any]]:
    """Pair the commonest points with no period, and the others with theirs."""
    if len(by_period) == 1:
        return [(np.nan, by_period[0])]
    # A period without points can only be one without rows of its own.
    usual = next(
        (own for own in by_period if not any(own)), Counter(by_period).most_common(1)[0][0]
    )
    return [(np.nan, usual), *((t, own) for t, own in enumerate(by_period, 1) if own != usual)]


def _with_used_columns(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns).dropna(axis=1, how="all")


def _names(names: tuple[str, ...]) -> Any:
    return np.array(names, dtype=object)
