"""The units, with the tables that belong to them: profiles, curves and start-up costs.

What differs by period comes from `profiles`, or from its wide forms `p_max` and `p_min`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from math import nan
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.column import LONG, MOST_COST
from scuc_pyomo.case.tables.cells import Table
from scuc_pyomo.case.tables.columns import TableRows, look_up
from scuc_pyomo.case.tables.device_rows import (
    EVERY_PERIOD,
    Profile,
    build,
    optional_periods,
    read_profiles,
    whole_periods,
    with_profiles,
)
from scuc_pyomo.case.tables.periods import Horizon
from scuc_pyomo.case.tables.schema import period_column
from scuc_pyomo.case.tables.series import period_rows, read_wide, refuse_totals
from scuc_pyomo.case.units import FREE, Points, Units

_FLOAT_NOISE = 1e-9
_ByUnit = list[list[Points]]
"""Each unit's points: once if they never change, and otherwise for every period."""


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
        heat_curves=tuple(own[0] for own in _curves(tables["heat_curves"], names, "heat", None)),
    )
    curves = _curves(tables["cost_curves"], names, "cost", horizon)
    costs, heats = (_tiers(tables["startup_costs"], names, of, horizon) for of in ("cost", "heat"))
    if not names:
        return replace(units, status=status)
    single = with_profiles("startup_cost", np.nan_to_num(rows["startup_cost"]), periods, profiles)
    units = units._with_points(
        cost_curves=curves,
        startup_costs=_with_single_tiers(rows, single, costs),
        startup_heats=heats,
    )
    _refuse_mixed_forms(units, rows)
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


def _with_single_tiers(rows: TableRows, costs: Floats, tiers: _ByUnit) -> _ByUnit:
    """Turn a (unit, period) `startup_cost` into tiers."""
    has_cost = costs.any(axis=1)
    rows.refuse(
        has_cost & np.array([any(of_unit) for of_unit in tiers], dtype=bool),
        "startup_cost",
        lambda k: f"{rows['unit'][k]} also has rows in startup_costs; keep one of the two",
    )
    for k in np.flatnonzero(has_cost):
        own = costs[k] if np.ptp(costs[k]) else costs[k, :1]
        tiers[k] = [((1, cost),) if cost else () for cost in own.tolist()]
    return tiers


def _refuse_mixed_forms(units: Units, rows: TableRows) -> None:
    has_curve = np.array([len(curve) > 0 for curve in units.heat_curves], dtype=bool)
    has_tiers = np.array([any(own) for own in units._points("startup_heats")], dtype=bool)
    for column, table, is_there in (
        ("heat_rate", "heat_curves", has_curve),
        ("no_load_heat", "heat_curves", has_curve),
        ("startup_heat", "startup_costs", has_tiers),
    ):
        cause = f"{{}} also has heat in {table}; keep one of the two"
        rows.refuse(is_there & (rows[column] > 0), column, lambda k: cause.format(units.names[k]))  # noqa: B023
    if units.cost_quadratic.any():
        is_bent = np.array([len(curve) > 2 for curve in units.heat_curves], dtype=bool)
        is_squared = (units.cost_quadratic * ~units._has_curve > 0).any(axis=1)
        cause = (
            "not modelled: a quadratic cost beside a heat curve, or a cost curve in other periods"
        )
        rows.refuse(is_squared & (is_bent | units._has_curve.any(axis=1)), "cost_quadratic", cause)


def _without_polynomials(units: Units, rows: TableRows) -> Units:
    """A curve is a unit's whole cost. A price by period could add to it, or replace it."""
    has_curve, terms = units._has_curve, ("cost_no_load", "cost_linear", "cost_quadratic")
    if not has_curve.any():
        return units
    for term in terms:
        priced = (has_curve & (np.abs(getattr(units, term) - rows[term][:, None]) > 0)).any(axis=1)
        for name in rows["unit"][priced]:
            why = f"not modelled: a unit with a cost curve cannot have a {term} by period"
            place = f"{rows.problems.source}, unit {name}"
            rows.problems.unmodelled("price_beside_curve", place, why)
    both = has_curve.all(axis=1) & np.any([rows[name] for name in terms], axis=0)
    rows.problems.warn("a cost curve replaces the polynomial cost of", rows["unit"][both])
    given = (name for name in terms if getattr(units, name)[has_curve].any())
    cleared: Any = {name: np.where(has_curve, 0.0, getattr(units, name)) for name in given}
    return replace(units, **cleared)


