"""What one unit pays and burns in one period, read from the case's points one at a time."""

from itertools import pairwise
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case


def points_in(case: Case, name: str, unit: int, t: int) -> Any:
    by_period = getattr(case.units, f"{name}_by_period")[unit]
    return by_period[t] if by_period else getattr(case.units, name)[unit]


def segments(points: Any) -> list[tuple[float, float]]:
    """Return the (slope, intercept) of each piece of a curve."""
    slopes = [(d - b) / (c - a) for (a, b), (c, d) in pairwise(points)] or [0.0]
    return [(slope, y - slope * x) for slope, (x, y) in zip(slopes, points, strict=False)]


def heat_segments(case: Case, unit: int) -> list[tuple[float, float]]:
    units = case.units
    return segments(units.heat_curves[unit]) or [(units.heat_rate[unit], units.no_load_heat[unit])]


def fuel_of(case: Case, unit: int) -> tuple[Floats, float]:
    """Return the price by period of a unit's MMBtu, with that of its CO2, and the t of that."""
    fuels = case.fuels
    if case.units.fuel[unit] not in fuels.names:
        return np.zeros(case.periods), 0.0
    row = fuels.names.index(case.units.fuel[unit])
    co2 = fuels.co2[row] if np.isnan(case.units.co2[unit]) else case.units.co2[unit]
    return fuels.price[row] + co2 * case.settings.co2_price, co2


def stops_of(case: Case, on: Bools) -> Bools:
    return np.column_stack([case.units.initial_status > 0, on[:, :-1]]) & ~on


def by_start(case: Case, on: Bools, name: str) -> Floats:
    """Return each (unit, period)'s value of "startup_costs" or "startup_heats", if it starts."""
    values = np.zeros(on.shape)
    for unit, row in enumerate(on.tolist()):
        off_for = max(0, -case.units.initial_status[unit])
        for t, running in enumerate(row):
            if running and off_for:
                tiers = points_in(case, name, unit, t) or ((0, 0.0),)
                values[unit, t] = [tiers[0][1], *(v for since, v in tiers if since <= off_for)][-1]
                values[unit, t] += case.units.startup_heat[unit] * (name == "startup_heats")
            off_for = 0 if running else off_for + 1
    return values


def heat_rates(case: Case, on: Bools, power: Floats) -> Floats:
    """Return the MMBtu an hour of each (unit, period), with a start's spread over its period."""
    running = [
        np.max(
            [slope * power[unit] + intercept for slope, intercept in heat_segments(case, unit)], 0
        )
        for unit in range(len(on))
    ]
    return on * running + by_start(case, on, "startup_heats") / case.settings.period_hours
