"""Random constraints, with limits near the sums of the planted dispatch."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_validation.random_devices.plant import Plant, Row, some_periods
from scuc_validation.reference.grid import grid_of
from scuc_validation.reference.rules import schedule_limits
from scuc_validation.reference.running import fuel_of, heat_rates, stops_of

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


def add_wide_constraints(rng: np.random.Generator, plant: Plant, priced: bool) -> None:
    """Add sums of any quantity, over any span, with lags and with weights that change."""
    case, time = plant.case(), np.arange(plant.periods)
    planted, hours = (
        _quantities(plant, case) | _further_quantities(plant, case),
        case.settings.period_hours,
    )
    for k in range(rng.integers(1, 4)):
        name, span = f"W{k + 1}", str(rng.choice(["period", "period", "day", "day", "horizon"]))
        quantities = rng.permutation(list(planted))[: rng.choice([1, 2, 3])].tolist()
        is_cap = bool({"heat", "co2"}.intersection(quantities))  # A heat curve allows no more.
        total = np.zeros(plant.periods)
        for quantity in quantities:
            for key in rng.permutation(list(planted[quantity]))[: rng.integers(1, 3)].tolist():
                lag = int(np.clip(rng.choice([0, 0, 1, 2, -1, -2]), -plant.periods, plant.periods))
                factor = rng.choice([1, 2, 0.5] if quantity in ("heat", "co2") else [1, 1, 2, -1])
                weights = np.full(
                    plant.periods, factor * (10.0 if quantity in (*_COUNTS, "stop") else 1)
                )
                product, _, element = key.rpartition(" by ")
                term = {
                    "constraint": name,
                    "quantity": quantity,
                    "element": element,
                    "product": product,
                    "lag": lag,
                }
                plant.add("constraint_terms", **term, weight=weights[0])
                if rng.random() < 0.2:
                    weights[t := rng.integers(plant.periods)] *= rng.choice([0, 2])
                    plant.add("constraint_terms", **term, weight=weights[t], period=t + 1)
                lagged = np.where(
                    np.isin(time - lag, time), np.roll(planted[quantity][key], lag), 0
                )
                lasts = span != "period" and quantity not in ("start", "stop")
                total += weights * lagged * (hours if lasts else 1)
        sums = {"period": time, "day": (time * hours // 24).astype(int), "horizon": 0 * time}[span]
        sides = ["max"] if is_cap else (["max"], ["min"], ["min", "max"])[rng.integers(3)]
        totals, slack = np.bincount(sums, total).astype(float), rng.choice([0, 3, 30])
        price = rng.integers(5, 300) if priced and rng.random() < 0.5 else np.nan
        plant.add(
            "constraints", constraint=name, **_limits(totals, sides, slack), span=span, price=price
        )
        for number in some_periods(rng, len(totals)) if span != "horizon" else ():
            own, t = _limits(totals[[number]], sides, slack), rng.choice(time[sums == number])
            plant.add("constraint_profiles", constraint=name, period=t + 1, **own)


def _further_quantities(plant: Plant, case: Case) -> dict[str, dict[str, Floats]]:
    """What was planted of reserve and awards is not known here, so their limits may not fit it."""
    names, heat = case.unit_names, heat_rates(case, plant.on, plant.power)
    burners = np.flatnonzero(case.units._burns).tolist()
    series = {
        "stop": dict(zip(names, stops_of(case, plant.on), strict=True)),
        "reserve": dict(zip(names, 2.0 * plant.on, strict=True)),
        "award": {
            " by ".join(pair): np.zeros(plant.periods) for pair in case.reserve_offers._pairs
        },
        "heat": {names[unit]: heat[unit] for unit in burners},
        "co2": {names[unit]: heat[unit] * fuel_of(case, unit)[1] for unit in burners},
    }
    for k, quantity in enumerate(("charge", "discharge", "energy")):
        series[quantity] = {store: flows[k] for store, flows in plant.stores.items()}
    return {quantity: elements for quantity, elements in series.items() if elements}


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
