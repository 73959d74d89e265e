"""The CSV files of the RTS layout, read by column, and the series that they point to."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.clock import Clock
from scuc_pyomo.case.column import MOST_COST, Column
from scuc_pyomo.case.tables.cells import Table, decimal_mark, is_blank, is_empty
from scuc_pyomo.case.tables.columns import (
    find_names,
    is_remark,
    is_row_counter,
    look_up,
    read_names,
    read_numbers,
)
from scuc_pyomo.case.tables.problems import Problems, nearest, suggestion
from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.errors import InputError
from scuc_pyomo.files import attempt, read_bytes
from scuc_pyomo.formats.tables import parse_table
from scuc_pyomo.text import quoted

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


MARKETS = "DAY_AHEAD", "REAL_TIME"
_DAY = 86_400
_CATEGORY_OF = {
    "PMin MW": "Generator",
    "PMax MW": "Generator",
    "Natural_Inflow": "Generator",
    "MW Load": "Area",
    "Requirement": "Reserve",
}
"""The parameters that may be series."""


class _SeriesFile:
    """A row for each period and a column for each object, or a row for each day of one series."""

    def __init__(self, path: Path, seconds: int, problems: Problems) -> None:
        self.sheet = sheet = SourceTable(path, ["Year"], problems)
        self._per_day = _DAY // seconds
        if not len(sheet):
            raise InputError(f"{path}: there are no rows")
        parts = {part: sheet.numbers(part, least=1) for part in ("Year", "Month", "Day")}
        self._by_day = "Period" not in sheet
        period = sheet.numbers("Period", 1 if self._by_day else None, least=1)
        if self._by_day:
            numbers = [str(k + 1) for k in range(self._per_day)]
            sheet.refuse_unread(numbers, f"one of a day's {self._per_day} periods")
        problems.stop_on_errors()
        dates = pd.to_datetime(pd.DataFrame(parts).clip(upper=9999), errors="coerce")
        starts = (dates - pd.Timestamp(0)).dt.days.to_numpy(float) * self._per_day + period - 1
        faults = [
            ("Day", dates.isna().to_numpy(), "there is no such date"),
            (
                "Period",
                (period > self._per_day) | (period % 1 > 0),
                f"a day has the periods 1 to {self._per_day}, of {seconds} s each",
            ),
            ("Day", pd.Index(starts).duplicated(), "an earlier row is for the same time"),
        ]
        for title, wrong, cause in faults:
            if wrong.any():
                sheet.fail(int(wrong.argmax()), title, cause)
                problems.stop_on_errors()
        self._rows = np.argsort(starts)
        within_row = np.arange(self._per_day if self._by_day else 1)
        self.periods = np.add.outer(starts[self._rows].astype(np.int64), within_row).ravel()
        """Those that the file has, in order, counted from 1970."""

    def require(self, first: int, stop: int) -> None:
        """Refuse a gap from `first` to just before `stop`."""
        held = self.periods[(self.periods >= first) & (self.periods < stop)]
        if len(held) == stop - first:
            return
        missing = first + np.count_nonzero(held == first + np.arange(len(held)))
        day, period = divmod(int(missing), self._per_day)
        date = pd.Timestamp(day, unit="D").date()
        what = f"period {period + 1} of {date}" if day in self.periods // self._per_day else date
        cause = f"there is no row for {what}; add it, or choose a start and an end that avoid it"
        raise InputError(f"{self.sheet.source}: {cause}")

    def values(self, titles: Sequence[str], first: int, periods: int) -> Floats:
        """Read the series that has one of `titles`."""
        at = int(np.searchsorted(self.periods, first))
        if not self._by_day:
            header = [title.strip() for title in self.sheet.header]
            title = next((header[k] for k in find_names(titles, header) if k >= 0), titles[-1])
            return self.sheet.numbers(title, rows=self._rows[at : at + periods])
        days = self._rows[at // self._per_day : (at + periods - 1) // self._per_day + 1]
        columns = [self.sheet.numbers(str(k + 1), rows=days) for k in range(self._per_day)]
        return np.column_stack(columns).ravel()[at % self._per_day :][:periods]


class MarketSeries:
    """The series from `start` to `end`, or as far as all files reach.

    `objects` has the names that the tables give to the things of each category.
    """

    def __init__(
        self,
        pointers: SourceTable,
        objects: Mapping[str, Sequence[str]],
        market: str,
        seconds: int,
        span: tuple[Any, Any],
        problems: Problems,
    ) -> None:
        self._pointers, self._objects, self._problems = pointers, objects, problems
        self._unused: dict[tuple[str, str], tuple[int, _SeriesFile]] = {}
        self.is_real_time = market == "REAL_TIME"
        files = self._follow_pointers(market, seconds)
        first = max(int(file.periods[0]) for file in files)
        stop = min(int(file.periods[-1]) + 1 for file in files)
        if stop <= first:
            raise InputError(f"{problems.source}: the series have no period in common")
        whole = Clock(pd.Timestamp(first * seconds, unit="s"), seconds)
        wanted = whole.span(*span, stop - first, problems.source)
        self.clock, self.periods = whole.later(wanted.start), wanted.stop - wanted.start
        self.skipped, self._first = wanted.start, first + wanted.start
        for file in files:
            file.require(self._first, self._first + self.periods)

    def take(self, parameter: str, *names: str) -> Floats | None:
        """Return the series of an object, which may go by several names, if it has one."""
        for name in names:
            if found := self._unused.pop((parameter, name), None):
                return found[1].values(names, self._first, self.periods)
        return None

    def refuse_unused(self) -> None:
        for (parameter, name), (row, _) in self._unused.items():
            why = f"not modelled as a series of {quoted(name)}"
            self._problems.unmodelled(parameter, self._place(row), why)

    def _place(self, row: int) -> str:
        return f"{self._problems.source}, {self._pointers.place(row)}"

    def _follow_pointers(self, market: str, seconds: int) -> list[_SeriesFile]:
        pointers, problems, files = self._pointers, self._problems, dict[Path, _SeriesFile]()
        folder = Path(pointers.source).parent
        columns = [pointers.names(t) for t in ("Simulation", "Object", "Parameter", "Data File")]
        categories = pointers.names("Category", required=False)
        for row, (simulation, name, parameter, target) in enumerate(zip(*columns, strict=True)):
            if spelling(simulation) != spelling(market):
                if simulation and spelling(simulation) not in map(spelling, MARKETS):
                    why = f"neither {' nor '.join(MARKETS)}{hint(simulation, MARKETS)}"
                    problems.unmodelled(simulation, self._place(row), why)
            elif not (key := self._subject(row, categories[row], name, parameter)):
                continue
            elif key in self._unused:
                pointers.fail(row, "Object", f"{parameter} of {quoted(name)} is given twice")
            elif path := find_file(folder, target):
                files[path] = files.get(path) or _SeriesFile(path, seconds, problems)
                self._unused[key] = row, files[path]
            else:
                place = f"{pointers.source}, column Data File"
                problems.error(place, f"there is no file {folder / target}")
        problems.stop_on_errors()
        if not files:
            raise InputError(f"{pointers.source}: it points to no {market} series")
        return list(files.values())

    def _subject(self, row: int, category: str, name: str, given: str) -> tuple[str, str] | None:
        """Return a pointer's parameter and object as the tables spell them, or refuse it."""
        for parameter, own in _CATEGORY_OF.items():
            if (spelling(given), spelling(category or own)) == (spelling(parameter), spelling(own)):
                names = self._objects[own]
                if (at := find_names([name], names)[0]) >= 0:
                    return parameter, names[at]
                why = f"given for {quoted(name)}, which the tables lack{suggestion(name, names)}"
                break
        else:
            subject = f"{category} {quoted(name)}".lstrip()
            why = f"not modelled as a series of {subject}{suggestion(given, _CATEGORY_OF)}"
        self._problems.unmodelled(given, self._place(row), why)
        return None
