"""The units, with the tables that belong to them: profiles, cost curves and start-up costs.

What differs by period comes from `profiles`, or from its wide forms `p_max` and `p_min`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from math import nan
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Ints
from scuc_pyomo.case.column import LONG, MOST_COST
from scuc_pyomo.case.tables.cells import Table
from scuc_pyomo.case.tables.columns import TableRows, look_up
from scuc_pyomo.case.tables.device_rows import (
    Profile,
    build,
    read_profiles,
    whole_periods,
    with_profiles,
)
from scuc_pyomo.case.tables.periods import Horizon
from scuc_pyomo.case.tables.schema import period_column
from scuc_pyomo.case.tables.series import period_rows, read_wide, refuse_totals
from scuc_pyomo.case.units import FREE, Units

_FLOAT_NOISE = 1e-9


def read_units(
    tables: dict[str, TableRows], wide: dict[str, Table], bus: Ints, horizon: Horizon | None
) -> Units:
    rows, periods = tables["units"], horizon.periods if horizon else 1
    names, committable = tuple(rows["unit"]), rows["committable"] != 0
    rows.refuse_repeats("unit")
    refuse_totals(rows, "unit", rows["p_max"])
    profiles = read_profiles(tables["profiles"], names, horizon)
    if horizon and names:
        profiles += list(_wide_profiles(wide, names, horizon, tables["profiles"], profiles))
    usual_status = np.where((rows["must_run"] == 1) | ~committable, 1, FREE)
    status = with_profiles("status", usual_status, periods, profiles)
    units = build(
        Units,
        rows,
        periods,
        profiles,
        bus=bus,
        status=status,
        initial_status=np.where(committable, whole_periods(rows["initial_status"]), LONG),
        cost_curves=_curves(tables["cost_curves"], names),
        startup_costs=_with_single_tiers(rows, _tiers(tables["startup_costs"], names)),
    )
    if not names:
        return replace(units, status=status)
    taken_out = (units.status != status).any(axis=1)
    rows.problems.warn("fixed off where p_max is 0 and p_min is above it", rows["unit"][taken_out])
    return _without_polynomials(units, rows)


def _wide_profiles(
    wide: Mapping[str, Table],
    names: tuple[str, ...],
    horizon: Horizon,
    rows: TableRows,
    long: Sequence[Profile],
) -> Iterator[Profile]:
    problems, schema = rows.problems, rows.schema
    for name, table in ((name, table) for name, table in wide.items() if len(table)):
        if (at := period_column(table.header)) is None:
            problems.error(table.source, "the column 'period' is missing")
            continue
        periods, columns = period_rows(table, at, horizon, problems), (schema["unit"], schema[name])
        if not (read := read_wide(table, at, columns, names, rows.hours, problems)):
            continue
        units = look_up(read.names, names, "unit", read.heading, problems, None)
        missing = np.setdiff1d(np.arange(horizon.periods), periods) + 1
        problems.warn(f"{name} is as in units for the periods that the table {name} lacks", missing)
        places = units.repeat(len(table)), np.tile(periods, len(units))
        profile = Profile(name, *places, read.values.ravel(), read.cell)
        given = ~np.isnan(with_profiles(name, np.full(len(names), nan), horizon.periods, long))
        profile.refuse(
            given, lambda at: f"profiles gives this for {names[at[0]]} as well", problems
        )
        yield profile


def _with_single_tiers(rows: TableRows, tiers: tuple[Any, ...]) -> tuple[Any, ...]:
    costs = np.nan_to_num(rows["startup_cost"])
    rows.refuse(
        (costs != 0) & np.array([len(of_unit) > 0 for of_unit in tiers], dtype=bool),
        "startup_cost",
        lambda k: f"{rows['unit'][k]} also has rows in startup_costs; keep one of the two",
    )
    pairs = zip(costs.tolist(), tiers, strict=True)
    return tuple(((1, cost),) if cost else of_unit for cost, of_unit in pairs)


def _without_polynomials(units: Units, rows: TableRows) -> Units:
    """A curve is a unit's whole cost. A price by period could add to it, or replace it."""
    has_curve = np.array([len(curve) > 0 for curve in units.cost_curves], dtype=bool)
    priced = has_curve & (np.abs(units.cost_linear - rows["cost_linear"][:, None]) > 0).any(axis=1)
    for name in rows["unit"][priced]:
        why = "not modelled: a unit with a cost curve cannot have a cost_linear by period"
        rows.problems.unmodelled("price_beside_curve", f"{rows.problems.source}, unit {name}", why)
    terms = "cost_no_load", "cost_linear", "cost_quadratic"
    both = has_curve & np.any([rows[name] for name in terms], axis=0)
    rows.problems.warn("a cost curve replaces the polynomial cost of", rows["unit"][both])
    if not (both | priced).any():
        return units
    cleared: Any = {name: np.where(has_curve, 0.0, getattr(units, name).T).T for name in terms}
    return replace(units, **cleared)


