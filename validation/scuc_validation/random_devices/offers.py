"""Random fuels, costs that differ by period, and what else a store may cost or be held to."""

from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.case import Case
from scuc_validation.random_devices.plant import Plant, Row, some_periods

_FUELS = ("gas", "coal")


def add_fuels(rng: np.random.Generator, plant: Plant, case: Case) -> None:
    units, periods = case.units, plant.periods
    burners = np.flatnonzero(units.committable & (rng.random(len(units.names)) < 0.8)).tolist()
    fuels = np.full(len(units.names), "", dtype=object)
    for unit in burners or np.flatnonzero(units.committable)[:1].tolist():
        name, fuels[unit] = units.names[unit], rng.choice(_FUELS)
        if rng.random() < 0.5 and not units.cost_quadratic[unit].any():
            for point in _curve(rng, units.p_max[unit].max(), "heat", 5, 3):
                plant.add("heat_curves", unit=name, **point)
        else:
            plant.set_unit(unit, heat_rate=rng.integers(1, 12), no_load_heat=rng.integers(0, 60))
        plant.set_unit(unit, co2=rng.choice([np.nan, np.nan, 0.02]))
        own = _rows_of(plant, "startup_costs", name)
        if own.any() and rng.random() < 0.7:
            tiers = plant.tables["startup_costs"]
            tiers.loc[own, "heat"] = rng.integers(0, 90, own.sum()).cumsum()
        else:
            plant.set_unit(unit, startup_heat=rng.choice([0, 40]))
    plant.tables["units"]["fuel"] = fuels
    if not any(fuels):
        return
    for fuel in _FUELS:
        plant.add("fuels", fuel=fuel, price=rng.integers(0, 5), co2=rng.choice([0.05, 0.1]))
        for t in some_periods(rng, periods) if rng.random() < 0.7 else ():
            plant.add("fuel_profiles", fuel=fuel, period=t + 1, price=rng.integers(0, 9))
    plant.settings["co2_price"] = rng.choice([0, 30])


def vary_costs(rng: np.random.Generator, plant: Plant, case: Case) -> None:
    units, shape = case.units, plant.on.shape
    is_plain = ~units._has_curve.any(axis=1) & units.committable
    squared: Any = units.cost_quadratic.any(axis=1)
    gets_curves = units.committable & ~squared & (rng.random(len(is_plain)) < 0.5)
    has_tiers = np.array([_rows_of(plant, "startup_costs", name).any() for name in units.names])
    for column, most, chosen in (
        ("cost_no_load", 400, is_plain & ~gets_curves),
        ("cost_quadratic", 0.2, squared),
        ("shutdown_cost", 200, units.committable),
        ("startup_cost", 500, ~has_tiers & units.committable),
    ):
        values = most * rng.choice([0, 0.25, 0.5, 1], shape)
        plant.set_profile(
            column, np.where(chosen[:, None] & (rng.random(shape) < 0.5), values, np.nan)
        )
    for unit, name in enumerate(units.names):
        for t in some_periods(rng, plant.periods) if gets_curves[unit] else ():
            points = _curve(rng, units.p_max[unit].max(), "cost", 10, 20)
            _extend(plant, "cost_curves", [{"unit": name, "period": t + 1, **p} for p in points])
        for t in some_periods(rng, plant.periods) if has_tiers[unit] and rng.random() < 0.6 else ():
            steps = rng.integers([1, 20], [3, 400], size=(rng.integers(1, 4), 2)).cumsum(axis=0)
            tiers = [{"periods_off": off, "cost": cost} for off, cost in steps]
            _extend(plant, "startup_costs", [{"unit": name, "period": t + 1, **r} for r in tiers])
    for offer in list(plant.rows.get("reserve_offers", ())):
        for t in some_periods(rng, plant.periods) if rng.random() < 0.5 else ():
            more = {"limit": offer.get("limit", np.nan) + rng.choice([0, 10]), "period": t + 1}
            plant.add("reserve_offers", **offer | more | {"price": rng.integers(0, 15)})
    for table, label, columns in (
        ("storage", "store", ("charge_cost", "discharge_cost")),
        ("links", "link", ("cost",)),
    ):
        for row in plant.rows.get(table, ()):
            for t in some_periods(rng, plant.periods) if rng.random() < 0.5 else ():
                own = _profile_row(
                    plant, f"{table.removesuffix('s')}_profiles", label, row[label], t
                )
                own |= {column: rng.integers(-2, 9) for column in columns}


def add_store_terms(rng: np.random.Generator, plant: Plant) -> None:
    """Give the stores least rates that the planted dispatch keeps, values, and outages."""
    for row in plant.rows.get("storage", ()):
        charge, discharge, _ = plant.stores[row["store"]]
        limits = [
            row,
            *(r for r in plant.rows.get("storage_profiles", ()) if r["store"] == row["store"]),
        ]
        for way, rate in ("charge", charge), ("discharge", discharge):
            tops = [top for own in limits if (top := own.get(f"{way}_max", 0)) > 0]
            if tops and rng.random() < 0.7:
                row[f"{way}_min"] = np.floor(rate[rate > 0].min(initial=min(tops)))
        row["final_value"], row["spill_cost"] = rng.choice([0, 15, 60, -5]), rng.choice([0, 0, 25])
        if len(idle := np.flatnonzero(charge + discharge == 0)) or rng.random() < 0.1:
            t = rng.choice(idle if len(idle) else plant.periods) + 1
            plant.add("planned_outages", store=row["store"], first=t, last=t)


def add_bus_limits(rng: np.random.Generator, plant: Plant) -> None:
    for bus in (bus for bus in plant.bus_names if rng.random() < 0.7):
        for period in np.nan, *(t + 1 for t in some_periods(rng, plant.periods)[:2]):
            shed, spilt = rng.choice([np.nan, 0, 10, 300], 2)
            plant.add("bus_limits", bus=bus, period=period, unserved_max=shed, surplus_max=spilt)


def _curve(rng: np.random.Generator, top: float, of: str, slope: int, rise: int) -> list[Row]:
    powers = np.unique(np.linspace(0, max(top, 1), rng.integers(2, 5)).round())
    slopes = slope + rng.integers(0, rise, len(powers) - 1).cumsum()
    values = rng.integers(0, 10 * slope) + np.append(0, (slopes * np.diff(powers)).cumsum())
    return [{"power": power, of: value} for power, value in zip(powers, values, strict=True)]


def _rows_of(plant: Plant, table: str, unit: str) -> np.ndarray:
    return np.array(plant.tables.get(table, {}).get("unit", []), dtype=object) == unit


def _extend(plant: Plant, table: str, rows: list[Row]) -> None:
    earlier = plant.tables[table].to_dict("records") if table in plant.tables else []
    plant.tables[table] = pd.DataFrame([*earlier, *rows])


def _profile_row(plant: Plant, table: str, label: str, name: str, t: int) -> Row:
    """Return the row of one element and period, which is added if there is none."""
    rows, keys = plant.rows.setdefault(table, []), {label: name, "period": t + 1}
    if not any(keys.items() <= row.items() for row in rows):
        rows.append(keys)
    return next(row for row in rows if keys.items() <= row.items())
