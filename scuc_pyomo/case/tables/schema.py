"""The case tables, declared once. Reading, checking, writing and the reference page follow this."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf, nan
from typing import Any

from scuc_pyomo.case import column
from scuc_pyomo.case.column import Column
from scuc_pyomo.case.devices import DEVICE_TABLES, Lines
from scuc_pyomo.case.records import ElementTable
from scuc_pyomo.case.units import Units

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


def is_series(schema: Mapping[str, Column]) -> bool:
    """Tell whether every row of a table needs a period."""
    return "period" in schema and schema["period"].default is None


PROFILE_OF = {
    "units": "profiles",
    "storage": "storage_profiles",
    "links": "link_profiles",
    "constraints": "constraint_profiles",
    "fuels": "fuel_profiles",
}
"""The tables that have columns by period, each with the table that gives those values."""
ELEMENT_TABLES: dict[str, type[ElementTable]] = {"units": Units, "lines": Lines, **DEVICE_TABLES}
_UNIT = column.text("A unit of the `units` table.")


def _profile_of(table: str) -> dict[str, Column]:
    kind = ELEMENT_TABLES[table]
    if table != "line_profiles":
        label = column.text(f"A {kind._label} of `{table}`.")
        blank: dict[str, Any] = {"default": nan, "default_text": f"the {kind._label}'s"}
    else:
        label, blank = kind._columns[kind._label], {}
    series = {name: replace(c, **blank) for name, c in kind._columns.items() if c.by_period}
    return column.named(**{kind._label: label}, period=column.period(), **series)


OUTAGE_KINDS = ("unit", "line", "link", "store")
_OUT = {kind: column.text(f"The {kind} that is out.", "another is") for kind in OUTAGE_KINDS}
_ONE_PERIOD = column.named(
    period=column.period("The one period that the row is for.", "those without rows of their own")
)
TABLES = {
    "units": Units._columns
    | column.named(
        startup_cost=column.cost("$", "Cost of any start, for a unit without `startup_costs`.")
    ),
    "demand": column.named(
        period=column.period(),
        bus=column.text("The bus."),
        demand=column.power("Its demand, which may be negative."),
    ),
    "reserve": column.named(
        period=column.period(),
        reserve=column.amount("MW", "Spinning reserve for the system.", None),
    ),
    "lines": Lines._columns,
    "profiles": _profile_of("units")
    | column.named(
        startup_cost=replace(column.cost("$", "Cost of a start.", nan), default_text="the unit's"),
        status=column.flag("Fixes the unit on (1) or off (0).", nan, "free"),
    ),
    "cost_curves": column.named(
        unit=_UNIT,
        power=column.power("Output at this point."),
        cost=column.cost("$/h", "The whole hourly cost at this point.", None),
    )
    | _ONE_PERIOD,
    "heat_curves": column.named(
        unit=_UNIT,
        power=column.power("Output at this point."),
        heat=column.heat("MMBtu/h", "All the fuel that it burns at this point.", None),
    ),
    "startup_costs": column.named(
        unit=_UNIT,
        periods_off=column.duration("The time off from which this cost applies.", None),
        cost=column.cost("$", "Cost of a start.", None),
        heat=column.heat("MMBtu", "Fuel that it burns, which is paid for on top."),
    )
    | _ONE_PERIOD,
    **{name: table._columns for name, table in DEVICE_TABLES.items()},
    **{
        name: DEVICE_TABLES[name]._columns | _ONE_PERIOD
        for name in ("reserve_offers", "constraint_terms", "bus_limits")
    },
    "planned_outages": column.named(
        **_OUT,
        first=column.period("The first period of the outage."),
        last=column.period("Its last period."),
    ),
    "line_profiles": _profile_of("line_profiles"),
    **{profile: _profile_of(table) for table, profile in PROFILE_OF.items() if table != "units"},
    "settings": column.named(
        setting=column.text("One of the settings below."),
        value=column.number("", "Its value.", nan, (-inf, inf), "the setting's default"),
    ),
}
FURTHER_TABLES = (*DEVICE_TABLES, *(PROFILE_OF[name] for name in PROFILE_OF if name != "units"))
REQUIRED_TABLES = ("units", "demand")
WIDE_TABLES = ("p_max", "p_min")
"""Columns of `profiles` that may be tables of their own, with a column per unit."""

SETTINGS = column.named(
    format_version=Column("", "whole", "", "The version of these tables.", 1, least=1),
    period_hours=column.number("h", "Length of a period.", 1, (1e-4, 1e4)),
    base_mva=column.number("MVA", "Base of the reactances.", 100, (1e-6, 1e9)),
    reserve_within_ramp=column.flag("1 if reserve uses up `ramp_up`."),
    unserved_price=column.price("Price of demand that is not served."),
    surplus_price=column.price("Price of output beyond demand."),
    reserve_shortfall_price=column.price("Price of missing reserve."),
    overload_price=column.price("Price of flow beyond a line's limit."),
    cost_weight=column.number("", "Times that costs by the hour count.", 1, (1e-6, 1e6)),
    time_zone=column.text("An IANA name, such as `Europe/Berlin`.", "the times' own"),
    co2_price=column.number("$/t", "Price of the fuels' CO2.", 0, (0, column.MOST_FUEL_PRICE)),
    currency=column.text("What results call the money, such as `EUR`.", "the headings' own"),
)
