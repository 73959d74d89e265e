"""Sheets of an .xlsx workbook, in and out. openpyxl loads only when one is met."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from scuc_pyomo._errors import InputError
from scuc_pyomo.case._limits import check_size
from scuc_pyomo.formats._files import BYTES
from scuc_pyomo.formats._grid import Row
from scuc_pyomo.formats._output import atomic_file

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


def read_sheets(
    content: bytes, path: Path, wanted: Callable[[str], object] = bool
) -> dict[str, list[Row]]:
    """Return every sheet's rows by its title. A sheet that is not wanted is left empty."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(str(path), BYTES, sum(entry.file_size for entry in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, which are not read.
            results, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)
            )
            return {
                sheet.title: _unmerged(list(_rows(sheet, formulas[sheet.title], path)), sheet)
                if wanted(sheet.title)
                else []
                for sheet in results.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # A damaged archive or XML part surfaces as almost any type.
        raise InputError(f"{path}: not a readable .xlsx workbook: {error}") from None


def _rows(sheet: Any, formulas: Any, path: Path) -> Iterator[Row]:
    source = f"{path}, sheet {sheet.title}"
    # Many programs state a sheet's size wrongly.
    sheet.reset_dimensions()
    count, unsaved = 0, set()
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells) + 1
        check_size(source, "cells in a table", count)
        if number > MOST_ROWS:
            raise InputError(f"{source}: more than the {MOST_ROWS:,} rows that a sheet holds")
        unsaved |= {c.coordinate for c in cells if c.value is None and _may_be_formula(c)}
        yield number, [cell.value for cell in cells]
    if unsaved:
        _refuse_formulas(formulas, unsaved, source)


def _unmerged(rows: list[Row], sheet: Any) -> list[Row]:
    """Give a merged cell's value to all that it covers, but leave a title in its first cell."""
    from openpyxl.utils import range_boundaries

    # A streamed sheet does not list its merged cells.
    with sheet._get_source() as part:
        ranges = _MERGED.findall(part.read())
    covered = 0
    for merged in ranges:
        left, top, right, bottom = range_boundaries(merged.decode())
        if top > len(rows) or left > len(rows[top - 1][1]):
            continue
        value = rows[top - 1][1][left - 1]
        right = left if isinstance(value, str) else right
        for number, cells in rows[top - 1 : bottom]:
            covered += max(right, len(cells))
            check_size(f"sheet {sheet.title}", "cells in a table", covered)
            before = [*cells, *[None] * left][: left - 1]
            rows[number - 1] = number, [*before, *[value] * (right - left + 1), *cells[right:]]
    return rows


def _may_be_formula(cell: Any) -> bool:
    return cell.data_type == "n" and hasattr(cell, "coordinate")


def _refuse_formulas(sheet: Any, unsaved: set[str], source: str) -> None:
    """A formula that was never calculated must not pass for an empty cell."""
    sheet.reset_dimensions()
    for cells in sheet.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in unsaved:
                raise InputError(
                    f"{source}, cell {cell.coordinate}: the formula has no stored result; "
                    "open the workbook in a spreadsheet program and save it"
                )


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    import openpyxl

    for title, table in tables.items():
        if len(table) >= MOST_ROWS or table.shape[1] > MOST_COLUMNS:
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
