"""The JSON of Egret's `ModelData`, read as its default unit commitment model reads it."""

from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.clock import clock_of
from scuc_pyomo.case.tables.cells import bus_name
from scuc_pyomo.errors import check_series_size
from scuc_pyomo.formats.draft import Draft, Term, add_sum, free_name
from scuc_pyomo.formats.egret.elements import in_service, is_live, kind_of, refuse_misspelt
from scuc_pyomo.formats.egret.grid import BRANCH_FIELDS, add_branches, add_constraints, add_links
from scuc_pyomo.formats.egret.services import Services
from scuc_pyomo.formats.egret.storage import add_store
from scuc_pyomo.formats.egret.units import (
    FIELDS,
    Generator,
    add_fuel_supplies,
    add_generator,
    add_trajectory,
    read_generator,
)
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
    loads, shunts = _add_demand(draft, elements, buses)
    generators = [
        read_generator(draft, name, unit, unit.bus("bus", buses), hours)
        for name, unit in in_service(elements, "generator", buses)
    ]
    services = Services(system, elements, generators, mismatch)
    services.release()
    for generator in generators:
        add_generator(draft, generator)
    responsive = _add_responsive_loads(draft, elements, buses)
    trajectories = {g.name: own for g in generators if (own := add_trajectory(draft, g, hours))}
    holders = [*(each.name for each in generators if each.is_thermal), *responsive]
    holds_plain = _add_reserve(
        draft, system, mismatch, sum(shunts.values()), holders, list(trajectories.values())
    )
    add_links(draft, elements, buses)
    lines = add_branches(draft, system, elements, buses, mismatch)
    if elements.child("branch", {}).fields:
        draft.keep_apart([bus_name(name) for name in loads])
    elif len(loads) > 1:
        root.problems.warn("there are no branches, so the buses are read as one")
    add_constraints(draft, elements, trajectories)
    # Spilling elsewhere than at the source can pay only by relieving a limit in a loop, or a sum.
    is_looped = len(lines) >= len(loads) and any(
        np.min([line["limit"], line["emergency_limit"]]) < inf for line in lines
    )
    caps_spill = is_looped or bool(lines and draft.names("constraints")) or bool(trajectories)
    add_fuel_supplies(draft, elements, generators, hours)
    services.add(draft, hours, holds_plain)
    draft.set("system", reserve_within_ramp=services.reserve_within_ramp)
    stores = dict(in_service(elements, "storage", buses, "storage"))
    for name, store in stores.items():
        add_store(draft, name, store, store.bus("bus", buses), hours)

    if not root.problems.count:
        draft.set("system, load_mismatch_cost", unserved_price=mismatch, surplus_price=mismatch)
        _add_bus_limits(draft, loads, shunts, generators, stores.values(), caps_spill)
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


def _add_reserve(
    draft: Draft,
    system: Node,
    mismatch: float,
    shunts: float,
    holders: list[str],
    trajectories: list[str],
) -> bool:
    """Tell whether any is required. What shunts draw counts toward it, and trajectories against."""
    required = system.series("reserve_requirement", 0.0)
    if "reserve_requirement" not in system.fields or (shunts >= 0 and not trajectories):
        if shunts > 0 and required.any():
            draft.problems.warn("as in Egret, the power that shunts draw counts as reserve")
            required -= required.clip(0, shunts)
        draft.add("reserve", "system", reserve=required)
        return bool(required.any())
    terms = [
        *(Term("reserve", unit) for unit in holders),
        *(Term("power", unit, -1.0) for unit in trajectories),
    ]
    price = system.number("reserve_shortfall_cost", mismatch / 10)
    add_sum(draft, "system", "reserve_requirement", terms, min=required - shunts, price=price)
    add_sum(draft, "system", "reserve_requirement, at the least", terms, min=0.0 - shunts)
    return True


def _add_bus_limits(
    draft: Draft,
    loads: dict[str, Floats],
    shunts: dict[str, float],
    generators: list[Generator],
    stores: Iterable[Node],
    caps_spill: bool,
) -> None:
    """A bus can shed all that it could take, and spill all that it could give, but for shunts."""
    takes = {bus: load.clip(0) for bus, load in loads.items()}
    gives = {bus: (-load).clip(0) for bus, load in loads.items()}
    for _, _, row, _ in generators:
        takes[row["bus"]] += (-row["p_min"]).clip(0)
        gives[row["bus"]] += row["p_max"].clip(0)
    for store in stores:
        takes[store.text("bus")] += store.number("max_charge_rate", 0.0)
        gives[store.text("bus")] += store.number("max_discharge_rate", 0.0)
    caps_spill |= any(power < 0 for power in shunts.values())
    for bus, load in loads.items():
        limits = {"surplus_max": gives[bus]} if caps_spill else {}
        if (takes[bus] != (load + shunts.get(bus, 0.0)).clip(0)).any():
            limits["unserved_max"] = takes[bus]
        if limits:
            draft.add_by_period("bus_limits", f"elements, bus {quoted(bus)}", limits, bus=bus)


def _add_demand(
    draft: Draft, elements: Node, buses: dict[str, Node]
) -> tuple[dict[str, Floats], dict[str, float]]:
    """Return the load of each bus in service, and what its shunts draw beside that."""
    periods, shunts = draft.periods, dict[str, float]()
    check_series_size(draft.problems.source, "buses", len(buses), periods)
    demand = {name: np.zeros(periods) for name, bus in buses.items() if is_live(bus)}

    for _, load in in_service(elements, "load", {}):
        if load.get("p_price") is not None:
            continue
        power = load.series("p_load")
        for at, share in _shares(load, buses).items():
            if at in demand:
                demand[at] += share * power
            elif np.any(share * power):
                load.fail("bus", f"bus {quoted(at)} is out of service, but this load is not")
    for name, shunt in in_service(elements, "shunt", buses):
        if kind_of(shunt, "shunt_type", "fixed", "variable") == "fixed":
            at = shunt.bus("bus", buses)
            shunts[at] = shunts.get(at, 0.0) + shunt.number("gs", 0.0)
        elif is_used(shunt.get("gs")):
            draft.problems.warn("as in Egret, a shunt that is not fixed draws nothing", [name])
    for name, power in demand.items():
        draft.add("demand", buses[name].place, bus=name, demand=power + shunts.get(name, 0.0))
    return demand, shunts


def _add_responsive_loads(draft: Draft, elements: Node, buses: dict[str, Node]) -> list[str]:
    """Add each as a unit that consumes, and return their names. What it takes counts as reserve."""
    names = []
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
            draft.add_unit(load.place, name, bus=bus, committable=0, **row)
            names.append(name)
    return names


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
