"""The tables of devices beyond units and lines. Each is declared here once.

Reading, checking and writing it, and its place in `Case`, follow from its class.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from math import nan
from typing import Any, ClassVar, Self

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.records import Column, Frozen, cost_column, power_column

Fault = tuple[str, Any, Callable[[int], str]]
"""A column, the mask of its faulty rows, and the cause in a row."""


@dataclass(frozen=True, eq=False, repr=False)
class DeviceTable(Frozen):
    """`names`, then an array for each further column. A bus is a position in `Case.bus_names`."""

    names: tuple[str, ...]
    _COLUMNS: ClassVar[tuple[Column, ...]]

    @classmethod
    def _empty(cls) -> Self:
        return cls((), *(np.empty(0, int if c.kind == "name" else float) for c in cls._COLUMNS[1:]))

    def _completed(self) -> Self:
        """Fill in the empty cells whose meaning other columns decide."""
        return self

    def _faults(self) -> Iterator[Fault]:
        """Yield what is wrong across columns."""
        yield from ()


@dataclass(frozen=True, eq=False, repr=False)
class Links(DeviceTable):
    """Controllable connections, such as HVDC."""

    from_bus: Ints
    to_bus: Ints
    p_max: Floats
    p_min: Floats
    efficiency: Floats
    cost: Floats

    _COLUMNS = (
        Column("link", "name", "", "The link's name."),
        Column("from_bus", "name", "", "Where a positive flow leaves the grid."),
        Column("to_bus", "name", "", "Where it arrives."),
        power_column("p_max", "Greatest flow, as sent."),
        power_column("p_min", "Least flow; negative runs the other way.", nan, "minus `p_max`"),
        Column("efficiency", "number", "", "The share that arrives, above 0.", 1, "", 0, 1),
        cost_column("cost", "$/MWh", "Cost per unit of flow, which keeps its sign."),
    )

    def _completed(self) -> Self:
        return replace(self, p_min=np.where(np.isnan(self.p_min), 0.0 - self.p_max, self.p_min))

    def _faults(self) -> Iterator[Fault]:
        low, high = self.p_min, self.p_max
        yield "p_min", low > high, lambda k: f"p_min {low[k]:g} is above p_max {high[k]:g}"
        yield "efficiency", self.efficiency == 0, lambda _: "it must be above 0 and at most 1"
        gains = (self.efficiency > 0) & (self.efficiency < 1) & (low < 0)
        cause = "losses need a p_min of 0 or more; give each way a link"
        yield "efficiency", gains, lambda _: cause


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Devices(Frozen):
    """A field for each table."""

    links: Links = field(default_factory=Links._empty)


DEVICE_TABLES: dict[str, type[DeviceTable]] = {each.name: each.type for each in fields(Devices)}  # type: ignore[misc]
