"""The elements of a PyPSA network, with each attribute as a number or as a series."""

from collections.abc import Container, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.tables.problems import Problems, quoted

Row = dict[str, Any]


class Weights(NamedTuple):
    """A period's length, and the factor beside it with which output counts in sums of energy."""

    hours: float
    energy: float


class Component:
    """All elements of one kind. It only ever reads the network's tables."""

    def __init__(self, own: Any, snapshots: pd.Index, problems: Problems) -> None:
        self.kind: str = own.list_name
        self.static, self.defaults, self.piecewise = own.static, own.defaults, own.piecewise
        self.dynamic = {key: table for key, table in own.dynamic.items() if not table.empty}
        self.snapshots, self.problems = snapshots, problems

    @cached_property
    def rows(self) -> list["Element"]:
        cells = self.static.to_dict("records") or [{} for _ in self.static.index]
        return [Element(self, *row) for row in zip(self.static.index, cells, strict=True)]

    def __iter__(self) -> Iterator["Element"]:
        """Go through the active elements. Carriers and constraints have no such attribute."""
        always = "active" not in self.defaults.index
        return (each for each in self.rows if always or each.cells["active"])


class Element:
    def __init__(self, component: Component, name: Any, cells: dict[str, Any]) -> None:
        self.component, self.name, self.cells = component, str(name), cells
        self.problems, self.place = component.problems, f"{component.kind}, {self.name}"

    def where(self, key: str = "") -> str:
        return ", ".join(filter(None, (self.problems.source, self.place, key)))

    def fail(self, key: str, cause: str) -> None:
        self.problems.error(self.where(key), cause)

    def refuse(self, feature: str, key: str, why: str = "not modelled") -> None:
        self.problems.unmodelled(feature, self.where(key), why)

    def text(self, key: str) -> str:
        cell = self.cells.get(key)
        return "" if pd.isna(cell) else str(cell)

    def bus(self, key: str, buses: Container[str]) -> str:
        if (name := self.text(key)) not in buses:
            self.fail(key, f"unknown bus {quoted(name)}")
        return name

    def number(self, key: str, gaps: bool = False) -> float:
        return float(self._numbers(key, [self.cells.get(key)], gaps)[0])

    def series(self, key: str, gaps: bool = False) -> Floats:
        """Return a value for each snapshot. With `gaps`, NaN stands for none."""
        table, snapshots = self.component.dynamic.get(key), self.component.snapshots
        if table is None or self.name not in table:
            return np.full(len(snapshots), self.number(key, gaps))
        return self._numbers(key, table[self.name].reindex(snapshots), gaps)

    def constant(self, key: str, gaps: bool = False) -> float:
        """Return what PyPSA lets vary by snapshot, and this model does not."""
        values = self.series(key, gaps)
        if len(np.unique(values)) > 1:
            self.refuse("time_variation", key, "not modelled for this attribute")
        return float(values[0])

    def breakpoints(self, key: str) -> pd.DataFrame | None:
        table = self.component.piecewise.get(key)
        if table is None or table.empty or self.name not in table:
            return None
        own = table[self.name].dropna()
        return own if len(own) else None

    def limit(self, nominal: str, per_unit: str) -> Floats:
        """Return their product. As in PyPSA, a share of 0 gives 0 and an infinite one no limit."""
        share = self.series(per_unit)
        return np.where((share == 0) | np.isinf(share), share, share * self.number(nominal))

    def limits(self, nominal: str, lower: str, upper: str) -> tuple[Floats, Floats]:
        least, most = self.limit(nominal, lower), self.limit(nominal, upper)
        for key, wrong in (lower, least == np.inf), (upper, most == -np.inf):
            if wrong.any():
                self.fail(key, f"times {nominal}, it demands an infinite amount")
        return least, most

    def pinned(self, key: str, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Narrow limits to a set point, in the snapshots that have one."""
        point = self.series(key, gaps=True)
        outside = (point < least - 1e-9) | (point > most + 1e-9)
        for t in np.flatnonzero(outside)[:1]:
            cause = f"{point[t]:g} lies outside the limits, {least[t]:g} to {most[t]:g}"
            self.fail(f"{key}, period {t + 1}", cause)
        free = np.isnan(point) | outside
        return np.where(free, least, point), np.where(free, most, point)

    def _numbers(self, key: str, cells: Any, gaps: bool) -> Floats:
        try:
            values = np.array(cells, dtype=float)
        except (TypeError, ValueError):
            self.fail(key, "expected numbers")
            return np.ones(len(cells))
        if gaps or not (missing := np.isnan(values)).any():
            return values
        period = f", period {missing.argmax() + 1}" if len(values) > 1 else ""
        self.fail(key + period, "the value is missing")
        return np.where(missing, 1.0, values)
