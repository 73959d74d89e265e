"""The units, with the tables that belong to them: profiles, cost curves and start-up costs.

What differs by period comes from `profiles`, or from its wide forms `p_max` and `p_min`.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.data import FREE, LONG, SERIES, Units
from scuc_pyomo.case.records import MOST_COST, MOST_HOURLY_COST
from scuc_pyomo.case.tables.cells import Table
from scuc_pyomo.case.tables.columns import TableRows, look_up
from scuc_pyomo.case.tables.periods import Horizon, period_positions
from scuc_pyomo.case.tables.problems import Place
from scuc_pyomo.case.tables.schema import TABLES, period_column
from scuc_pyomo.case.tables.series import period_rows, read_wide, refuse_totals, repeated

LIMITS = ("reserve_max", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit")

_FLOAT_NOISE = 1e-9


def read_units(
    tables: dict[str, TableRows], wide: dict[str, Table], bus: Ints, horizon: Horizon | None
) -> Units:
    rows = tables["units"]
    names = tuple(rows["unit"])
    committable, must_run = rows["committable"] != 0, rows["must_run"] == 1
    _check_units(rows, committable)

    constant = {name: rows[name] for name in SERIES if name != "status"}
    constant["status"] = np.where(must_run | ~committable, 1, FREE)
    periods = horizon.periods if horizon else 1
    series = {name: np.repeat(each[:, None], periods, axis=1) for name, each in constant.items()}
    profiles = list(_read_profiles(tables["profiles"], wide, names, horizon))
    _apply_profiles(profiles, series, rows, committable)

    curves = _curves(tables["cost_curves"], names)
    costs = {name: rows[name].copy() for name in ("cost_no_load", "cost_quadratic")}
    _clear_polynomials(rows, curves, list(costs.values()), series["cost_linear"])
    initial_status = np.where(committable, rows["initial_status"].clip(-LONG, LONG), LONG)
    return Units(
        names=names,
        bus=bus,
        committable=committable,
        must_run=must_run,
        min_up=_whole(rows["min_up"]).clip(1),
        min_down=_whole(rows["min_down"]).clip(1),
        initial_status=_whole(initial_status),
        initial_power=rows["initial_power"],
        shutdown_cost=rows["shutdown_cost"],
        cost_curves=curves,
        startup_costs=_with_single_tiers(rows, _tiers(tables["startup_costs"], names)),
        fuel=tuple(rows["fuel"]),
        area=tuple(rows["area"]),
        initial_reserve=rows["initial_reserve"],
        **{name: rows[name] for name in LIMITS},
        **series,
        **costs,
    )


def _check_units(rows: TableRows, committable: Any) -> None:
    p_min, p_max = rows["p_min"], rows["p_max"]
    rows.refuse_repeats("unit")
    rows.refuse((p_min > p_max) & (p_max != 0), "p_min", lambda k: _crossed(p_min[k], p_max[k]))
    rows.refuse(committable & (p_min < 0), "p_min", lambda k: _negative(p_min[k]))
    cause = "0 is neither on nor off; give the periods on (+) or off (-) before period 1"
    rows.refuse(committable & (rows["initial_status"] == 0), "initial_status", cause)
    cause = f"the cost at p_max is above {MOST_HOURLY_COST:g}, too large to solve"
    rows.refuse(rows["cost_quadratic"] * p_max**2 > MOST_HOURLY_COST, "cost_quadratic", cause)
    refuse_totals(rows, "unit", p_max)


def _with_single_tiers(rows: TableRows, tiers: tuple[Any, ...]) -> tuple[Any, ...]:
    costs = np.nan_to_num(rows["startup_cost"])
    rows.refuse(
        (costs != 0) & np.array([len(own) > 0 for own in tiers], dtype=bool),
        "startup_cost",
        lambda k: f"{rows['unit'][k]} also has rows in startup_costs; keep one of the two",
    )
    pairs = zip(costs.tolist(), tiers, strict=True)
    return tuple(((1, cost),) if cost else own for cost, own in pairs)


def _clear_polynomials(
    rows: TableRows, curves: tuple[Any, ...], terms: list[Any], linear: Floats
) -> None:
    """A curve is a unit's whole cost. A price by period could add to it, or replace it."""
    has_curve = np.array([len(curve) > 0 for curve in curves], dtype=bool)
    usual = rows["cost_linear"]
    priced = has_curve & (np.abs(linear - usual[:, None]) > 0).any(axis=1)
    for name in rows["unit"][priced]:
        why = "not modelled: a unit with a cost curve cannot have a cost_linear by period"
        rows.problems.unmodelled("price_beside_curve", f"{rows.problems.source}, unit {name}", why)
    both = has_curve & np.column_stack([*terms, usual]).any(axis=1)
    rows.problems.warn("a cost curve replaces the polynomial cost of", rows["unit"][both])
    for term in *terms, linear:
        term[has_curve] = 0.0


