"""One CSV file of RTS-GMLC, read by column."""

from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.records import MOST_COST, Column
from scuc_pyomo.case.tables.cells import Table, decimal_mark
from scuc_pyomo.case.tables.columns import read_names, read_numbers
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.files import attempt, read_bytes
from scuc_pyomo.formats.tables import parse_table


def find_file(folder: Path, relative: str) -> Path | None:
    """Follow a path in any letter case: the published pointers spell a folder in capitals."""
    path = folder
    with attempt("read", folder):
        for part in filter(None, relative.replace("\\", "/").split("/")):
            if not (path / part).exists() and path.is_dir():
                alike = (p.name for p in path.iterdir() if p.name.casefold() == part.casefold())
                part = min(alike, default=part)
            path /= part
        return path if path.is_file() else None


class SourceTable:
    """`key` heads one of the file's columns. Without a path, the sheet has no rows."""

    def __init__(self, path: Path | None, key: str, problems: Problems) -> None:
        self._name, self._problems, self._table = path.name if path else "", problems, Table("")
        if path is not None:
            content, wanted = read_bytes(path), spelling(key)
            self._table = parse_table(content, path, lambda c: spelling(c) == wanted, problems)
        self.source, self.header = self._table.source, [str(title) for title in self._table.header]
        self._spelt = [spelling(title) for title in self.header]
        self._mark = decimal_mark([cells[:200] for cells in self._table.columns], ".")

    def __len__(self) -> int:
        return len(self._table)

    def __contains__(self, title: str) -> bool:
        return spelling(title) in self._spelt

    def place(self, row: int) -> str:
        """Place a row within the folder."""
        return f"{self._name}, {self._table.row_place(row)}"

    def fail(self, row: int, title: str, cause: str) -> None:
        self._problems.error(self._table.place(row, title), cause)

    def names(self, title: str, required: bool = True) -> list[str]:
        column = Column(title, "name", "", "", None if required else np.nan)
        cells, place = self._cells(title, required), lambda k: self._table.place(k, title)
        return list(read_names(cells, column, place, self._problems))

    def numbers(
        self, title: str, default: float | None = None, least: float = -inf, rows: Any = slice(None)
    ) -> Floats:
        """Read some rows of a column. Without a default, each must have a value."""
        column = Column(title, "number", "", "", default, "", max(least, -MOST_COST), MOST_COST)
        cells, at = self._cells(title, default is None)[rows], np.arange(len(self))[rows]
        if cells.dtype == object:
            cells = np.where(cells == "NA", "", cells)

        def place(k: int) -> str:
            return self._table.place(at[k], title)

        return read_numbers(cells, column, self._mark, place, self._problems, 0)

    def _cells(self, title: str, required: bool) -> Any:
        count = self._spelt.count(spelling(title))
        if count == 1:
            return self._table.columns[self._spelt.index(spelling(title))]
        if count or (required and len(self)):
            cause = "is given twice" if count else "is missing"
            raise InputError(f"{self.source}: the column {title!r} {cause}")
        return np.full(len(self), "", dtype=object)


def members(text: str) -> list[str]:
    """Read a list, which these tables write as "(a,b)"."""
    return [part.strip() for part in text.strip("() ").split(",") if part.strip()]
