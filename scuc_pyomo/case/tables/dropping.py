"""What must go with a table that the user asked to drop, as it has no meaning without it."""

from dataclasses import replace

import numpy as np

from scuc_pyomo.case.tables.cells import Table, is_empty
from scuc_pyomo.case.tables.headings import column_named, table_named
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schema import TABLES, period_column

_WHOLE_TABLES = {
    "storage": ("storage_profiles",),
    "links": ("link_profiles",),
    "constraints": ("constraint_terms", "constraint_profiles"),
    "reserve_products": ("reserve_offers",),
}
_ROWS = (
    ("storage", "reserve_offers", "store", ""),
    ("links", "planned_outages", "link", ""),
    ("links", "contingencies", "link", ""),
    ("links", "constraint_terms", "quantity", "link"),
)
"""With the first table go the rows of the second that have this word in a column, or any word."""


def without_dependents(tables: dict[str, Table], problems: Problems) -> dict[str, Table]:
    dropped, kept = set(map(table_named, problems.dropped)) - set(tables), dict(tables)
    for owner, names in _WHOLE_TABLES.items():
        if owner in dropped:
            gone = [name for name in names if kept.pop(name, None) is not None]
            problems.warn(f"dropped with {owner!r}, the tables", gone)
    for owner, name, column, word in _ROWS:
        if owner in dropped and name in kept:
            rows = _rows_with(kept[name], name, column, word)
            places = map(kept[name].row_place, np.flatnonzero(rows).tolist())
            problems.warn(f"dropped with {owner!r}, of {name}", places)
            kept[name] = _only(kept[name], np.flatnonzero(~rows).tolist())
    if "reserve_products" in dropped and "reserve" in kept:
        kept["reserve"] = _plain_reserve(kept["reserve"], problems)
    return kept


def _rows_with(table: Table, name: str, column: str, word: str) -> np.ndarray:
    for title, cells in zip(table.header, table.columns, strict=True):
        if (heading := column_named(title, TABLES[name])) and column in heading.names:
            words = ("" if is_empty(cell) else str(cell).strip().casefold() for cell in cells)
            return np.array([each == word if word else each != "" for each in words], dtype=bool)
    return np.zeros(len(table), dtype=bool)


def _only(table: Table, rows: list[int]) -> Table:
    columns = [cells[rows] for cells in table.columns]
    return replace(table, columns=columns, row_place=lambda k: table.row_place(rows[k]))


def _plain_reserve(table: Table, problems: Problems) -> Table:
    own = [k for k, title in enumerate(table.header) if column_named(title, TABLES["reserve"])]
    own = sorted({*own, period_column(table.header) or 0})
    others = (title for k, title in enumerate(table.header) if k not in own)
    problems.warn("dropped with 'reserve_products', the requirements", others)
    if len(own) < 2:
        return Table(table.source)
    return replace(
        table, header=[table.header[k] for k in own], columns=[table.columns[k] for k in own]
    )