class _CurvePoint(NamedTuple):
    at: float
    cost: float
    row: int


def _curves(rows: TableRows, names: Sequence[str]) -> tuple[tuple[tuple[float, float], ...], ...]:
    return tuple(
        tuple((point.at, point.cost) for point in _convex(points, name, rows))
        for name, points in _points(rows, names, "power")
    )


def _tiers(rows: TableRows, names: Sequence[str]) -> tuple[tuple[tuple[int, float], ...], ...]:
    tiers = []
    for name, points in _points(rows, names, "periods_off"):
        for warmer, colder in pairwise(points):
            if colder.cost < warmer.cost:
                fall = f"the start-up cost of {name} falls from {warmer.cost:g} to {colder.cost:g}"
                rows.error(colder.row, "cost", f"{fall}; it must not fall as the time off grows")
        # No start follows less than one period off, so a tier at 0 begins at 1.
        tiers.append(tuple({max(int(point.at), 1): point.cost for point in points}.items()))
    return tuple(tiers)


def _points(
    rows: TableRows, names: Sequence[str], axis: str
) -> Iterator[tuple[str, list[_CurvePoint]]]:
    """Yield each unit's points in rising order, once each."""
    units, at, cost = rows.positions("unit", names), rows[axis].tolist(), rows["cost"].tolist()
    found: list[dict[float, _CurvePoint]] = [{} for _ in names]
    usable = (units >= 0) & ~np.isnan(at) & ~np.isnan(cost)
    for row in np.flatnonzero(usable).tolist():
        point = found[units[row]].setdefault(at[row], _CurvePoint(at[row], cost[row], row))
        if point.cost != cost[row]:
            rows.error(row, axis, f"{names[units[row]]} has two costs at {at[row]:g}")
    for name, points in zip(names, found, strict=True):
        yield name, sorted(points.values())


def _convex(points: list[_CurvePoint], name: str, rows: TableRows) -> list[_CurvePoint]:
    """Return the lower hull, which may leave out only points that rounding has lifted."""
    hull: list[_CurvePoint] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-1], point) < _slope(hull[-2], hull[-1]):
            hull.pop()
        hull.append(point)
    for left, right in pairwise(hull):
        if abs(_slope(left, right)) > MOST_COST:
            cause = f"the cost curve of {name} is too steep to solve at {right.at:g} MW"
            rows.error(right.row, "cost", cause)
    if len(hull) < len(points):
        _judge_bulge(points, hull, name, rows)
    return hull


def _judge_bulge(
    points: list[_CurvePoint], hull: list[_CurvePoint], name: str, rows: TableRows
) -> None:
    power, cost, _ = np.array(points).T
    above = cost - np.interp(power, [p.at for p in hull], [p.cost for p in hull])
    scale, worst = np.abs(cost).max(), points[above.argmax()]
    rounding = max(1e-6 * scale, min(0.01, 1e-4 * scale))
    if above.max() > rounding:
        cause = f"the cost curve of {name} is concave at {worst.at:g} MW; its slopes must not fall"
        rows.error(worst.row, "cost", cause)
    elif above.max() > _FLOAT_NOISE * scale:
        rows.problems.warn("left out cost points that are concave only by rounding", [name])


def _slope(left: _CurvePoint, right: _CurvePoint) -> float:
    return (right.cost - left.cost) / (right.at - left.at)
