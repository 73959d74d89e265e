"""The JSON of Egret's `ModelData`, read as its default unit commitment model reads it."""

from collections import Counter
from math import inf
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.records import check_series_size
from scuc_pyomo.case.tables.cells import bus_name
from scuc_pyomo.case.tables.problems import quoted
from scuc_pyomo.formats.draft import Draft
from scuc_pyomo.formats.egret_units import FIELDS, add_generator
from scuc_pyomo.formats.json_nodes import Node, count_of, is_used

_NAMES = FIELDS | {
    "demand": "p_load",
    "reserve": "reserve_requirement",
    "limit": "rating_long_term",
    "emergency_limit": "rating_emergency",
    "phase_shift": "transformer_phase_shift",
    "overload_price": "violation_penalty",
}
_Row = dict[str, Any]
_UNMODELLED = {
    "storage": "storage",
    "interface": "interfaces",
    "security_constraint": "security_constraints",
    "fuel_supply": "fuel_supply",
}


def read_egret(root: Node) -> Draft:
    system, elements = root.child("system"), root.child("elements")
    periods = count_of(system, "time_keys", len(system.items("time_keys")))
    draft = Draft(root.problems, periods, _NAMES)
    hours, mismatch = _read_system(draft, system)
    buses = dict(elements.members("bus"))
    demand, shunts = _add_demand(draft, elements, buses)
    _add_reserve(draft, system, sum(shunts))
    units = [
        add_generator(draft, name, unit, unit.bus("bus", buses), hours)
        for name, unit in _in_service(elements, "generator", buses)
    ]
    outage_price = system.number("contingency_flow_violation_cost", mismatch / 2)
    lines = _add_branches(draft, elements, buses, outage_price)
    if elements.child("branch", {}).fields:
        draft.keep_apart([bus_name(name) for name in demand])
    elif len(demand) > 1:
        root.problems.warn("there are no branches, so the buses are read as one")
    _add_links(draft, elements, buses)
    if not root.problems.count:
        draft.set("system, load_mismatch_cost", unserved_price=mismatch)
        if _may_spill(draft, demand, units, lines):
            draft.set("system, load_mismatch_cost", surplus_price=mismatch)
    if any(shunts) or any((unit["p_min"] < 0).any() for unit in units):
        root.problems.warn(
            "Egret can shed what generators consume but not shunts, and this model the reverse, "
            "so costs can differ if load must be shed"
        )

    for kind, feature in _UNMODELLED.items():
        for _, element in _in_service(elements, kind, buses):
            root.problems.unmodelled(feature, element.where())
    for kind in ("area", "zone"):
        for _, region in elements.members(kind):
            _refuse_requirements(region, "zonal_reserves")
    elements.refuse_unread(idle=[kind for kind, found in elements.fields.items() if not found])
    root.refuse_unread()
    return draft


def _read_system(draft: Draft, system: Node) -> tuple[float, float]:
    key = "time_period_length_minutes"
    hours = system.number(key, 60.0) / 60
    if hours < 1 / 3600:
        system.fail(key, "a period must last a second or more")
        hours = 1.0
    draft.set(f"system, {key}", period_hours=hours, reserve_within_ramp=1)
    draft.set("system, baseMVA", base_mva=system.number("baseMVA", 100.0))
    mismatch = system.number("load_mismatch_cost", 1e6)
    shortfall = system.number("reserve_shortfall_cost", mismatch / 10)
    draft.set("system, reserve_shortfall_cost", reserve_shortfall_price=shortfall)
    return hours, mismatch


def _add_reserve(draft: Draft, system: Node, shunts: float) -> None:
    reserve = system.series("reserve_requirement", draft.periods, 0.0)
    if shunts > 0 and reserve.any():
        draft.problems.warn("as in Egret, the power that shunts draw counts as reserve")
        reserve -= reserve.clip(0, shunts)
    elif shunts < 0 and "reserve_requirement" in system.fields:
        draft.problems.warn("Egret adds what shunts inject to the reserve, and this model does not")
    draft.add("reserve", "system", reserve=reserve)
    _refuse_requirements(system, "other_reserves")


def _may_spill(
    draft: Draft, demand: dict[str, Floats], units: list[_Row], lines: list[_Row]
) -> bool:
    """Choose between spilling at any bus and at none; Egret spills up to a bus's capacity.

    That cap can bind only in a loop, where a spill may relieve a line.
    """
    limited = any(min(line["limit"], line["emergency_limit"]) < inf for line in lines)
    if len(lines) < len(demand) or not limited:
        return True
    forced = (
        any(map(_may_overproduce, units))
        or any((load < 0).any() for load in demand.values())
        or any(line.get("phase_shift") for line in lines)
    )
    ours = (
        "spills at any bus, so a solution with surplus can cost less"
        if forced
        else "spills nothing, as no output is forced, so congestion can cost more"
    )
    draft.problems.warn(f"Egret spills at a bus up to its capacity; this model {ours}")
    return forced


def _may_overproduce(unit: _Row) -> bool:
    ramp = min(unit.get("ramp_up", inf), unit.get("ramp_down", inf))
    return unit["p_min"].any() or ramp < max(unit["p_max"].max(), unit.get("initial_power", 0))


def _refuse_requirements(node: Node, feature: str) -> None:
    for key in node.unread():
        if key.endswith("_requirement"):
            node.refuse_if_used(key, feature)


def _is_live(element: Node) -> bool:
    if element.fields.get("in_service", True) is None:
        element.problems.warn("as in Egret, an in_service of null leaves out", [element.place])
        return False
    return bool(element.number("in_service", 1.0))


