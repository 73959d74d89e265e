"""What each kind of device beyond the units can put into the grid, and at what cost."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case


class Device(NamedTuple):
    """A quantity for each element and period. The arrays are (element, 1)."""

    output: str
    """The attribute of a verdict that shows it."""
    low: Floats
    high: Floats
    cost: Floats
    ends: list[tuple[Ints, Floats]]
    """The buses that it feeds, with the MW that each gets for one unit of it."""


def devices_in(case: Case) -> list[Device]:
    links = case.links
    ends = [
        (links.from_bus, -np.ones((len(links.names), 1))),
        (links.to_bus, links.efficiency[:, None]),
    ]
    limits = links.p_min[:, :1], links.p_max[:, :1]
    devices = [Device("link_flows", *limits, links.cost[:, None], ends)]
    return [device for device in devices if len(device.low)]


def has_separate_buses(case: Case) -> bool:
    return bool(case.line_names) or any(len(device.ends) > 1 for device in devices_in(case))
