"""Tables over the periods: demand, which fixes the horizon, reserve, and any wide table.

A wide table has a row per period and a column per bus or unit.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.column import Column
from scuc_pyomo.case.tables.cells import Table, decimal_mark, is_blank, is_empty, object_array
from scuc_pyomo.case.tables.columns import (
    TableRows,
    find_names,
    is_remark,
    is_row_counter,
    read_names,
    read_numbers,
)
from scuc_pyomo.case.tables.headings import column_named, factor, stated_measure
from scuc_pyomo.case.tables.periods import Horizon, find_horizon, period_positions
from scuc_pyomo.case.tables.problems import Place, Problems
from scuc_pyomo.case.tables.schema import PERIOD_WORDS, TABLES, period_column, spelling
from scuc_pyomo.errors import check_series_size
from scuc_pyomo.text import listing, quoted

_DEMAND = TABLES["demand"]
_TOTAL = re.compile("(?:sub|grand|system)?total(?:s|e|load|demand)?|sum|summe|gesamt")
_ADDS_UP = "this row adds up the others; remove it"
_NO_BUSES = {"bus", "reserve", "index", "day", "month", "year", *PERIOD_WORDS}


class Demand(NamedTuple):
    horizon: Horizon
    buses: list[str]
    values: Floats
    """(bus, period)"""
    place: Place
    """Where each bus is named."""


def read_demand(
    table: Table,
    problems: Problems,
    buses: Sequence[str] | None = None,
    hours: float | None = None,
    zone: str = "",
) -> Demand | None:
    """Read one column per bus, or one row per bus and period. None means no usable horizon.

    `buses` are those that the other tables name. `hours` and `zone` are as in `find_horizon`.
    """
    at = period_column(table.header)
    if at is None or not len(table):
        cause = "the column 'period' is missing" if len(table) else "there are no periods"
        problems.error(table.source, cause)
        return None
    horizon = find_horizon(
        table.columns[at], table.source, table.down(at), problems, table.header[at], hours, zone
    )
    hours = hours or (horizon and horizon.hours) or 1.0
    if is_long(table.header):
        rows = TableRows(table, _DEMAND, problems)
        rows.hours = hours
        return _from_rows(rows, at, horizon, buses or ())
    wide = read_wide(table, at, (_DEMAND["bus"], _DEMAND["demand"]), buses, hours, problems)
    if not (wide and horizon):
        return None
    values = np.zeros((len(wide.names), horizon.periods))
    values[:, period_rows(table, at, horizon, problems)] = wide.values
    demand = Demand(horizon, list(wide.names), values, wide.heading)
    return demand if buses is None else _without_strays(demand, buses, problems)


def is_long(header: list[Any]) -> bool:
    headings = (column_named(title, _DEMAND) for title in header)
    return {"bus", "demand"} <= {h.names[0] for h in headings if h}


def period_rows(table: Table, at: int, horizon: Horizon, problems: Problems) -> Ints:
    """Return the period of each row, in a table that has one row for each."""
    place = table.down(at)
    periods = period_positions(table.columns[at], horizon, place, problems)
    clocks = "; if the clocks change, set time_zone to their zone" if horizon.times else ""
    again = repeated(periods)
    problems.refuse(again, place, lambda k: f"period {periods[k] + 1} is given twice{clocks}", 0)
    return periods


def read_requirements(rows: TableRows, products: Sequence[str], horizon: Horizon | None) -> Floats:
    """Read the table `reserve` as (product, period)."""
    given = np.array([rows[name] for name in products])
    reserve = np.zeros((len(products), horizon.periods if horizon else 1))
    if horizon and len(rows) and rows.complete:
        at = period_column(rows.table.header) or 0
        periods = period_rows(rows.table, at, horizon, rows.problems)
        missing = np.setdiff1d(np.arange(horizon.periods), periods)
        if len(missing) and (periods >= 0).all():
            rows.problems.error(rows.table.source, f"periods missing: {listing(missing + 1)}")
        reserve[:, periods] = given
    return reserve


def _from_rows(
    rows: TableRows, at: int, horizon: Horizon | None, known: Sequence[str]
) -> Demand | None:
    table, problems = rows.table, rows.problems
    labels, place = table.columns[at], table.down(at)
    given, (bus, buses) = rows["demand"], pd.factorize(rows["bus"])
    if horizon is None:
        return None
    check_series_size(table.source, "buses", len(buses), horizon.periods)
    periods = period_positions(labels, horizon, place, problems, bus)
    again = repeated(periods, bus)
    rows.refuse(again, "period", lambda row: f"period {periods[row] + 1} is given twice")
    values = np.zeros((len(buses), horizon.periods))
    values[bus, periods] = given
    if (short := np.bincount(bus) < horizon.periods).any():
        problems.error(table.source, f"periods are missing for bus {listing(buses[short])}")
    if len(buses) > 2:
        totals = [
            is_total(name, series, values) for name, series in zip(buses, values, strict=True)
        ]
        rows.refuse((totals & (find_names(buses, known) < 0))[bus], "bus", _ADDS_UP)
    return Demand(horizon, list(buses), values, lambda k: table.place((bus == k).argmax(), "bus"))


def repeated(periods: Ints, owner: Ints | int = 0) -> Any:
    """Mark the rows whose owner has had this period before."""
    known = (periods >= 0) & (np.asarray(owner) >= 0)
    return pd.Index(owner * (periods.max(initial=0) + 2) + periods).duplicated() & known


class Wide(NamedTuple):
    names: Any
    values: Floats
    """(column, row)"""
    heading: Place
    cell: Place
    """By position in the flattened values."""


def read_wide(
    table: Table,
    period_at: int,
    columns: tuple[Column, Column],
    known: Sequence[str] | None,
    hours: float,
    problems: Problems,
) -> Wide | None:
    """Read the headings and the values as `columns`, less a column that adds up the others.

    A heading among `known` is a name, whatever it looks like; with None, all headings are.
    """
    label, value = columns
    kept = [
        k
        for k, (title, cells) in enumerate(zip(table.header, table.columns, strict=True))
        if k != period_at
        and not is_row_counter(title, cells)
        and not is_remark(title, cells)
        and not (is_empty(title) and is_blank(cells))
    ]
    if not kept:
        problems.error(table.source, f"there is no column of {value.name} beside the periods")
        return None
    heading = table.across(kept)

    def cell(k: int) -> str:
        return table.place(k % len(table), table.header[kept[k // len(table)]])

    titles = read_names(object_array([table.header[k] for k in kept]), label, heading, problems)
    names, scales = titles.copy(), np.ones((2, len(kept)))
    free = [] if known is None else np.flatnonzero(find_names(titles, known) < 0).tolist()
    for k in free:
        name, unit = stated_measure(titles[k])
        if unit is None or (unit == titles[k] and len(kept) > 1):  # KW may be a country.
            continue
        if name == titles[k]:
            cause = f"to state {unit!r}, end the heading with (kW), (MW) or (GW)"
            problems.error(heading(k), cause)
        elif (scale := factor(unit, "MW", hours)) is None:
            problems.error(heading(k), f"{unit!r} cannot be converted to MW")
        elif unit.upper() == "W" and not all(stated_measure(title)[1] for title in titles):
            problems.error(heading(k), "W may mean watts or west; write (watts), or no brackets")
        elif scale != 1 or label.name == "unit" or find_names([name], known or ())[0] >= 0:
            names[k], scales[:, k] = name or value.name, scale.as_integer_ratio()
            problems.note(table.source, titles[k], names[k], scale)
            if unit.upper() == "W":
                problems.warn("W is read as watts, not west, in", [titles[k]])
    again = pd.Index(names).duplicated() & (names != "")
    problems.refuse(again, heading, lambda k: f"{label.name} {quoted(names[k])} is given twice")

    cells = [table.columns[k] for k in kept]
    mark, owner = decimal_mark(cells, table.usual_mark), np.arange(len(kept)).repeat(len(table))
    ratio: Any = scales[:, owner] if (scales != 1).any() else (1, 1)
    values = read_numbers(np.concatenate(cells), value, mark, cell, problems, owner, ratio)
    values = values.reshape(len(kept), len(table))
    for k in free:
        if is_total(names[k], values[k], values):
            problems.note(table.source, titles[k], "the sum of the other columns, and left out")
            del kept[k]
            return Wide(np.delete(names, k), np.delete(values, k, axis=0), heading, cell)
    return Wide(names, values, heading, cell)


def _without_strays(demand: Demand, known: Sequence[str], problems: Problems) -> Demand:
    """Refuse columns such as `year` or a subtotal, unless another table names them as buses."""
    names = np.array(demand.buses, dtype=object)
    stray = np.array([is_no_bus(name) for name in names]) & (find_names(names, known) < 0)
    if stray.all():  # Then totals, such as "North total" and "South total", are the demand.
        stray = np.array([not _is_called_total(name) for name in names])
    if len(names) < 2:
        return demand
    for k in np.flatnonzero(stray).tolist():
        why = "not like a bus; if it is one, give the demand by period, bus and demand"
        problems.unmodelled(names[k], demand.place(k), why)
    kept = np.flatnonzero(~stray)
    return Demand(
        demand.horizon, list(names[kept]), demand.values[kept], lambda k: demand.place(kept[k])
    )


def is_no_bus(title: str) -> bool:
    """Recognise a heading of the demand that is seldom a bus's name."""
    return spelling(stated_measure(title)[0]) in _NO_BUSES or _is_called_total(title)


