"""The branches, links, stores and global constraints of a PyPSA network."""

from collections.abc import Collection, Mapping, Sequence
from math import inf, isfinite, radians
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scuc_pyomo.arrays import Ints
from scuc_pyomo.formats.draft import Draft, add_sum, add_with_profile, free_name
from scuc_pyomo.formats.pypsa.elements import Component, Element, Row, Weights
from scuc_pyomo.text import quoted

_ENDS = {"from_bus": "bus0", "to_bus": "bus1"}
BRANCH_FIELDS = _ENDS | {
    "line": "name",
    "reactance": "x (r if not AC)",
    "limit": "s_nom x s_max_pu",
}
_LINK_FIELDS = _ENDS | {"p_min": "p_nom x p_min_pu", "p_max": "p_nom x p_max_pu"}
_BASE_MVA = 100.0
"""The tables' default. PyPSA's values per unit are on a base of 1 MVA."""


def add_branches(draft: Draft, branches: Sequence[Element], buses: dict[str, Element]) -> list[Row]:
    at = {name: k for k, name in enumerate(buses)}
    pairs = [[at[each.text(key)] for key in _ENDS.values()] for each in branches]
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    island = _islands(ends, len(at))
    # PyPSA gives each sub-network the carrier of its first bus.
    first = np.unique(island, return_index=True)[1]
    carriers = np.array([bus.text("carrier") for bus in buses.values()])[first]
    rows = []
    for k, branch in enumerate(branches):
        key = "x_pu_eff" if carriers[island[ends[k, 0]]] == "AC" else "r_pu_eff"
        reactance = _BASE_MVA * branch.number(key, np.nan)
        if not (isfinite(reactance) and reactance):
            # Outside a loop, an impedance changes no flow.
            if reactance or _islands(np.delete(ends, k, 0), len(at)).max() == island.max():
                cause = "its impedance per unit must be finite, and not 0 in a loop"
                branch.fail("", f"{cause}; check x, r, v_nom and s_nom")
            reactance = 1.0
        rows.append(_add_branch(draft, branch, reactance))
    return rows


def _islands(ends: Ints, buses: int) -> Ints:
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(buses, buses))
    return connected_components(graph, directed=False)[1]


def _add_branch(draft: Draft, branch: Element, reactance: float) -> Row:
    is_line = branch.component.kind == "lines"
    name = free_name(draft, branch.name, draft.names("lines"), "line" if is_line else "transformer")
    shift, limit = 0.0 if is_line else _phase_shift(branch), branch.limit("s_nom", "s_max_pu")
    if not is_line or branch.text("carrier") == "AC":
        limit = np.minimum(limit, _angle_limit(draft, branch, name, shift))
    row = {column: branch.text(key) for column, key in _ENDS.items()}
    numbers = {"reactance": reactance, "limit": limit, "phase_shift": shift}
    add_with_profile(draft, "lines", branch.place, line=name, **row, **numbers)
    return row | numbers


def _phase_shift(transformer: Element) -> float:
    if transformer.number("phase_shift_min") < transformer.number("phase_shift_max"):
        transformer.refuse("phase_shift_control", "phase_shift_max")
    return transformer.constant("phase_shift")


def _angle_limit(draft: Draft, branch: Element, name: str, shift: float) -> float:
    """Turn `v_ang_max` into a limit or, where a phase shift makes it lopsided, a constraint."""
    angle, reactance = branch.number("v_ang_max"), branch.number("x_pu_eff", np.nan)
    if not (isfinite(angle) and reactance):
        return inf
    most, middle = radians(angle) / reactance, -radians(shift) / reactance
    if not shift:
        return most
    terms = [("flow", name, 1.0)]
    add_sum(draft, branch.place, f"{name} v_ang_max", terms, min=middle - most, max=middle + most)
    return inf


