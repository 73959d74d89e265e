"""Sheets of an .xlsx workbook, in and out. openpyxl loads only when one is met."""

import datetime as dt
import io
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd

from scuc_pyomo.case.tables.cell_grid import GridRow, IsHeading, table_from_rows
from scuc_pyomo.case.tables.cells import Table, is_empty
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.errors import InputError, check_size
from scuc_pyomo.files import BYTES, atomic_file
from scuc_pyomo.text import listing

_SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384
GLANCE = 100
"""The rows of a stray table that tell what it is."""

_TRUE, _FALSE = ("1", "true"), ("0", "false")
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
    from openpyxl.reader.excel import ExcelReader

    try:
        reader = ExcelReader(io.BytesIO(content), read_only=True)
        check_size(str(path), BYTES, sum(entry.file_size for entry in reader.archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # They concern styles, which are not read.
            reader.read()
            # openpyxl's own object would ask for a calculation where the file is silent.
            book = ElementTree.fromstring(reader.archive.read(reader.parser.workbook_part_name))
            calculation = next((each.attrib for each in book.iterfind("{*}calcPr")), {})
            whole = wanted([sheet.title for sheet in reader.wb.worksheets])
            return {
                sheet.title: _read_sheet(sheet, path, calculation, sheet.title in whole)
                for sheet in reader.wb.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # A damaged archive or XML part surfaces as almost any type.
        raise InputError(f"{path}: not a readable .xlsx workbook: {error}") from None


def _read_sheet(sheet: Any, path: Path, calculation: dict[str, str], whole: bool) -> Sheet:
    """Stream a sheet through openpyxl's parser, which alone tells of merged and hidden cells."""
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    formulas: list[dict[str, Any]] = []

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            if element.find(FORMULA_TAG) is not None:
                formulas.append(cell)
            return cell

    book, source = sheet.parent, f"{path}, sheet {sheet.title}"
    dates = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with sheet._get_source() as xml:
        parser = Parser(xml, sheet._shared_strings, data_only=True, epoch=book.epoch, **dates)
        rows = list(islice(_rows(parser, source), None if whole else GLANCE))
    if not whole:
        return Sheet(source, rows, [])
    doubts = list(_hidden(sheet, parser, rows))
    asked = calculation.get("fullCalcOnLoad") in _TRUE
    by_hand = any(calculation.get(key) in _FALSE for key in ("calcOnSave", "calcCompleted"))
    all_zero, fault = all(cell["value"] == 0 for cell in formulas), ""
    # Programs that cannot calculate store nothing, or store 0 and ask for a calculation.
    absent = [cell for cell in formulas if cell["value"] is None and cell["data_type"] == "n"]
    zeros = [cell for cell in formulas if not cell["value"]]
    if absent:
        fault = f"cell {_address(absent[0])}: the formula has no stored result; {_RECALCULATE}"
    elif zeros and (asked or (by_hand and all_zero)):
        fault = f"cell {_address(zeros[0])}: the formula was never calculated; {_RECALCULATE}"
    elif formulas and (asked or by_hand or all_zero):
        why = "may be out of date" if asked or by_hand else "all have the stored result 0"
        doubts.append(f"the formulas of sheet {sheet.title} {why}; to be sure, {_RECALCULATE}")
    merged = parser.merged_cells.mergeCell if parser.merged_cells else []
    return Sheet(source, _unmerged(rows, merged, source), doubts, fault)


def _address(cell: dict[str, Any]) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(cell['column'])}{cell['row']}"


def _rows(parser: Any, source: str) -> Iterator[GridRow]:
    """Yield every row from the first, although the file leaves out empty rows and cells."""
    count = last = 0
    for number, cells in parser.parse():
        if not last < number <= _SHEET_ROWS:
            raise InputError(
                f"{source}: row {number:,} is out of order, or more than a sheet holds"
            )
        yield from ((empty, []) for empty in range(last + 1, number))
        values = {cell["column"]: _as_typed(cell["value"]) for cell in cells}
        width = max(values, default=0)
        count, last = count + width + number - last, number
        check_size(source, "cells in a table", count)
        yield number, [values.get(column) for column in range(1, width + 1)]


def _as_typed(cell: Any) -> Any:
    """A time from 24:00 on comes back as a date in January 1900."""
    if isinstance(cell, dt.datetime) and cell < dt.datetime(1900, 1, 5):
        return cell - dt.datetime(1899, 12, 31)
    return cell


def _hidden(sheet: Any, parser: Any, rows: list[GridRow]) -> Iterator[str]:
    """Name what is read although the user cannot see it."""
    from openpyxl.utils import get_column_letter

    if sheet.sheet_state != "visible":
        yield f"sheet {sheet.title} is hidden, and is read all the same"
    numbers = {int(n) for n, row in parser.row_dimensions.items() if row.get("hidden") in _TRUE}
    spans = [
        (int(column["min"]), int(column["max"]))
        for column in parser.column_dimensions.values()
        if column.get("hidden") in _TRUE
    ]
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


def _unmerged(rows: list[GridRow], merged: list[Any], source: str) -> list[GridRow]:
    """Give a merged cell's value to all that it covers, but leave a title in its first cell."""
    covered = 0
    for left, top, right, bottom in (each.bounds for each in merged):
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


def write_workbook(
    tables: Mapping[str, pd.DataFrame], path: Path, guides: Mapping[str, list[str]] | None = None
) -> None:
    """Write a sheet for each table. A guide is a remark above each of its headings."""
    import openpyxl

    for title, table in tables.items():
        if len(table) >= _SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
            raise InputError(f"{path}: {title} is too large for a sheet; write CSV instead")
    with atomic_file(path) as scratch, scratch.open("wb") as file:
        book = openpyxl.Workbook(write_only=True)
        for title, table in tables.items():
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "B3" if guides else "B2"
            if guides:
                sheet.sheet_format.defaultColWidth = 26
                sheet.append([_remark(sheet, text) for text in guides[title]])
            for row in (table.columns, *table.to_numpy(dtype=object)):
                sheet.append([_cell(sheet, value) for value in row])
        book.save(file)


def _remark(sheet: Any, text: str) -> Any:
    from openpyxl.styles import Alignment, Font

    cell = _cell(sheet, text)
    cell.alignment, cell.font = Alignment(wrap_text=True, vertical="top"), Font(italic=True, size=9)
    return cell


def _cell(sheet: Any, value: Any) -> Any:
    """Type each cell here: openpyxl would make formulas of names and keep only 16 digits."""
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, float) and math.isnan(value):
        return None
    cell = WriteOnlyCell(sheet, str(value))
    cell.data_type = "s" if isinstance(value, str) or math.isinf(value) else "n"
    return cell