def _whole(values: Any) -> Ints:
    return np.nan_to_num(values, nan=1).astype(np.int64)


class _Profile(NamedTuple):
    """The values that one table gives for one series. A faulty unit or period is -1."""

    name: str
    units: Ints
    periods: Ints
    values: Floats
    place: Place


def _read_profiles(
    rows: TableRows, wide: Mapping[str, Table], names: tuple[str, ...], horizon: Horizon | None
) -> Iterator[_Profile]:
    units, given = rows.positions("unit", names), {name: rows[name] for name in SERIES}
    if not (horizon and names):
        return
    if len(rows) and rows.complete:
        labels, place = rows.cells["period"], rows.place("period")
        periods = period_positions(labels, horizon, place, rows.problems, units)
        again, twice = repeated(periods, units), "period {} of {} is given twice"
        rows.refuse(again, "period", lambda k: twice.format(periods[k] + 1, names[units[k]]))
        yield from (_Profile(n, units, periods, given[n], rows.place(n)) for n in SERIES)
    for name, table in wide.items():
        if len(table):
            yield from _from_wide(name, table, names, horizon, rows)


def _from_wide(
    name: str, table: Table, names: tuple[str, ...], horizon: Horizon, rows: TableRows
) -> Iterator[_Profile]:
    problems = rows.problems
    if (at := period_column(table.header)) is None:
        problems.error(table.source, "the column 'period' is missing")
        return
    periods, schema = period_rows(table, at, horizon, problems), TABLES["profiles"]
    columns = schema["unit"], schema[name]
    if not (wide := read_wide(table, at, columns, names, rows.hours, problems)):
        return
    units = look_up(wide.names, names, "unit", wide.heading, problems, None)
    missing = np.setdiff1d(np.arange(horizon.periods), periods) + 1
    problems.warn(f"{name} is as in units for the periods that the table {name} lacks", missing)
    places = units.repeat(len(table)), np.tile(periods, len(units))
    yield _Profile(name, *places, wide.values.ravel(), wide.cell)


def _apply_profiles(
    profiles: list[_Profile], series: dict[str, Any], units: TableRows, committable: Any
) -> None:
    """Write the profiles into the (unit, period) series, and check the limits that result."""
    names, problems = units["unit"], units.problems
    p_min, p_max, status = series["p_min"], series["p_max"], series["status"]
    given = {name: np.zeros(status.shape, dtype=bool) for name in SERIES}

    def used(each: _Profile) -> Any:
        return (each.units >= 0) & (each.periods >= 0) & ~np.isnan(each.values)

    def check(each: _Profile, wrong: Any, cause: Any) -> None:
        u, t = each.units, each.periods
        problems.refuse(used(each) & wrong[u, t], each.place, lambda k: cause(u[k], t[k]), u)

    always_on = status == 1
    for each in profiles:
        check(each, given[each.name], lambda u, _: f"profiles gives this for {names[u]} as well")
        use = used(each)
        series[each.name][each.units[use], each.periods[use]] = each.values[use]
        given[each.name][each.units[use], each.periods[use]] = True

    out = (p_max == 0) & (p_min > 0) & (status < 0)
    problems.warn("fixed off where p_max is 0 and p_min is above it", names[out.any(axis=1)])
    status[out] = 0
    # Limits do not matter while a unit is off, but the solvers rely on their order.
    idle = (status == 0) & (p_min > p_max) & (p_max >= 0)
    p_min[idle] = p_max[idle]

    def crossing(u: int, t: int) -> str:
        return _crossed(p_min[u, t], p_max[u, t])

    for each in profiles:
        if each.name == "status":
            cause = "is must-run or not committable, so it cannot be fixed off"
            check(each, always_on & (status == 0), lambda u, _: f"{names[u]} {cause}")  # noqa: B023
        elif each.name == "p_max":
            check(each, (p_min > p_max) & ~given["p_min"], crossing)
        elif each.name == "p_min":
            check(each, p_min > p_max, crossing)
            check(each, committable[:, None] & (p_min < 0), lambda u, t: _negative(p_min[u, t]))
    # A p_max of 0 in units passed as "out", which a fixed status of 1 contradicts.
    held = (p_max == 0) & (p_min > 0) & ~given["p_min"] & ~given["p_max"]
    units.refuse(held.any(axis=1), "p_min", lambda u: crossing(u, held[u].argmax()))


def _crossed(p_min: float, p_max: float) -> str:
    on = ", and the unit is fixed on" if p_max == 0 else ""
    return f"p_min {p_min:.15g} is above p_max {p_max:.15g}{on}"


def _negative(p_min: float) -> str:
    return f"{p_min:g} is negative, which needs a unit that is not committable"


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
