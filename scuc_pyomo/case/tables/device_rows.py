"""Build any table of devices from its rows, with its references checked and its profile applied."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.devices.table import DeviceTable, Fault, among
from scuc_pyomo.case.records import check_size
from scuc_pyomo.case.tables.columns import TableRows, find_names, look_up
from scuc_pyomo.case.tables.periods import Horizon, period_positions
from scuc_pyomo.case.tables.problems import quoted
from scuc_pyomo.case.tables.series import repeated

_Table = TypeVar("_Table", bound=DeviceTable)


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
    given = rows[column]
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


class ProfileRows(NamedTuple):
    """A table of values by element and period. A faulty element or period is -1."""

    rows: TableRows
    element: Ints
    period: Ints

    @classmethod
    def read(
        cls, rows: TableRows, label: str, names: Any, horizon: Horizon | None
    ) -> "ProfileRows":
        given = rows[label]
        element = _positions(rows, label, given, names, label)
        period = periods_in(rows, "period", horizon, element)
        again, twice = repeated(period, element), "period {} of {} is given twice"
        rows.refuse(again, "period", lambda k: twice.format(period[k] + 1, given[k]))
        # What is given twice has been reported, and could cross a limit that it is not meant for.
        doubtful = again | np.isin(element, np.flatnonzero(pd.Index(names).duplicated(keep=False)))
        return cls(rows, np.where(doubtful, -1, element), period)

    def applied(self, column: str, values: Floats) -> Floats:
        given, values = self.rows[column], values.copy()
        used = (self.element >= 0) & (self.period >= 0) & ~np.isnan(given)
        values[self.element[used], self.period[used]] = given[used]
        return values


def build(
    kind: type[_Table],
    rows: TableRows,
    periods: int,
    profile: ProfileRows | None = None,
    **fields: Any,
) -> _Table:
    """Take from the rows each field that is not given, and report the table's faults."""
    if not len(rows):
        return kind._empty()
    check_size(rows.table.source, "devices x periods", len(rows) * periods)
    label, *others = kind._COLUMNS
    fields.setdefault("names", rows[label.name])
    for column in (each for each in others if each.name not in fields):
        values = rows[column.name] == 1 if column.kind == "flag" else rows[column.name]
        if profile is not None and column.name in kind._SERIES:
            values = profile.applied(column.name, np.repeat(values[:, None], periods, axis=1))
        fields[column.name] = values
    texts = {name: tuple(values) for name, values in fields.items() if values.dtype == object}
    table = kind(**(fields | texts))._completed()
    for fault in table._faults():
        _report(fault, rows, profile)
    return table


def _report(fault: Fault, rows: TableRows, profile: ProfileRows | None) -> None:
    """Blame a profile's row for a fault in its period, unless the table's own row has it too."""
    column, wrong, cause = fault
    if wrong.ndim == 1 or profile is None:
        rows.refuse(wrong, column, cause)
        return
    _, element, period = profile
    placed, own = (element >= 0) & (period >= 0), wrong.copy()
    own[element[placed], period[placed]] = False
    rows.refuse(own.any(axis=1), column, lambda k: cause((k, own[k].argmax())))
    blamed = placed & wrong[element, period] & ~own.any(axis=1)[element]
    profile.rows.refuse(blamed, column, lambda k: cause((element[k], period[k])))
