"""Read a table's cells by the schema, reporting each cell that does not fit."""

import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.column import LONG, UNLIMITED_FROM, Column
from scuc_pyomo.case.tables.cells import (
    CellError,
    Table,
    bus_name,
    decimal_mark,
    is_blank,
    is_empty,
    object_array,
    open_ended,
    to_name,
    to_number,
    without_percent,
)
from scuc_pyomo.case.tables.headings import (
    Heading,
    column_named,
    currency,
    factor,
    is_energy,
    own_table,
    refuse_column,
)
from scuc_pyomo.case.tables.problems import Cause, Place, Problems, suggestion
from scuc_pyomo.case.tables.schema import is_series, period_column, spelling
from scuc_pyomo.text import quoted
from scuc_pyomo.tolerances import STATUS

_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks"}
_DIGITS = re.compile(r"[-+\s.,]*\d[-+\d\s.,eE]*")
_FOR_LONG = {"on": LONG, "online": LONG, "off": -LONG, "offline": -LONG}
_SHARES = {"%": Fraction(1, 100), "percent": Fraction(1, 100), "1": Fraction(1)}
_OPEN_ENDS = {"min": -inf, "max": inf}
"""What no limit is for a constraint, also in its profile."""


class TableRows:
    """A table's columns as arrays, with defaults applied. A faulty cell is NaN or ""."""

    def __init__(self, table: Table, schema: dict[str, Column], problems: Problems) -> None:
        self.table, self.problems = table, problems
        self.hours = 1.0
        """The length of a period, which must be set before a column of numbers is read."""
        self.currencies: set[str] = set()
        self._headings = _match_header(table, schema, problems)
        self.cells = {name: table.columns[at] for name, (at, _) in self._headings.items()}
        numeric = [c for n, c in self.cells.items() if schema[n].kind not in ("name", "period")]
        self.mark = decimal_mark(numeric, table.usual_mark)
        self.complete = all(c.default is not None or c.name in self.cells for c in schema.values())
        self.schema = schema
        self._values: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self._read(self.schema[name])
        return self._values[name]

    def place(self, column: str) -> Place:
        title = self.table.header[self._headings[column][0]] if column in self.cells else column
        return lambda row: self.table.place(row, title)

    def refuse(self, wrong: Any, column: str, cause: Cause) -> None:
        """Report the rows that a mask marks."""
        self.problems.refuse(wrong, self.place(column), cause, self._owners())

    def error(self, row: int, column: str, cause: str) -> None:
        self.problems.error(self.table.place(row, column), cause)

    def is_given(self, column: str) -> Any:
        """Mark the cells that are not empty."""
        cells = self.cells.get(column, np.full(len(self), np.nan))
        if cells.dtype == object:
            return np.array([not is_empty(cell) for cell in cells], dtype=bool)
        return ~pd.isna(cells)

    def states_unit(self, column: str) -> bool:
        return column in self.cells and self._headings[column][1].unit is not None

    def _owners(self) -> Any:
        """Tell apart the series in a table with periods, to report each one's fault once."""
        if not is_series(self.schema):
            return None
        return next((self[c.name] for c in self.schema.values() if c.kind == "name"), 0)

    def refuse_repeats(self, column: str) -> None:
        names = self[column]
        again = pd.Index(names).duplicated() & (names != "")
        self.refuse(again, column, lambda row: f"{quoted(names[row])} is given twice")

    def positions(self, column: str, names: Sequence[str]) -> Ints:
        """Look up a column of references. An unknown name is reported and gives -1."""
        given = self[column]
        if not any(names):  # That there are none has been reported.
            return find_names(given, names)
        return look_up(given, names, column, self.place(column), self.problems, given)

    def scale(self, title: object, heading: Heading, column: Column, place: str) -> tuple[int, int]:
        """Return the ratio that turns a heading's unit into the column's, and note the reading."""
        unit, cause = heading.unit, ""
        scale = factor(unit or column.unit, column.unit, self.hours)
        if _is_share(column) and unit:
            stated = spelling(unit)
            if column.name == "standing_loss":
                stated = re.sub(r"(?:/|per)h(?:ou)?r?$", "", stated)
            scale = _SHARES.get(stated)
        elif column.name in _OPEN_ENDS and spelling(unit) in ("mw", "mwh"):
            scale = Fraction(1)  # These are what the terms are in.
        # Outside a series, MWh is the size of a store and not a mean power.
        if not is_series(self.schema) and scale and column.unit == "MW" and is_energy(unit or ""):
            scale = None
        if scale is None:
            cause = f"{unit!r} cannot be converted to {column.unit or 'what this column holds'}"
        elif not heading.is_own and (choices := _open_unit(heading, column, self.hours)):
            cause = f"the unit of measure is open; state it in brackets, as {choices}"
        if cause or scale is None:
            self.problems.error(place, cause)
            return 0, 0
        if money := currency(unit or ""):
            self.currencies.add(money)
        if scale != 1 or not heading.is_own:
            meaning = f"{column.name} in {column.unit}" if column.unit else column.name
            self.problems.note(self.table.source, title, meaning, scale)
        return scale.as_integer_ratio()

    def _read(self, column: Column) -> Any:
        is_name, place = column.kind == "name", self.place(column.name)
        blank = "" if is_name else np.nan if column.default is None else column.default
        scale = 0, 0
        if column.name in self.cells:
            at, heading = self._headings[column.name]
            title = self.table.header[at]
            scale = self.scale(title, heading, column, self.table.place(column=title))
        if not scale[0]:
            return np.full(len(self), blank, dtype=object if is_name else float)
        cells = self.cells[column.name]
        if is_name:
            owners = 0 if is_series(self.schema) else None
            return read_names(cells, column, place, self.problems, owners)
        if column.name in _OPEN_ENDS and cells.dtype == object:
            cells = object_array([open_ended(cell, _OPEN_ENDS[column.name]) for cell in cells])
        if _is_share(column) and cells.dtype == object:
            cells = object_array([without_percent(cell, scale[1] == 100) for cell in cells])
        if column.name == "initial_status" and cells.dtype == object:
            words = np.array([_FOR_LONG.get(str(cell).strip().casefold(), 0) for cell in cells])
            if words.any():
                meaning = "on or off for long before period 1"
                self.problems.note(self.table.source, "on/off", meaning)
                rest = object_array([None if w else c for w, c in zip(words, cells, strict=True)])
                numbers = read_numbers(rest, column, self.mark, place, self.problems, None, scale)
                return np.where(words, words, numbers)
        return read_numbers(cells, column, self.mark, place, self.problems, self._owners(), scale)


