"""Schedules in a table or a frame.

It may run its units down and its periods across, the other way round, or both down.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.case.column import Column
from scuc_pyomo.case.data import CaseData
from scuc_pyomo.case.tables.cells import Table, is_blank, object_array, table_from_frame
from scuc_pyomo.case.tables.columns import (
    find_names,
    is_remark,
    is_row_counter,
    look_up,
    read_names,
    read_numbers,
)
from scuc_pyomo.case.tables.periods import find_horizon, period_positions, with_dated_hours
from scuc_pyomo.case.tables.problems import Place, Problems
from scuc_pyomo.case.tables.schema import PERIOD_WORDS, find_column, period_column, spelling
from scuc_pyomo.errors import InputError, check_size
from scuc_pyomo.text import listing

ON_OR_OFF = Column("status", "flag", "", "")
SHARE_ON = Column("status", "number", "", "", least=0, most=1)
_LABEL = Column("unit", "name", "", "")
_UNIT_WORDS = ("unit", "generator", "gen", "name")
_STATUS_WORDS = ("status", "on", "commitment", "value")


class _Labels(NamedTuple):
    """The units or the periods: a column's cells, or the headings of the status columns."""

    cells: Any
    place: Place
    across: bool
    heading: Any = ""


def is_heading(cell: Any) -> bool:
    return spelling(cell) in ("candidate", *_UNIT_WORDS) or period_column([cell]) == 0


def schedules_in_frame(
    frame: pd.DataFrame, case: CaseData, status: Column = ON_OR_OFF
) -> dict[str, Any]:
    index = frame.index
    if index.names == [None]:
        titles = [title for title in frame.columns if title not in case.unit_names]
        frame = frame if any(map(is_heading, titles)) else frame.rename_axis("")
    elif index.nlevels == 2 and period_column(index.names) is None:
        frame = frame.rename_axis(["candidate", "unit"])  # as `pd.concat` of a dict leaves them
    table = table_from_frame("schedule", frame)
    return schedules_in_table(table, case, "schedule", Problems("schedule"), status)


