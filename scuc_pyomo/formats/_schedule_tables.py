"""Schedules in a table: one row per unit, one row per period, or one row per status."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo._arrays import Bools, Ints
from scuc_pyomo._errors import InputError
from scuc_pyomo._text import listing
from scuc_pyomo.case import Case
from scuc_pyomo.case._columns import (
    Place,
    find_names,
    is_remark,
    is_row_counter,
    read_names,
    read_numbers,
    refuse,
)
from scuc_pyomo.case._limits import check_size
from scuc_pyomo.case._periods import find_horizon, period_positions, with_dated_hours
from scuc_pyomo.case._problems import Problems, quoted, suggestion
from scuc_pyomo.case._schema import PERIOD_WORDS, Column, period_column, spelling
from scuc_pyomo.case._table import Table, is_blank, object_array

_NAME = Column("unit", "name", "", "")
_STATUS = Column("status", "flag", "", "")
_UNIT_WORDS = ("unit", "generator", "gen", "name")
_STATUS_WORDS = ("status", "on", "commitment", "value")


class _Labels(NamedTuple):
    """The units or the periods: a column's cells, or the headings of the status columns."""

    cells: Any
    place: Place
    across: bool


def is_heading(cell: Any) -> bool:
    return spelling(cell) in ("candidate", *_UNIT_WORDS) or period_column([cell]) == 0


