"""Sheets of an .xlsx workbook, in and out. openpyxl loads only when one is met."""

import datetime as dt
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from scuc_pyomo.case.column import check_size
from scuc_pyomo.case.tables.cells import Table, is_empty
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.cell_grid import GridRow, IsHeading, table_from_rows
from scuc_pyomo.formats.files import BYTES, atomic_file
from scuc_pyomo.text import listing

_SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384
GLANCE = 100
"""The rows of a stray table that tell what it is."""

# A streamed sheet lists neither its merged nor its hidden cells, so these are found in its XML.
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb"""<(?:\w+:)?(row|col) ([^<>]*?\bhidden=["'](?:1|true)[^<>]*)""")
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ >/]")
_CALCULATE_ON_LOAD = re.compile(rb"""\bfullCalcOnLoad=["'](?:1|true)""")
_BY_HAND = re.compile(rb"""\bcalc(?:OnSave|Completed)=["'](?:0|false)""")
_RECALCULATE = "open the workbook in a spreadsheet program, recalculate it and save it"


class Sheet(NamedTuple):
    source: str
    rows: list[GridRow]
    doubts: list[str]
    fault: str = ""
    """Why its values cannot be trusted."""

    def table(self, is_heading: IsHeading, problems: Problems) -> Table:
        if self.fault:
            raise InputError(f"{self.source}, {self.fault}")
        for doubt in self.doubts:
            problems.warn(doubt)
        return table_from_rows(self.rows, self.source, is_heading, problems)

    def glance(self, is_heading: IsHeading) -> Table:
        """Return the table, whatever is wrong with it."""
        return table_from_rows(self.rows[:GLANCE], self.source, is_heading, Problems(""))


