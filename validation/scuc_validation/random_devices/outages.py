"""Random planned outages of units and lines."""

import numpy as np

from scuc_pyomo.case import Case
from scuc_validation.random_devices.plant import Plant, stretch
from scuc_validation.reference.grid import grid_of


def add_outages(rng: np.random.Generator, plant: Plant) -> None:
    lines = list(plant.tables["lines"]["line"]) if "lines" in plant.tables else []
    count = min(len(lines), rng.choice([0, 1, 2, 3], p=[0.2, 0.4, 0.3, 0.1]))
    for line in rng.permutation(lines)[:count]:
        out = stretch(rng, plant.periods)
        plant.add("planned_outages", line=str(line), first=out.start + 1, last=out.stop)
    if not count or rng.random() < 0.5:
        _take_a_unit_out(rng, plant)


def balance_islands(plant: Plant, case: Case) -> None:
    """Move demand, so that each island that an outage makes uses what is planted in it."""
    for t, injections in enumerate(plant.injections().T):
        grid = grid_of(case, t)
        if grid.absent.any():
            for island, surplus in enumerate(grid.by_island(injections)):
                buses = np.flatnonzero(grid.island == island)
                plant.demand[buses[plant.demand[buses, t].argmax()], t] += surplus


def _take_a_unit_out(rng: np.random.Generator, plant: Plant) -> None:
    units = plant.tables["units"]
    weights = np.where(units["committable"], 1.0, 3.0)
    unit, out = rng.choice(len(units), p=weights / weights.sum()), stretch(rng, plant.periods)
    plant.add("planned_outages", unit=units["unit"][unit], first=out.start + 1, last=out.stop)
    power = plant.power[unit].copy()
    power[out] = 0
    if not units["committable"][unit]:
        plant.lower_output(unit, power)
        return
    if plant.on[unit, out].any():
        # The outage cuts into a run, which the unit's own rules must now allow.
        plant.set_unit(unit, min_up=1, min_down=1, startup_limit=np.nan, shutdown_limit=np.nan)
        plant.demand[plant.unit_bus[unit]] += power - plant.power[unit]
        plant.on[unit, out], plant.power[unit] = False, power
    status = plant.profile("status")
    status[unit, out] = np.nan
    plant.set_profile("status", status)
    if plant.on[unit].sum() == plant.periods - (out.stop - out.start) and rng.random() < 0.6:
        plant.set_unit(unit, must_run=1, min_down=1)