def _is_called_total(name: str) -> bool:
    return any(map(_TOTAL.fullmatch, re.findall(r"[^\W\d_]+", name.casefold())))


def _fewest_summed(name: str) -> int:
    """A bare "Total" may repeat one row, but "Total Antwerp" may be as large as its neighbour."""
    return 1 if _TOTAL.fullmatch(spelling(name).rstrip(":")) else 2


def is_total(name: str, series: Floats, values: Floats) -> bool:
    """Recognise the row of `values` that adds up the others, give or take their rounding."""
    if not _is_called_total(name) or len(values) <= _fewest_summed(stated_measure(name)[0]):
        return False
    return np.allclose(series, np.nansum(values, axis=0) - series, rtol=1e-2)


def refuse_totals(rows: TableRows, label: str, sizes: Floats) -> None:
    """Refuse a row that is called a total and adds up other rows, all of them or its neighbours."""
    called = np.array([_is_called_total(name) for name in rows[label]], dtype=bool)
    sums = np.r_[0, np.nancumsum(sizes[~called])]
    wrong = np.zeros_like(called)
    for row in np.flatnonzero(called & (sizes > 0)):
        fewest, at = _fewest_summed(rows[label][row]), np.count_nonzero(~called[:row])
        above, below = sums[at] - sums[: max(at - fewest + 1, 0)], sums[at + fewest :] - sums[at]
        wrong[row] = np.isclose(
            np.r_[above, below, sums[fewest:][-1:]], sizes[row], rtol=1e-2
        ).any()
    rows.refuse(wrong, label, _ADDS_UP)
