"""Turn clean case tables into a case."""

from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.case._data import FREE, LONG, Case, Lines, Settings, Units


def _column(table: pd.DataFrame, name: str, default: Any) -> Any:
    values = pd.to_numeric(table[name]).to_numpy(float) if name in table else np.nan
    return np.broadcast_to(np.where(np.isnan(values), default, values), len(table)).copy()


def _points(table: pd.DataFrame | None, names: tuple[str, ...], x: str, kind: type) -> Any:
    points: dict[str, list[Any]] = {name: [] for name in names}
    if table is not None:
        for unit, at, cost in zip(table["unit"], table[x], table["cost"], strict=True):
            points[str(unit)].append((kind(float(at)), float(cost)))
    return tuple(tuple(sorted(points[name])) for name in names)


def case_from_tables(tables: dict[str, Any], name: str) -> Case:
    units, demand = tables["units"], tables["demand"].drop(columns="period").rename(columns=str)
    lines = tables.get("lines", pd.DataFrame(columns=["line", "from_bus", "to_bus", "reactance"]))
    given = tables.get("settings", {"setting": [], "value": []})
    values: Any = dict(zip(given["setting"], map(float, given["value"]), strict=True))
    values.pop("format_version", None)
    values["reserve_within_ramp"] = bool(values.get("reserve_within_ramp"))
    settings = Settings(**values)
    at = [str(b) for b in units.get("bus", [demand.columns[0]] * len(units))]
    ends = [[str(b) for b in lines[end]] for end in ("from_bus", "to_bus")]
    buses = {b: i for i, b in enumerate(dict.fromkeys([*demand, *at, *ends[0], *ends[1]]))}
    names, periods = tuple(map(str, units["unit"])), len(demand)
    load = np.zeros((len(buses), periods))
    load[: demand.shape[1]] = demand.astype(float).fillna(0).to_numpy().T
    committable, must_run = _column(units, "committable", 1) > 0, _column(units, "must_run", 0) > 0
    series = {c: _column(units, c, 0) for c in ("p_min", "p_max", "cost_linear")}
    series["status"] = np.where(must_run | ~committable, 1, FREE)
    series = {c: np.repeat(v[:, None], periods, axis=1) for c, v in series.items()}
    if (profiles := tables.get("profiles")) is not None:
        rows = pd.Index(names).get_indexer(profiles["unit"].astype(str))
        where = rows, _column(profiles, "period", 0).astype(int) - 1
        for column, array in series.items():
            array[where] = _column(profiles, column, array[where])
    unlimited = ("reserve_max", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit")
    limit = _column(lines, "limit", np.inf)
    return Case(
        name,
        Units(
            names=names,
            bus=np.array([buses[b] for b in at]),
            committable=committable,
            must_run=must_run,
            initial_status=np.where(
                committable, _column(units, "initial_status", -LONG), LONG
            ).astype(int),
            initial_power=_column(units, "initial_power", np.nan),
            cost_curves=_points(tables.get("cost_curves"), names, "power", float),
            startup_costs=_points(tables.get("startup_costs"), names, "periods_off", int),
            **series,
            **{c: _column(units, c, np.inf) for c in unlimited},
            **{c: _column(units, c, 1).astype(int).clip(1) for c in ("min_up", "min_down")},
            **{
                c: _column(units, c, 0) for c in ("cost_no_load", "cost_quadratic", "shutdown_cost")
            },
        ),
        Lines(
            tuple(map(str, lines["line"])),
            np.array([buses[b] for b in ends[0]], dtype=int),
            np.array([buses[b] for b in ends[1]], dtype=int),
            _column(lines, "reactance", np.nan),
            limit,
            _column(lines, "emergency_limit", limit),
            _column(lines, "phase_shift", 0),
            _column(lines, "outage", 0) > 0,
            _column(lines, "overload_price", settings.overload_price),
        ),
        tuple(buses),
        load,
        _column(tables["reserve"], "reserve", 0) if "reserve" in tables else np.zeros(periods),
        settings,
    )
