"""A file or sheet that is no case table is a stray. It is refused if it looks like case data."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import chain, compress
from typing import Any

from scuc_pyomo.case.tables.cell_grid import IsHeading
from scuc_pyomo.case.tables.cells import Table, is_empty
from scuc_pyomo.case.tables.columns import find_names
from scuc_pyomo.case.tables.headings import (
    column_named,
    own_table,
    refuse_table,
    stated_measure,
    table_named,
)
from scuc_pyomo.case.tables.problems import Problems, nearest
from scuc_pyomo.case.tables.schema import FURTHER_TABLES, TABLES, is_series, period_column, spelling

_CASE_DATA = re.compile(
    "storage|batter|hvdc|dcline|interface|zone|branch|contingenc|generator|load|renewable|"
    "(?:planned|unit|line)?outage|maintenance|p(?:max|min)"
)
_RESULTS = re.compile("dispatch|output|power|result|solution|flow|price|schedule|commitment")
_NAMED_LIKE_DATA = ("storage_charge", "storage_discharge", "load_payments")
_SPANS = ({"start", "end"}, {"from", "to"}, {"first", "last"})
_TELLING = {
    "lines": ({"from_bus", "to_bus", "reactance"}, {"from_bus", "to_bus", "limit"}),
    "profiles": tuple({"unit", "period", name} for name in ("p_min", "p_max", "cost_linear")),
    "units": ({"unit", "p_max"},),
    "cost_curves": ({"unit", "power", "cost"},),
    "heat_curves": ({"unit", "power", "heat"},),
    "startup_costs": ({"unit", "periods_off"},),
    "reserve": ({"period", "reserve"},),
    "settings": ({"setting", "value"},),
}


def headings_of(table: str | None) -> IsHeading:
    """Recognise the headings of a table, or with None those of any table."""
    schema = TABLES.get(table or "", {})
    timed = is_series(schema) or not schema

    @lru_cache(maxsize=1000)
    def is_heading(cell: Any) -> bool:
        if not isinstance(cell, str) or not any(map(str.isalpha, cell)):
            return False
        if table is None:
            return period_column([cell]) == 0 or any(column_named(cell, s) for s in TABLES.values())
        heading = column_named(cell, schema)
        if timed:  # "Load" is as likely a title above the header.
            return period_column([cell]) == 0 or bool(heading and heading.is_own)
        return bool(heading)

    return is_heading


def judge_stray(title: str, stray: Table, tables: Mapping[str, Table], problems: Problems) -> None:
    hint = "" if _RESULTS.search(spelling(title)) else _likeness(stray, tables)
    named = table_named(title) and problems.ignores(title)
    namesake = is_namesake(title, tables, lambda: stray)
    misspelt = nearest(title, FURTHER_TABLES, cutoff=0.9) and not namesake
    if hint or named or misspelt or _seems_case_data(title):
        refuse_table(title, stray.source, problems, hint)
    elif not problems.ignores(title):
        why = "named like case tables, but without their columns" if namesake else "not case tables"
        problems.warn(f"{why}, so not read", [title])


def _seems_case_data(title: str) -> bool:
    # Results have names like the devices' tables, and may lie beside a case.
    basic = (name for name in TABLES if name not in FURTHER_TABLES)
    alike = nearest(title, basic, cutoff=0.75) or _CASE_DATA.match(spelling(title))
    return bool(alike) and title not in _NAMED_LIKE_DATA


def is_namesake(title: str, beside: Iterable[str], glance: Callable[[], Table]) -> bool:
    """Recognise a file of the user's own that has only the name of a device's table."""
    name = nearest(title, FURTHER_TABLES, cutoff=0.9)
    if not name or _seems_case_data(title):
        return False
    if name == "constraint_profiles" and "constraints" in map(own_table, beside):
        return False  # Nothing else would show that it is missing.
    headings = [each for each in glance().header if not is_empty(each)]
    known = sum(map(headings_of(name), headings))
    return not headings or (known < len(headings) and known < max(2, len(headings) / 2))


def _likeness(stray: Table, tables: Mapping[str, Table]) -> str:
    """Say which table the headings are those of, as the end of a message."""
    at = period_column(stray.header)
    for name, signs in _TELLING.items():
        found = _columns(stray, name).keys() | ({"period"} if at is not None else set())
        if any(sign <= found for sign in signs):
            if name not in tables:
                return f", but has the columns of {name!r}; name it so"
            # Beside the table itself, it is a copy unless it has other units or lines.
            extra = _elements(stray, name) - _elements(tables[name], name)
            return f", but has the columns of {name!r}; move its rows there" if extra else ""
    spelt = set(map(spelling, stray.header))
    if _elements(stray, "units") and any(span <= spelt for span in _SPANS):
        return ", but seems to list outages; name it 'planned_outages', with 'first' and 'last'"
    if at is None or "units" not in tables:
        return ""
    units = list(_elements(tables["units"], "units"))
    titles = [stated_measure(str(title).strip())[0] for title in stray.header]
    columns = compress(stray.columns, find_names(titles, units) >= 0)
    cells = {str(cell).strip().casefold() for cell in chain(*columns) if not is_empty(cell)}
    if cells - {"0", "1", "0.0", "1.0", "true", "false", "on", "off"}:  # Else it is a schedule.
        return ", but has values by period and unit; if they are limits, name it 'p_max' or 'p_min'"
    return ""


def _elements(table: Table, name: str) -> set[str]:
    cells = _columns(table, name).get("line" if name == "lines" else "unit", ())
    return {str(cell).strip() for cell in cells}


def _columns(table: Table, name: str) -> dict[str, Any]:
    headings = (column_named(title, TABLES[name]) for title in table.header)
    return {h.names[0]: cells for h, cells in zip(headings, table.columns, strict=True) if h}
