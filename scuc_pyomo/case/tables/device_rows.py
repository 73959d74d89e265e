"""Build any table of devices from its rows, with its references checked and its profile applied."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.column import LONG
from scuc_pyomo.case.records import ElementTable, Fault, among, positions_in
from scuc_pyomo.case.tables.columns import TableRows, find_names, look_up
from scuc_pyomo.case.tables.periods import Horizon, period_positions
from scuc_pyomo.case.tables.problems import Place, Problems
from scuc_pyomo.case.tables.series import repeated
from scuc_pyomo.errors import check_size
from scuc_pyomo.text import quoted

_Table = TypeVar("_Table", bound=ElementTable)


def referred(
    rows: TableRows, column: str, names: Sequence[str], noun: str = "", where: Any = True
) -> Any:
    """Return a column of references as their own table spells them, and report the unknown."""
    found = _positions(rows, column, np.where(where, rows[column], ""), names, noun or column)
    return np.where(found < 0, rows[column], np.array([*names, ""], dtype=object)[found])


def _positions(rows: TableRows, column: str, given: Any, names: Any, noun: str) -> Ints:
    if not all(names):  # The name that is missing there, as was reported, may be this one.
        return np.where(given == "", -1, find_names(given, names))
    if not len(names):
        cause = f"unknown {noun} {{}}; the case has no {noun}s"
        place = rows.place(column)
        rows.problems.refuse(given != "", place, lambda k: cause.format(quoted(given[k])), 0)
        return np.full(len(given), -1)
    return look_up(given, names, noun, rows.place(column), rows.problems, given)


def of_kind(
    rows: TableRows, column: str, kind: str, known: Mapping[str, Sequence[str]], where: Any = True
) -> Any:
    """As `referred`, but tell when the name is that of another kind of element."""
    if not len(given := rows[column]):
        return given
    unknown = where & (given != "") & (find_names(given, known[kind]) < 0)
    for other, names in known.items():
        mistaken = unknown & among(given, *names)
        cause = f"unknown {kind} {{}}: that is a {other}"
        rows.refuse(mistaken, column, lambda k: cause.format(quoted(given[k])))  # noqa: B023
        where, unknown = where & ~mistaken, unknown & ~mistaken
    return referred(rows, column, known[kind], kind, where)


def one_element(rows: TableRows, known: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """Read the columns of references of which each row fills exactly one."""
    found = {kind: of_kind(rows, kind, kind, known) for kind in known}
    filled = np.sum([names != "" for names in found.values()], axis=0)
    cause = f"name exactly one {', '.join(list(known)[:-1])} or {list(known)[-1]} in each row"
    rows.problems.refuse((filled != 1) & rows.complete, rows.table.place, cause)
    return found


def refuse_twice(rows: TableRows, what: str, *keys: Any) -> None:
    again = pd.Index(list(zip(*keys, strict=True))).duplicated() & rows.complete
    rows.problems.refuse(again, rows.table.place, f"this {what} is given twice")


def periods_in(rows: TableRows, column: str, horizon: Horizon | None, owners: Any = None) -> Ints:
    """Read a column of periods. Without `owners`, each row stands alone."""
    if not (horizon and len(rows) and rows.complete):
        return np.full(len(rows), -1)
    if rows.states_unit(column):
        cause = "give period numbers or times, without a unit of measure"
        rows.problems.error(rows.table.place(column=column), cause)
    owners = np.arange(len(rows)) if owners is None else owners
    return period_positions(rows.cells[column], horizon, rows.place(column), rows.problems, owners)


EVERY_PERIOD = -2


def optional_periods(rows: TableRows, horizon: Horizon | None) -> Ints:
    """Read a column `period` whose empty cells give `EVERY_PERIOD`. A faulty one is -1."""
    periods, given = np.full(len(rows), EVERY_PERIOD), np.flatnonzero(rows.is_given("period"))
    periods[given] = -1
    if horizon and len(given):
        cells, place = rows.cells["period"][given], rows.place("period")
        periods[given] = period_positions(
            cells, horizon, lambda k: place(given[k]), rows.problems, given
        )
    return periods


class RowsByPeriod:
    """A table in which a row with a period changes, for that period, the row with the same keys."""

    def __init__(self, rows: TableRows, what: str, horizon: Horizon | None, *keys: Any) -> None:
        self._rows, self._periods = rows, horizon.periods if horizon else 1
        self._period = optional_periods(rows, horizon)
        refuse_twice(
            rows, what, *keys, np.where(self._period == -1, -3 - np.arange(len(rows)), self._period)
        )
        every = list(zip(*keys, strict=True))
        self._owner = positions_in(list(dict.fromkeys(every)), every)
        self.firsts = np.unique(self._owner, return_index=True)[1]
        """The first row with each of the keys."""

    def series(self, column: str, otherwise: float | None = None) -> Floats:
        """Return a column by (row, period). Without a row it is `otherwise`, or its default."""
        values, period, owner = self._rows[column], self._period, self._owner
        usual = np.full(len(self.firsts), self._rows.schema[column].default, dtype=float)
        has_usual = np.isin(np.arange(len(usual)), owner[period == EVERY_PERIOD]) | (
            otherwise is None
        )
        usual[owner[period == EVERY_PERIOD]] = values[period == EVERY_PERIOD]
        own = np.where(self._rows.is_given(column), values, usual[owner])
        profile = Profile(column, owner, period, own, self._rows.place(column))
        found = with_profiles(
            column, np.where(has_usual, usual, otherwise or 0.0), self._periods, [profile]
        )
        return found[owner]

    def merged(self, table: _Table) -> _Table:
        """Keep one of the rows with the same keys, once each has all their series."""
        return table._rows(self.firsts) if len(self.firsts) < len(self._owner) else table


class Profile(NamedTuple):
    """The values that one table gives for one column. A faulty element or period is -1."""

    column: str
    element: Ints
    period: Ints
    values: Floats
    place: Place

    @property
    def used(self) -> Bools:
        return (self.element >= 0) & (self.period >= 0) & ~np.isnan(self.values)

    def refuse(self, wrong: Bools, cause: Callable[[Any], str], problems: Problems) -> None:
        """Report its values at the (element, period) entries that a mask marks."""
        element, period = self.element, self.period
        blamed = self.used & wrong[element, period]
        problems.refuse(blamed, self.place, lambda k: cause((element[k], period[k])), element)


def read_profiles(rows: TableRows, names: Any, horizon: Horizon | None) -> list[Profile]:
    """Read a table whose columns are an element, a period and some values."""
    label, _, *columns = rows.schema
    given = rows[label]
    element = _positions(rows, label, given, names, label)
    period = periods_in(rows, "period", horizon, element)
    again, twice = repeated(period, element), "period {} of {} is given twice"
    rows.refuse(again, "period", lambda k: twice.format(period[k] + 1, given[k]))
    # What is given twice has been reported, and could cross a limit that it is not meant for.
    doubtful = again | np.isin(element, np.flatnonzero(pd.Index(names).duplicated(keep=False)))
    element = np.where(doubtful, -1, element)
    return [Profile(name, element, period, rows[name], rows.place(name)) for name in columns]


def with_profiles(column: str, usual: Any, periods: int, profiles: Sequence[Profile]) -> Any:
    """Return a column by (row, period)."""
    values = np.broadcast_to(usual[:, None], (len(usual), periods))
    for each in profiles:
        if each.column == column and (used := each.used).any():
            values = values.copy()
            values[each.element[used], each.period[used]] = each.values[used]
    return values


def build(
    kind: type[_Table],
    rows: TableRows,
    periods: int,
    profiles: Sequence[Profile] = (),
    **fields: Any,
) -> _Table:
    """Take from the rows each field that is not given, and report the table's faults."""
    if not len(rows):
        return kind()
    if kind._series:
        check_size(rows.table.source, "devices x periods", len(rows) * periods)
    for name, declared in kind._columns.items():
        if (field := "names" if name == kind._label else name) in fields:
            continue
        values = rows[name]
        if declared.kind == "flag":
            values = np.nan_to_num(values, nan=declared.default or 0) == 1
        elif declared.kind == "whole":
            values = whole_periods(values)
        fields[field] = (
            with_profiles(name, values, periods, profiles) if declared.by_period else values
        )
    texts = {
        n: tuple(v) for n, v in fields.items() if isinstance(v, np.ndarray) and v.dtype == object
    }
    table = kind(**(fields | texts))._completed()
    for fault in table._faults():
        _report(fault, rows, profiles)
    return table


def whole_periods(values: Floats) -> Ints:
    """A faulty cell has been reported, and counts as 1."""
    return np.nan_to_num(values, nan=1).clip(-LONG, LONG).astype(np.int64)


def _report(fault: Fault, rows: TableRows, profiles: Sequence[Profile]) -> None:
    """Blame a profile's value for a fault in its period, unless the table's own row has it too."""
    blamed, wrong, cause = fault
    columns = (blamed,) if isinstance(blamed, str) else blamed
    if wrong.ndim == 1 or not wrong.any():
        rows.refuse(wrong, columns[0], cause)
        return
    giving = [each for name in columns for each in profiles if each.column == name]
    unexplained, left = wrong.copy(), wrong.copy()
    for each in giving:
        unexplained[each.element[each.used], each.period[each.used]] = False
    in_own_row = unexplained.any(axis=1)
    rows.refuse(in_own_row, columns[0], lambda k: cause((k, unexplained[k].argmax())))
    left[in_own_row] = False
    for each in giving:
        each.refuse(left, cause, rows.problems)
        left[each.element[each.used], each.period[each.used]] = False
