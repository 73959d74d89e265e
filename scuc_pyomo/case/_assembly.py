"""Turn case tables, from whatever source, into a checked case."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from scuc_pyomo._errors import InputError
from scuc_pyomo._text import listing
from scuc_pyomo.case._columns import Rows, is_dropped, read_numbers
from scuc_pyomo.case._data import Case, Settings
from scuc_pyomo.case._demand import read_demand, read_reserve
from scuc_pyomo.case._doubts import note_doubts
from scuc_pyomo.case._grid_tables import Buses, read_lines
from scuc_pyomo.case._headings import column_named, refuse_column, refuse_table, tables_among
from scuc_pyomo.case._limits import check_series_size, check_size
from scuc_pyomo.case._periods import Horizon, with_dated_hours
from scuc_pyomo.case._problems import Problems
from scuc_pyomo.case._schema import FORMAT_VERSION, REQUIRED_TABLES, SETTINGS, TABLES, WIDE_TABLES
from scuc_pyomo.case._table import Table, table_from_frame
from scuc_pyomo.case._unit_tables import read_units


def case_from_frames(frames: Mapping[Any, Any], name: str, ignore: Iterable[str] = ()) -> Case:
    problems = Problems(name, ignore)
    tables, names = {}, tables_among(frames, problems)
    for title, frame in frames.items():
        if (table := names.get(title)) is None:
            refuse_table(str(title), name, problems)
        elif table in tables:
            problems.error(name, f"the table {table!r} is given twice")
        elif frame is not None:
            try:
                tables[table] = table_from_frame(table, frame)
            except (TypeError, ValueError):
                raise InputError(f"{title}: not a DataFrame: {type(frame).__name__}") from None
    return assemble(tables, name, problems)


def assemble(tables: dict[str, Table], name: str, problems: Problems) -> Case:
    """Check the tables and build their case, or raise every problem that was found."""
    source = problems.source
    tables = {title: with_dated_hours(table, problems) for title, table in tables.items()}
    rows = {
        title: Rows(tables.get(title, Table(source, [], [], str)), schema, problems)
        for title, schema in TABLES.items()
        if title != "demand"
    }
    given = _read_settings(rows["settings"])
    for title in REQUIRED_TABLES:
        if title not in tables:
            problems.error(source, f"the table {title!r} is missing")
    if "units" in tables and not len(tables["units"]):
        problems.error(tables["units"].source, "there are no units")

    demand = None
    if "demand" in tables:
        named = [*rows["units"]["bus"], *rows["lines"]["from_bus"], *rows["lines"]["to_bus"]]
        known = list(dict.fromkeys(filter(None, named)))
        demand = read_demand(tables["demand"], problems, known, given.get("period_hours"))
    horizon = demand.horizon if demand else None
    periods = horizon.periods if horizon else 1
    check_series_size(source, "units", len(rows["units"]), periods)
    check_size(source, "lines", len(rows["lines"]))
    buses = Buses(demand, rows["units"], rows["lines"])
    check_series_size(source, "buses", len(buses.names), periods)

    settings = _settings(given, horizon, problems)
    for each in rows.values():
        each.hours = settings.period_hours
    wide = {title: tables[title] for title in WIDE_TABLES if title in tables}
    units = read_units(rows, wide, buses.of_units, horizon)
    lines = read_lines(rows["lines"], buses, settings)
    reserve = read_reserve(rows["reserve"], horizon)
    if len(money := set().union(*(each.currencies for each in rows.values()))) > 1:
        problems.error(source, f"the headings state {listing(sorted(money))}; use one currency")
    problems.stop_on_errors()

    assert demand is not None  # Its absence was an error.
    load = np.zeros((len(buses.names), periods))
    load[: len(demand.values)] = demand.values
    case = Case(name, units, lines, tuple(buses.names), load, reserve, settings)
    note_doubts(case, problems)
    problems.conclude()
    return case


def _read_settings(rows: Rows) -> dict[str, float]:
    """Return the settings that were given a value."""
    problems, found = rows.problems, {}
    if len(rows) and "value" not in rows.cells:
        problems.error(rows.table.source, "the column 'value' is missing")
        return {}
    if rows.states_unit("value"):
        problems.error(rows.table.source, "state a unit beside its setting, not above the values")
    for row, title in enumerate(rows["setting"]):
        place = rows.table.place(row, "value")
        if not (heading := column_named(title, SETTINGS)):
            if title:
                refuse_column(title, rows.table.place(row), SETTINGS, problems)
        elif is_dropped(title, heading, column := SETTINGS[heading.names[0]], problems):
            problems.unmodelled(title, rows.table.place(row))
        elif column.name in found:
            problems.error(place, f"{column.name} is given twice")
        elif (scale := rows.scale(title, heading, column, place))[0]:
            cell = rows.cells["value"][row : row + 1]
            value = read_numbers(cell, column, rows.mark, lambda _: place, problems, None, scale)  # noqa: B023
            found[column.name] = float(value[0])
    if (version := found.pop("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
        raise InputError(
            f"{rows.table.source}: format_version {version:g} is newer than the version "
            f"{FORMAT_VERSION} that this release reads; upgrade scuc-pyomo"
        )
    return {name: value for name, value in found.items() if not np.isnan(value)}


def _settings(given: dict[str, float], horizon: Horizon | None, problems: Problems) -> Settings:
    values: dict[str, Any] = given | {"reserve_within_ramp": given.get("reserve_within_ramp") == 1}
    if horizon and (step := horizon.hours):
        if "period_hours" not in given and step != 1:
            problems.warn(f"period_hours is {step:g}, as the timestamps of the demand imply")
        hours = values.setdefault("period_hours", step)
        if not np.isclose(hours, step, rtol=1e-2):
            cause = f"period_hours is {hours:g}, but the demand's times are {step:g} h apart"
            problems.error(problems.source, cause)
    return Settings(**values)