def read_link(link: Element, buses: Collection[str]) -> Row:
    least, most = link.pinned("p_set", *link.bounds("p_nom", "p_min_pu", "p_max_pu"))
    efficiency = link.constant("efficiency")
    if not 0 < efficiency <= 1 or (efficiency < 1 and least.min() < 0):
        why = "modelled only above 0 and up to 1, and below 1 only if the flow cannot be negative"
        link.refuse("link_efficiency", "efficiency", why)
        efficiency = 1.0
    row = {column: link.bus(key, buses) for column, key in _ENDS.items()}
    cost = link.series("marginal_cost")
    return row | {"p_min": least, "p_max": most, "efficiency": efficiency, "cost": cost}


def add_link(draft: Draft, link: Element, row: Row) -> None:
    draft.name_fields("links", link="name", cost="marginal_cost", **_LINK_FIELDS)
    add_with_profile(draft, "links", link.place, link=link.name, **row)


CYCLIC = {"storage_units": "cyclic_state_of_charge", "stores": "e_cyclic"}
_INITIAL = {"storage_units": "state_of_charge_initial", "stores": "e_initial"}
_FIELDS = {
    "store": "name",
    "charge_max": "-p_nom x p_min_pu",
    "discharge_max": "p_nom x p_max_pu",
    "energy_max": "max_hours or e_max_pu",
    "energy_min": "e_min_pu",
    "initial_energy": "state_of_charge_initial or e_initial",
    "charge_efficiency": "efficiency_store",
    "discharge_efficiency": "efficiency_dispatch",
    "charge_cost": "marginal_cost",
    "discharge_cost": "marginal_cost",
}


def read_store(store: Element, hours: float, **labels: Any) -> Row:
    # PyPSA's stores may charge and discharge at once.
    row = labels | _carry_over(store, hours) | {"simultaneous": 1}
    row["discharge_cost"] = store.series("marginal_cost")
    is_unit = store.component.kind == "storage_units"
    return row | (_storage_unit(store) if is_unit else _store(store, row, hours))


def add_store(draft: Draft, store: Element, row: Row) -> None:
    draft.name_fields("storage", **_FIELDS)
    name = store.name
    if name in draft.names("units") or name in draft.names("storage"):
        name = free_name(draft, name, {*draft.names("units"), *draft.names("storage")}, "store")
    add_with_profile(draft, "storage", store.place, store=name, **row)


def _carry_over(store: Element, hours: float) -> Row:
    kind, loss = store.component.kind, store.constant("standing_loss")
    cyclic = bool(store.get(CYCLIC[kind]))
    initial = 0.0 if cyclic else store.number(_INITIAL[kind])
    if initial and loss == 1:
        store.fail("standing_loss", "it must be below 1 in a store that begins with energy")
    elif initial and 0 < loss < 1:
        # In PyPSA the initial energy has no standing loss.
        initial /= np.power(1 - loss, hours)
    return {"standing_loss": loss, "cyclic": cyclic, "initial_energy": initial}


def _storage_unit(store: Element) -> Row:
    least, most = store.bounds("p_nom", "p_min_pu", "p_max_pu")
    row: Row = {"charge_max": 0.0 - least, "discharge_max": most, "charge_cost": 0.0}
    full = store.limit("p_nom", "max_hours")
    row["energy_min"], row["energy_max"] = store.pinned(
        "state_of_charge_set", np.zeros_like(full), full
    )
    for way in "charge", "discharge":
        efficiency = store.constant(_FIELDS[f"{way}_efficiency"])
        # A reservoir often has an efficiency of 0 for the pump that it lacks.
        row[f"{way}_efficiency"] = efficiency if efficiency or row[f"{way}_max"].any() else 1.0
    inflow = store.series("inflow")
    if (inflow < 0).any():
        store.refuse("negative_inflow", "inflow")
    return row | {
        "inflow": inflow.clip(0),
        "spill_cost": store.series("spill_cost") * (inflow > 0).any(),
    }


