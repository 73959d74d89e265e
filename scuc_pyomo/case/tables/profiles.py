"""What differs by period: the `profiles` table, and its wide forms `p_max` and `p_min`."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.data import SERIES
from scuc_pyomo.case.tables.cells import Table
from scuc_pyomo.case.tables.columns import TableRows, look_up
from scuc_pyomo.case.tables.periods import Horizon, period_positions
from scuc_pyomo.case.tables.problems import Place
from scuc_pyomo.case.tables.schema import TABLES, period_column
from scuc_pyomo.case.tables.series import period_rows, read_wide, repeated


class Profile(NamedTuple):
    """The values that one table gives for one series. A faulty unit or period is -1."""

    name: str
    units: Ints
    periods: Ints
    values: Floats
    place: Place


def read_profiles(
    rows: TableRows, wide: Mapping[str, Table], names: tuple[str, ...], horizon: Horizon | None
) -> Iterator[Profile]:
    units, given = rows.positions("unit", names), {name: rows[name] for name in SERIES}
    if not (horizon and names):
        return
    if len(rows) and rows.complete:
        labels, place = rows.cells["period"], rows.place("period")
        periods = period_positions(labels, horizon, place, rows.problems)
        again, twice = repeated(periods, units), "period {} of {} is given twice"
        rows.refuse(again, "period", lambda k: twice.format(periods[k] + 1, names[units[k]]))
        yield from (Profile(n, units, periods, given[n], rows.place(n)) for n in SERIES)
    for name, table in wide.items():
        if len(table):
            yield from _from_wide(name, table, names, horizon, rows)


def _from_wide(
    name: str, table: Table, names: tuple[str, ...], horizon: Horizon, rows: TableRows
) -> Iterator[Profile]:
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
    yield Profile(name, *places, wide.values.ravel(), wide.cell)


def apply_profiles(
    profiles: list[Profile], series: dict[str, Any], units: TableRows, committable: Any
) -> None:
    """Write the profiles into the (unit, period) series, and check the limits that result."""
    names, problems = units["unit"], units.problems
    p_min, p_max, status = series["p_min"], series["p_max"], series["status"]
    given = {name: np.zeros(status.shape, dtype=bool) for name in SERIES}

    def used(each: Profile) -> Any:
        return (each.units >= 0) & (each.periods >= 0) & ~np.isnan(each.values)

    def check(each: Profile, wrong: Any, cause: Any) -> None:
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
        return crossed(p_min[u, t], p_max[u, t])

    for each in profiles:
        if each.name == "status":
            cause = "is must-run or not committable, so it cannot be fixed off"
            check(each, always_on & (status == 0), lambda u, _: f"{names[u]} {cause}")  # noqa: B023
        elif each.name == "p_max":
            check(each, (p_min > p_max) & ~given["p_min"], crossing)
        elif each.name == "p_min":
            check(each, p_min > p_max, crossing)
            check(each, committable[:, None] & (p_min < 0), lambda u, t: negative(p_min[u, t]))
    # A p_max of 0 in units passed as "out", which a fixed status of 1 contradicts.
    held = (p_max == 0) & (p_min > 0) & ~given["p_min"] & ~given["p_max"]
    units.refuse(held.any(axis=1), "p_min", lambda u: crossing(u, held[u].argmax()))


def crossed(p_min: float, p_max: float) -> str:
    on = ", and the unit is fixed on" if p_max == 0 else ""
    return f"p_min {p_min:.15g} is above p_max {p_max:.15g}{on}"


def negative(p_min: float) -> str:
    return f"{p_min:g} is negative, which needs a unit that is not committable"
