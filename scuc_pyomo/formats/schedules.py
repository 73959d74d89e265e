"""Schedule files, in and out.

A table may run its units down and its periods across, the other way round, or both down.
"""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.commitments import as_schedule, as_schedules, period_frame
from scuc_pyomo.case.records import Column, check_size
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
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.files import BUNDLED, as_path, atomic_file, read_bytes, write_csv
from scuc_pyomo.formats.tables import parse_table
from scuc_pyomo.formats.workbook import write_workbook
from scuc_pyomo.text import listing

_BUNDLED_SCHEDULES = ("guo31_table6",)
_LABEL = Column("unit", "name", "", "")
_ON_OR_OFF = Column("status", "flag", "", "")
_UNIT_WORDS = ("unit", "generator", "gen", "name")
_STATUS_WORDS = ("status", "on", "commitment", "value")


def read_schedule(source: Any, case: Case) -> pd.DataFrame:
    """Read one schedule as a DataFrame of bool, with a row per unit and a column per period.

    `source` is "guo31_table6", a CSV, .xlsx or .npy file, or a DataFrame in any of their layouts.
    """
    schedules = _read(source, case)
    if len(schedules) != 1:
        label = "schedule" if isinstance(source, pd.DataFrame) else source
        raise InputError(f"{label}: holds {len(schedules):,} schedules; use read_schedules")
    return period_frame(next(iter(schedules.values())), case.unit_names)


def read_schedules(source: Any, case: Case) -> dict[str, pd.DataFrame]:
    """Read every schedule of a file, by name.

    The names are those of the `candidate` column, "1", "2", ... for a 3-D array, and the file's
    own name, less its suffix, for a lone schedule.
    """
    schedules = _read(source, case)
    labels = period_frame(next(iter(schedules.values())), case.unit_names)
    return {
        name: pd.DataFrame(on, labels.index, labels.columns, copy=True)
        for name, on in schedules.items()
    }


def write_schedule(schedule: Any, destination: Any, case: Case) -> None:
    """Write a schedule of `case`, or many from a dict or a 3-D array, as CSV, .xlsx or .npy."""
    require_case(case)
    path = as_path(destination)
    if isinstance(schedule, Mapping) and schedule:
        names: Any = [str(name) for name in schedule]
        on = np.stack([as_schedule(case, each) for each in schedule.values()])
    else:
        on = as_schedules(case, schedule)
        names = None if len(on) == 1 else range(1, len(on) + 1)
    if not len(on):
        raise InputError(f"{path}: there is no schedule to write")
    if path.suffix.lower() == ".npy":
        with atomic_file(path) as scratch, scratch.open("wb") as file:
            np.save(file, on[0] if names is None else on)
        return
    rows = on.reshape(-1, case.periods).astype(np.int8)
    table = period_frame(rows, case.unit_names * len(on)).reset_index()
    if names is not None:
        table.insert(0, "candidate", np.repeat(list(names), len(case.unit_names)))
    if path.suffix.lower() == ".xlsx":
        write_workbook({"schedule": table}, path)
    elif path.suffix.lower() in (".csv", ".txt", ""):
        write_csv(table, path)
    else:
        raise InputError(f"{path}: a schedule is written as .csv, .xlsx or .npy")


def _read(source: Any, case: Case) -> dict[str, Bools]:
    require_case(case)
    if isinstance(source, pd.DataFrame):
        titles = [title for title in source.columns if title not in case.unit_names]
        in_index = source.index.names == [None] and not any(map(_is_heading, titles))
        table = table_from_frame("schedule", source.rename_axis("") if in_index else source)
        return _from_table(table, case, "schedule", Problems("schedule"))
    path = as_path(source)
    if str(source) in _BUNDLED_SCHEDULES and not path.is_file():
        path = BUNDLED / f"{source}.csv"
    content, name = read_bytes(path), Path(path.name.removesuffix(".gz")).stem
    if content.startswith(b"\x93NUMPY"):
        return _from_array(_parse_array(content, path), case, path, name)
    problems = Problems(str(source))
    return _from_table(parse_table(content, path, _is_heading, problems), case, name, problems)


def _parse_array(content: bytes, path: Path) -> Any:
    """View the numbers in place, so that a header can neither unpickle nor allocate anything."""
    file, npy = io.BytesIO(content), np.lib.format
    try:
        first = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(file)
        if dtype.kind not in "biuf":
            raise ValueError(f"it holds values of type {dtype}")
        values = np.frombuffer(content, dtype, math.prod(shape), file.tell())
        return values.reshape(shape, order="F" if by_column else "C")
    except Exception as error:  # NumPy's header parser raises many types.
        raise InputError(f"{path}: not a readable array of numbers: {error}") from None


def _from_array(values: Any, case: Case, path: Path, name: str) -> dict[str, Bools]:
    shape = len(case.unit_names), case.periods
    if values.shape[-2:] == shape[::-1] != shape:
        values = values.swapaxes(-1, -2)
    try:
        on = as_schedules(case, values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not len(on):
        raise InputError(f"{path}: the array holds no schedule")
    return {name: on[0]} if values.ndim == 2 else {str(k): each for k, each in enumerate(on, 1)}


class _Labels(NamedTuple):
    """The units or the periods: a column's cells, or the headings of the status columns."""

    cells: Any
    place: Place
    across: bool
    heading: Any = ""


def _is_heading(cell: Any) -> bool:
    return spelling(cell) in ("candidate", *_UNIT_WORDS) or period_column([cell]) == 0


def _from_table(table: Table, case: Case, name: str, problems: Problems) -> dict[str, Bools]:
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
    statuses = _statuses(cells.ravel(), cell, problems).reshape(cells.shape)
    problems.stop_on_errors()

    shape = len(names), len(case.unit_names), case.periods
    check_size(table.source, "cells in a table", np.prod(shape, dtype=float))
    units = units[None, :] if unit_labels.across else units[:, None]
    periods = periods[None, :] if period_labels.across else periods[:, None]
    flat = np.ravel_multi_index((candidates[:, None], units, periods), shape).ravel()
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


def _periods(labels: _Labels, case: Case, source: str, problems: Problems, series: Ints) -> Ints:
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


def _statuses(cells: Any, place: Place, problems: Problems) -> Any:
    """Read each distinct cell once: a file of many candidates holds millions of 0s and 1s."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)

    def first_place(k: int) -> str:
        return place(int((codes == k).argmax()))

    return read_numbers(distinct, _ON_OR_OFF, ".", first_place, problems)[codes]


def _refuse_repeats(
    flat: Ints, shape: tuple[int, ...], case: Case, cell: Place, problems: Problems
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
