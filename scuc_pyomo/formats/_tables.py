"""Case tables in a folder of CSV files or in a workbook."""

import re
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from scuc_pyomo._errors import InputError
from scuc_pyomo._text import listing
from scuc_pyomo.case import Case
from scuc_pyomo.case._assembly import refuse_table, table_named
from scuc_pyomo.case._columns import column_named
from scuc_pyomo.case._data import require_case
from scuc_pyomo.case._problems import Problems, nearest
from scuc_pyomo.case._schema import REQUIRED_TABLES, TABLES, period_column, spelling
from scuc_pyomo.case._table import Table
from scuc_pyomo.case._to_tables import long_demand
from scuc_pyomo.formats._files import as_path, decode, is_zip, read_bytes
from scuc_pyomo.formats._grid import IsHeading, table_from_csv, table_from_rows
from scuc_pyomo.formats._output import write_csv
from scuc_pyomo.formats._workbook import MOST_COLUMNS, read_sheets, write_workbook

_TABLE_FILE = re.compile(r"([^.~].*?)(?:(?:\.csv|\.tsv)+(?:\.gz)?|\.xlsx)", re.IGNORECASE)
_CASE_DATA = re.compile(
    "storage|batter|hvdc|dcline|interface|zone|branch|contingenc|generator|load|renewable"
)
_WIDE = 19
_OTHER_SUFFIXES = (".csv", ".tsv", ".json", ".m", ".gz", ".xls", ".xlsm", ".ods", ".zip")


def read_folder(folder: Path, problems: Problems) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    for path, title in table_files(folder).items():
        if name := _accepted(title, str(path), tables, problems):
            tables[name] = parse_table(read_bytes(path), path, _headings(name), problems)
            if not tables[name].header:
                problems.error(str(path), "the file is empty; fill it in or delete it")
    return _noting_empty(tables, problems)


def read_workbook(content: bytes, path: Path, problems: Problems) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    for title, rows in read_sheets(content, path, table_named).items():
        source = f"{path}, sheet {title}"
        if name := _accepted(title, source, tables, problems):
            tables[name] = table_from_rows(rows, source, _headings(name), problems)
    return _noting_empty(tables, problems)


def _noting_empty(tables: dict[str, Table], problems: Problems) -> dict[str, Table]:
    problems.warn("these tables have no rows", (name for name in tables if not len(tables[name])))
    return tables


def parse_table(content: bytes, path: Path, is_heading: IsHeading, problems: Problems) -> Table:
    """Read a file that holds one table: CSV, or a workbook with one sheet in use."""
    if not is_zip(content):
        return table_from_csv(decode(content, path), str(path), is_heading, problems)
    sheets = {
        title: table_from_rows(rows, f"{path}, sheet {title}", is_heading, problems)
        for title, rows in read_sheets(content, path).items()
    }
    used = {title: table for title, table in sheets.items() if any(map(is_heading, table.header))}
    used = used or {title: table for title, table in sheets.items() if len(table)}
    if len(used) != 1:
        raise InputError(
            f"{path}: expected one sheet with a table, found {listing(used) or 'none'}"
        )
    return next(iter(used.values()))


def table_files(folder: Path) -> dict[Path, str]:
    """List the files that may hold a table, each with its name less the suffix."""
    try:
        matches = {path: _TABLE_FILE.fullmatch(path.name) for path in sorted(folder.iterdir())}
    except OSError as error:
        raise InputError(f"{folder}: cannot read: {error.strerror}") from None
    return {path: match[1] for path, match in matches.items() if match}


def holds_case(folder: Path) -> bool:
    return set(REQUIRED_TABLES) <= set(map(table_named, table_files(folder).values()))


def _accepted(title: str, place: str, tables: dict[str, Table], problems: Problems) -> str | None:
    """Name the table. A stray file or sheet is an error only if it seems meant for the case."""
    name = table_named(title)
    if name in tables:
        problems.error(place, f"the table {name!r} is also in {tables[name].source}")
    elif name:
        return name
    elif nearest(title, TABLES, cutoff=0.75) or _CASE_DATA.match(spelling(title)):
        refuse_table(title, place, problems)
    elif not problems.ignores(title):
        problems.warn("not case tables, so not read", [title])
    return None


def _headings(table: str) -> Callable[[Any], bool]:
    schema = TABLES[table]
    if "period" not in schema:
        return lambda cell: bool(column_named(cell, schema))
    return lambda cell: period_column([cell]) == 0 or bool(column_named(cell, schema))


def write_case(case: Case, destination: Any) -> None:
    """Write a case as a folder of CSV files or, if the name ends in `.xlsx`, as a workbook.

    Reading it back gives an equal case. In an existing folder the case tables are replaced, all
    of them or none, and other files stay. An existing workbook is replaced whole.
    """
    require_case(case)
    path, tables = as_path(destination), case.to_tables()
    if path.suffix.lower() == ".xlsx":
        if len(case.bus_names) >= MOST_COLUMNS:
            tables["demand"] = long_demand(case)
        write_workbook(tables, path)
        return
    try:
        if not path.is_dir() and (path.exists() or path.suffix.lower() in _OTHER_SUFFIXES):
            raise InputError(f"{path}: a case is written to a folder or to an .xlsx file")
        _write_folder(tables, path)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None


def _write_folder(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    old = [path for path, title in table_files(folder).items() if table_named(title)]
    names = [path.name for path in old]
    if old and not (holds_case(folder) and all(path.is_file() for path in old)):
        raise InputError(f"{folder}: holds no case, and {listing(names)} would be lost")
    scratch = folder / f".{secrets.token_hex(4)}"
    kept, new = scratch / "old", scratch / "new"
    kept.mkdir(parents=True)
    moves = [(path, kept / path.name) for path in old]
    moves += [(new / f"{name}.csv", folder / f"{name}.csv") for name in tables]
    try:
        for name, table in tables.items():
            write_csv(_plain_numbers(table), new / f"{name}.csv")
        _move_all_or_none(moves)
    except BaseException:
        # Should even the way back fail, the old tables survive in the scratch folder.
        if not any(kept.iterdir()):
            shutil.rmtree(scratch, ignore_errors=True)
        raise
    shutil.rmtree(scratch, ignore_errors=True)


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for origin, target in moves:
            origin.replace(target)
            done.append((origin, target))
    except BaseException:
        for origin, target in reversed(done):
            target.replace(origin)
        raise


def _plain_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Write columns of whole numbers without a decimal point, except in a wide demand table."""
    if table.shape[1] > _WIDE and "unit" not in table:
        return table
    floats = table.select_dtypes(float).fillna(0)
    whole = ((floats % 1 == 0) & (floats.abs() < 2**53)).all()
    return table.astype(dict.fromkeys(floats.columns[whole], "Int64"))
