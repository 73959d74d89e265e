"""Random units, each with a trajectory that keeps its own rules."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats

Row = dict[str, Any]


@dataclass
class RandomUnit:
    """A unit's table rows, and one way to run it: status, output and the most reserve."""

    rows: dict[str, list[Row]]
    on: Bools
    power: Floats
    spare: Floats


def random_unit(
    rng: np.random.Generator, name: str, periods: int, *, within_ramp: bool, quadratic: bool
) -> RandomUnit:
    row = _thermal(rng) if rng.random() < 0.88 else _renewable(rng)
    on, power = _walk(rng, row, periods)
    profiles = _profiles(rng, row, on, power)
    p_max = np.array([profile["p_max"] for profile in profiles])
    spare = _spare(row, on, power, p_max, within_ramp)
    rows = {"units": [row], "profiles": profiles, **_add_costs(rng, row, quadratic)}
    named = {table: [{"unit": name, **r} for r in part] for table, part in rows.items()}
    return RandomUnit(named, on, power, spare)


def _thermal(rng: np.random.Generator) -> Row:
    p_max = 10 * int(rng.integers(3, 16))
    p_min = int(p_max * rng.choice([0, 0.2, 0.3, 0.5, 1], p=[0.15, 0.3, 0.3, 0.2, 0.05]))
    row: Row = {"p_min": p_min, "p_max": p_max, "committable": 1, "must_run": 0}
    for column, chance in (("ramp_up", 0.7), ("ramp_down", 0.7), ("reserve_max", 0.6)):
        if rng.random() < chance:
            row[column] = int(p_max * rng.uniform(0.1, 0.5))
    for column in ("startup_limit", "shutdown_limit"):
        if rng.random() < 0.5:
            row[column] = p_min + int((p_max - p_min) * rng.choice([0, 0.3, 0.6]))
    for column in ("min_up", "min_down"):
        row[column] = int(rng.choice([1, 2, 3, 4], p=[0.5, 0.3, 0.15, 0.05]))
    if (kind := rng.random()) < 0.65:
        row["initial_status"] = int(rng.integers(1, 6))
        row["must_run"] = int(rng.random() < 0.08)
        if rng.random() < 0.7:
            row["initial_power"] = int(rng.integers(p_min, p_max + 1))
    elif kind < 0.9:
        row["initial_status"] = -int(rng.integers(1, 6))
    return row


def _renewable(rng: np.random.Generator) -> Row:
    p_max = 10 * int(rng.integers(2, 8))
    row: Row = {"p_min": -10 * int(rng.random() < 0.25), "p_max": p_max, "committable": 0}
    if rng.random() < 0.7:
        row["reserve_max"] = 0
    if rng.random() < 0.25:
        row["ramp_up"] = row["ramp_down"] = p_max // 2
    return row


def _walk(rng: np.random.Generator, row: Row, periods: int) -> tuple[Bools, Floats]:
    """Run the unit at random, in whole MW, so that exact ties occur."""
    on, power = np.zeros(periods, dtype=bool), np.zeros(periods)
    always_on = not row["committable"] or row["must_run"]
    status = row.get("initial_status", 99 if always_on else -99)
    running, held, output = status > 0, abs(status), row.get("initial_power", np.nan)
    for t in range(periods):
        low, high = max(row["p_min"], 0), row["p_max"]
        if running:
            free = not always_on and held >= row["min_up"]
            switch = free and not output > row.get("shutdown_limit", np.inf) and rng.random() < 0.2
            low = np.fmax(low, output - row.get("ramp_down", np.inf))
            high = np.fmin(high, output + row.get("ramp_up", np.inf))
        else:
            switch = held >= row["min_down"] and rng.random() < 0.5
            high = min(high, row.get("startup_limit", np.inf))
        running, held = running != switch, 1 if switch else held + 1
        output = int(rng.integers(int(low), int(high) + 1)) if running else 0
        on[t], power[t] = running, output
    return on, power


def _profiles(rng: np.random.Generator, row: Row, on: Bools, power: Floats) -> list[Row]:
    varying = not row["committable"] or rng.random() < 0.15
    fixed = row["committable"] and rng.random() < 0.12
    profiles = []
    for t, output in enumerate(power):
        profile = {"period": t + 1, "p_min": row["p_min"], "p_max": row["p_max"]}
        if varying:
            least = int(output) if on[t] else row["p_min"]
            profile["p_max"] = int(rng.integers(least, row["p_max"] + 1))
            profile["p_min"] = min(least, int(row["p_min"] * rng.uniform(0.5, 1.3)))
        if fixed and rng.random() < 0.4:
            profile["status"] = int(on[t])
        profiles.append(profile)
    return profiles


def _spare(row: Row, on: Bools, power: Floats, p_max: Floats, within_ramp: bool) -> Floats:
    was_on = not row["committable"] or row.get("initial_status", 0) > 0
    before, after = np.append(was_on, on[:-1]), np.append(on[1:], True)
    cap = np.minimum(p_max, np.where(before, np.inf, row.get("startup_limit", np.inf)))
    cap = np.minimum(cap, np.where(after, np.inf, row.get("shutdown_limit", np.inf)))
    if within_ramp:
        previous = np.append(row.get("initial_power", np.nan), power[:-1])
        cap = np.fmin(cap, np.where(before, previous + row.get("ramp_up", np.inf), np.inf))
    return np.minimum(cap - power, row.get("reserve_max", np.inf)) * on


def _add_costs(rng: np.random.Generator, row: Row, quadratic: bool) -> dict[str, list[Row]]:
    if not row["committable"]:
        row["cost_linear"] = int(rng.integers(0, 3))
        return {}
    tables: dict[str, list[Row]] = {}
    slope, no_load = int(rng.integers(10, 50)), int(rng.integers(0, 300))
    if (kind := rng.random()) < 0.3:
        powers = np.linspace(0, row["p_max"], rng.integers(2, 5)).round()
        slopes = slope + np.cumsum(rng.integers(0, 8, len(powers) - 1))
        costs = no_load + np.append(0, np.cumsum(slopes * np.diff(powers)))
        tables["cost_curves"] = [
            {"power": power, "cost": cost} for power, cost in zip(powers, costs, strict=True)
        ]
    else:
        curvature = round(rng.uniform(0.01, 0.2), 3) * (quadratic and kind > 0.7)
        row.update(cost_no_load=no_load, cost_linear=slope, cost_quadratic=curvature)
    row["shutdown_cost"] = int(rng.integers(0, 200)) * (rng.random() < 0.3)
    steps = rng.integers([1, 20], [3, 400], size=(rng.integers(0, 4), 2)).cumsum(axis=0)
    tables["startup_costs"] = [{"periods_off": off, "cost": cost} for off, cost in steps]
    return tables
