"""The case tables, declared once. Reading, checking, writing and the reference page follow this."""

import re
from collections.abc import Iterable
from dataclasses import replace
from math import nan

from scuc_pyomo.case.data import LONG
from scuc_pyomo.case.devices import DEVICE_TABLES, PROFILE_TABLES
from scuc_pyomo.case.records import (
    PERIOD,
    Column,
    cost_column,
    limit_column,
    power_column,
    price_column,
)

FORMAT_VERSION = 3
PERIOD_WORDS = ("period", "hour", "time", "timestamp", "datetime", "date", "snapshot")
ENDING_WORDS = ("hourending", "hourend", "he", "intervalending", "periodending", "timeending")


def spelling(name: object) -> str:
    """Reduce the name of a table, column or feature to what tells it from the others."""
    return re.sub(r"[\s_-]+", "", str(name)).casefold()


def find_column(header: Iterable[object], words: Iterable[str]) -> int | None:
    """Find the column that the first of these words heads."""
    spelt = [spelling(title) for title in header]
    return next((spelt.index(word) for word in words if word in spelt), None)


def period_column(header: Iterable[object]) -> int | None:
    """Find the column of periods, which people also call hour or time."""
    return find_column(header, (*PERIOD_WORDS, *ENDING_WORDS, "interval"))


def _periods(name: str, meaning: str, default: float | None = 1) -> Column:
    return Column(name, "whole", "periods", meaning, default, least=0, most=LONG - 1)


def _named(*columns: Column) -> dict[str, Column]:
    return {column.name: column for column in columns}


def _profile_of(table: str) -> dict[str, Column]:
    kind = DEVICE_TABLES[table]
    label, *others = kind._COLUMNS
    own = {"default": nan, "default_text": f"the {label.name}'s"}
    series = (replace(each, **own) for each in others if each.name in kind._SERIES)  # type: ignore[arg-type]
    return _named(replace(label, meaning=f"A {label.name} of `{table}`."), PERIOD, *series)


_UNIT = Column("unit", "name", "", "A unit of the `units` table.")
_OWN = "the unit's"

TABLES = {
    "units": _named(
        Column("unit", "name", "", "The unit's name."),
        Column("bus", "name", "", "Its bus. Required in a case with lines.", nan, "the first bus"),
        power_column("p_min", "Least output while on; negative only if not committable.", 0),
        power_column("p_max", "Greatest output."),
        Column("committable", "flag", "", "0 for a unit that is always on, such as wind.", 1),
        Column("must_run", "flag", "", "1 fixes the unit on in every period.", 0),
        limit_column("reserve_max", "MW", "The most reserve it can hold."),
        limit_column("ramp_up", "MW/period", "Greatest rise between two on periods."),
        limit_column("ramp_down", "MW/period", "Greatest fall between two on periods."),
        limit_column("startup_limit", "MW", "Cap on output plus reserve in a run's first period."),
        limit_column("shutdown_limit", "MW", "Cap on output plus reserve in a run's last period."),
        _periods("min_up", "Shortest run."),
        _periods("min_down", "Shortest time off."),
        Column(
            "initial_status",
            "whole",
            "periods",
            "Time on (+) or off (-) before period 1; never 0. `on` and `off` mean for long.",
            -LONG,
            "off for long",
        ),
        power_column("initial_power", "Output before period 1, if it was on.", nan, "unknown"),
        cost_column("cost_no_load", "$/h", "Cost of being on."),
        cost_column("cost_linear", "$/MWh", "Cost per unit of output."),
        Column("cost_quadratic", "number", "$/MW²h", "Cost of output squared.", 0, "", 0, 1e12),
        cost_column("shutdown_cost", "$", "Cost of a stop."),
        cost_column("startup_cost", "$", "Cost of any start, for a unit without `startup_costs`."),
        Column("fuel", "name", "", "A label.", nan, "none"),
        Column("area", "name", "", "A label.", nan, "none"),
        power_column("initial_reserve", "Reserve held before period 1, if it was on.", 0, least=0),
    ),
    "demand": _named(
        PERIOD,
        Column("bus", "name", "", "The bus."),
        power_column("demand", "Its demand, which may be negative."),
    ),
    "reserve": _named(PERIOD, power_column("reserve", "Spinning reserve for the system.", least=0)),
    "lines": _named(
        Column("line", "name", "", "The line's name."),
        Column("from_bus", "name", "", "Where a positive flow enters."),
        Column("to_bus", "name", "", "Where a positive flow leaves."),
        Column("reactance", "number", "p.u.", "Not 0; may be negative.", None, "", -1e8, 1e8),
        limit_column("limit", "MW", "Greatest flow in either direction."),
        limit_column("emergency_limit", "MW", "Greatest flow after an outage.", nan, "`limit`"),
        Column("phase_shift", "number", "degrees", "Taken off the angle.", 0, "", -360, 360),
        Column("outage", "flag", "", "1 if the dispatch must survive this line's loss.", 0),
        limit_column(
            "overload_price", "$/MWh", "Price of flow beyond a limit.", nan, "the setting"
        ),
    ),
    "profiles": _named(
        _UNIT,
        PERIOD,
        power_column("p_min", "Least output in this period.", nan, _OWN),
        power_column("p_max", "Greatest output in this period.", nan, _OWN),
        Column("status", "flag", "", "Fixes the unit on (1) or off (0).", nan, "free"),
        cost_column("cost_linear", "$/MWh", "Cost per unit of output in this period.", nan, _OWN),
    ),
    "cost_curves": _named(
        _UNIT,
        power_column("power", "Output at this point."),
        cost_column("cost", "$/h", "The whole hourly cost at this point.", None),
    ),
    "startup_costs": _named(
        _UNIT,
        _periods("periods_off", "The time off from which this cost applies.", None),
        cost_column("cost", "$", "Cost of a start.", None),
    ),
    **{name: _named(*table._COLUMNS) for name, table in DEVICE_TABLES.items()},
    **{name: _profile_of(table) for name, table in PROFILE_TABLES.items()},
    "settings": _named(
        Column("setting", "name", "", "One of the settings below."),
        Column("value", "number", "", "Its value.", nan, "the setting's default"),
    ),
}
FURTHER_TABLES = (*DEVICE_TABLES, *PROFILE_TABLES)
REQUIRED_TABLES = ("units", "demand")
WIDE_TABLES = ("p_max", "p_min")
"""Columns of `profiles` that may be tables of their own, with a column per unit."""

SETTINGS = _named(
    Column("format_version", "whole", "", "The version of these tables.", 1, least=1),
    Column("period_hours", "number", "h", "Length of a period.", 1, least=1e-4, most=1e4),
    Column("base_mva", "number", "MVA", "Base of the reactances.", 100, least=1e-6, most=1e9),
    Column("reserve_within_ramp", "flag", "", "1 if reserve uses up `ramp_up`.", 0),
    price_column("unserved_price", "Price of demand that is not served."),
    price_column("surplus_price", "Price of output beyond demand."),
    price_column("reserve_shortfall_price", "Price of missing reserve."),
    price_column("overload_price", "Price of flow beyond a line's limit."),
    Column("cost_weight", "number", "", "Times that costs by the hour count.", 1, "", 1e-6, 1e6),
    Column(
        "time_zone", "name", "", "An IANA name, such as `Europe/Berlin`.", nan, "the times' own"
    ),
)
