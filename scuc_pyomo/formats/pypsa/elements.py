"""The elements of a PyPSA network, with each attribute as a number or as a series."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.formats.nodes import REQUIRED, STAND_IN, Node, Source

Row = dict[str, Any]


class Weights(NamedTuple):
    """A period's length, and the factor beside it with which output counts in sums of energy."""

    hours: float
    energy: float


class Component:
    """All elements of one kind. It only ever reads the network's tables."""

    def __init__(self, tables: Any, snapshots: pd.Index, problems: Problems) -> None:
        self.kind: str = tables.list_name
        self.static, self.defaults, self.piecewise = (
            tables.static,
            tables.defaults,
            tables.piecewise,
        )
        self.dynamic = {key: table for key, table in tables.dynamic.items() if not table.empty}
        self.snapshots, self.problems = snapshots, problems
        self.source = Source(problems, len(snapshots))

    @cached_property
    def rows(self) -> list["Element"]:
        cells = self.static.to_dict("records") or [{} for _ in self.static.index]
        return [Element(self, *row) for row in zip(self.static.index, cells, strict=True)]

    def __iter__(self) -> Iterator["Element"]:
        """Go through the active elements. Carriers and constraints have no such attribute."""
        always = "active" not in self.defaults.index
        return (each for each in self.rows if always or each.get("active"))


class Element(Node):
    """A row of a component, in which NaN counts as absent. Its series lie in other tables."""

    _largest = np.inf

    def __init__(self, component: Component, name: Any, cells: dict[str, Any]) -> None:
        given = {key: cell for key, cell in cells.items() if pd.isna(cell) is not True}
        super().__init__(given, f"{component.kind}, {name}", component.source)
        self.component, self.name = component, str(name)

    def refuse(self, feature: str, key: str, why: str = "not modelled") -> None:
        self.problems.unmodelled(feature, self.where(key), why)

    def text(self, key: str, default: Any = "") -> str:
        return str(self.get(key, default))

    def series(self, key: str, default: Any = REQUIRED, gaps: bool = False) -> Floats:
        table = self.component.dynamic.get(key)
        if table is None or self.name not in table:
            return super().series(key, default)
        values = pd.to_numeric(table[self.name], errors="coerce").reindex(self.component.snapshots)
        if default is REQUIRED and (missing := values.isna()).any():
            self.fail(f"{key}, period {missing.argmax() + 1}", "a number is required")
            values = values.fillna(STAND_IN)
        return values.to_numpy(float, copy=True)

    def breakpoints(self, key: str) -> pd.DataFrame | None:
        table = self.component.piecewise.get(key)
        if table is None or table.empty or self.name not in table:
            return None
        points = table[self.name].dropna()
        return points if len(points) else None

    def limit(self, nominal: str, per_unit: str) -> Floats:
        """Return their product. As in PyPSA, a share of 0 gives 0 and an infinite one no limit."""
        share = self.series(per_unit)
        return np.where((share == 0) | np.isinf(share), share, share * self.number(nominal))

    def bounds(self, nominal: str, lower: str, upper: str) -> tuple[Floats, Floats]:
        least, most = self.limit(nominal, lower), self.limit(nominal, upper)
        for key, wrong in (lower, least == np.inf), (upper, most == -np.inf):
            if wrong.any():
                self.fail(key, f"times {nominal}, it demands an infinite amount")
        return least, most

    def pinned(self, key: str, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """Narrow limits to a set point, in the snapshots that have one."""
        point = self.series(key, np.nan)
        outside = (point < least - 1e-9) | (point > most + 1e-9)
        for t in np.flatnonzero(outside)[:1]:
            cause = f"{point[t]:g} lies outside the limits, {least[t]:g} to {most[t]:g}"
            self.fail(f"{key}, period {t + 1}", cause)
        free = np.isnan(point) | outside
        return np.where(free, least, point), np.where(free, most, point)