def schedules_in(table: Table, case: Case, name: str, problems: Problems) -> dict[str, Bools]:
    """Return each candidate's (unit, period) statuses. A lone schedule is called `name`."""
    if not len(table):
        raise InputError(f"{table.source}: there is no schedule: expected a header and rows")
    table = with_dated_hours(table, problems)
    candidate_at = _find(table.header, ("candidate",))
    unit_labels, period_labels, status_at = _layout(table, case, candidate_at)
    candidates, names = np.zeros(len(table), dtype=np.int64), [name]
    if candidate_at is not None:
        labels = _down(table, candidate_at)
        candidates, names = pd.factorize(read_names(labels.cells, _NAME, labels.place, problems))
    units = _units(unit_labels, case, problems)
    periods = _periods(period_labels, case, table.source, problems)

    def cell(k: int) -> str:
        return table.place(k // len(status_at), table.header[status_at[k % len(status_at)]])

    cells = np.column_stack([table.columns[k].astype(object) for k in status_at])
    statuses = _statuses(cells.ravel(), cell, problems).reshape(cells.shape)
    problems.stop_on_errors()

    shape = len(names), len(case.unit_names), case.periods
    check_size(table.source, "cells in a table", np.prod(shape, dtype=float))
    where = np.broadcast_arrays(
        candidates[:, None],
        units[None, :] if unit_labels.across else units[:, None],
        periods[None, :] if period_labels.across else periods[:, None],
    )
    flat = np.ravel_multi_index(where, shape).ravel()
    _refuse_repeats(flat, shape, case, cell, problems)
    on = np.full(shape, -1, dtype=np.int8)
    on.ravel()[flat] = statuses.ravel()
    for label, schedule in zip(names, on, strict=True):
        place = table.source if candidate_at is None else f"{table.source}, candidate {label}"
        _refuse_gaps(schedule < 0, case, place, problems)
    problems.conclude()
    return dict(zip(names, on != 0, strict=True))


def _layout(
    table: Table, case: Case, candidate_at: int | None
) -> tuple[_Labels, _Labels, list[int]]:
    header = table.header
    unit_at, period_at = _find(header, _UNIT_WORDS), period_column(header)
    if period_at is not None and spelling(header[period_at]) not in PERIOD_WORDS:
        period_at = None if str(header[period_at]).strip() in case.unit_names else period_at
    if unit_at is not None and period_at is not None and _find(header, _STATUS_WORDS) is None:
        # A unit may itself be called "gen" or "time".
        unit_at = None if str(header[unit_at]).strip() in case.unit_names else unit_at
    rest = [
        k
        for k, (title, cells) in enumerate(zip(header, table.columns, strict=True))
        if k not in (candidate_at, unit_at, period_at) and not is_blank([title, *cells[:50]])
    ]
    if unit_at is None and period_at is None and rest:
        first = rest.pop(0)
        in_header = find_names([str(header[k]).strip() for k in rest], case.unit_names) >= 0
        in_column = find_names([str(c).strip() for c in table.columns[first]], case.unit_names) >= 0
        if in_header.any() == in_column.any():
            raise InputError(
                f"{table.source}: cannot tell the units from the periods; head the column of "
                "unit names 'unit', or the column of periods 'period'"
            )
        unit_at, period_at = (None, first) if in_header.any() else (first, None)
    rest = [k for k in rest if not is_row_counter(header[k], table.columns[k])]
    rest = [
        k
        for k in rest
        if header[k] in case.unit_names or not is_remark(header[k], table.columns[k])
    ]
    if unit_at is not None and period_at is not None and len(rest) > 1:
        rest = [k for k in rest if spelling(header[k]) in _STATUS_WORDS]
        rest = rest if len(rest) == 1 else []
    if not rest:
        raise InputError(f"{table.source}: expected a column per period, or one named 'status'")
    across = _Labels(
        object_array([header[k] for k in rest]),
        lambda k: f"{table.source}, heading of column {rest[k] + 1}",
        across=True,
    )
    units, periods = (across if at is None else _down(table, at) for at in (unit_at, period_at))
    return units, periods, rest


def _find(header: list[Any], words: tuple[str, ...]) -> int | None:
    spelt = [spelling(title) for title in header]
    return next((spelt.index(word) for word in words if word in spelt), None)


def _down(table: Table, at: int) -> _Labels:
    return _Labels(table.columns[at], lambda row: table.place(row, table.header[at]), across=False)


def _units(labels: _Labels, case: Case, problems: Problems) -> Ints:
    names = read_names(labels.cells, _NAME, labels.place, problems)
    units = find_names(names, case.unit_names)
    refuse(
        problems,
        (units < 0) & (names != ""),
        labels.place,
        lambda k: f"unknown unit {quoted(names[k])}{suggestion(names[k], case.unit_names)}",
        names,
    )
    return units


def _periods(labels: _Labels, case: Case, source: str, problems: Problems) -> Ints:
    horizon = find_horizon(labels.cells, source, labels.place, problems)
    if horizon is None:
        return np.zeros(0, dtype=np.int64)
    if horizon.periods != case.periods:
        problems.error(source, f"it has {horizon.periods} periods, and the case {case.periods}")
    if horizon.hours and not np.isclose(horizon.hours, case.settings.period_hours, rtol=1e-2):
        hours = f"{horizon.hours:g} h, and the case's {case.settings.period_hours:g} h"
        problems.error(source, f"its periods last {hours}")
    return period_positions(labels.cells, horizon, labels.place, problems)


def _statuses(cells: Any, place: Place, problems: Problems) -> Any:
    """Read each distinct cell once: a file of many candidates holds millions of 0s and 1s."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)

    def first_place(k: int) -> str:
        return place(int((codes == k).argmax()))

    return read_numbers(distinct, _STATUS, ".", first_place, problems)[codes]


def _refuse_repeats(
    flat: Ints, shape: tuple[int, ...], case: Case, cell: Callable[[int], str], problems: Problems
) -> None:
    again = np.flatnonzero(pd.Index(flat).duplicated())
    _, unit, period = np.unravel_index(flat[again], shape)
    for k in np.unique(unit, return_index=True)[1]:
        cause = f"period {period[k] + 1} of {case.unit_names[unit[k]]} is given twice"
        problems.error(cell(again[k]), cause)


def _refuse_gaps(absent: Bools, case: Case, place: str, problems: Problems) -> None:
    if not absent.any():
        return
    names, left_out = np.array(case.unit_names), absent.all(axis=1)
    if (missing := left_out & case.units.committable).any():
        problems.error(place, f"units missing: {listing(names[missing])}")
    for unit in np.flatnonzero(absent.any(axis=1) & ~left_out):
        periods = listing(np.flatnonzero(absent[unit]) + 1)
        problems.error(place, f"periods missing for {names[unit]}: {periods}")
