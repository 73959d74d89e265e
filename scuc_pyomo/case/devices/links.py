"""The table of links."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import nan
from typing import Self

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.devices.table import DeviceTable, Fault, crossed, name_column
from scuc_pyomo.case.records import Column, cost_column, power_column


@dataclass(frozen=True, eq=False, repr=False)
class Links(DeviceTable):
    """Controllable connections, such as HVDC. The limits are (link, period), and 0 in an outage."""

    from_bus: Ints
    to_bus: Ints
    p_max: Floats
    p_min: Floats
    efficiency: Floats
    cost: Floats

    _SERIES = ("p_max", "p_min")
    _COLUMNS = (
        name_column("link", "The link's name."),
        name_column("from_bus", "Where a positive flow leaves the grid."),
        name_column("to_bus", "Where it arrives."),
        power_column("p_max", "Greatest flow, as sent."),
        power_column("p_min", "Least flow; negative runs the other way.", nan, "minus `p_max`"),
        Column("efficiency", "number", "", "The share that arrives, above 0.", 1, "", 0, 1),
        cost_column("cost", "$/MWh", "Cost per unit of flow, which keeps its sign."),
    )

    def _completed(self) -> Self:
        return replace(self, p_min=np.where(np.isnan(self.p_min), 0.0 - self.p_max, self.p_min))

    def _faults(self) -> Iterator[Fault]:
        yield crossed(self, "p_min", "p_max")
        yield "efficiency", self.efficiency == 0, lambda _: "it must be above 0 and at most 1"
