"""Fit the line limits again, to the grids that outages and contingencies leave."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_validation.random_devices.contingencies import change_of_injections
from scuc_validation.random_devices.plant import Plant, some_periods
from scuc_validation.reference.contingencies import aftermaths
from scuc_validation.reference.grid import grid_of


def fit_lines(
    rng: np.random.Generator, plant: Plant, case: Case, upward: Floats, profiles: bool
) -> None:
    """Raise the limits that have become too low, and with `profiles` give some a tight one."""
    lines = plant.tables["lines"]
    needed = np.ceil(_largest_flows(plant, case, upward) + 0.5)
    for column, flows in zip(("limit", "emergency_limit"), needed, strict=True):
        least = flows.max(axis=1)
        lines[column] = np.where(lines[column] < least, np.ceil(1.1 * least), lines[column])
    if case.contingencies.names:
        tight = rng.random(len(lines)) < 0.4
        fitted = np.maximum(needed.max(axis=(0, 2)), lines["limit"].fillna(0))
        lines["emergency_limit"] = np.where(tight, fitted, lines["emergency_limit"])
    for line in rng.permutation(len(lines))[: rng.integers(1, 4) * profiles]:
        for t in some_periods(rng, plant.periods):
            limit, emergency = needed[:, line, t] + rng.integers(8)
            if (form := rng.random()) < 0.3:
                limit, emergency = max(limit, emergency), np.nan
            elif form < 0.45:
                limit = np.nan
            limits = {"limit": limit, "emergency_limit": emergency}
            plant.add("line_profiles", line=case.line_names[line], period=t + 1, **limits)


def _largest_flows(plant: Plant, case: Case, upward: Floats) -> Floats:
    """Return (2, line, period) flows: in the intact grid, and the worst of all."""
    largest = np.zeros((2, len(case.line_names), plant.periods))
    for t, injections in enumerate(plant.injections().T):
        grid = grid_of(case, t)
        flow = grid.flows(injections[:, None])
        flows = [flow, flow + grid.shares * flow[grid.outages, 0]]
        for after in aftermaths(case, t):
            change = change_of_injections(case, after, plant.power[:, t], upward[:, t])
            change += after.rerouting @ np.array([sent[t] for sent in plant.sent.values()])
            flows.append(after.grid.flows((injections + change)[:, None]))
        largest[:, :, t] = np.abs(flow[:, 0]), np.abs(np.hstack(flows)).max(axis=1)
    return largest
