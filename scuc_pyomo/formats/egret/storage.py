"""The storage of an Egret file. Its states of charge are shares of the energy capacity."""

from math import inf
from typing import Any

import numpy as np

from scuc_pyomo.formats.draft import Draft, Term, add_ramps, add_with_profile, free_name
from scuc_pyomo.formats.egret.elements import periods_out
from scuc_pyomo.formats.nodes import Node

_FIELDS = {
    "charge_max": "max_charge_rate",
    "discharge_max": "max_discharge_rate",
    "charge_min": "min_charge_rate",
    "discharge_min": "min_discharge_rate",
    "energy_max": "energy_capacity",
    "energy_min": "minimum_state_of_charge",
    "initial_energy": "initial_state_of_charge",
    "final_energy": "end_state_of_charge",
    "standing_loss": "retention_rate_60min",
}


def add_store(draft: Draft, name: str, store: Node, bus: str, hours: float) -> None:
    draft.name_fields("storage", **_FIELDS)
    periods, capacity = draft.periods, store.number("energy_capacity")
    name = free_name(draft, name, draft.names("units"), "store")
    live = ~periods_out(store, periods, read_by_egret=False)
    initial = _share(store, "initial_state_of_charge", 0.5)
    retention = _share(store, "retention_rate_60min", 1.0)
    row: dict[str, Any] = {
        "energy_max": capacity,
        "energy_min": capacity * _share(store, "minimum_state_of_charge", 0.0),
        "final_energy": capacity * _share(store, "end_state_of_charge", initial),
        # In Egret a store loses nothing in period 1.
        "initial_energy": capacity * initial / (retention**hours or 1.0),
        "standing_loss": 1 - retention,
        "charge_efficiency": store.number("charge_efficiency", 1.0),
        "discharge_efficiency": _discharge_efficiency(store, name),
    }
    for way in "charge", "discharge":
        row[f"{way}_max"] = np.where(live, store.number(f"max_{way}_rate", 0.0), 0.0)
        row[f"{way}_min"] = store.number(f"min_{way}_rate", 0.0)
        row[f"{way}_cost"] = store.number(f"{way}_cost", 0.0)
    if initial and not retention:
        store.fail("retention_rate_60min", "it must be above 0 in a store that begins with energy")
    if store.ok:
        add_with_profile(draft, "storage", store.place, store=name, bus=bus, **row)
        _add_ramps(draft, store, name, row, hours)


def _share(store: Node, key: str, default: float) -> float:
    if 0 <= (share := store.number(key, default)) <= 1:
        return share
    store.fail(key, f"{share:g} is not a share from 0 to 1")
    return default


def _discharge_efficiency(store: Node, name: str) -> float:
    egrets = store.number("discharge_efficienty", 1.0)
    if (meant := store.number("discharge_efficiency", egrets)) != egrets:
        store.problems.warn(
            "Egret 0.6 reads only the misspelt discharge_efficienty; this model applies "
            "discharge_efficiency to",
            [name],
        )
    return meant


def _add_ramps(draft: Draft, store: Node, name: str, row: dict[str, Any], hours: float) -> None:
    for way, side in ("charge", "input"), ("discharge", "output"):
        ramps = [
            store.number(f"ramp_{sense}_{side}_60min", inf) * hours for sense in ("up", "down")
        ]
        # Egret leaves out a ramp that spans the rates, though a jump from 0 may be larger.
        span = row[f"{way}_max"].max() - row[f"{way}_min"]
        ramps = [ramp if ramp < span else inf for ramp in ramps]
        initial = store.number(f"initial_{way}_rate", 0.0)
        add_ramps(draft, store.place, f"{name} {way} ramp", [Term(way, name)], ramps, initial)