def read_sheets(
    content: bytes, path: Path, wanted: Callable[[list[str]], Collection[str]] = list
) -> dict[str, Sheet]:
    """Return every sheet by its title. Those that `wanted` leaves out get only a glance."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(str(path), BYTES, sum(entry.file_size for entry in archive.infolist()))
            books = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            options = b"".join(map(archive.read, books))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, which are not read.
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)
            )
            whole, sheets = wanted([sheet.title for sheet in results.worksheets]), {}
            for sheet in results.worksheets:
                title, source = sheet.title, f"{path}, sheet {sheet.title}"
                sheets[title] = (
                    _read_sheet(sheet, formulas[title], source, options)
                    if title in whole
                    else Sheet(source, list(islice(_rows(sheet, source), GLANCE)), [])
                )
            return sheets
    except InputError:
        raise
    except Exception as error:  # A damaged archive or XML part surfaces as almost any type.
        raise InputError(f"{path}: not a readable .xlsx workbook: {error}") from None


def _read_sheet(sheet: Any, formulas: Any, source: str, options: bytes) -> Sheet:
    with sheet._get_source() as part:
        xml = part.read()
    rows = list(_rows(sheet, source))
    doubts, fault = list(_hidden(sheet, rows, xml)), ""
    if _FORMULA_TAG.search(xml):
        formulas.reset_dimensions()
        pairs = zip(sheet.iter_rows(), formulas.iter_rows(), strict=True)
        cells = [c for row in pairs for c, f in zip(*row, strict=True) if f.data_type == "f"]
        asked, all_zero = _CALCULATE_ON_LOAD.search(options), all(c.value == 0 for c in cells)
        stale = asked or _BY_HAND.search(options)
        # Programs that cannot calculate store nothing, or store 0 and ask for a calculation.
        if absent := [c for c in cells if c.value is None and c.data_type == "n"]:
            fault = f"cell {absent[0].coordinate}: the formula has no stored result"
        elif (asked or (stale and all_zero)) and (zeros := [c for c in cells if not c.value]):
            fault = f"cell {zeros[0].coordinate}: the formula was never calculated"
        elif cells and (stale or all_zero):
            why = "may be out of date" if stale else "all have the stored result 0"
            doubts.append(f"the formulas of sheet {sheet.title} {why}; to be sure, {_RECALCULATE}")
    return Sheet(source, _unmerged(rows, xml, source), doubts, fault and f"{fault}; {_RECALCULATE}")


def _rows(sheet: Any, source: str) -> Iterator[GridRow]:
    # Many programs state a sheet's size wrongly.
    sheet.reset_dimensions()
    count = 0
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(cells) + 1
        check_size(source, "cells in a table", count)
        if number > _SHEET_ROWS:
            raise InputError(f"{source}: more than the {_SHEET_ROWS:,} rows that a sheet holds")
        yield number, [_as_typed(cell) for cell in cells]


def _as_typed(cell: Any) -> Any:
    """A time from 24:00 on comes back as a date in January 1900."""
    if isinstance(cell, dt.datetime) and cell < dt.datetime(1900, 1, 5):
        return cell - dt.datetime(1899, 12, 31)
    return cell


def _hidden(sheet: Any, rows: list[GridRow], xml: bytes) -> Iterator[str]:
    """Name what is read although the user cannot see it."""
    from openpyxl.utils import get_column_letter

    if sheet.sheet_state != "visible":
        yield f"sheet {sheet.title} is hidden, and is read all the same"
    numbers, spans = set(), set()
    for tag, attributes in _HIDDEN.findall(xml) if b"hidden=" in xml else ():
        at = {key: int(n) for key, n in re.findall(rb"""\b(r|min|max)=["'](\d+)""", attributes)}
        if tag == b"row":
            numbers.add(at.get(b"r", 0))
        else:
            spans.add((at[b"min"], at[b"max"]))
    if not (numbers or spans):
        return
    filled = [(n, k) for n, cells in rows for k, c in enumerate(cells, 1) if not is_empty(c)]
    columns = sorted(k for k in {k for _, k in filled} if any(a <= k <= b for a, b in spans))
    hidden = {
        "rows": sorted(numbers & {n for n, _ in filled}),
        "columns": [get_column_letter(k) for k in columns],
    }
    for what, which in hidden.items():
        if which:
            yield f"hidden {what} of sheet {sheet.title} are read all the same: {listing(which)}"


def _unmerged(rows: list[GridRow], xml: bytes, source: str) -> list[GridRow]:
    """Give a merged cell's value to all that it covers, but leave a title in its first cell."""
    from openpyxl.utils import range_boundaries

    covered = 0
    for merged in _MERGED.findall(xml):
        left, top, right, bottom = range_boundaries(merged.decode())
        if top > len(rows) or left > len(rows[top - 1][1]):
            continue
        value = rows[top - 1][1][left - 1]
        right = left if isinstance(value, str) else right
        for number, cells in rows[top - 1 : bottom]:
            covered += max(right, len(cells))
            check_size(source, "cells in a table", covered)
            before = [*cells, *[None] * left][: left - 1]
            rows[number - 1] = number, [*before, *[value] * (right - left + 1), *cells[right:]]
    return rows


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    import openpyxl

    for title, table in tables.items():
        if len(table) >= _SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
            raise InputError(f"{path}: {title} is too large for a sheet; write CSV instead")
    with atomic_file(path) as scratch, scratch.open("wb") as file:
        book = openpyxl.Workbook(write_only=True)
        for title, table in tables.items():
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "B2"
            for row in (table.columns, *table.to_numpy(dtype=object)):
                sheet.append([_cell(sheet, value) for value in row])
        book.save(file)


def _cell(sheet: Any, value: Any) -> Any:
    """Type each cell here: openpyxl would make formulas of names and keep only 16 digits."""
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, float) and math.isnan(value):
        return None
    cell = WriteOnlyCell(sheet, str(value))
    cell.data_type = "s" if isinstance(value, str) or math.isinf(value) else "n"
    return cell
