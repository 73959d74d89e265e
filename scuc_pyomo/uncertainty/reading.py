"""Users' own futures, from one long table."""

import io
import re
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case, column
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.conditions import own_values
from scuc_pyomo.case.tables.cells import Table, table_from_frame
from scuc_pyomo.case.tables.columns import TableRows, loose_name
from scuc_pyomo.case.tables.periods import Horizon, period_positions
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.case.tables.series import repeated
from scuc_pyomo.errors import InputError, check_size
from scuc_pyomo.files import as_path, read_bytes
from scuc_pyomo.formats.tables import parse_table
from scuc_pyomo.text import listing, quoted
from scuc_pyomo.uncertainty.scenarios import Scenarios

_AS_IN_CASE = "as in the case"
COLUMNS = column.named(
    scenario=column.text("Its name or number."),
    period=column.period(),
    probability=column.number("", "In any of the scenario's rows.", nan, (0, 1), "all alike"),
    bus=column.text("Whose `demand` it is.", "all, in the case's shares"),
    unit=column.text("Whose `p_min`, `p_max` or `available` it is.", "none"),
    store=column.text("Whose `inflow` it is.", "none"),
    demand=column.power("The load.", nan, _AS_IN_CASE),
    p_min=column.power("Least output while on.", nan, _AS_IN_CASE),
    p_max=column.power("Greatest output.", nan, _AS_IN_CASE),
    available=column.flag("0 while it is broken down.", nan, "1"),
    inflow=column.number("MW", "What it gains.", nan, (0, column.MOST_POWER), _AS_IN_CASE),
)
_ELEMENT_OF = {"demand": "bus", "inflow": "store"} | dict.fromkeys(
    ("p_min", "p_max", "available"), "unit"
)


def read_scenarios(source: Any, case: Case) -> Scenarios:
    """Read futures from a long table: a CSV, Parquet or .xlsx file, or a DataFrame.

    They keep the order in which they first occur. What the table leaves out is as in the case.
    """
    require_case(case)
    problems = Problems("scenarios" if isinstance(source, pd.DataFrame) else str(source))
    rows = TableRows(table := _table(source, problems), COLUMNS, problems)
    rows.hours = case.settings.period_hours
    if not len(table):
        problems.error(table.source, "there are no rows")
    problems.stop_on_errors()
    written, spellings = pd.factorize(rows["scenario"])
    alike = pd.factorize(np.array([loose_name(name) for name in spellings]))[0]
    future, names = alike[written], spellings[np.unique(alike, return_index=True)[1]]
    dates = None if case.times is None else (case._clock, case.periods)
    horizon = Horizon(case.periods).dated(replace(table, times=dates), rows.hours)
    series = rows["scenario"] + "\0" + rows["bus"] + rows["unit"] + rows["store"]
    period = period_positions(
        rows.cells["period"], horizon, rows.place("period"), problems, pd.factorize(series)[0]
    )
    elements = {"bus": case.bus_names, "unit": case.unit_names, "store": case.storage.names}
    places = {kind: rows.positions(kind, known or ["\0"]) for kind, known in elements.items()}
    given = {
        name: _values(rows, case, name, (future, places[kind], period))
        for name, kind in _ELEMENT_OF.items()
        if np.isfinite(rows[name]).any()
    }
    if not given:
        problems.error(table.source, f"it has no value of {listing(_ELEMENT_OF)}")
    _require_whole_demand(rows, future, period, case.periods)
    probabilities = _probabilities(rows, future, names)
    notes = problems.conclude()
    try:
        futures = Scenarios(**given, probabilities=probabilities)._checked(case)
    except InputError as error:
        cause = re.sub(
            r"candidate at index (\d+)",
            lambda m: f"scenario {quoted(names[int(m[1])])}",
            str(error),
        )
        raise InputError(f"{table.source}: {cause}") from None
    futures._notes, futures._names = notes, tuple(names)
    return futures


def _table(source: Any, problems: Problems) -> Table:
    if isinstance(source, pd.DataFrame):
        return table_from_frame(problems.source, source)
    content = read_bytes(path := as_path(source))
    if not content.startswith(b"PAR1"):
        return parse_table(content, path, lambda cell: spelling(cell) in COLUMNS, problems)
    try:
        return table_from_frame(str(path), pd.read_parquet(io.BytesIO(content)))
    except ImportError:
        raise InputError(f"{path}: to read Parquet, install pyarrow") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: damaged Parquet file: {error}") from None


def _values(rows: TableRows, case: Case, name: str, places: tuple[Ints, Ints, Ints]) -> Floats:
    """Take each row's future, element and period."""
    (future, element, period), own, kind = places, own_values(case, name), _ELEMENT_OF[name]
    check_size(rows.table.source, "values in the futures of a table", (future.max() + 1) * own.size)
    values, is_given = np.tile(1.0 * own, (future.max() + 1, 1, 1)), np.isfinite(rows[name])
    for_all = is_given & (rows[kind] == "")
    if name == "demand":
        shares = np.ones((1, case.periods)) if len(own) == 1 else _shares(own)
        cause = "a bus is required, as the case has no demand in this period to share it by"
        rows.refuse(for_all & np.isnan(shares[0, period]), kind, cause)
        values[future[for_all], :, period[for_all]] = (rows[name] * shares[:, period]).T[for_all]
        shared = np.isin(at := future * case.periods + period, at[for_all]) & is_given & ~for_all
        rows.refuse(shared, kind, "another row has the demand of all buses in this period")
    else:
        rows.refuse(for_all, kind, f"a {kind} is required, as the row has {name}")
    is_placed = is_given & (element >= 0)
    values[future[is_placed], element[is_placed], period[is_placed]] = rows[name][is_placed]
    owner = np.where(is_placed | for_all, future * (len(own) + 1) + element + 1, -1)
    rows.refuse(repeated(period, owner), name, lambda k: f"period {period[k] + 1} is given twice")
    return values


def _require_whole_demand(rows: TableRows, future: Ints, period: Ints, periods: int) -> None:
    """A misspelt scenario or a cut file would otherwise pass for the case's own demand."""
    has_demand = np.zeros((future.max() + 1, periods), dtype=bool)
    if (period >= 0).all():
        given = np.isfinite(rows["demand"])
        has_demand[future[given], period[given]] = True
    is_short: Any = has_demand.any(axis=1) & ~has_demand.all(axis=1)

    def cause(row: int) -> str:
        lacking = listing(np.flatnonzero(~has_demand[future[row]]) + 1)
        return f"scenario {quoted(rows['scenario'][row])} has no demand in period {lacking}"

    rows.refuse(is_short[future] & ~pd.Index(future).duplicated(), "demand", cause)


def _shares(demand: Floats) -> Floats:
    total = demand.sum(axis=0)
    return demand / np.where(total > 0, total, nan)


def _probabilities(rows: TableRows, future: Ints, names: Any) -> Floats | None:
    if np.isnan(given := rows["probability"]).all():
        return None
    first = pd.Series(given).groupby(future).first().to_numpy()
    differs = ~np.isnan(given) & (given != first[future])
    rows.refuse(differs, "probability", "an earlier row gives this scenario another")
    if (lacking := np.isnan(first)).any():
        rows.problems.error(
            rows.table.source, f"no probability is given for {listing(names[lacking])}"
        )
    return first