def _store(store: Element, row: Row, hours: float) -> Row:
    least, most = store.pinned("e_set", *store.bounds("e_nom", "e_min_pu", "e_max_pu"))
    if (least < 0).any():
        store.refuse("negative_energy", "e_min_pu")
    # A Store has no limit on power. At this one it fills or empties within a period.
    rate = np.full(len(most), max(most.max(), row["initial_energy"], 0) / hours)
    return {
        "energy_min": least.clip(0),
        "energy_max": most,
        "charge_max": rate,
        "discharge_max": rate,
        "charge_cost": 0.0 - row["discharge_cost"],
        "charge_efficiency": 1.0,
        "discharge_efficiency": 1.0,
        "inflow": 0.0,
    }


_SIDES = {"<=": ("max",), ">=": ("min",), "==": ("min", "max"), "=": ("min", "max")}
_ON_EXPANSION = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


def add_global_constraints(draft: Draft, parts: Mapping[str, Component], weights: Weights) -> None:
    for limit in parts["global_constraints"]:
        kind = limit.text("type")
        if kind in _ON_EXPANSION:
            draft.problems.warn("capacities are fixed, so these limits are left out", [limit.name])
        elif kind not in ("primary_energy", "operational_limit"):
            limit.refuse("other_constraints", "type", f"not modelled: the type is {quoted(kind)}")
        elif limit.text("investment_period"):
            limit.fail("investment_period", "the network has no investment periods")
        elif limit.text("sense") not in _SIDES:
            limit.fail("sense", f"{quoted(limit.text('sense'))} is not <=, >= or ==")
        else:
            _add_limit(draft, limit, parts, weights)


def _add_limit(
    draft: Draft, limit: Element, parts: Mapping[str, Component], weights: Weights
) -> None:
    on_fuel = limit.text("type") == "primary_energy"
    rates = _rates(limit, parts["carriers"]) if on_fuel else {limit.text("carrier_attribute"): 1.0}
    _refuse_misspelt_carriers(parts, [carrier for carrier, rate in rates.items() if rate])
    terms = [
        ("power", unit.name, rate * weights.energy / _output_per_input(unit, on_fuel))
        for unit in parts["generators"]
        if (rate := rates.get(unit.text("carrier")))
    ]
    for kind, cyclic in CYCLIC.items():
        for store in parts[kind]:
            if rates.get(store.text("carrier")) and not store.get(cyclic):
                why = "not modelled: a global constraint counts the energy that this store loses"
                store.refuse("storage_in_constraints", "carrier", why)
    if not terms:
        draft.problems.warn("no generator counts, so these limits are left out", [limit.name])
        return
    sides = dict.fromkeys(_SIDES[limit.text("sense")], limit.number("constant"))
    add_sum(draft, limit.place, limit.name, terms, span="horizon", **sides)


def _refuse_misspelt_carriers(parts: Mapping[str, Component], counted: list[str]) -> None:
    """PyPSA needs no carrier to be declared, so a misspelt one would escape its limit."""
    declared = set(parts["carriers"].static.index)
    for kind in "generators", *CYCLIC:
        for element in parts[kind]:
            if (carrier := element.text("carrier")) and not {carrier, *counted} <= declared:
                element.problems.refuse_slip(carrier, counted, element.where("carrier"))


def _rates(limit: Element, carriers: Component) -> dict[str, float]:
    if (key := limit.text("carrier_attribute")) not in carriers.static:
        limit.fail("carrier_attribute", f"the carriers have no column {quoted(key)}")
        return {}
    return {each.name: each.number(key) for each in carriers if each.text(key)}


def _output_per_input(unit: Element, on_fuel: bool) -> float:
    if not (efficiency := unit.constant("efficiency") if on_fuel else 1.0):
        unit.fail("efficiency", "it must not be 0, as a global constraint divides by it")
    return efficiency * unit.number("sign") or 1.0