def _is_share(column: Column) -> bool:
    return (column.least, column.most) == (0, 1)


def _open_unit(heading: Heading, column: Column, hours: float) -> str | None:
    """Name the units that a borrowed heading may mean, if it leaves the choice open."""
    if column.unit == "MW/period":
        timeless = heading.unit is None or factor(heading.unit, "MW") is not None
        if heading.unit is None or (timeless and "rate" in heading.stem):
            return "(MW/min), (MW/h) or (MW/period)"
    if heading.unit is None and (column.unit == "h" or (column.unit == "periods" and hours != 1)):
        return "(h) or (min)"
    return None


def find_names(given: Iterable[str], names: Sequence[str]) -> Ints:
    """Find names as written or, where that leaves no doubt, in another case or spacing; else -1."""
    loose: dict[str, int] = {}
    for position, name in enumerate(names):
        key = loose_name(name)
        loose[key] = -1 if key in loose else position
    exact = {name: position for position, name in enumerate(names)}
    found = [exact[g] if g in exact else loose.get(loose_name(g), -1) for g in given]
    return np.array(found, dtype=np.int64)


def look_up(
    given: Any, names: Sequence[str], what: str, place: Place, problems: Problems, owners: Any
) -> Ints:
    """Find names as `find_names` does, and report those that are unknown."""

    def cause(k: int) -> str:
        return f"unknown {what} {quoted(given[k])}{suggestion(given[k], names)}"

    found = find_names(given, names)
    problems.refuse((found < 0) & (given != ""), place, cause, owners)
    return found


def loose_name(name: str) -> str:
    """Reduce a name to what its letter case and spacing do not change."""
    return " ".join(bus_name(name).casefold().split())


def is_remark(title: Any, cells: Any) -> bool:
    """Recognise a column of notes among columns of values: it holds no number."""
    return spelling(title) in _REMARKS and not any(_DIGITS.fullmatch(str(c)) for c in cells)


def is_row_counter(title: Any, cells: Any) -> bool:
    """Recognise the nameless first column that `DataFrame.to_csv` adds."""
    nameless = is_empty(title) or title == "Unnamed: 0"
    return nameless and all(str(cell).strip() == str(k) for k, cell in enumerate(cells))


def read_names(
    cells: Any, column: Column, place: Place, problems: Problems, owners: Any = None
) -> Any:
    names, faulty = _converted(cells, to_name, "", place, problems, owners)
    if column.name.endswith("bus"):
        names = [bus_name(name) for name in names]
    values = np.array(names, dtype=object)
    if column.default is None:
        problems.refuse((values == "") & ~faulty, place, "a name is required", owners)
    return values


