"""Random stores. The path of each one's energy comes first, and its flows follow from that."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_validation.random_devices.plant import Plant, Row, some_periods


def add_stores(rng: np.random.Generator, plant: Plant, profiles: bool) -> None:
    for k in range(rng.choice([1, 1, 2])):
        bus = int(rng.integers(len(plant.bus_names)))
        row = {"store": f"S{k + 1}", "bus": plant.bus_names[bus], **_traits(rng)}
        energy = _energy_path(rng, row, plant)
        charge, discharge, inflow = flows_along(rng, row, energy, plant.settings["period_hours"])
        most = {"charge_max": charge, "discharge_max": discharge, "energy_max": energy[1:]}
        for column, values in most.items():
            row.setdefault(column, np.ceil(values.max()) + rng.choice([0, 5, 15, 30]))
        row["energy_min"] = max(0, energy[1:].min() - rng.choice([0, 5, 100]))
        if rng.random() < 0.5:
            # Now and then the store is asked for all that it holds, which it may not reach.
            row["final_energy"] = row["energy_max"] if rng.random() < 0.08 else energy[-1]
        plant.add("storage", **row, inflow=inflow.max())
        for t in some_periods(rng, plant.periods) if profiles else ():
            own = {name: np.ceil(each[t]) + rng.choice([0, 5]) for name, each in most.items()}
            own["energy_max"] = max(own["energy_max"], row.get("final_energy", 0))
            own |= {"energy_min": max(0, energy[t + 1] - rng.choice([0, 10])), "inflow": inflow[t]}
            kept = {name: value if rng.random() < 0.6 else np.nan for name, value in own.items()}
            plant.add("storage_profiles", store=row["store"], period=t + 1, **kept)
        plant.stores[row["store"]] = np.array([charge, discharge, energy[1:]])
        plant.feed(bus, discharge - charge)


def _traits(rng: np.random.Generator) -> Row:
    row: Row = {"cyclic": int(rng.random() < 0.3)}
    for column in ("charge_efficiency", "discharge_efficiency"):
        row[column] = rng.choice([1, 0.9, 0.8])
    row["standing_loss"] = rng.choice([0, 0.02, 0.2, 1], p=[0.55, 0.25, 0.17, 0.03])
    row["charge_cost"], row["discharge_cost"] = rng.integers([-1, 0], [4, 8]) * (rng.random() < 0.6)
    if rng.random() < 0.2:
        row["charge_max"] = 0
    return row


def _energy_path(rng: np.random.Generator, row: Row, plant: Plant) -> Floats:
    """Return the energy before period 1 and after each period. Most stores run down."""
    steps = rng.integers(-30, rng.choice([5, 30]), plant.periods) * plant.settings["period_hours"]
    energy = np.append(0.0, steps.cumsum())
    energy += rng.choice([0, 0, 10]) - energy.min()
    if row["cyclic"]:
        energy[0] = energy[-1]
    else:
        row["initial_energy"] = energy[0]
    return energy


def flows_along(
    rng: np.random.Generator, row: Row, energy: Floats, hours: float
) -> tuple[Floats, Floats, Floats]:
    """Return the charge, discharge and inflow that give the path."""
    gain = (energy[1:] - (1 - row["standing_loss"]) ** hours * energy[:-1]) / hours
    inflow = np.full(len(gain), float(rng.integers(1, 10) * (rng.random() < 0.3)))
    if "charge_max" in row:
        inflow = np.maximum(inflow, np.ceil(gain))
    drawn = inflow - gain
    charge = np.maximum(-drawn, 0) / row["charge_efficiency"]
    return charge, np.maximum(drawn, 0) * row["discharge_efficiency"], inflow