def _in_service(elements: Node, kind: str, buses: dict[str, Node]) -> list[tuple[str, Node]]:
    """List the elements that are in service, at buses that are."""
    found = []
    for name, element in elements.members(kind):
        at = [element.fields.get(key) for key in ("bus", "from_bus", "to_bus")]
        if not _is_live(element):
            continue
        if all(_is_live(buses[bus]) for bus in at if isinstance(bus, str) and bus in buses):
            found.append((name, element))
        else:
            elements.problems.warn("left out what is at a bus out of service", [element.place])
    return found


def _add_demand(
    draft: Draft, elements: Node, buses: dict[str, Node]
) -> tuple[dict[str, Floats], list[float]]:
    """Return the demand of each bus in service, and what each shunt adds to it."""
    periods, shunts = draft.periods, []
    check_series_size(draft.problems.source, "buses", len(buses), periods)
    demand = {name: np.zeros(periods) for name, bus in buses.items() if _is_live(bus)}

    def place(element: Node, power: Floats | float) -> None:
        for at, share in _shares(element, buses).items():
            if at in demand:
                demand[at] += share * power
            elif np.any(share * power):
                element.fail("bus", f"bus {quoted(at)} is out of service, but this load is not")

    for _, load in _in_service(elements, "load", {}):
        if load.get("p_price") is None:
            place(load, load.series("p_load", periods))
        else:
            draft.problems.unmodelled("price_responsive_loads", load.where())
    for name, shunt in _in_service(elements, "shunt", buses):
        if shunt.text("shunt_type", "fixed") == "fixed":
            shunts.append(shunt.number("gs", 0.0))
            place(shunt, shunts[-1])
        elif is_used(shunt.get("gs")):
            draft.problems.warn("as in Egret, a shunt that is not fixed draws nothing", [name])
    for name, power in demand.items():
        draft.add("demand", buses[name].place, bus=name, demand=power)
    return demand, shunts


def _shares(load: Node, buses: dict[str, Node]) -> dict[str, float]:
    if isinstance(load.get("bus"), dict):
        factors = load.child("bus").child("values")
        shares = {bus: factors.number(bus) for bus in factors.fields}
    else:
        shares = {load.text("bus"): 1.0}
    for bus in shares:
        if bus not in buses and load.ok:
            load.fail("bus", f"unknown bus {quoted(bus)}")
    return shares if load.ok else {}


def _add_branches(
    draft: Draft, elements: Node, buses: dict[str, Node], outage_price: float
) -> list[_Row]:
    outages, lines = _outages(elements), []
    count = outages.total()
    for name, branch in _in_service(elements, "branch", buses):
        row: _Row = {end: branch.bus(end, buses) for end in ("from_bus", "to_bus")}
        row["reactance"] = branch.number("reactance")
        if branch.text("branch_type", "line") == "transformer":
            row["reactance"] *= branch.number("transformer_tap_ratio", 1.0)
            row["phase_shift"] = branch.constant("transformer_phase_shift", draft.periods, 0.0)
        for column in ("limit", "emergency_limit", "overload_price"):
            row[column] = branch.constant(_NAMES[column], draft.periods, inf)
        if is_used(branch.get("planned_outage")):
            out = branch.series("planned_outage", draft.periods)
            if out.all() and not draft.problems.ignores("planned_outages"):
                draft.problems.warn("left out for a planned outage of every period", [name])
                continue
            branch.refuse("planned_outages", "planned_outage")
        if row["emergency_limit"] < inf and (others := count - outages[name]):
            _price_outage_flow(draft, name, row, outage_price, others)
        if branch.ok:
            draft.add("lines", branch.place, line=name, outage=name in outages, **row)
            lines.append(row)
    return lines


def _add_links(draft: Draft, elements: Node, buses: dict[str, Node]) -> None:
    for name, link in _in_service(elements, "dc_branch", buses):
        if draft.problems.ignores("hvdc"):
            draft.problems.unmodelled("hvdc", link.where())
        elif not elements.child("branch", {}).fields:
            draft.problems.warn("with the buses read as one, nothing flows on", [link.place])
        else:
            ends = {end: link.bus(end, buses) for end in ("from_bus", "to_bus")}
            rating = link.number("rating_long_term")
            if is_used(link.get("planned_outage")):
                link.refuse("planned_outages", "planned_outage")
            if link.ok:
                draft.add("links", link.place, link=name, p_max=rating, **ends)


def _price_outage_flow(draft: Draft, name: str, line: _Row, price: float, outages: int) -> None:
    """A line has one price here, so it can take Egret's only if it has no normal limit."""
    if line["limit"] < inf:
        ours = "holds that limit, or charges the branch's violation_penalty once,"
    else:
        line["overload_price"] = price
        ours = "charges only the worst outage" if outages > 1 else ""
    if ours:
        draft.problems.warn(
            f"Egret charges contingency_flow_violation_cost, {price:g} per MWh, in each outage "
            f"for flow beyond rating_emergency; this model {ours} on",
            [name],
        )


def _outages(elements: Node) -> Counter[str]:
    outages: Counter[str] = Counter()
    branches = elements.child("branch", {}).fields
    for _, contingency in _in_service(elements, "contingency", {}):
        lost = contingency.get("branch_contingency", [])
        names = [str(name) for name in (lost if isinstance(lost, list) else [lost])]
        for name in names:
            if name not in branches:
                contingency.fail("branch_contingency", f"unknown branch {quoted(name)}")
        others = [key for key in contingency.unread() if key.endswith("_contingency")]
        if is_used([contingency.get(key) for key in others]):
            elements.problems.unmodelled("generator_outages", contingency.where())
        elif len(names) > 1:
            elements.problems.unmodelled("multi_line_outages", contingency.where())
        else:
            outages.update(names)
    return outages
