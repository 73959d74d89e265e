"""Read a table's cells by the schema, reporting each cell that does not fit."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo.case._cells import CellError, bus_name, decimal_mark, is_empty, to_name, to_number
from scuc_pyomo.case._commitments import ROUNDING
from scuc_pyomo.case._limits import UNLIMITED_FROM
from scuc_pyomo.case._problems import Problems, quoted, suggestion
from scuc_pyomo.case._schema import Column, period_column, spelling
from scuc_pyomo.case._table import Table, is_blank

Place = Callable[[int], str]

_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks"}
_WITH_UNIT = re.compile(r"([^(\[]+)[(\[]([^)\]]+)[)\]]\s*")


class Rows:
    """A table's columns as arrays, with defaults applied. A faulty cell is NaN or ""."""

    def __init__(self, table: Table, schema: dict[str, Column], problems: Problems) -> None:
        self.table, self.problems = table, problems
        self.cells = _match_header(table, schema, problems)
        numeric = (
            cells
            for name, cells in self.cells.items()
            if schema[name].kind not in ("name", "period") and cells.dtype == object
        )
        self.mark = decimal_mark(chain.from_iterable(numeric), table.usual_mark)
        self.complete = all(c.default is not None or c.name in self.cells for c in schema.values())
        self._schema = schema
        self._values: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self._read(self._schema[name])
        return self._values[name]

    def place(self, column: str) -> Place:
        return lambda row: self.table.place(row, column)

    def refuse(self, wrong: Any, column: str, cause: Callable[[int], str]) -> None:
        """Report the rows that a mask marks."""
        refuse(self.problems, wrong, self.place(column), cause)

    def refuse_repeats(self, column: str) -> None:
        names = self[column]
        again = pd.Index(names).duplicated() & (names != "")
        self.refuse(again, column, lambda row: f"{quoted(names[row])} is given twice")

    def positions(self, column: str, names: Sequence[str]) -> Ints:
        """Look up a column of references. An unknown name is reported and gives -1."""
        given = self[column]
        found = find_names(given, names)
        self.refuse(
            (found < 0) & (given != "") & any(names),
            column,
            lambda row: f"unknown {column} {quoted(given[row])}{suggestion(given[row], names)}",
        )
        return found

    def _read(self, column: Column) -> Any:
        cells = self.cells.get(column.name)
        if column.kind == "name":
            if cells is None:
                return np.full(len(self), "", dtype=object)
            return read_names(cells, column, self.place(column.name), self.problems)
        if cells is None:
            return np.full(len(self), np.nan if column.default is None else column.default, float)
        return read_numbers(cells, column, self.mark, self.place(column.name), self.problems)


def refuse(problems: Problems, wrong: Any, place: Place, cause: Callable[[int], str]) -> None:
    if wrong.any():
        problems.errors(np.flatnonzero(wrong).tolist(), lambda row: (place(row), cause(row)))


def find_names(given: Iterable[str], names: Sequence[str]) -> Ints:
    """Find names as written or, where that leaves no doubt, in another letter case; else -1."""
    loose: dict[str, int] = {}
    for position, name in enumerate(names):
        key = bus_name(name).casefold()
        loose[key] = -1 if key in loose else position
    exact = {name: position for position, name in enumerate(names)}
    found = [exact[g] if g in exact else loose.get(bus_name(g).casefold(), -1) for g in given]
    return np.array(found, dtype=np.int64)


def is_row_counter(title: Any, cells: Any) -> bool:
    """Recognise the nameless first column that `DataFrame.to_csv` adds."""
    nameless = is_empty(title) or title == "Unnamed: 0"
    return nameless and all(str(cell).strip() == str(k) for k, cell in enumerate(cells))


def read_names(cells: Any, column: Column, place: Place, problems: Problems) -> Any:
    names, faulty = _converted(cells, to_name, "", place, problems)
    if column.name.endswith("bus"):
        names = [bus_name(name) for name in names]
    values = np.array(names, dtype=object)
    if column.default is None:
        refuse(problems, (values == "") & ~faulty, place, lambda _: "a name is required")
    return values


def read_numbers(cells: Any, column: Column, mark: str, place: Place, problems: Problems) -> Floats:
    faulty = np.zeros(len(cells), dtype=bool)
    if cells.dtype == object:
        cells, faulty = _converted(
            cells, lambda cell: to_number(cell, column.kind, mark), np.nan, place, problems
        )
    values = np.asarray(cells, dtype=np.float64) + 0.0
    empty = np.isnan(values) & ~faulty
    if column.default is None:
        refuse(problems, empty, place, lambda _: "a value is required, but it is empty or NaN")
    for wrong, rule in _broken_rules(values, column):
        refuse(problems, wrong, place, lambda row: f"{values[row]:.10g} {rule}")  # noqa: B023
        values[wrong] = np.nan
    if column.kind in ("whole", "flag"):
        values = values.round()
    if column.kind == "limit":
        values[values >= UNLIMITED_FROM] = np.inf
    if column.default is not None:
        values[empty] = column.default
    return values


def _broken_rules(values: Floats, column: Column) -> Iterable[tuple[Any, str]]:
    if column.kind != "limit":
        yield np.isinf(values), "is not a finite number"
    if column.kind == "flag":
        yield np.minimum(abs(values), abs(values - 1)) > ROUNDING, "is not 0 or 1"
    if column.kind == "whole":
        yield abs(values - values.round()) > 1e-9, "is not a whole number"
    if column.least == 0:
        concave = ", which makes the cost concave" if column.name == "cost_quadratic" else ""
        yield values < 0, f"is negative{concave}"
    outside = (values < column.least) | (values > column.most)
    yield outside, f"is outside the usable range, {column.least:g} to {column.most:g}"


def _converted(
    cells: Any, convert: Callable[[Any], Any], stand_in: Any, place: Place, problems: Problems
) -> tuple[Any, Any]:
    values, causes = [], {}
    for row, cell in enumerate(cells):
        try:
            values.append(convert(cell))
        except CellError as error:
            values.append(stand_in)
            causes[row] = str(error)
    faulty = np.zeros(len(values), dtype=bool)
    faulty[list(causes)] = True
    refuse(problems, faulty, place, causes.__getitem__)
    return values, faulty


def _match_header(table: Table, schema: dict[str, Column], problems: Problems) -> dict[str, Any]:
    periods = period_column(table.header) if "period" in schema else None
    found: dict[str, Any] = {}
    for position, (title, cells) in enumerate(zip(table.header, table.columns, strict=True)):
        name = "period" if position == periods else column_named(title, schema)
        if name in found:
            problems.error(table.place(column=title), "the column is given twice")
        elif name:
            found[name] = cells
        elif is_row_counter(title, cells) or spelling(title) in _REMARKS:
            continue
        elif not is_empty(title):
            hint = suggestion(str(title), schema) or f" (known: {', '.join(schema)})"
            problems.unmodelled(str(title).strip(), table.source, f"not a known column{hint}")
        elif not is_blank(cells):
            problems.error(table.place(column=position + 1), "it holds values but has no heading")
    for name, column in schema.items():
        if column.default is None and name not in found and len(table):
            problems.error(table.source, f"the column {name!r} is missing")
    return found


def column_named(title: Any, schema: dict[str, Column]) -> str | None:
    """Match a heading in any letter case. It may add the column's own unit in brackets."""
    stated = _WITH_UNIT.fullmatch(str(title))
    name, unit = (spelling(stated[1]), spelling(stated[2])) if stated else (spelling(title), None)
    for column in schema.values():
        if name == spelling(column.name) and unit in (None, spelling(column.unit)):
            return column.name
    return None
