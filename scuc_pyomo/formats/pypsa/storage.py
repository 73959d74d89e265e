"""The storage units and stores of a PyPSA network."""

from typing import Any

import numpy as np

from scuc_pyomo.formats.draft import Draft, add_with_profile, free_name
from scuc_pyomo.formats.pypsa.elements import Element, Row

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
    row["discharge_cost"] = store.constant("marginal_cost")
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
    if store.series("spill_cost")[inflow > 0].any():
        store.refuse("spill_cost", "spill_cost")
    return row | {"inflow": inflow.clip(0)}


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
