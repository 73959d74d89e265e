"""Random stores and links that would gain by running both ways at once, and their reasons to."""

import numpy as np

from scuc_validation.random_devices.plant import Plant, Row, some_periods
from scuc_validation.random_devices.storage import flows_along


def add_lossy_stores(rng: np.random.Generator, plant: Plant) -> None:
    """Each holds little for its power, and stays full or about half full."""
    for k in range(rng.choice([1, 1, 2])):
        bus, size = int(rng.integers(len(plant.bus_names))), int(rng.choice([4, 10, 20, 40]))
        row: Row = {"store": f"M{k + 1}", "bus": plant.bus_names[bus], "energy_max": size}
        row["charge_efficiency"] = rng.choice([0.9, 0.8, 0.6])
        row["discharge_efficiency"] = rng.choice([1, 0.9, 0.7])
        row["standing_loss"] = rng.choice([0, 0, 0, 0.02])
        row["charge_cost"], row["discharge_cost"] = rng.choice([0, 0, -3, -12]), rng.choice([0, 2])
        row["simultaneous"], row["cyclic"] = (rng.random(2) < 0.15).astype(int)
        energy = size * rng.choice([1, 0.5], plant.periods + 1, p=rng.permutation([0.85, 0.15]))
        if row["cyclic"]:
            energy[0] = energy[-1]
        else:
            row |= {"initial_energy": energy[0], "final_energy": rng.choice([0, energy[-1]])}
        charge, discharge, inflow = flows_along(rng, row, energy, plant.settings["period_hours"])
        for column, flow in ("charge_max", charge), ("discharge_max", discharge):
            row[column] = np.ceil(flow.max()) + rng.choice([5, 20, 60])
        plant.add("storage", **row, inflow=inflow.max())
        plant.stores[row["store"]] = np.array([charge, discharge, energy[1:]])
        plant.feed(bus, discharge - charge)


def add_turning_links(rng: np.random.Generator, plant: Plant) -> None:
    """A few can only run backward, and some are held to one direction in some periods."""
    for k in range(rng.choice([0, 1, 1, 2])):
        origin, target = rng.choice(len(plant.bus_names), 2, replace=False)
        name, efficiency = f"T{k + 1}", rng.choice([0.95, 0.9, 0.7])
        sent = rng.integers(-20, rng.choice([-5, 20], p=[0.15, 0.85]), plant.periods).astype(float)
        room = rng.choice([0, 10, 60], 2)
        limits = {"p_min": min(sent.min(), -5) - room[0], "p_max": sent.max() + room[1]}
        ends = {"from_bus": plant.bus_names[origin], "to_bus": plant.bus_names[target]}
        cost = rng.choice([0, 0, -1, 3])
        plant.add("links", link=name, **ends, **limits, efficiency=efficiency, cost=cost)
        for t in some_periods(rng, plant.periods) if rng.random() < 0.25 else ():
            plant.add(
                "link_profiles", link=name, period=t + 1, p_min=sent[t] - 8, p_max=sent[t] + 8
            )
        plant.sent[name] = sent
        plant.feed(origin, np.where(sent > 0, -sent, -efficiency * sent))
        plant.feed(target, np.where(sent > 0, efficiency * sent, sent))


def add_negative_costs(rng: np.random.Generator, plant: Plant) -> None:
    """Pay the units that are not committable to run, and some others."""
    units = plant.tables["units"]
    with_curve = plant.tables["cost_curves"]["unit"] if "cost_curves" in plant.tables else ()
    paid = (units["committable"] == 0) | (rng.random(len(units)) < 0.4)
    for unit in np.flatnonzero(paid & ~units["unit"].isin(with_curve)).tolist():
        plant.set_unit(unit, cost_linear=-int(rng.integers(5, 40)))


def raise_minimum_outputs(rng: np.random.Generator, plant: Plant) -> list[int]:
    """In the periods returned, no unit can give less, and one more unit gives a little too much."""
    least, periods = plant.profile("p_min"), some_periods(rng, plant.periods)
    little = np.minimum(least, rng.integers(1, 15, least.shape))
    least[:, periods] = np.where(plant.on, plant.power, little)[:, periods]
    plant.set_profile("p_min", least)
    return periods


def add_surplus(rng: np.random.Generator, plant: Plant, periods: list[int]) -> None:
    """Now and then lower the demand, so that the planted schedule may have to burn energy."""
    if rng.random() < 0.5:
        buses = plant.demand[:, periods].argmax(axis=0)
        plant.demand[buses, periods] -= rng.integers(0, 8, len(periods))
