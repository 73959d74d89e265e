"""Which elements of an Egret file are in service, and when."""

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case.tables.problems import quoted
from scuc_pyomo.formats.json_nodes import Node, is_used


def is_live(element: Node) -> bool:
    if element.fields.get("in_service", True) is None:
        element.problems.warn("as in Egret, an in_service of null leaves out", [element.place])
        return False
    return bool(element.number("in_service", 1.0))


def in_service(
    elements: Node, kind: str, buses: dict[str, Node], feature: str = ""
) -> list[tuple[str, Node]]:
    """List the elements that are in service, at buses that are, unless `feature` is ignored."""
    found = []
    for name, element in elements.members(kind):
        at = [element.fields.get(key) for key in ("bus", "from_bus", "to_bus")]
        if not is_live(element):
            continue
        if not all(is_live(buses[bus]) for bus in at if isinstance(bus, str) and bus in buses):
            elements.problems.warn("left out what is at a bus out of service", [element.place])
        elif not (feature and elements.problems.drops(feature, element.where())):
            found.append((name, element))
    return found


def periods_out(element: Node, periods: int, read_by_egret: bool = True) -> Bools:
    key, problems = "planned_outage", element.problems
    if not is_used(element.get(key)) or problems.drops("planned_outages", element.where(key)):
        return np.zeros(periods, dtype=bool)
    if not read_by_egret:
        doubt = "Egret reads planned_outage only for branches; this model applies it also to"
        problems.warn(doubt, [element.place])
    out = element.series(key, periods)
    if (wrong := (out != 0) & (out != 1)).any():
        element.fail(key, f"{out[wrong][0]:g} is neither true nor false")
    return out == 1


def check_known(node: Node, key: str, names: list[str], elements: Node, kind: str) -> None:
    known = elements.child(kind, {}).fields
    for name in names:
        if name not in known:
            node.fail(key, f"unknown {kind} {quoted(name)}")
