"""The global constraints of a PyPSA network, and the rows of every constraint made for one."""

from collections.abc import Mapping

from scuc_pyomo.case.tables.problems import quoted
from scuc_pyomo.formats.draft import Draft, add_sum
from scuc_pyomo.formats.pypsa.elements import Component, Element, Weights
from scuc_pyomo.formats.pypsa.storage import CYCLIC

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
