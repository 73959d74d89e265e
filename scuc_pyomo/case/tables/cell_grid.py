"""Find the table in a sheet or a CSV file, among titles, blank rows and any delimiter."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, zip_longest
from typing import Any

from scuc_pyomo.case.tables.cells import Table, is_blank, is_empty, object_array
from scuc_pyomo.case.tables.headings import other_measure
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.errors import InputError, check_size
from scuc_pyomo.files import FORMULA

GridRow = tuple[int, Sequence[Any]]
"""A row's number in its file, and its cells."""
IsHeading = Callable[[Any], bool]

_DELIMITERS = ",;\t|"
_ROWS_SEARCHED = 50
_AMOUNT = re.compile(r"\d ?[kg]wh?\b", re.IGNORECASE)
"""As in "peak 5 GW", which states no unit for the table."""


def table_from_csv(text: str, source: str, is_heading: IsHeading, problems: Problems) -> Table:
    def fit(delimiter: str) -> tuple[int, int]:
        rows = islice(_filled(_csv_rows(text, delimiter, source)), _ROWS_SEARCHED)
        try:
            return max((_score(cells, is_heading) for _, cells in rows), default=(0, 0))
        except InputError:
            return 0, 0

    delimiter = max(_DELIMITERS, key=fit)
    check_size(source, "cells in a table", text.count(delimiter) + text.count("\n"))
    # Semicolons come from the countries where 1.350 may be a thousand and more.
    mark = "" if delimiter == ";" else "."
    rows = _csv_rows(text, delimiter, source)
    return table_from_rows(rows, source, is_heading, problems, mark, ragged=False)


def table_from_rows(
    rows: Iterable[GridRow],
    source: str,
    is_heading: IsHeading,
    problems: Problems,
    mark: str = ".",
    ragged: bool = True,
) -> Table:
    """Take the row that looks most like a header, and the rows below it."""
    filled = list(_filled(rows))
    if not filled:
        return Table(source)
    candidates = range(min(len(filled), _ROWS_SEARCHED))
    top = max(candidates, key=lambda k: _score(filled[k][1], is_heading))
    header = list(filled[top][1])
    while is_empty(header[-1]):
        header.pop()
    width = len(header)
    body = [row for row in filled[top + 1 :] if not _is_comment(row[1])]
    check_size(source, "cells in a table", width * len(body))

    long = [number for number, cells in body if len(cells) > width and not is_blank(cells[width:])]
    if long:
        cause = f"more cells than the {width} of the header; is a delimiter part of a value?"
        problems.error(f"{source}, row {long[0]}", cause, len(long))
    above = " ".join(str(cell) for _, cells in filled[:top] for cell in cells)
    above = _AMOUNT.sub("", above)
    if (unit := other_measure(above)) and not other_measure(" ".join(map(str, header))):
        cause = f"{unit!r} above the header may be the values' unit"
        problems.error(source, f"{cause}; state it in the headings, or take it out of the title")
    if not ragged:
        short = (number for number, cells in body if len(cells) < width)
        problems.warn(f"in {source}, the cells that short rows lack count as empty; rows", short)
    numbers = [number for number, _ in body]
    by_column = islice(zip_longest(header, *(cells for _, cells in body)), width)
    columns = [object_array(cells[1:]) for cells in by_column]
    return Table(source, header, columns, lambda row: f"row {numbers[row]}", usual_mark=mark)


def _csv_rows(text: str, delimiter: str, source: str) -> Iterator[GridRow]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    guarded, number = "'" in text, 1
    try:
        for cells in reader:
            yield number, [_unguarded(cell) for cell in cells] if guarded else cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {number}: not CSV: {error}") from None


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _filled(rows: Iterable[GridRow]) -> Iterator[GridRow]:
    return (row for row in rows if not is_blank(row[1]))


def _score(cells: Sequence[Any], is_heading: IsHeading) -> tuple[int, int]:
    """Count a row's known headings; among equals, a title is narrower than a header."""
    filled = [cell for cell in cells if not is_empty(cell)]
    headings = len({str(cell) for cell in filled if is_heading(cell)}) if len(filled) > 1 else 0
    # pandas leaves the corner empty, even above a single column.
    width = 2 if len(cells) == 2 and not is_empty(cells[1]) else min(len(filled), 2)
    return headings, len(filled) if headings else width


def _is_comment(cells: Sequence[Any]) -> bool:
    return str(cells[0]).startswith("#") and is_blank(cells[1:])