def read_numbers(
    cells: Any,
    column: Column,
    mark: str,
    place: Place,
    problems: Problems,
    owners: Any = None,
    scale: tuple[Any, Any] = (1, 1),
) -> Floats:
    """Read cells as `column`, multiplied by the ratio `scale`. Faults are grouped by `owners`."""
    faulty = np.zeros(len(cells), dtype=bool)
    if cells.dtype == object:
        convert = partial(to_number, column.kind, mark)
        cells, faulty = _converted(cells, convert, np.nan, place, problems, owners)
    times, over = (np.asarray(each, dtype=np.float64) for each in scale)
    given = np.asarray(cells, dtype=np.float64)
    values = given * times / over + 0.0
    empty = np.isnan(values) & ~faulty
    if column.default is None:
        problems.refuse(empty, place, "a value is required, but it is empty or NaN", owners)
    if column.unit == "periods" and column.least == 0 and times != over:
        # A least time that ends within a period holds to the end of that period.
        whole = np.where(values > 0, np.ceil(values - 1e-9), values)
        parts = np.flatnonzero(whole > values + 1e-9).tolist()
        problems.warn(f"{column.name} is rounded up to whole periods at", map(place, parts))
        values = whole

    def shown(row: int) -> str:
        converted = "" if values[row] == given[row] else f" ({values[row]:.10g} {column.unit})"
        return f"{given[row] + 0.0:.10g}{converted}"

    for wrong, rule in _broken_rules(values, column):
        wrong = wrong & ~np.isnan(values)  # A cell is told one rule.
        problems.refuse(wrong, place, lambda row: f"{shown(row)} {rule}", owners)  # noqa: B023
        values[wrong] = np.nan
    if column.kind in ("whole", "flag"):
        values = values.round()
    if column.kind == "limit":
        values[values >= UNLIMITED_FROM] = np.inf
    if column.default is not None:
        values[empty] = column.default
    return values


def _broken_rules(values: Floats, column: Column) -> Iterable[tuple[Any, str]]:
    if (open_end := _OPEN_ENDS.get(column.name, column.default)) in (inf, -inf):
        values = np.where(values == open_end, np.nan, values)
    if column.kind != "limit":
        yield np.isinf(values), "is not a finite number"
    if column.kind == "flag":
        yield np.minimum(abs(values), abs(values - 1)) > STATUS, "is not 0 or 1"
    if column.kind == "whole":
        yield abs(values - values.round()) > 1e-9, "is not a whole number"
    if column.least == 0:
        concave = ", which makes the cost concave" if column.name == "cost_quadratic" else ""
        yield values < 0, f"is negative{concave}"
    outside = (values < column.least) | (values > column.most)
    yield outside, f"is outside the usable range, {column.least:g} to {column.most:g}"


def _converted(
    cells: Any,
    convert: Callable[[Any], Any],
    stand_in: Any,
    place: Place,
    problems: Problems,
    owners: Any,
) -> tuple[Any, Any]:
    values, causes = [], {}
    from_text = lru_cache(maxsize=4096)(convert)  # Long tables repeat their cells.
    for row, cell in enumerate(cells):
        try:
            values.append(from_text(cell) if type(cell) is str else convert(cell))
        except CellError as error:
            values.append(stand_in)
            causes[row] = str(error)
    faulty = np.zeros(len(values), dtype=bool)
    faulty[list(causes)] = True
    problems.refuse(faulty, place, causes.__getitem__, owners)
    return values, faulty


def _match_header(
    table: Table, schema: dict[str, Column], problems: Problems
) -> dict[str, tuple[int, Heading]]:
    """Find each column's position and heading."""
    others = {name: column for name, column in schema.items() if name != "period"}
    headings = [column_named(title, others) for title in table.header]
    if "period" in schema and (at := period_column(table.header)) is not None:
        headings[at] = Heading(("period",), "period", None)
    found: dict[str, tuple[int, Heading]] = {}
    for at, (title, heading) in enumerate(zip(table.header, headings, strict=True)):
        cells, text = table.columns[at], str(title).strip()
        # To ignore p_max is to drop the table of that name.
        dropped = heading and problems.ignores(str(title)) and not own_table(title)
        if dropped and not table.field_names:
            problems.unmodelled(text, table.source)
        elif heading:
            for name in heading.names:
                if name in found:
                    cause = f"{name} is given twice, also as {quoted(table.header[found[name][0]])}"
                    problems.error(table.place(column=title), cause)
                found.setdefault(name, (at, heading))
        elif is_row_counter(title, cells) or spelling(title) in _REMARKS:
            continue
        elif not is_empty(title):
            refuse_column(text, table.source, schema, problems)
        elif not is_blank(cells):
            problems.error(table.place(column=at + 1), "it holds values but has no heading")
    for name, column in schema.items():
        if column.default is None and name not in found and len(table):
            problems.error(table.source, f"the column {name!r} is missing")
    return found
