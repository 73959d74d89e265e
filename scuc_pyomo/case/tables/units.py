"""The units table, with the cost curves and start-up costs that belong to its rows."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Ints
from scuc_pyomo.case.data import FREE, LONG, SERIES, Units
from scuc_pyomo.case.records import MOST_COST
from scuc_pyomo.case.tables.cells import Table
from scuc_pyomo.case.tables.columns import TableRows
from scuc_pyomo.case.tables.periods import Horizon
from scuc_pyomo.case.tables.profiles import apply_profiles, crossed, negative, read_profiles

LIMITS = ("reserve_max", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit")

_MOST_HOURLY_COST = 1e18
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
    profiles = list(read_profiles(tables["profiles"], wide, names, horizon))
    apply_profiles(profiles, series, rows, committable)

    curves = _curves(tables["cost_curves"], names)
    costs = {name: rows[name].copy() for name in ("cost_no_load", "cost_quadratic")}
    _clear_polynomials(rows, curves, [*costs.values(), series["cost_linear"]])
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
    rows.refuse((p_min > p_max) & (p_max != 0), "p_min", lambda k: crossed(p_min[k], p_max[k]))
    rows.refuse(committable & (p_min < 0), "p_min", lambda k: negative(p_min[k]))
    cause = "0 is neither on nor off; give the periods on (+) or off (-) before period 1"
    rows.refuse(committable & (rows["initial_status"] == 0), "initial_status", cause)
    cause = f"the cost at p_max is above {_MOST_HOURLY_COST:g}, too large to solve"
    rows.refuse(rows["cost_quadratic"] * p_max**2 > _MOST_HOURLY_COST, "cost_quadratic", cause)
    totals = np.array([name.casefold() in ("total", "sum") for name in rows["unit"]], dtype=bool)
    cause = "this row adds up the others; remove it"
    rows.refuse(totals & np.isclose(2 * p_max, p_max.sum()), "unit", cause)


def _with_single_tiers(rows: TableRows, tiers: tuple[Any, ...]) -> tuple[Any, ...]:
    costs = np.nan_to_num(rows["startup_cost"])
    rows.refuse(
        (costs != 0) & np.array([len(own) > 0 for own in tiers], dtype=bool),
        "startup_cost",
        lambda k: f"{rows['unit'][k]} also has rows in startup_costs; keep one of the two",
    )
    pairs = zip(costs.tolist(), tiers, strict=True)
    return tuple(((1, cost),) if cost else own for cost, own in pairs)


def _clear_polynomials(rows: TableRows, curves: tuple[Any, ...], terms: list[Any]) -> None:
    has_curve = np.array([len(curve) > 0 for curve in curves], dtype=bool)
    both = has_curve & np.column_stack(terms).any(axis=1)
    rows.problems.warn("a cost curve replaces the polynomial cost of", rows["unit"][both])
    for term in terms:
        term[has_curve] = 0.0


def _whole(values: Any) -> Ints:
    return np.nan_to_num(values, nan=1).astype(np.int64)


class _Point(NamedTuple):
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


def _points(rows: TableRows, names: Sequence[str], axis: str) -> Iterator[tuple[str, list[_Point]]]:
    """Yield each unit's points in rising order, once each."""
    units, at, cost = rows.positions("unit", names), rows[axis].tolist(), rows["cost"].tolist()
    found: list[dict[float, _Point]] = [{} for _ in names]
    usable = (units >= 0) & ~np.isnan(at) & ~np.isnan(cost)
    for row in np.flatnonzero(usable).tolist():
        point = found[units[row]].setdefault(at[row], _Point(at[row], cost[row], row))
        if point.cost != cost[row]:
            rows.error(row, axis, f"{names[units[row]]} has two costs at {at[row]:g}")
    for name, points in zip(names, found, strict=True):
        yield name, sorted(points.values())


def _convex(points: list[_Point], name: str, rows: TableRows) -> list[_Point]:
    """Return the lower hull, which may leave out only points that rounding has lifted."""
    hull: list[_Point] = []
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


def _judge_bulge(points: list[_Point], hull: list[_Point], name: str, rows: TableRows) -> None:
    power, cost, _ = np.array(points).T
    above = cost - np.interp(power, [p.at for p in hull], [p.cost for p in hull])
    scale, worst = np.abs(cost).max(), points[above.argmax()]
    rounding = max(1e-6 * scale, min(0.01, 1e-4 * scale))
    if above.max() > rounding:
        cause = f"the cost curve of {name} is concave at {worst.at:g} MW; its slopes must not fall"
        rows.error(worst.row, "cost", cause)
    elif above.max() > _FLOAT_NOISE * scale:
        rows.problems.warn("left out cost points that are concave only by rounding", [name])


def _slope(left: _Point, right: _Point) -> float:
    return (right.cost - left.cost) / (right.at - left.at)
