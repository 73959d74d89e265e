"""Turn case tables, from whatever source, into a checked case, and warn of what looks wrong."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar
from zoneinfo import available_timezones

import numpy as np

from scuc_pyomo.case.data import CaseData, Settings, line_limits, paid_to_burn
from scuc_pyomo.case.tables.cells import Table, is_empty, table_from_frame, to_name
from scuc_pyomo.case.tables.columns import TableRows, read_numbers
from scuc_pyomo.case.tables.devices import read_devices, requirement_columns, without_dependents
from scuc_pyomo.case.tables.grid import Buses, named_ends, read_lines
from scuc_pyomo.case.tables.headings import (
    column_named,
    other_measure,
    refuse_column,
    refuse_table,
    tables_among,
)
from scuc_pyomo.case.tables.periods import Horizon, with_dated_hours
from scuc_pyomo.case.tables.problems import Problems, suggestion
from scuc_pyomo.case.tables.schema import (
    FORMAT_VERSION,
    REQUIRED_TABLES,
    SETTINGS,
    TABLES,
    WIDE_TABLES,
)
from scuc_pyomo.case.tables.series import read_demand
from scuc_pyomo.case.tables.units import read_units
from scuc_pyomo.errors import InputError, check_series_size, check_size
from scuc_pyomo.text import listing, quoted
from scuc_pyomo.tolerances import FEASIBILITY

_Kind = TypeVar("_Kind", bound=CaseData)


def case_from_frames(
    kind: type[_Kind], frames: Mapping[Any, Any], name: str, ignore: Iterable[str] = ()
) -> _Kind:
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
    return assemble(kind, tables, name, problems)


def assemble(kind: type[_Kind], tables: dict[str, Table], name: str, problems: Problems) -> _Kind:
    """Check the tables and build their case, or raise every problem that was found."""
    source = problems.source
    tables = without_dependents(tables, problems)
    tables = {title: with_dated_hours(table, problems) for title, table in tables.items()}
    rows = {
        title: TableRows(tables.get(title, Table(source)), schema, problems)
        for title, schema in TABLES.items()
        if title not in ("demand", "reserve")
    }
    columns = requirement_columns(rows["reserve_products"])
    # Without the names of the products, each of their columns would be one more fault.
    known_products = all(rows["reserve_products"]["product"])
    reserve = tables.get("reserve", Table(source)) if known_products else Table(source)
    rows["reserve"] = TableRows(reserve, columns, problems)
    given = _read_settings(rows["settings"])
    zone = given.get("time_zone", "")
    for title in REQUIRED_TABLES:
        if title not in tables:
            problems.error(source, f"the table {title!r} is missing")
    if "units" in tables and not len(tables["units"]):
        problems.error(tables["units"].source, "there are no units")

    demand = None
    if "demand" in tables:
        named = *rows["units"]["bus"], *named_ends(rows), *rows["storage"]["bus"]
        known = list(dict.fromkeys(filter(None, named)))
        demand = read_demand(tables["demand"], problems, known, given.get("period_hours"), zone)
    horizon = demand.horizon if demand else None
    periods = horizon.periods if horizon else 1
    check_series_size(source, "units", len(rows["units"]), periods)
    check_size(source, "lines", len(rows["lines"]))
    buses = Buses(demand, rows)
    check_series_size(source, "buses", len(buses.names), periods)

    settings = _settings(given, horizon, problems)
    horizon = horizon and horizon.dated(tables["demand"], settings.period_hours)
    if horizon and zone:
        horizon = horizon.in_zone(zone, tables["demand"].source, problems)
    elif horizon:
        settings = replace(settings, time_zone=horizon.clock.zone)
    for each in rows.values():
        each.hours = settings.period_hours
    wide = {title: tables[title] for title in WIDE_TABLES if title in tables}
    units = read_units(rows, wide, buses.of_units, horizon)
    lines = read_lines(rows["lines"], buses, settings)
    fields = read_devices(rows, units, lines, buses, horizon)
    if len(money := set().union(*(each.currencies for each in rows.values()))) > 1:
        problems.error(source, f"the headings state {listing(sorted(money))}; use one currency")
    problems.stop_on_errors()
    if money - {"$"} and not settings.currency:
        settings = replace(settings, currency=money.pop())

    assert demand and horizon  # Their absence was an error.
    load = np.zeros((len(buses.names), periods))
    load[: len(demand.values)] = demand.values
    case = kind(
        name, lines=lines, bus_names=tuple(buses.names), demand=load, settings=settings, **fields
    )
    if case.fuels.names:
        _check_fuel_prices(case, rows["units"])
    elif settings.co2_price:
        problems.error(source, "co2_price would have no effect, as no unit burns one of `fuels`")
    problems.stop_on_errors()
    _note_doubts(case, problems)
    return replace(case, _clock=horizon.clock, _notes=problems.conclude())


def _check_fuel_prices(case: CaseData, rows: TableRows) -> None:
    (wrong,), cause, (prices,) = paid_to_burn(case)
    rows.refuse(wrong.any(axis=1), "fuel", lambda k: cause.format(prices[k].min()))
    if case.settings.co2_price and not case.units._co2_rates(case.fuels).any():
        rows.problems.error(
            rows.problems.source, "co2_price would have no effect, as no fuel has a co2"
        )


def _read_settings(rows: TableRows) -> dict[str, Any]:
    """Return the settings that were given a value."""
    problems, found = rows.problems, dict[str, Any]()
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
        elif problems.ignores(title) and not rows.table.field_names:
            problems.unmodelled(title, rows.table.place(row))
        elif (column := SETTINGS[heading.names[0]]).name in found:
            problems.error(place, f"{column.name} is given twice")
        elif column.name == "time_zone":
            found[column.name] = _zone_named(rows.cells["value"][row], place, problems)
        elif column.kind == "name":
            found[column.name] = to_name(rows.cells["value"][row])
        elif (scale := rows.scale(title, heading, column, place))[0]:
            cell = rows.cells["value"][row : row + 1]
            value = read_numbers(cell, column, rows.mark, lambda _: place, problems, None, scale)  # noqa: B023
            found[column.name] = float(value[0])
    if (version := found.pop("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
        raise InputError(
            f"{rows.table.source}: format_version {version:g} is newer than the version "
            f"{FORMAT_VERSION} that this release reads; upgrade scuc-pyomo"
        )
    return {name: value for name, value in found.items() if not is_empty(value)}


def _zone_named(cell: Any, place: str, problems: Problems) -> str:
    """Return a time zone's IANA name, in whatever letter case it was typed."""
    if is_empty(cell):
        return ""
    typed, known = str(cell).strip(), _zones()
    if not (name := known.get(typed.casefold().replace(" ", "_"), "")):
        hint = suggestion(typed, known.values()) or "; give an IANA name, such as Europe/Berlin"
        problems.error(place, f"unknown time zone {quoted(typed)}{hint}")
    return name


