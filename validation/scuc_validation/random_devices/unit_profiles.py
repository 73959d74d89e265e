"""Random limits of units that differ from period to period."""

import numpy as np

from scuc_validation.random_devices.plant import Plant


def vary_limits(rng: np.random.Generator, plant: Plant) -> None:
    """Give about half of the periods a limit of their own, just wide enough for what is planted."""
    units = plant.case().units
    was_on = np.column_stack([units.initial_status > 0, plant.on[:, :-1]])
    stays_on = np.column_stack([plant.on[:, 1:], plant.on[:, -1]])
    before = np.column_stack([units.initial_power, plant.power[:, :-1]])
    rise = np.nan_to_num(plant.power - before) * (was_on & plant.on)
    # A limit that the planted schedule does not meet may be anything: other schedules will meet it.
    free = rng.uniform(0.8 * units.p_min, np.maximum(units.p_max, units.p_min)).round()
    needs = {
        "ramp_up": rise,
        "ramp_down": -rise,
        "startup_limit": np.where(plant.on & ~was_on, plant.power, free),
        "shutdown_limit": np.where(plant.on & ~stays_on, plant.power, free),
        "reserve_max": np.zeros(plant.on.shape),
    }
    for column, need in needs.items():
        own = (rng.random(need.shape) < 0.5) & (rng.random((len(need), 1)) < 0.7)
        margin = rng.choice([0, 1, 5, 20, 60], need.shape)
        plant.set_profile(column, np.where(own, np.ceil(need).clip(0) + margin, np.nan))
    for unit in np.flatnonzero((units.initial_status > 0) & (rng.random(len(rise)) < 0.7)).tolist():
        stops_at_once = not plant.on[unit, 0]
        output = np.nan_to_num(units.initial_power[unit]) + units.initial_reserve[unit]
        shift = rng.choice([0, 5] if stops_at_once else [-5, 0, 5])
        plant.set_unit(unit, initial_shutdown_limit=max(output + shift, 0))
