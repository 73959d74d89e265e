"""Case tables in a folder of CSV files or in a workbook, in and out.

A file or sheet that is no case table is a stray. It is refused if it looks like case data.
"""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from itertools import chain, compress
from pathlib import Path
from typing import Any

import pandas as pd

from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.tables.cells import Table, is_empty
from scuc_pyomo.case.tables.columns import find_names
from scuc_pyomo.case.tables.headings import (
    column_named,
    own_table,
    refuse_table,
    stated_measure,
    table_named,
    tables_among,
)
from scuc_pyomo.case.tables.problems import Problems, nearest
from scuc_pyomo.case.tables.schema import (
    REQUIRED_TABLES,
    TABLES,
    TABLES_OF_VERSION_2,
    period_column,
    spelling,
)
from scuc_pyomo.case.tables.writing import long_demand
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.cell_grid import IsHeading, table_from_csv
from scuc_pyomo.formats.files import (
    as_path,
    atomic_files,
    attempt,
    decode,
    is_zip,
    read_bytes,
    write_csv,
)
from scuc_pyomo.formats.workbook import GLANCE, SHEET_COLUMNS, read_sheets, write_workbook
from scuc_pyomo.text import listing

_TABLE_FILE = re.compile(r"([^.~].*?)(?:(?:\.csv|\.tsv)+(?:\.gz)?|\.xlsx)", re.IGNORECASE)
_MOST_PLAIN_COLUMNS = 19
_OTHER_SUFFIXES = (".csv", ".tsv", ".json", ".m", ".gz", ".xls", ".xlsm", ".ods", ".zip")
_CASE_DATA = re.compile(
    "storage|batter|hvdc|dcline|interface|zone|branch|contingenc|generator|load|renewable|"
    "(?:planned|unit|line)?outage|maintenance|p(?:max|min)"
)
_RESULTS = re.compile("dispatch|output|power|result|solution|flow|price|schedule|commitment")
_SPANS = ({"start", "end"}, {"from", "to"}, {"first", "last"})
_TELLING = {
    "lines": ({"from_bus", "to_bus", "reactance"}, {"from_bus", "to_bus", "limit"}),
    "profiles": tuple({"unit", "period", name} for name in ("p_min", "p_max", "cost_linear")),
    "units": ({"unit", "p_max"},),
    "cost_curves": ({"unit", "power", "cost"},),
    "startup_costs": ({"unit", "periods_off"},),
    "reserve": ({"period", "reserve"},),
    "settings": ({"setting", "value"},),
}


def read_folder(folder: Path, problems: Problems) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    files = _table_files(folder)
    names = tables_among(files.values(), problems)
    for path, title in files.items():
        if title in names and _is_namesake(title, partial(_glance, path)):
            del names[title]
        if (name := names.get(title)) and _is_new(name, title, str(path), tables, problems):
            tables[name] = parse_table(read_bytes(path), path, _headings(name), problems)
            if not tables[name].header:
                problems.error(str(path), "the file is empty; fill it in or delete it")
    for path, title in files.items():
        if title not in names:
            _judge_stray(title, _glance(path), tables, problems)
    return _noting_empty(tables, problems)


def read_workbook(content: bytes, path: Path, problems: Problems) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    sheets = read_sheets(content, path, lambda titles: tables_among(titles, problems))
    names = tables_among(sheets, problems)
    for title, name in list(names.items()):
        if _is_namesake(title, partial(sheets[title].glance, _headings(None))):
            del names[title]
        elif _is_new(name, title, sheets[title].source, tables, problems):
            tables[name] = sheets[title].table(_headings(name), problems)
    for title, sheet in sheets.items():
        if title not in names:
            _judge_stray(title, sheet.glance(_headings(None)), tables, problems)
    return _noting_empty(tables, problems)


def _glance(path: Path) -> Table:
    """Return the top of a stray file, or nothing if it is no table."""
    with suppress(InputError):
        content = read_bytes(path)
        if is_zip(content):
            sheets = read_sheets(content, path, lambda _: ()).values()
            return next((s.glance(_headings(None)) for s in sheets), Table(str(path)))
        top = "\n".join(decode(content, path).split("\n", GLANCE)[:GLANCE])
        return table_from_csv(top, str(path), _headings(None), Problems(""))
    return Table(str(path))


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
    return set(REQUIRED_TABLES) <= set(map(table_named, _table_files(folder).values()))


def _is_new(
    name: str, title: str, place: str, tables: dict[str, Table], problems: Problems
) -> bool:
    if name in tables:
        problems.error(place, f"the table {name!r} is also in {tables[name].source}")
    elif not own_table(title):
        problems.note(place, title, f"the table {name}")
    return name not in tables


def _headings(table: str | None) -> IsHeading:
    """Recognise the headings of a table, or with None those of any table."""
    schema = TABLES.get(table or "", {})
    timed = "period" in schema or not schema

    @lru_cache(maxsize=1000)
    def is_heading(cell: Any) -> bool:
        if not isinstance(cell, str) or not any(map(str.isalpha, cell)):
            return False
        if table is None:
            return period_column([cell]) == 0 or any(column_named(cell, s) for s in TABLES.values())
        heading = column_named(cell, schema)
        if timed:  # "Load" is as likely a title above the header.
            return period_column([cell]) == 0 or bool(heading and heading.is_own)
        return bool(heading)

    return is_heading