class _CurvePoint(NamedTuple):
    at: float
    value: float
    row: int


def _curves(rows: TableRows, names: Sequence[str], of: str, horizon: Horizon | None) -> _ByUnit:
    """Read the curves of the column "cost" or "heat"."""

    def curve(name: str, points: list[_CurvePoint]) -> Points:
        return tuple((point.at, point.value) for point in _convex(points, name, rows, of))

    return _points(rows, names, ("power", of), horizon, curve)


def _tiers(rows: TableRows, names: Sequence[str], of: str, horizon: Horizon | None) -> _ByUnit:
    def tiers(name: str, points: list[_CurvePoint]) -> Points:
        for warmer, colder in pairwise(points):
            if colder.value < warmer.value:
                fall = (
                    f"the start-up {of} of {name} falls from {warmer.value:g} to {colder.value:g}"
                )
                rows.error(colder.row, of, f"{fall}; it must not fall as the time off grows")
        # No start follows less than one period off, so a tier at 0 begins at 1.
        found = {max(int(point.at), 1): point.value for point in points}
        return tuple(found.items()) if of == "cost" or any(found.values()) else ()

    if of == "heat" and not rows[of].any():
        return [[()]] * len(names)
    return _points(rows, names, ("periods_off", of), horizon, tiers)


def _points(
    rows: TableRows,
    names: Sequence[str],
    axes: tuple[str, str],
    horizon: Horizon | None,
    checked: Callable[[str, list[_CurvePoint]], Points],
) -> _ByUnit:
    """Give `checked` each set of points in rising order, once each."""
    units, (at, values) = rows.positions("unit", names), (rows[axis].tolist() for axis in axes)
    periods = optional_periods(rows, horizon)
    found: list[dict[int, dict[float, _CurvePoint]]] = [{} for _ in names]
    usable = (units >= 0) & (periods != -1) & ~np.isnan(at) & ~np.isnan(values)
    for row in np.flatnonzero(usable).tolist():
        own = found[units[row]].setdefault(int(periods[row]), {})
        point = own.setdefault(at[row], _CurvePoint(at[row], values[row], row))
        if point.value != values[row]:
            rows.error(row, axes[0], f"{names[units[row]]} has two {axes[1]}s at {at[row]:g}")
    by_unit = []
    for name, by_period in zip(names, found, strict=True):
        sets = {t: checked(name, sorted(own.values())) for t, own in by_period.items()}
        usual = sets.pop(EVERY_PERIOD, ())
        by_unit.append(
            [sets.get(t, usual) for t in range(horizon.periods if horizon and sets else 1)]
        )
    return by_unit


def _convex(points: list[_CurvePoint], name: str, rows: TableRows, of: str) -> list[_CurvePoint]:
    """Return the lower hull, which may leave out only points that rounding has lifted."""
    hull: list[_CurvePoint] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-1], point) < _slope(hull[-2], hull[-1]):
            hull.pop()
        hull.append(point)
    for left, right in pairwise(hull):
        if abs(_slope(left, right)) > MOST_COST:
            cause = f"the {of} curve of {name} is too steep to solve at {right.at:g} MW"
            rows.error(right.row, of, cause)
    if len(hull) < len(points):
        _judge_bulge(points, hull, name, rows, of)
    return hull


def _judge_bulge(
    points: list[_CurvePoint], hull: list[_CurvePoint], name: str, rows: TableRows, of: str
) -> None:
    power, cost, _ = np.array(points).T
    above = cost - np.interp(power, [p.at for p in hull], [p.value for p in hull])
    scale, worst = np.abs(cost).max(), points[above.argmax()]
    rounding = max(1e-6 * scale, min(0.01, 1e-4 * scale))
    if above.max() > rounding:
        cause = f"the {of} curve of {name} is concave at {worst.at:g} MW; its slopes must not fall"
        rows.error(worst.row, of, cause)
    elif above.max() > _FLOAT_NOISE * scale:
        rows.problems.warn(f"left out {of} points that are concave only by rounding", [name])


def _slope(left: _CurvePoint, right: _CurvePoint) -> float:
    return (right.value - left.value) / (right.at - left.at)
