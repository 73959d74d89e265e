"""What each kind of device beyond the units can put into the grid, and at what cost."""

from typing import NamedTuple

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
    devices: list[Device] = []
    return [device for device in devices if len(device.low)]


def has_separate_buses(case: Case) -> bool:
    return bool(case.line_names) or any(len(device.ends) > 1 for device in devices_in(case))