def schedules_in_table(
    table: Table, case: CaseData, name: str, problems: Problems, status: Column = ON_OR_OFF
) -> dict[str, Any]:
    """Return each candidate's (unit, period) statuses. A lone schedule is called `name`."""
    if not len(table):
        raise InputError(f"{table.source}: there is no schedule: expected a header and rows")
    table = with_dated_hours(table, problems)
    candidate_at = find_column(table.header, ("candidate",))
    unit_labels, period_labels, status_at = _layout(table, case, candidate_at)
    candidates, names = np.zeros(len(table), dtype=np.int64), [name]
    if candidate_at is not None:
        labels = _down(table, candidate_at)
        candidates, names = pd.factorize(read_names(labels.cells, _LABEL, labels.place, problems))
    given = read_names(unit_labels.cells, _LABEL, unit_labels.place, problems)
    units = look_up(given, case.unit_names, "unit", unit_labels.place, problems, given)
    series = candidates if unit_labels.across else candidates * len(case.unit_names) + units
    periods = _periods(period_labels, case, table.source, problems, series)

    def cell(k: int) -> str:
        return table.place(k // len(status_at), table.header[status_at[k % len(status_at)]])

    cells = np.column_stack([table.columns[k].astype(object) for k in status_at])
    statuses = _statuses(cells.ravel(), status, cell, problems).reshape(cells.shape)
    problems.stop_on_errors()

    shape = len(names), len(case.unit_names), case.periods
    check_size(table.source, "cells in a table", np.prod(shape, dtype=float))
    units = units[None, :] if unit_labels.across else units[:, None]
    periods = periods[None, :] if period_labels.across else periods[:, None]
    flat = np.ravel_multi_index((candidates[:, None], units, periods), shape).ravel()
    _refuse_repeats(flat, shape, case, cell, problems)
    on = np.full(shape, -1, dtype=np.int8 if status is ON_OR_OFF else np.float64)
    on.ravel()[flat] = statuses.ravel()
    for label, schedule in zip(names, on, strict=True):
        place = table.source if candidate_at is None else f"{table.source}, candidate {label}"
        _refuse_gaps(schedule < 0, case, place, problems)
    problems.conclude()
    on[on < 0] = 1  # The units that were left out are not committable.
    return dict(zip(names, on != 0 if status is ON_OR_OFF else on, strict=True))


def _layout(
    table: Table, case: CaseData, candidate_at: int | None
) -> tuple[_Labels, _Labels, list[int]]:
    header = table.header
    unit_at, period_at = find_column(header, _UNIT_WORDS), period_column(header)
    if period_at is not None and spelling(header[period_at]) not in PERIOD_WORDS:
        period_at = None if str(header[period_at]).strip() in case.unit_names else period_at
    if unit_at is not None and period_at is not None and find_column(header, _STATUS_WORDS) is None:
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
    remarks = {k for k in rest if is_remark(header[k], table.columns[k])}
    rest = [k for k in rest if k not in remarks or header[k] in case.unit_names]
    if unit_at is not None and period_at is not None and len(rest) > 1:
        rest = [k for k in rest if spelling(header[k]) in _STATUS_WORDS]
        rest = rest if len(rest) == 1 else []
    if not rest:
        raise InputError(f"{table.source}: expected a column per period, or one named 'status'")
    across = _Labels(object_array([header[k] for k in rest]), table.across(rest), across=True)
    units, periods = (across if at is None else _down(table, at) for at in (unit_at, period_at))
    return units, periods, rest


def _down(table: Table, at: int) -> _Labels:
    return _Labels(table.columns[at], table.down(at), False, table.header[at])


def _periods(
    labels: _Labels, case: CaseData, source: str, problems: Problems, series: Ints
) -> Ints:
    """`series` tells by row which candidate and unit it belongs to."""
    settings = case.settings.period_hours, case._clock.zone
    horizon = find_horizon(labels.cells, source, labels.place, problems, labels.heading, *settings)
    if horizon is None:
        return np.zeros(0, dtype=np.int64)
    if horizon.periods != case.periods:
        problems.error(source, f"it has {horizon.periods} periods, and the case {case.periods}")
    if horizon.hours and not np.isclose(horizon.hours, case.settings.period_hours, rtol=1e-2):
        hours = f"{horizon.hours:g} h, and the case's {case.settings.period_hours:g} h"
        problems.error(source, f"its periods last {hours}")
    if doubt := case._clock.doubt(horizon.clock.start):
        problems.warn(doubt)
    return period_positions(
        labels.cells, horizon, labels.place, problems, 0 if labels.across else series
    )


def _statuses(cells: Any, status: Column, place: Place, problems: Problems) -> Any:
    """Read each distinct cell once: a file of many candidates holds millions of 0s and 1s."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)

    def first_place(k: int) -> str:
        return place(int((codes == k).argmax()))

    distinct = object_array([int(c) if isinstance(c, bool | np.bool_) else c for c in distinct])
    return read_numbers(distinct, status, ".", first_place, problems)[codes]


def _refuse_repeats(
    flat: Ints, shape: tuple[int, ...], case: CaseData, cell: Place, problems: Problems
) -> None:
    again = np.flatnonzero(pd.Index(flat).duplicated())
    _, unit, period = np.unravel_index(flat[again], shape)
    for k in np.unique(unit, return_index=True)[1]:
        cause = f"period {period[k] + 1} of {case.unit_names[unit[k]]} is given twice"
        problems.error(cell(again[k]), cause)


def _refuse_gaps(absent: Bools, case: CaseData, place: str, problems: Problems) -> None:
    if not absent.any():
        return
    names, left_out = np.array(case.unit_names), absent.all(axis=1)
    if (missing := left_out & case.units.committable).any():
        problems.error(place, f"units missing: {listing(names[missing])}")
    for unit in np.flatnonzero(absent.any(axis=1) & ~left_out):
        periods = listing(np.flatnonzero(absent[unit]) + 1)
        problems.error(place, f"periods missing for {names[unit]}: {periods}")
