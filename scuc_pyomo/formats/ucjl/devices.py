"""The storage units and the further reserves of a UnitCommitment.jl file."""

from math import inf
from typing import Any

import numpy as np

from scuc_pyomo.formats.draft import add_with_profile, free_name
from scuc_pyomo.formats.draft_reserves import SourceOffer, SourceRequirement, add_products
from scuc_pyomo.formats.nodes import Node
from scuc_pyomo.formats.ucjl.units import FIELDS, Instance, is_spinning

_STORE_FIELDS = {
    "charge_max": "Maximum charge rate (MW)",
    "discharge_max": "Maximum discharge rate (MW)",
    "energy_max": "Maximum level (MWh)",
    "energy_min": "Minimum level (MWh)",
    "initial_energy": "Initial level (MWh)",
    "final_energy": "Last period minimum level (MWh)",
    "charge_efficiency": "Charge efficiency",
    "discharge_efficiency": "Discharge efficiency",
    "standing_loss": "Loss factor",
    "charge_cost": "Charge cost ($/MW)",
    "discharge_cost": "Discharge cost ($/MW)",
    "simultaneous": "Allow simultaneous charging and discharging",
}


def add_stores(instance: Instance, root: Node) -> None:
    key, draft = "Storage units", instance.draft
    if not root.get(key) or root.problems.drops("storage", root.where(key)):
        return
    draft.name_fields("storage", **_STORE_FIELDS)
    for name, store in root.members(key):
        name = free_name(draft, name, draft.names("units"), "store")
        row = _store(store, instance.hours)
        row["simultaneous"] = _simultaneous(store, row)
        _note_minimum_rates(store, name)
        bus = store.bus("Bus", instance.buses)
        store.refuse_unread()
        if store.ok:
            add_with_profile(draft, "storage", store.place, store=name, bus=bus, **row)


def _store(store: Node, hours: float) -> dict[str, Any]:
    keys = _STORE_FIELDS
    row: dict[str, Any] = {"energy_min": store.series(keys["energy_min"], 0.0)}
    for column in "charge_max", "discharge_max", "energy_max":
        row[column] = store.series(keys[column])
    for column in "initial_energy", "final_energy":
        row[column] = store.number(keys[column], 0.0)
    last = store.number("Last period maximum level (MWh)", inf)
    row["energy_max"][-1] = min(row["energy_max"][-1], last)
    for way in "charge", "discharge":
        row[f"{way}_efficiency"] = store.constant(keys[f"{way}_efficiency"], 1.0)
        row[f"{way}_cost"] = store.constant(keys[f"{way}_cost"]) / hours
    loss = store.constant(keys["standing_loss"], 0.0)
    per_hour = hours == 1 or not 0 <= loss <= 1  # The tables refuse a wrong one as it stands.
    return row | {"standing_loss": loss if per_hour else 1 - (1 - loss) ** (1 / hours)}


def _simultaneous(store: Node, row: dict[str, Any]) -> float:
    key = _STORE_FIELDS["simultaneous"]
    lossy = row["charge_efficiency"] * row["discharge_efficiency"] < 1
    if lossy or row["charge_cost"] + row["discharge_cost"] < 0:
        return store.constant(key, 1.0)
    # Doing both at once neither wastes nor earns, so a ban in all periods costs nothing.
    return float(store.series(key, 1.0).min())


def _note_minimum_rates(store: Node, name: str) -> None:
    keys = "Minimum charge rate (MW)", "Minimum discharge rate (MW)"
    if np.any([store.series(key, 0.0) for key in keys]):
        store.problems.warn(
            "UnitCommitment.jl keeps minimum rates; this model lacks that rule, so it can cost "
            "less, for",
            [name],
        )


def shortfall_price(node: Node, key: str, hours: float) -> float:
    price = node.constant(key, -1.0)
    return inf if price < 0 else price / hours


def add_further_reserves(instance: Instance, units: dict[str, Node]) -> None:
    """Add each as a product. Flexiramp is two, as its amount is required both ways."""
    draft, requirements = instance.draft, []
    thermal = {
        name: unit
        for name, unit in units.items()
        if name in draft.names("units") and unit.text("Type", "thermal").lower() == "thermal"
    }
    for name, reserve in instance.further.items():
        amount = reserve.series("Amount (MW)")
        price = shortfall_price(reserve, "Shortfall penalty ($/MW)", instance.hours)
        reserve.refuse_unread()
        ways = {name: "up"} if is_spinning(reserve) else {f"{name} {w}": w for w in ("up", "down")}
        eligible = {
            unit: node
            for unit, node in thermal.items()
            if name in node.items("Reserve eligibility", [])
        }
        for product, way in ways.items():
            service = f"{name} {way}"
            offers = [
                SourceOffer(node.place, unit, service, _limit(node, reserve, way))
                for unit, node in eligible.items()
            ]
            requirements.append(
                SourceRequirement(reserve.place, product, service, amount, offers, price, way)
            )
        draft.problems.warn(
            "UnitCommitment.jl enforces flexiramp only with its WanHob2016 ramping, against the "
            "next step's limits and not in the last step; this model holds it in every step, as "
            "reserve within that step's limits, for",
            [] if is_spinning(reserve) else [name],
        )
    add_products(draft, requirements, "UnitCommitment.jl")


def _limit(unit: Node, reserve: Node, way: str) -> float:
    return inf if is_spinning(reserve) else unit.constant(FIELDS[f"ramp_{way}"], inf)
