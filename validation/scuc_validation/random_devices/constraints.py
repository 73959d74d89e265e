"""Random constraints, with limits near the sums of the planted dispatch."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_validation.random_devices.plant import Plant, Row, some_periods
from scuc_validation.reference.grid import grid_of
from scuc_validation.reference.rules import schedule_limits

_COUNTS = ("on", "start")


def add_constraints(
    rng: np.random.Generator, plant: Plant, case: Case, profiles: bool, priced: bool
) -> None:
    planted, hours = _quantities(plant, case), case.settings.period_hours
    for k in range(rng.integers(1, 4)):
        name, profiled = f"N{k + 1}", profiles and (k == 0 or rng.random() < 0.3)
        horizon = not profiled and rng.random() < 0.4
        quantities = rng.permutation(list(planted))[: rng.choice([1, 1, 2, 3])].tolist()
        counts_only = all(quantity in _COUNTS for quantity in quantities)
        total = np.zeros(plant.periods)
        for quantity in quantities:
            scale = 10 if quantity in _COUNTS and not counts_only else 1
            for element in rng.permutation(list(planted[quantity]))[: rng.integers(1, 4)].tolist():
                weight = scale * rng.choice([1, 1, 1, 2, 0.5, -1])
                term = {"quantity": quantity, "element": element, "weight": weight}
                plant.add("constraint_terms", constraint=name, **term)
                per_period = hours if horizon and quantity != "start" else 1
                total += weight * per_period * planted[quantity][element]
        sides = (["max"], ["min"], ["min", "max"])[rng.choice(3, p=[0.45, 0.3, 0.25])]
        slack = rng.choice([0, 0, 1] if counts_only else [0, 3, 10])
        limits = _limits(total.sum(keepdims=True) if horizon else total, sides, slack)
        price = rng.integers(5, 300) if priced and rng.random() < 0.6 else np.nan
        span = "horizon" if horizon else "period"
        plant.add("constraints", constraint=name, **limits, span=span, price=price)
        for t in some_periods(rng, plant.periods) if profiled else ():
            own = _limits(total[t : t + 1], sides, slack)
            plant.add("constraint_profiles", constraint=name, period=t + 1, **own)


def _limits(sums: Floats, sides: list[str], slack: int) -> Row:
    sums = sums.round(9)
    both = {"min": np.floor(sums.min()) - slack, "max": np.ceil(sums.max()) + slack}
    return {side: both[side] for side in sides}


def _quantities(plant: Plant, case: Case) -> dict[str, dict[str, Floats]]:
    """Return the planted series by quantity and element, for the quantities that the case has."""
    injections = plant.injections()
    flows = np.hstack([grid_of(case, t).flows(injections[:, [t]]) for t in range(plant.periods)])
    by_unit = {"power": plant.power, "on": plant.on}
    by_unit["start"] = schedule_limits(case, plant.on).starts
    series = {name: dict(zip(case.unit_names, each, strict=True)) for name, each in by_unit.items()}
    series |= {"flow": dict(zip(case.line_names, flows, strict=True)), "link": plant.sent}
    return {quantity: elements for quantity, elements in series.items() if elements}