def _judge_stray(title: str, stray: Table, tables: Mapping[str, Table], problems: Problems) -> None:
    hint = "" if _RESULTS.search(spelling(title)) else _likeness(stray, tables)
    named = table_named(title) and problems.ignores(title)
    namesake = _is_namesake(title, lambda: stray)
    misspelt = nearest(title, TABLES_OF_VERSION_2, cutoff=0.9) and not namesake
    if hint or named or misspelt or _seems_case_data(title):
        refuse_table(title, stray.source, problems, hint)
    elif not problems.ignores(title):
        why = "named like case tables, but without their columns" if namesake else "not case tables"
        problems.warn(f"{why}, so not read", [title])


def _seems_case_data(title: str) -> bool:
    # Results have names like the newer tables', and version 1 let them lie beside a case.
    older = (name for name in TABLES if name not in TABLES_OF_VERSION_2)
    return bool(nearest(title, older, cutoff=0.75) or _CASE_DATA.match(spelling(title)))


def _is_namesake(title: str, glance: Callable[[], Table]) -> bool:
    """Recognise a file that version 1 passed over, and that only shares a newer table's name."""
    name = nearest(title, TABLES_OF_VERSION_2, cutoff=0.9)
    if not name or _seems_case_data(title):
        return False
    headings = [each for each in glance().header if not is_empty(each)]
    known = sum(map(_headings(name), headings))
    return not headings or (known < len(headings) and known < max(2, len(headings) / 2))


def _likeness(stray: Table, tables: Mapping[str, Table]) -> str:
    """Say which table the headings are those of, as the end of a message."""
    at = period_column(stray.header)
    for name, signs in _TELLING.items():
        found = _columns(stray, name).keys() | ({"period"} if at is not None else set())
        if any(sign <= found for sign in signs):
            if name not in tables:
                return f", but has the columns of {name!r}; name it so"
            # Beside the table itself, it is a copy unless it has other units or lines.
            extra = _elements(stray, name) - _elements(tables[name], name)
            return f", but has the columns of {name!r}; move its rows there" if extra else ""
    spelt = set(map(spelling, stray.header))
    if _elements(stray, "units") and any(span <= spelt for span in _SPANS):
        return ", but seems to list outages; name it 'planned_outages', with 'first' and 'last'"
    if at is None or "units" not in tables:
        return ""
    units = list(_elements(tables["units"], "units"))
    titles = [stated_measure(str(title).strip())[0] for title in stray.header]
    columns = compress(stray.columns, find_names(titles, units) >= 0)
    cells = {str(cell).strip().casefold() for cell in chain(*columns) if not is_empty(cell)}
    if cells - {"0", "1", "0.0", "1.0", "true", "false", "on", "off"}:  # Else it is a schedule.
        return ", but has values by period and unit; if they are limits, name it 'p_max' or 'p_min'"
    return ""


def _elements(table: Table, name: str) -> set[str]:
    cells = _columns(table, name).get("line" if name == "lines" else "unit", ())
    return {str(cell).strip() for cell in cells}


def _columns(table: Table, name: str) -> dict[str, Any]:
    headings = (column_named(title, TABLES[name]) for title in table.header)
    return {h.names[0]: cells for h, cells in zip(headings, table.columns, strict=True) if h}


def write_case(case: Case, destination: Any) -> None:
    """Write a case as a folder of CSV files or, if the name ends in `.xlsx`, as a workbook.

    Reading it back gives an equal case. In an existing folder the case tables are replaced, all
    of them or none, and other files stay. An existing workbook is replaced whole.
    """
    require_case(case)
    path, tables = as_path(destination), case.to_tables()
    if path.suffix.lower() == ".xlsx":
        if len(case.bus_names) >= SHEET_COLUMNS:
            tables["demand"] = long_demand(case)
        write_workbook(tables, path)
        return
    with attempt("write", path):
        if not path.is_dir() and (path.exists() or path.suffix.lower() in _OTHER_SUFFIXES):
            raise InputError(f"{path}: a case is written to a folder or to an .xlsx file")
        stale = _replaceable(path, tables) if path.is_dir() else []
    with atomic_files(path, stale) as folder:
        for name, table in tables.items():
            write_csv(_plain_numbers(table), folder / f"{name}.csv")


def _replaceable(folder: Path, tables: Collection[str]) -> list[str]:
    """Name the files of the case that a folder holds. Refuse to lose or clash with others."""
    files = _table_files(folder)
    read = tables_among(files.values())
    # Files under other names are the user's own, and are not replaced; but they would be read.
    others = {p.name: read[t] for p, t in files.items() if t in read and not own_table(t)}
    if others and (holds_case(folder) or set(others.values()) - set(tables)):
        cause = f"{listing(others)} would clash with the case; name another folder"
        raise InputError(f"{folder}: {cause}")
    own = {path: title for path, title in files.items() if own_table(title)}
    namesakes = [path for path, title in own.items() if _is_namesake(title, partial(_glance, path))]
    if lost := [path.name for path in namesakes if own_table(own[path]) in tables]:
        raise InputError(f"{folder}: {listing(lost)} is not part of a case, and would be lost")
    old = [path.name for path in own if path not in namesakes]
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
