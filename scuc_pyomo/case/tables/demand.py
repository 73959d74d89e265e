"""The demand table, which fixes the horizon, and the other series over that horizon."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.records import check_series_size
from scuc_pyomo.case.tables.columns import Place, TableRows, refuse
from scuc_pyomo.case.tables.headings import column_named
from scuc_pyomo.case.tables.periods import Horizon, find_horizon, period_positions
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schema import TABLES, period_column
from scuc_pyomo.case.tables.table import Table
from scuc_pyomo.case.tables.wide import read_wide
from scuc_pyomo.text import listing

_SCHEMA = TABLES["demand"]


class Demand(NamedTuple):
    horizon: Horizon
    buses: list[str]
    values: Floats
    """(bus, period)"""
    place: Place
    """Where each bus is named."""


def read_demand(
    table: Table, problems: Problems, buses: Sequence[str] | None = None, hours: float | None = None
) -> Demand | None:
    """Read one column per bus, or one row per bus and period. None means no usable horizon.

    `buses` are those that the other tables name, and `hours` is the setting `period_hours`.
    """
    at = period_column(table.header)
    if at is None or not len(table):
        cause = "the column 'period' is missing" if len(table) else "there are no periods"
        problems.error(table.source, cause)
        return None

    def place(row: int) -> str:
        return table.place(row, table.header[at])

    horizon = find_horizon(table.columns[at], table.source, place, problems)
    hours = hours or (horizon and horizon.hours) or 1.0
    if is_long(table.header):
        rows = TableRows(table, _SCHEMA, problems)
        rows.hours = hours
        periods = horizon and period_positions(table.columns[at], horizon, place, problems)
        return _from_rows(rows, horizon, periods)
    wide = read_wide(table, at, (_SCHEMA["bus"], _SCHEMA["demand"]), buses, hours, problems)
    if not (wide and horizon):
        return None
    values = np.zeros((len(wide.names), horizon.periods))
    values[:, period_rows(table, at, horizon, problems)] = wide.values
    return Demand(horizon, list(wide.names), values, wide.heading)


def is_long(header: list[Any]) -> bool:
    headings = (column_named(title, _SCHEMA) for title in header)
    return {"bus", "demand"} <= {h.names[0] for h in headings if h}


def period_rows(table: Table, at: int, horizon: Horizon, problems: Problems) -> Ints:
    """Return the period of each row, in a table that has one row for each."""

    def place(row: int) -> str:
        return table.place(row, table.header[at])

    periods = period_positions(table.columns[at], horizon, place, problems)
    clocks = "; if the clocks change, give the times with their offsets" if horizon.times else ""
    again = repeated(periods)
    refuse(problems, again, place, lambda k: f"period {periods[k] + 1} is given twice{clocks}", 0)
    return periods


def read_reserve(rows: TableRows, horizon: Horizon | None) -> Floats:
    given = rows["reserve"]
    reserve = np.zeros(horizon.periods if horizon else 1)
    if horizon and len(rows) and rows.complete:
        at = period_column(rows.table.header) or 0
        periods = period_rows(rows.table, at, horizon, rows.problems)
        missing = np.setdiff1d(np.arange(horizon.periods), periods)
        if len(missing) and (periods >= 0).all():
            rows.problems.error(rows.table.source, f"periods missing: {listing(missing + 1)}")
        reserve[periods] = given
    return reserve


def _from_rows(rows: TableRows, horizon: Horizon | None, periods: Any) -> Demand | None:
    given, (bus, buses) = rows["demand"], pd.factorize(rows["bus"])
    if horizon is None:
        return None
    source = rows.table.source
    check_series_size(source, "buses", len(buses), horizon.periods)
    again = repeated(periods, bus)
    rows.refuse(again, "period", lambda row: f"period {periods[row] + 1} is given twice")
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
