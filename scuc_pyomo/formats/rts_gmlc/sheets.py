"""One CSV file of RTS-GMLC, read by column."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.column import MOST_COST, Column
from scuc_pyomo.case.tables.cells import Table, decimal_mark, is_blank, is_empty
from scuc_pyomo.case.tables.columns import (
    is_remark,
    is_row_counter,
    look_up,
    read_names,
    read_numbers,
)
from scuc_pyomo.case.tables.problems import Problems, nearest, quoted
from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.files import attempt, read_bytes
from scuc_pyomo.formats.tables import parse_table

_README_SPELLING = {
    "UID": "ID",
    "Eligible Device SubCategories": "Eligible Gen Types",
    **{f"Start Heat {heat} MBTU": f"Start Heat {heat} MMBTU" for heat in ("Hot", "Warm", "Cold")},
}
"""Where the README of RTS-GMLC heads a column otherwise than its files do."""


def find_file(folder: Path, relative: str) -> Path | None:
    """Follow a path in any letter case: the published pointers spell a folder in capitals."""
    path = folder
    with attempt("read", folder):
        for part in Path(relative.replace("\\", "/")).parts:
            if not (path / part).exists() and path.is_dir():
                alike = (p.name for p in path.iterdir() if p.name.casefold() == part.casefold())
                part = min(alike, default=part)
            path /= part
        return path if path.is_file() else None


def hint(word: str, choices: Iterable[str]) -> str:
    """Word the choice that was likely meant, as the end of a message."""
    close = nearest(word, choices, cutoff=0.7)
    return f" (did you mean {quoted(close)}?)" if close else ""


class SourceTable:
    """`keys` tell the header from other rows. Without a path, the sheet has no rows."""

    def __init__(self, path: Path | None, keys: Iterable[str], problems: Problems) -> None:
        self._name, self._problems, self._table = path.name if path else "", problems, Table("")
        if path is not None:
            content, wanted = read_bytes(path), set().union(*map(_spellings, keys))
            self._table = parse_table(content, path, lambda c: spelling(c) in wanted, problems)
            if not self._table.header:
                raise InputError(f"{path}: the file is empty; even without rows it needs a header")
        self.source, self.header = self._table.source, [str(title) for title in self._table.header]
        self._spelt = [spelling(title) for title in self.header]
        self._mark = decimal_mark([cells[:200] for cells in self._table.columns], ".")
        self._read: set[int] = set()
        self._absent: list[str] = []

    def __len__(self) -> int:
        return len(self._table)

    def __contains__(self, title: str) -> bool:
        return bool(self._find(title))

    def place(self, row: int) -> str:
        """Place a row within the folder."""
        return f"{self._name}, {self._table.row_place(row)}"

    def fail(self, row: int, title: str, cause: str) -> None:
        self._problems.error(self._table.place(row, title), cause)

    def names(self, title: str, required: bool = True) -> list[str]:
        column = Column(title, "name", "", "", None if required else np.nan)
        cells, place = self._cells(title, required), lambda k: self._table.place(k, title)
        return list(read_names(cells, column, place, self._problems))

    def references(self, title: str, names: Sequence[str], what: str) -> list[str]:
        """Read names from another table, and spell them as it does. One that it lacks is ""."""
        given = np.array(self.names(title), dtype=object)
        found = look_up(
            given, names, what, lambda k: self._table.place(k, title), self._problems, None
        )
        return [names[at] if at >= 0 else "" for at in found]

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

    def refuse_unread(self, idle: Iterable[str] = (), what: str = "a known column") -> None:
        """Refuse the columns that were not asked for, but for those that match `idle`."""
        patterns = [spelling(pattern) for pattern in idle]
        for at, (title, cells) in enumerate(zip(self.header, self._table.columns, strict=True)):
            if at in self._read or any(fnmatchcase(self._spelt[at], each) for each in patterns):
                continue
            if is_blank(cells) or is_remark(title, cells) or is_row_counter(title, cells):
                continue
            if is_empty(title):
                cause = "it holds values but has no heading"
                self._problems.error(self._table.place(column=at + 1), cause)
            else:
                why = f"not {what}{hint(title, self._absent)}"
                self._problems.unmodelled(title.strip(), self.source, why)

    def _find(self, title: str) -> list[int]:
        spellings = _spellings(title)
        return [at for at, spelt in enumerate(self._spelt) if spelt in spellings]

    def _cells(self, title: str, required: bool) -> Any:
        found = self._find(title)
        if title not in _README_SPELLING:  # The units G1_11 and G11_1 differ only as written.
            found = [at for at in found if self.header[at].strip() == title] or found
        if len(found) == 1:
            self._read.add(found[0])
            return self._table.columns[found[0]]
        if found or (required and len(self)):
            cause = "is given twice" if found else "is missing"
            raise InputError(f"{self.source}: the column {title!r} {cause}")
        self._absent.append(title)
        return np.full(len(self), "", dtype=object)


def _spellings(title: str) -> set[str]:
    return {spelling(title), spelling(_README_SPELLING.get(title, title))}


def members(text: str) -> list[str]:
    """Read a list, which these tables write as "(a,b)"."""
    return [part.strip() for part in text.strip("() ").split(",") if part.strip()]
