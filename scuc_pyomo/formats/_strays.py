"""Files and sheets beside the case tables. One that seems meant for the case is refused."""

import re
from collections.abc import Mapping
from typing import Any

from scuc_pyomo.case._cells import is_empty
from scuc_pyomo.case._columns import find_names
from scuc_pyomo.case._headings import column_named, refuse_table, table_named
from scuc_pyomo.case._problems import Problems, nearest
from scuc_pyomo.case._schema import TABLES, period_column, spelling
from scuc_pyomo.case._table import Table
from scuc_pyomo.case._wide import stated_measure

_CASE_DATA = re.compile(
    "storage|batter|hvdc|dcline|interface|zone|branch|contingenc|generator|load|renewable|"
    "(?:planned|unit|line)?outage|maintenance|p(?:max|min)"
)
_RESULTS = re.compile("dispatch|output|power|result|solution|flow|price|schedule|commitment")
_SPANS = ({"start", "end"}, {"from", "to"}, {"first", "last"})
_TELLING = {
    "lines": ({"from_bus", "to_bus", "reactance"}, {"from_bus", "to_bus", "limit"}),
    "profiles": tuple({"unit", "period", name} for name in ("p_min", "p_max", "cost_linear")),
    "units": ({"unit", "p_max"},),
    "cost_curves": ({"unit", "power", "cost"},),
    "startup_costs": ({"unit", "periods_off"},),
    "reserve": ({"period", "reserve"},),
    "settings": ({"setting", "value"},),
}


def is_any_heading(cell: Any) -> bool:
    if not isinstance(cell, str) or not any(map(str.isalpha, cell)):
        return False
    return period_column([cell]) == 0 or any(column_named(cell, each) for each in TABLES.values())


def judge_stray(title: str, stray: Table, tables: Mapping[str, Table], problems: Problems) -> None:
    hint = "" if _RESULTS.search(spelling(title)) else _likeness(stray, tables)
    named = table_named(title) and problems.ignores(title)
    if hint or named or nearest(title, TABLES, cutoff=0.75) or _CASE_DATA.match(spelling(title)):
        refuse_table(title, stray.source, problems, hint)
    elif not problems.ignores(title):
        problems.warn("not case tables, so not read", [title])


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
        return ", but seems to list outages; give them as status 0 in 'profiles'"
    if at is None or "units" not in tables:
        return ""
    units = list(_elements(tables["units"], "units"))
    titles = [stated_measure(str(title).strip())[0] for title in stray.header]
    columns = [
        cells for cells, k in zip(stray.columns, find_names(titles, units), strict=True) if k >= 0
    ]
    cells = {
        str(cell).strip().casefold() for each in columns for cell in each if not is_empty(cell)
    }
    if cells - {"0", "1", "0.0", "1.0", "true", "false", "on", "off"}:  # Else it is a schedule.
        return ", but has values by period and unit; if they are limits, name it 'p_max' or 'p_min'"
    return ""


def _elements(table: Table, name: str) -> set[str]:
    cells = _columns(table, name).get("line" if name == "lines" else "unit", ())
    return {str(cell).strip() for cell in cells}


def _columns(table: Table, name: str) -> dict[str, Any]:
    headings = (column_named(title, TABLES[name]) for title in table.header)
    return {h.names[0]: cells for h, cells in zip(headings, table.columns, strict=True) if h}
