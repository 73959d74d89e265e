"""The JSON of Egret's `ModelData`, read as its default unit commitment model reads it."""

from math import inf
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.clock import clock_of
from scuc_pyomo.case.tables.cells import bus_name
from scuc_pyomo.errors import check_series_size
from scuc_pyomo.formats.draft import Draft, free_name
from scuc_pyomo.formats.egret.elements import in_service, is_live, kind_of, refuse_misspelt
from scuc_pyomo.formats.egret.grid import BRANCH_FIELDS, add_branches, add_constraints, add_links
from scuc_pyomo.formats.egret.services import add_services, shares_ramp
from scuc_pyomo.formats.egret.storage import add_store
from scuc_pyomo.formats.egret.units import FIELDS, add_generator
from scuc_pyomo.formats.nodes import Node, is_used, set_horizon
from scuc_pyomo.text import quoted

_NAMES = FIELDS | BRANCH_FIELDS | {"demand": "p_load", "reserve": "reserve_requirement"}
_Row = dict[str, Any]


def read_egret(root: Node) -> Draft:
    system, elements = root.child("system"), root.child("elements")
    refuse_misspelt(system, elements)
    periods = set_horizon(system, "time_keys", len(system.items("time_keys")))
    draft = Draft(root.problems, periods, _NAMES)
    hours, mismatch = _read_system(draft, system)
    draft.clock = clock_of(system.fields.get("time_keys", ()), hours)
    buses = dict(elements.members("bus"))
    demand, shunts = _add_demand(draft, elements, buses)
    _add_reserve(draft, system, sum(shunts))
    generators = {
        name: (unit, add_generator(draft, name, unit, unit.bus("bus", buses), hours))
        for name, unit in in_service(elements, "generator", buses)
    }
    units = [row for _, row in generators.values()]
    outage_price = system.number("contingency_flow_violation_cost", mismatch / 2)
    add_links(draft, elements, buses)
    lines = add_branches(draft, elements, buses, outage_price, system.number("baseMVA", 100.0))
    if elements.child("branch", {}).fields:
        draft.keep_apart([bus_name(name) for name in demand])
    elif len(demand) > 1:
        root.problems.warn("there are no branches, so the buses are read as one")
    forced = add_constraints(draft, elements)
    add_services(draft, system, elements, generators, mismatch)
    draft.set("system", reserve_within_ramp=shares_ramp(system) or not draft.requirements)
    _add_responsive_loads(draft, system, elements, buses)
    for name, store in in_service(elements, "storage", buses, "storage"):
        add_store(draft, name, store, store.bus("bus", buses), hours)

    if not root.problems.count:
        draft.set("system, load_mismatch_cost", unserved_price=mismatch)
        if _may_spill(draft, demand, units, lines, forced):
            draft.set("system, load_mismatch_cost", surplus_price=mismatch)
    if any(shunts) or draft.names("storage") or any((unit["p_min"] < 0).any() for unit in units):
        root.problems.warn(
            "Egret can shed what generators and stores consume but not shunts, and this model the "
            "reverse, so costs can differ if load must be shed"
        )
    for _, supply in in_service(elements, "fuel_supply", buses):
        root.problems.unmodelled("fuel_supply", supply.where())
    elements.refuse_unread(idle=[kind for kind, found in elements.fields.items() if not found])
    root.refuse_unread()
    return draft


def _read_system(draft: Draft, system: Node) -> tuple[float, float]:
    key = "time_period_length_minutes"
    hours = system.number(key, 60.0) / 60
    if hours < 1 / 3600:
        system.fail(key, "a period must last a second or more")
        hours = 1.0
    draft.set(f"system, {key}", period_hours=hours)
    draft.set("system, baseMVA", base_mva=system.number("baseMVA", 100.0))
    mismatch = system.number("load_mismatch_cost", 1e6)
    shortfall = system.number("reserve_shortfall_cost", mismatch / 10)
    draft.set("system, reserve_shortfall_cost", reserve_shortfall_price=shortfall)
    return hours, mismatch


def _add_reserve(draft: Draft, system: Node, shunts: float) -> None:
    reserve = system.series("reserve_requirement", 0.0)
    if shunts > 0 and reserve.any():
        draft.problems.warn("as in Egret, the power that shunts draw counts as reserve")
        reserve -= reserve.clip(0, shunts)
    elif shunts < 0 and "reserve_requirement" in system.fields:
        draft.problems.warn("Egret adds what shunts inject to the reserve, and this model does not")
    draft.add("reserve", "system", reserve=reserve)


def _may_spill(
    draft: Draft, demand: dict[str, Floats], units: list[_Row], lines: list[_Row], forced: bool
) -> bool:
    """Choose between spilling at any bus and at none; Egret spills up to a bus's capacity.

    That cap can bind only in a loop or under a constraint, where a spill may relieve a limit.
    """
    limited = any(np.min([line["limit"], line["emergency_limit"]]) < inf for line in lines)
    looped = limited and len(lines) >= len(demand)
    if not (looped or (lines and draft.names("constraints"))):
        return True
    forced = (
        forced
        or any(map(_may_overproduce, units))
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


def _add_demand(
    draft: Draft, elements: Node, buses: dict[str, Node]
) -> tuple[dict[str, Floats], list[float]]:
    """Return the demand of each bus in service, and what each shunt adds to it."""
    periods, shunts = draft.periods, []
    check_series_size(draft.problems.source, "buses", len(buses), periods)
    demand = {name: np.zeros(periods) for name, bus in buses.items() if is_live(bus)}

    def place(element: Node, power: Floats | float) -> None:
        for at, share in _shares(element, buses).items():
            if at in demand:
                demand[at] += share * power
            elif np.any(share * power):
                element.fail("bus", f"bus {quoted(at)} is out of service, but this load is not")

    for _, load in in_service(elements, "load", {}):
        if load.get("p_price") is None:
            place(load, load.series("p_load"))
    for name, shunt in in_service(elements, "shunt", buses):
        if kind_of(shunt, "shunt_type", "fixed", "variable") == "fixed":
            shunts.append(shunt.number("gs", 0.0))
            place(shunt, shunts[-1])
        elif is_used(shunt.get("gs")):
            draft.problems.warn("as in Egret, a shunt that is not fixed draws nothing", [name])
    for name, power in demand.items():
        draft.add("demand", buses[name].place, bus=name, demand=power)
    return demand, shunts


def _add_responsive_loads(
    draft: Draft, system: Node, elements: Node, buses: dict[str, Node]
) -> None:
    """Add each as a unit that consumes, so that what it pays is a negative cost."""
    for name, load in in_service(elements, "load", {}):
        if load.get("p_price") is None:
            continue
        if draft.problems.drops("price_responsive_loads", load.where()):
            continue
        name, bus = free_name(draft, name, draft.names("units"), "load"), load.bus("bus", buses)
        most, price = (load.series(key) for key in ("p_load", "p_price"))
        if most.min() < 0:
            load.fail("p_load", f"{most.min():g} is negative, and the load has a p_price")
        if load.ok and not is_live(buses[load.text("bus")]):
            load.fail("bus", f"bus {quoted(bus)} is out of service, but this load is not")
        if load.ok:
            row: _Row = {"p_min": 0.0 - most, "p_max": 0.0, "cost_linear": price}
            draft.add_unit(load.place, name, bus=bus, committable=0, reserve_max=0, **row)
        draft.problems.warn(
            "Egret counts what a price-responsive load takes toward reserve_requirement; this "
            "model does not, so it can cost more, for",
            [name] if is_used(system.get("reserve_requirement")) else [],
        )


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
