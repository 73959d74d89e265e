"""Case tables in a folder of CSV files or in a workbook, in and out."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.column import Column
from scuc_pyomo.case.tables.cell_grid import IsHeading, table_from_csv
from scuc_pyomo.case.tables.cells import Table
from scuc_pyomo.case.tables.headings import own_table, table_named, tables_among
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schema import REQUIRED_TABLES, SETTINGS, TABLES
from scuc_pyomo.case.tables.strays import headings_of, is_namesake, judge_stray
from scuc_pyomo.case.tables.workbook import GLANCE, SHEET_COLUMNS, read_sheets, write_workbook
from scuc_pyomo.case.tables.writing import long_demand, with_times
from scuc_pyomo.errors import InputError
from scuc_pyomo.files import as_path, atomic_files, attempt, decode, is_zip, read_bytes, write_csv
from scuc_pyomo.formats.foreign import refuse_foreign_workbook
from scuc_pyomo.formats.pypsa.sources import is_pypsa_folder
from scuc_pyomo.text import listing

_TABLE_FILE = re.compile(r"([^.~].*?)(?:(?:\.csv|\.tsv)+(?:\.gz)?|\.xlsx)", re.IGNORECASE)
_MOST_PLAIN_COLUMNS = 19
_OTHER_SUFFIXES = (".csv", ".tsv", ".json", ".m", ".nc", ".gz", ".xls", ".xlsm", ".ods", ".zip")


def read_folder(folder: Path, problems: Problems) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    files = _table_files(folder)
    names = tables_among(files.values(), problems)
    for path, title in files.items():
        if title in names and is_namesake(title, files.values(), partial(_top, path)):
            del names[title]
        if (name := names.get(title)) and _is_new(name, title, str(path), tables, problems):
            tables[name] = parse_table(read_bytes(path), path, headings_of(name), problems)
            if not tables[name].header:
                problems.error(str(path), "the file is empty; fill it in or delete it")
    for path, title in files.items():
        if title not in names:
            judge_stray(title, _glance(path), tables, problems)
    return _noting_empty(tables, problems)


def read_workbook(content: bytes, path: Path, problems: Problems) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    sheets = read_sheets(content, path, lambda titles: tables_among(titles, problems))
    refuse_foreign_workbook(set(sheets), path)
    names = tables_among(sheets, problems)
    for title, name in list(names.items()):
        if is_namesake(title, sheets, partial(sheets[title].glance, headings_of(None))):
            del names[title]
        elif _is_new(name, title, sheets[title].source, tables, problems):
            tables[name] = sheets[title].table(headings_of(name), problems)
    for title, sheet in sheets.items():
        if title not in names:
            judge_stray(title, sheet.glance(headings_of(None)), tables, problems)
    return _noting_empty(tables, problems)


def _glance(path: Path) -> Table:
    """Return the top of a stray file, or nothing if it is no table."""
    with suppress(InputError):
        return _top(path)
    return Table(str(path))


def _top(path: Path) -> Table:
    content = read_bytes(path)
    if is_zip(content):
        sheets = read_sheets(content, path, lambda _: ()).values()
        return next((s.glance(headings_of(None)) for s in sheets), Table(str(path)))
    top = "\n".join(decode(content, path).split("\n", GLANCE)[:GLANCE])
    return table_from_csv(top, str(path), headings_of(None), Problems(""))


def _noting_empty(tables: dict[str, Table], problems: Problems) -> dict[str, Table]:
    problems.warn("these tables have no rows", (name for name in tables if not len(tables[name])))
    return tables


def parse_table(content: bytes, path: Path, is_heading: IsHeading, problems: Problems) -> Table:
    """Read a file that holds one table: CSV, or a workbook with one sheet in use."""
    if not is_zip(content):
        return table_from_csv(decode(content, path), str(path), is_heading, problems)
    sheets = read_sheets(content, path)
    tops = {title: sheet.glance(is_heading) for title, sheet in sheets.items()}
    used = [title for title, top in tops.items() if any(map(is_heading, top.header))]
    used = used or [title for title, top in tops.items() if len(top)]
    if len(used) != 1:
        found = listing(used) or "none"
        raise InputError(f"{path}: expected one sheet with a table, found {found}")
    return sheets[used[0]].table(is_heading, problems)


def _table_files(folder: Path) -> dict[Path, str]:
    """List the files that may hold a table, each with its name less the suffix."""
    with attempt("read", folder):
        matches = {path: _TABLE_FILE.fullmatch(path.name) for path in sorted(folder.iterdir())}
    return {path: match[1] for path, match in matches.items() if match}


def holds_case(folder: Path) -> bool:
    tables = set(map(table_named, _table_files(folder).values()))
    return set(REQUIRED_TABLES) <= tables or is_pypsa_folder(folder)


def _is_new(
    name: str, title: str, place: str, tables: dict[str, Table], problems: Problems
) -> bool:
    if name in tables:
        problems.error(place, f"the table {name!r} is also in {tables[name].source}")
    elif not own_table(title):
        problems.note(place, title, f"the table {name}")
    return name not in tables


def write_case(case: Case, destination: Any) -> None:
    """Write a case as a folder of CSV files or, if the name ends in `.xlsx`, as a workbook.

    Reading it back gives an equal case. In an existing folder the case tables are replaced, all
    of them or none, and other files stay. An existing workbook is replaced whole.
    """
    require_case(case)
    path, tables = as_path(destination), case.to_tables()
    is_workbook = path.suffix.lower() == ".xlsx"
    too_wide = is_workbook and len(case.bus_names) >= SHEET_COLUMNS
    tables["demand"] = with_times(long_demand(case) if too_wide else tables["demand"], case)
    if is_workbook:
        write_workbook(tables, path)
        return
    with attempt("write", path):
        if not path.is_dir() and (path.exists() or path.suffix.lower() in _OTHER_SUFFIXES):
            raise InputError(f"{path}: a case is written to a folder or to an .xlsx file")
        stale = _replaceable(path, tables) if path.is_dir() else []
    with atomic_files(path, stale) as folder:
        for name, table in tables.items():
            write_csv(_plain_numbers(table), folder / f"{name}.csv")


def write_template(case: Case, path: Path) -> None:
    """Write a workbook with every column, each under its meaning and its default."""
    given, sheets, guides = case.to_tables(), {}, {}
    for name, columns in TABLES.items():
        sheet = given.get(name, pd.DataFrame())
        if name in ("demand", "reserve"):  # Their columns are the case's own buses and products.
            what = "A bus's demand." if name == "demand" else "A reserve's requirement."
            columns = {k: columns.get(k, replace(columns[name], meaning=what)) for k in sheet}
        headings = [f"{k} ({each.unit})" if each.unit else k for k, each in columns.items()]
        sheets[name] = sheet.reindex(columns=list(columns)).set_axis(headings, axis=1)
        guides[name] = list(map(_explained, columns.values()))
    listed = [SETTINGS[name] for name in sheets["settings"]["setting"]]
    sheets["settings"]["notes"] = [_explained(each, each.unit) for each in listed]
    write_workbook(sheets, path, guides)


def _explained(column: Column, unit: str = "") -> str:
    default = "Required." if column.default is None else f"Default: {column.shown_default}."
    return f"{column.meaning} {f'In {unit}. ' * bool(unit)}{default}".replace("`", "")


def _replaceable(folder: Path, tables: Collection[str]) -> list[str]:
    """Name the files of the case that a folder holds. Refuse to lose or clash with others."""
    if is_pypsa_folder(folder):
        raise InputError(f"{folder}: holds a PyPSA network; name another folder")
    files = _table_files(folder)
    read = tables_among(files.values())
    # Files under other names are the user's own, and are not replaced; but they would be read.
    others = {p.name: read[t] for p, t in files.items() if t in read and not own_table(t)}
    if others and (holds_case(folder) or set(others.values()) - set(tables)):
        cause = f"{listing(others)} would clash with the case; name another folder"
        raise InputError(f"{folder}: {cause}")
    table_files = {path: title for path, title in files.items() if own_table(title)}
    namesakes = [
        path
        for path, title in table_files.items()
        if is_namesake(title, files.values(), partial(_glance, path))
    ]
    if lost := [path.name for path in namesakes if own_table(table_files[path]) in tables]:
        raise InputError(f"{folder}: {listing(lost)} is not part of a case, and would be lost")
    old = [path.name for path in table_files if path not in namesakes]
    if old and not (holds_case(folder) and all((folder / name).is_file() for name in old)):
        raise InputError(f"{folder}: holds no case, and {listing(old)} would be lost")
    return old


def _plain_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Write columns of whole numbers without a decimal point, except in a wide demand table."""
    if table.shape[1] > _MOST_PLAIN_COLUMNS and "unit" not in table:
        return table
    floats = table.select_dtypes(float).fillna(0)
    whole = ((floats % 1 == 0) & (floats.abs() < 2**53)).all()
    return table.astype(dict.fromkeys(floats.columns[whole], "Int64"))