@cache
def _zones() -> dict[str, str]:
    return {name.casefold(): name for name in sorted(available_timezones() - {"localtime"})}


def _settings(given: dict[str, Any], horizon: Horizon | None, problems: Problems) -> Settings:
    values: dict[str, Any] = given | {"reserve_within_ramp": given.get("reserve_within_ramp") == 1}
    if horizon and (step := horizon.hours):
        if "period_hours" not in given and step != 1:
            problems.warn(f"period_hours is {step:g}, as the timestamps of the demand imply")
        hours = values.setdefault("period_hours", step)
        if not np.isclose(hours, step, rtol=1e-2):
            cause = f"period_hours is {hours:g}, but the demand's times are {step:g} h apart"
            problems.error(problems.source, cause)
    return Settings(**values)


def _note_doubts(case: CaseData, problems: Problems) -> None:
    units, lines = case.units, case.lines
    counts = (units.status != 0) | (units.status == 0).all(axis=1, keepdims=True)
    lowest, highest = units.p_min.min(axis=1, where=counts, initial=np.inf), units.p_max.max(axis=1)
    was_on, power = units.initial_status > 0, units.initial_power
    outside = (power < lowest - FEASIBILITY) | (power > highest + FEASIBILITY)
    held = np.abs(units.initial_status) < np.where(was_on, units.min_up, units.min_down)
    starting, stopping = units.startup_limit.max(axis=1), units.shutdown_limit.max(axis=1)
    about_units = {
        "startup_limit is below p_min, so these can never start": starting < lowest,
        "shutdown_limit is below p_min, so these can never stop": stopping < lowest,
        "initial_power lies outside p_min to p_max for": was_on & outside,
        "initial_power has no effect, as initial_status says off, for": ~was_on & (power > 0),
        "initial_reserve has no effect, as initial_status says off, for": (
            ~was_on & (units.initial_reserve > 0)
        ),
        "the status fixed for period 1 breaks the minimum up or down time of": (
            held & (units.status[:, 0] == ~was_on)
        ),
    }
    names = np.array(case.unit_names, dtype=object)
    for doubt, concerned in about_units.items():
        problems.warn(doubt, names[concerned & units.committable])

    margin = FEASIBILITY * np.maximum(highest, 1)
    for of in "cost", "heat":
        short = [
            name
            for k, (name, (curve, *others)) in enumerate(
                zip(names, units._points(f"{of}_curves"), strict=True)
            )
            if not others
            and curve
            and max(curve[0][0] - lowest[k], highest[k] - curve[-1][0]) > margin[k]
        ]
        problems.warn(f"the {of} curve does not span p_min to p_max and is extended for", short)
    short = [
        name
        for k, (name, curves) in enumerate(zip(names, units.cost_curves_by_period, strict=True))
        for t, curve in enumerate(curves)
        if curve
        and max(curve[0][0] - units.p_min[k, t], units.p_max[k, t] - curve[-1][0]) > margin[k]
    ]
    problems.warn(
        "the cost curve does not span p_min to p_max and is extended for", dict.fromkeys(short)
    )

    names = np.array(case.line_names, dtype=object)
    limit, emergency = lines.limit[:, None], lines.emergency_limit[:, None]
    if case.line_profiles.names:
        limit, emergency = line_limits(case)
    problems.warn("a limit of 0 allows no flow at all on", names[(limit == 0).any(axis=1)])
    tighter = ((emergency < limit) & np.isfinite(limit)).any(axis=1)
    tighter &= lines.outage.any() or bool(case.contingencies.names)
    problems.warn("emergency_limit is below limit on", names[tighter])
    measured = (name for name in case.bus_names if other_measure(name) not in (None, name))
    problems.warn("demand is in MW, whatever the name of the bus says, at", measured)
