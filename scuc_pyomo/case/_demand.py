"""The demand table, which fixes the horizon, and the other series over that horizon."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo._text import listing
from scuc_pyomo.case._cells import decimal_mark, is_empty
from scuc_pyomo.case._columns import (
    Place,
    Rows,
    is_row_counter,
    read_names,
    read_numbers,
    refuse,
)
from scuc_pyomo.case._limits import check_series_size
from scuc_pyomo.case._periods import Horizon, find_horizon, period_positions
from scuc_pyomo.case._problems import Problems, quoted
from scuc_pyomo.case._schema import TABLES, period_column, spelling
from scuc_pyomo.case._table import Table, is_blank, object_array

_SCHEMA = TABLES["demand"]


class Demand(NamedTuple):
    horizon: Horizon
    buses: list[str]
    values: Floats
    """(bus, period)"""
    place: Place
    """Where each bus is named."""


def read_demand(table: Table, problems: Problems) -> Demand | None:
    """Read one column per bus, or one row per bus and period. None means no usable horizon."""
    at = period_column(table.header)
    if at is None or not len(table):
        cause = "the column 'period' is missing" if len(table) else "there are no periods"
        problems.error(table.source, cause)
        return None

    def place(row: int) -> str:
        return table.place(row, table.header[at])

    horizon = find_horizon(table.columns[at], table.source, place, problems)
    periods = horizon and period_positions(table.columns[at], horizon, place, problems)
    if is_long(table.header):
        return _from_rows(Rows(table, _SCHEMA, problems), horizon, periods)
    return _from_columns(table, at, horizon, periods, problems)


def is_long(header: list[Any]) -> bool:
    return {"bus", "demand"} <= {spelling(title) for title in header}


def read_reserve(rows: Rows, horizon: Horizon | None) -> Floats:
    given = rows["reserve"]
    reserve = np.zeros(horizon.periods if horizon else 1)
    if horizon and len(rows) and rows.complete:
        periods = period_positions(
            rows.cells["period"], horizon, rows.place("period"), rows.problems
        )
        _refuse_repeats(periods, rows.place("period"), rows.problems)
        if len(missing := np.setdiff1d(np.arange(horizon.periods), periods)):
            rows.problems.error(rows.table.source, f"periods missing: {listing(missing + 1)}")
        reserve[periods] = given
    return reserve


def _from_columns(
    table: Table, at: int, horizon: Horizon | None, periods: Any, problems: Problems
) -> Demand | None:
    kept = [
        k
        for k, (title, cells) in enumerate(zip(table.header, table.columns, strict=True))
        if k != at
        and not is_row_counter(title, cells)
        and not (is_empty(title) and is_blank(cells))
    ]
    if not kept:
        problems.error(table.source, "there is no column of demand beside the periods")
        return None

    def heading(bus: int) -> str:
        return f"{table.source}, heading of column {kept[bus] + 1}"

    def cell(k: int) -> str:
        return table.place(k % len(table), table.header[kept[k // len(table)]])

    titles = object_array([table.header[k] for k in kept])
    buses = read_names(titles, _SCHEMA["bus"], heading, problems)
    again = pd.Index(buses).duplicated() & (buses != "")
    refuse(problems, again, heading, lambda k: f"bus {quoted(buses[k])} is given twice")
    columns = [table.columns[k] for k in kept]
    texts = chain.from_iterable(cells for cells in columns if cells.dtype == object)
    mark = decimal_mark(texts, table.usual_mark)
    given = read_numbers(np.concatenate(columns), _SCHEMA["demand"], mark, cell, problems)
    if horizon is None:
        return None
    _refuse_repeats(periods, lambda row: table.place(row, table.header[at]), problems)
    values = np.zeros((len(buses), horizon.periods))
    values[:, periods] = given.reshape(len(buses), -1)
    return Demand(horizon, list(buses), values, heading)


def _from_rows(rows: Rows, horizon: Horizon | None, periods: Any) -> Demand | None:
    given, (bus, buses) = rows["demand"], pd.factorize(rows["bus"])
    if horizon is None:
        return None
    source = rows.table.source
    check_series_size(source, "buses", len(buses), horizon.periods)
    _refuse_repeats(periods, rows.place("period"), rows.problems, bus)
    values = np.zeros((len(buses), horizon.periods))
    values[bus, periods] = given
    if (short := np.bincount(bus) < horizon.periods).any():
        rows.problems.error(source, f"periods are missing for bus {listing(buses[short])}")
    return Demand(
        horizon, list(buses), values, lambda k: rows.table.place(int((bus == k).argmax()), "bus")
    )


def repeated(periods: Ints, owner: Ints | int = 0) -> Any:
    """Mark the rows whose owner has had this period before."""
    known = (periods >= 0) & (np.asarray(owner) >= 0)
    return pd.Index(owner * (periods.max(initial=0) + 2) + periods).duplicated() & known


def _refuse_repeats(periods: Ints, place: Place, problems: Problems, bus: Ints | int = 0) -> None:
    again = repeated(periods, bus)
    refuse(problems, again, place, lambda row: f"period {periods[row] + 1} is given twice")
