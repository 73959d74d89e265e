"""Seeded random cases that use every feature of the model now and then."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.errors import require_whole
from scuc_validation.random_devices.features import add_devices, chosen_features
from scuc_validation.random_devices.plant import Plant, quiet_case, stream
from scuc_validation.random_units import random_unit
from scuc_validation.reference.grid import Grid

_PRICES = ("unserved_price", "surplus_price", "reserve_shortfall_price", "overload_price")


def random_case(
    seed: int,
    *,
    units: int = 4,
    periods: int = 4,
    buses: int = 4,
    quadratic: bool = True,
    penalties: bool = False,
    links: bool = False,
    devices: bool | Collection[str] = False,
) -> Case:
    """Make a case that depends on its arguments alone.

    Demand, reserve and line limits are fitted round a random dispatch, so they are tight and yet
    can be met. About one case in twelve then has its demand raised, and may have no solution.
    One bus gives a case without lines. `quadratic=False` leaves out quadratic costs, and
    `penalties=True` softens some of the system constraints with prices.

    `devices=True` adds a random mix of "storage", "links", "products", "constraints", "outages",
    "contingencies" and "profiles", fitted in the same way. A collection of those names adds just
    those, and `links=True` adds "links". Links need several buses. Profiles are drawn for the
    lines and the other devices, or else for a store. The name "modes", which no mix includes,
    adds lossy stores and links, and the surplus and negative prices that tempt them to burn energy.
    Nor does a mix include "lost_links", which puts most of the links in contingencies;
    "unit_profiles", which makes the units' ramps and other limits vary by period; "fuels";
    "costs_by_period"; "bus_limits"; "store_terms", for least rates, values and outages; or
    "wide_constraints", with every quantity, daily spans and lags.
    """
    return planted_case(seed, units, periods, buses, quadratic, penalties, links, devices)[0]


def planted_case(
    seed: int,
    units: int,
    periods: int,
    buses: int,
    quadratic: bool = True,
    penalties: bool = False,
    links: bool = False,
    devices: bool | Collection[str] = False,
) -> tuple[Case, Bools]:
    """Return a random case and the schedule that it was fitted round."""
    require_whole("seed", seed, 0)
    for name, size in (("units", units), ("periods", periods), ("buses", buses)):
        require_whole(name, size, 1, 1000)
    key = [seed, units, periods, buses]
    features = chosen_features(key, devices) | ({"links"} if links else set())
    rng = stream(key)
    within_ramp = bool(rng.random() < 0.3)
    fleet = [
        random_unit(rng, f"G{k + 1}", periods, within_ramp=within_ramp, quadratic=quadratic)
        for k in range(units)
    ]
    tables: dict[str, Any] = {
        table: pd.DataFrame(rows)
        for table in ("units", "profiles", "cost_curves", "startup_costs")
        if (rows := [row for unit in fleet for row in unit.rows.get(table, [])])
    }
    power = np.array([unit.power for unit in fleet])
    island = _islands(rng, buses)
    at = rng.integers(0, buses, units)
    names = np.array([f"B{k + 1}" for k in range(buses)])
    tables["units"]["bus"] = names[at]
    numbers = pd.RangeIndex(1, periods + 1, name="period")
    demand = _demand(rng, island, island[at], power)
    tables["demand"] = pd.DataFrame(demand.T, index=numbers, columns=names).reset_index()
    spare = np.sum([unit.spare for unit in fleet], axis=0) * rng.choice([0, 0.3, 0.6, 0.9])
    tables["reserve"] = pd.DataFrame({"period": numbers, "reserve": np.floor(spare)})
    if buses > 1:
        tables["lines"] = _lines(rng, island, names)
        _fit_limits(rng, tables, power)
    raised = np.zeros(demand.shape)
    if rng.random() < 1 / 12:
        t = rng.integers(periods)
        raised[:, t] = demand[:, t] / 2
    settings = {"reserve_within_ramp": int(within_ramp), "period_hours": rng.choice([1, 1, 1, 0.5])}
    if penalties:
        soft = rng.permutation(_PRICES)[: rng.integers(1, 5)]
        settings |= {str(price): int(rng.integers(30, 500)) for price in soft}
    on = np.array([unit.on for unit in fleet])
    plant = Plant(tables, settings, names.tolist(), at, on, power, demand)
    add_devices(key, plant, features, penalties)
    return plant.case(f"random-{seed}", raised), plant.on


def _islands(rng: np.random.Generator, buses: int) -> Ints:
    split = rng.integers(1, buses) if buses >= 4 and rng.random() < 0.15 else buses
    # A bus without any line would more likely be a slip in the data than an island.
    return (np.arange(buses) >= split).astype(np.int64) * (2 <= split <= buses - 2)


def _demand(rng: np.random.Generator, island: Ints, island_of_unit: Ints, power: Floats) -> Floats:
    demand = np.zeros((len(island), power.shape[1]))
    for which in np.unique(island):
        shares = rng.dirichlet(np.ones(np.count_nonzero(island == which)))
        total = power[island_of_unit == which].sum(axis=0).astype(int)
        demand[island == which] = rng.multinomial(total, shares).T
    return demand


def _lines(rng: np.random.Generator, island: Ints, names: Any) -> pd.DataFrame:
    """Join each island by a tree, then add loops and parallel lines."""
    ends: list[Any] = []
    for which in np.unique(island):
        buses = np.flatnonzero(island == which)
        ends += [(rng.choice(buses[:k]), buses[k]) for k in range(1, len(buses))]
        ends += [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(len(buses) + 1))]
    lines = pd.DataFrame(names[np.array(ends)], columns=["from_bus", "to_bus"])
    lines.insert(0, "line", [f"L{k + 1}" for k in range(len(lines))])
    lines["reactance"] = rng.uniform(0.05, 0.4, len(lines)).round(2)
    shifted = rng.random(len(lines)) < rng.choice([0, 0, 0.3])
    lines["phase_shift"] = rng.integers(-3, 4, len(lines)) * shifted
    lines["outage"] = (rng.random(len(lines)) < rng.choice([0, 0.5, 1])).astype(int)
    return lines


def _fit_limits(rng: np.random.Generator, tables: dict[str, Any], power: Floats) -> None:
    """Set most limits a little above what the planted dispatch needs."""
    lines = tables["lines"]
    bare = {name: tables[name] for name in ("units", "demand", "lines")}
    bare["units"] = bare["units"][["unit", "bus", "p_max"]]
    grid = Grid(quiet_case(bare))
    flows = grid.flows(grid.injections(power, np.arange(power.shape[1])))
    after = flows[:, None, :] + grid.shares[:, :, None] * flows[grid.outages]
    margin = rng.uniform(1, 1.6, len(lines))
    limit = np.ceil(np.abs(flows).max(axis=1) * margin + rng.integers(1, 15, len(lines)))
    emergency = np.ceil(np.abs(after).max(axis=(1, 2), initial=0) * margin + 1)
    limited = rng.random(len(lines)) < 0.75
    lines["limit"] = np.where(limited, limit, np.nan)
    lines["emergency_limit"] = np.where(limited, np.maximum(limit, emergency), np.nan)
    lines["outage"] = np.isin(np.arange(len(lines)), grid.outages).astype(int)
