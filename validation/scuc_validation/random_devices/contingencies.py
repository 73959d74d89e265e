"""Random contingencies of lines, links and units. Nothing keeps one from splitting the grid."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_validation.random_devices.plant import Plant
from scuc_validation.reference.contingencies import Aftermath, aftermaths

_LOSSES = ((1, 0), (1, 0), (1, 0), (1, 1), (2, 0), (0, 2), (0, 2), (0, 1), (0, 3))
"""How many units and lines are lost."""


def add_contingencies(rng: np.random.Generator, plant: Plant) -> None:
    units = plant.tables["units"]["unit"].to_numpy()
    lines = plant.tables["lines"]["line"].to_numpy() if "lines" in plant.tables else units[:0]
    for k in range(rng.integers(1, 4)):
        unit_count, line_count = _LOSSES[rng.integers(len(_LOSSES) if len(lines) else 5)]
        # Small units come first, as the others can more often make up for them.
        size = plant.power.max(axis=1) * rng.uniform(0.2, 1, len(units))
        for unit in units[np.argsort(np.where(size > 0, size, np.inf))[:unit_count]]:
            plant.add("contingencies", contingency=f"C{k + 1}", unit=unit)
        for line in rng.permutation(lines)[:line_count]:
            plant.add("contingencies", contingency=f"C{k + 1}", line=line)


def add_lost_links(rng: np.random.Generator, plant: Plant) -> None:
    """Lose most links: alone, or with whatever the first contingency loses."""
    for link in plant.sent:
        if (form := rng.random()) < 0.8:
            plant.add("contingencies", contingency=link if form < 0.5 else "C1", link=link)


def fit_lost_outputs(plant: Plant, case: Case, upward: Floats) -> None:
    """Lower each unit that can be lost to what the others in its island can make up."""
    power = plant.power.copy()
    for t in range(plant.periods):
        for after in aftermaths(case, t):
            grid = after.grid
            lost = grid.by_island(after.lost_output(power[:, t]))
            held = grid.by_island(_held(case, after, upward[:, t]))
            share = np.minimum(1, held / np.maximum(lost, 1e-9))[grid.island[case.units.bus]]
            power[after.units, t] = np.floor(power[:, t] * share)[after.units]
    least = plant.profile("p_min")
    plant.set_profile("p_min", np.where(power < plant.power, np.minimum(least, power), least))
    for unit in np.flatnonzero((power < plant.power).any(axis=1)).tolist():
        plant.lower_output(unit, power[unit])


def change_of_injections(case: Case, after: Aftermath, power: Floats, upward: Floats) -> Floats:
    """Make up for the lost units in proportion to what each bus holds."""
    grid, lost, held = after.grid, after.lost_output(power), _held(case, after, upward)
    share = grid.by_island(lost) / np.maximum(grid.by_island(held), 1e-9)
    return held * share[grid.island] - lost


def _held(case: Case, after: Aftermath, upward: Floats) -> Floats:
    """Sum by bus what the units that are left, and then the stores, hold upward."""
    left = np.where(np.isin(np.arange(len(upward)), after.units), 0.0, upward)
    buses = np.append(case.units.bus, case.storage.bus)
    return np.bincount(buses, left, len(case.bus_names)).astype(float)
