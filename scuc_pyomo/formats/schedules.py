"""Schedule files, in and out."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.commitments import as_schedule, as_schedules, period_frame
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schedules import is_heading, schedules_in_frame, schedules_in_table
from scuc_pyomo.case.tables.workbook import write_workbook
from scuc_pyomo.errors import InputError
from scuc_pyomo.files import BUNDLED, as_path, atomic_file, read_bytes, write_csv
from scuc_pyomo.formats.tables import parse_table

_BUNDLED_SCHEDULES = ("guo31_table6",)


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
        return schedules_in_frame(source, case)
    path = as_path(source)
    if str(source) in _BUNDLED_SCHEDULES and not path.is_file():
        path = BUNDLED / f"{source}.csv"
    content, name = read_bytes(path), Path(path.name.removesuffix(".gz")).stem
    if content.startswith(b"\x93NUMPY"):
        return _from_array(content, case, path, name)
    problems = Problems(str(source))
    return schedules_in_table(
        parse_table(content, path, is_heading, problems), case, name, problems
    )


def _from_array(content: bytes, case: Case, path: Path, name: str) -> dict[str, Bools]:
    try:
        values = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many types.
        raise InputError(f"{path}: not a readable array of numbers: {error}") from None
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
