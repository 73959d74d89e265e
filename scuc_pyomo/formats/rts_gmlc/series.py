"""The day-ahead series that `timeseries_pointers.csv` points to."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.clock import Clock
from scuc_pyomo.case.tables.problems import Problems, quoted
from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.rts_gmlc.sheets import SourceTable, find_file

SIMULATION = "DAY_AHEAD"
_DAY = 86_400


class _SeriesFile:
    """A row for each period and a column for each object, or a row for each day of one series."""

    def __init__(self, path: Path, seconds: int, problems: Problems) -> None:
        self.sheet, self._per_day = SourceTable(path, "Year", problems), _DAY // seconds
        self._by_day = "Period" not in self.sheet
        if not len(self.sheet):
            raise InputError(f"{path}: there are no rows")
        parts = {part: self.sheet.numbers(part, least=1) for part in ("Year", "Month", "Day")}
        within = 1 if self._by_day else self.sheet.numbers("Period", least=1)
        problems.stop_on_errors()
        dates = pd.to_datetime(pd.DataFrame(parts).clip(upper=9999), errors="coerce")
        days = (dates - pd.Timestamp(0)).dt.days.to_numpy(dtype=float)
        starts = days * self._per_day + within - 1
        step = self._per_day if self._by_day else 1
        if (wrong := np.diff(starts, prepend=starts[0] - step) != step).any():
            cause = f"expected the next {'day' if self._by_day else f'period of {seconds} s'}"
            self.sheet.fail(int(wrong.argmax()), "Day", f"{cause}, with none left out or repeated")
            problems.stop_on_errors()
        self.first, self.stop = int(starts[0]), int(starts[-1]) + step
        """Counted in periods from 1970."""

    def values(self, titles: tuple[str, ...], first: int, periods: int) -> Floats:
        """Read the series that has one of `titles`."""
        at = first - self.first
        if not self._by_day:
            title = next((title for title in titles if title in self.sheet), titles[0])
            return self.sheet.numbers(title, rows=slice(at, at + periods))
        days = slice(at // self._per_day, (at + periods - 1) // self._per_day + 1)
        columns = [self.sheet.numbers(str(k + 1), rows=days) for k in range(self._per_day)]
        return np.column_stack(columns).ravel()[at % self._per_day :][:periods]


class DayAhead:
    """The series from `start` to `end`, or as far as all files reach."""

    def __init__(
        self, folder: Path, seconds: int, start: Any, end: Any, problems: Problems
    ) -> None:
        self._problems = problems
        self._pointers = SourceTable(
            find_file(folder, "timeseries_pointers.csv"), "Simulation", problems
        )
        self._unused: dict[tuple[str, str, str], tuple[int, _SeriesFile]] = {}
        files = self._follow_pointers(folder, seconds)
        first, stop = max(file.first for file in files), min(file.stop for file in files)
        if stop <= first:
            raise InputError(f"{problems.source}: the series have no period in common")
        whole = Clock(pd.Timestamp(first * seconds, unit="s"), seconds)
        span = whole.span(start, end, stop - first, problems.source)
        self.clock, self.periods = whole.later(span.start), span.stop - span.start
        self._first = first + span.start

    def take(self, category: str, parameter: str, *names: str) -> Floats | None:
        """Return the series of an object, which may go by several names, if it has one."""
        for name in names:
            if found := self._unused.pop((spelling(category), name, spelling(parameter)), None):
                return found[1].values(names, self._first, self.periods)
        return None

    def refuse_unused(self) -> None:
        parameters = self._pointers.names("Parameter")
        for (_, name, _), (row, _) in self._unused.items():
            place = f"{self._problems.source}, {self._pointers.place(row)}"
            why = f"not modelled as a series of {quoted(name)}, or the tables lack that name"
            self._problems.unmodelled(parameters[row], place, why)

    def _follow_pointers(self, folder: Path, seconds: int) -> list[_SeriesFile]:
        pointers, files = self._pointers, dict[Path, _SeriesFile]()
        titles = "Simulation", "Category", "Object", "Parameter", "Data File"
        rows = list(zip(*map(pointers.names, titles), strict=True))
        for row, (simulation, category, name, parameter, target) in enumerate(rows):
            key = spelling(category), name, spelling(parameter)
            if spelling(simulation) != spelling(SIMULATION):
                continue
            if key in self._unused:
                pointers.fail(row, "Object", f"{parameter} of {quoted(name)} is given twice")
            elif path := find_file(folder, target):
                files[path] = files.get(path) or _SeriesFile(path, seconds, self._problems)
                self._unused[key] = row, files[path]
            else:
                place = f"{pointers.source}, column Data File"
                self._problems.error(place, f"there is no file {folder / target}")
        self._problems.stop_on_errors()
        if not files:
            raise InputError(f"{pointers.source}: it points to no {SIMULATION} series")
        return list(files.values())
