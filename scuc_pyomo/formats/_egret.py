"""The JSON of Egret's `ModelData`, read as its default unit commitment model reads it."""

from math import inf
from typing import Any

import numpy as np

from scuc_pyomo.case._limits import check_series_size
from scuc_pyomo.case._problems import quoted
from scuc_pyomo.formats._draft import Draft
from scuc_pyomo.formats._egret_units import FIELDS, add_generator
from scuc_pyomo.formats._json import Node, count_of, is_used

_NAMES = FIELDS | {
    "demand": "p_load",
    "reserve": "reserve_requirement",
    "limit": "rating_long_term",
    "emergency_limit": "rating_emergency",
    "phase_shift": "transformer_phase_shift",
    "overload_price": "violation_penalty",
}
_UNMODELLED = {
    "storage": "storage",
    "dc_branch": "hvdc",
    "interface": "interfaces",
    "security_constraint": "security_constraints",
    "fuel_supply": "fuel_supply",
}


def read_egret(root: Node) -> Draft:
    system, elements = root.child("system"), root.child("elements")
    periods = count_of(system, "time_keys", len(system.items("time_keys")))
    draft = Draft(root.problems, periods, _NAMES)
    hours = _read_system(draft, system)
    buses = dict(elements.members("bus"))
    _add_demand(draft, elements, buses)
    for name, unit in _in_service(elements, "generator", buses):
        add_generator(draft, name, unit, unit.bus("bus", buses), hours)
    _add_branches(draft, elements, buses)

    for kind, feature in _UNMODELLED.items():
        for _, element in _in_service(elements, kind, buses):
            root.problems.unmodelled(feature, element.where())
    for kind in ("area", "zone"):
        for _, region in elements.members(kind):
            _refuse_requirements(region, "zonal_reserves")
    elements.refuse_unread(idle=[kind for kind, found in elements.fields.items() if not found])
    root.refuse_unread()
    return draft


def _read_system(draft: Draft, system: Node) -> float:
    key = "time_period_length_minutes"
    hours = system.number(key, 60.0) / 60
    if hours < 1 / 3600:
        system.fail(key, "a period must last a second or more")
        hours = 1.0
    draft.set(f"system, {key}", period_hours=hours, reserve_within_ramp=1)
    draft.set("system, baseMVA", base_mva=system.number("baseMVA", 100.0))
    mismatch = system.number("load_mismatch_cost", 1e6)
    draft.set("system, load_mismatch_cost", unserved_price=mismatch, surplus_price=mismatch)
    shortfall = system.number("reserve_shortfall_cost", mismatch / 10)
    draft.set("system, reserve_shortfall_cost", reserve_shortfall_price=shortfall)
    draft.add("reserve", "system", reserve=system.series("reserve_requirement", draft.periods, 0.0))
    _refuse_requirements(system, "other_reserves")
    return hours


def _refuse_requirements(node: Node, feature: str) -> None:
    for key in node.unread():
        if key.endswith("_requirement"):
            node.refuse_if_used(key, feature)


def _in_service(elements: Node, kind: str, buses: dict[str, Node]) -> list[tuple[str, Node]]:
    """List the elements that are in service, at buses that are."""
    found = []
    for name, element in elements.members(kind):
        at = [element.fields.get(key) for key in ("bus", "from_bus", "to_bus")]
        hosts = [buses[bus] for bus in at if isinstance(bus, str) and bus in buses]
        if all(node.number("in_service", 1.0) for node in (element, *hosts)):
            found.append((name, element))
    return found


def _add_demand(draft: Draft, elements: Node, buses: dict[str, Node]) -> None:
    periods = draft.periods
    check_series_size(draft.problems.source, "buses", len(buses), periods)
    demand = {name: np.zeros(periods) for name in buses}
    for kind, key in (("load", "p_load"), ("shunt", "gs")):
        for _, element in _in_service(elements, kind, buses):
            if element.get("p_price") is not None:
                draft.problems.unmodelled("price_responsive_loads", element.where())
                continue
            power = element.series(key, periods) if kind == "load" else element.number(key, 0.0)
            for at, share in _shares(element, buses).items():
                demand[at] += share * power
    for name, bus in buses.items():
        if bus.number("in_service", 1.0):
            draft.add("demand", bus.place, bus=name, demand=demand[name])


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


def _add_branches(draft: Draft, elements: Node, buses: dict[str, Node]) -> None:
    outages = _outages(elements)
    for name, branch in _in_service(elements, "branch", buses):
        row: dict[str, Any] = {end: branch.bus(end, buses) for end in ("from_bus", "to_bus")}
        row["reactance"] = branch.number("reactance")
        if branch.text("branch_type", "line") == "transformer":
            row["reactance"] *= branch.number("transformer_tap_ratio", 1.0)
            row["phase_shift"] = branch.constant("transformer_phase_shift", draft.periods, 0.0)
        for column in ("limit", "emergency_limit", "overload_price"):
            row[column] = branch.constant(_NAMES[column], draft.periods, inf)
        branch.refuse_if_used("planned_outage", "planned_outages")
        if branch.ok:
            draft.add("lines", branch.place, line=name, outage=name in outages, **row)
    if outages:
        draft.problems.warn(
            "Egret prices flow beyond an emergency limit at half the mismatch cost; here that "
            "limit is hard unless the branch has a violation_penalty"
        )


def _outages(elements: Node) -> set[str]:
    outages, branches = set(), elements.child("branch", {}).fields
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
