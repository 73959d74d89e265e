"""The generators of an Egret file. Its times are in hours, whatever the length of a period."""

from math import ceil, inf
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.formats.draft import (
    Draft,
    Points,
    add_planned_outage,
    one_limit,
    start_cost,
    within_reach,
)
from scuc_pyomo.formats.egret.elements import periods_out
from scuc_pyomo.formats.nodes import Node, is_used
from scuc_pyomo.text import quoted

FIELDS = {
    "unit": "name",
    "ramp_up": "ramp_up_60min",
    "ramp_down": "ramp_down_60min",
    "startup_limit": "startup_capacity",
    "shutdown_limit": "shutdown_capacity",
    "min_up": "min_up_time",
    "min_down": "min_down_time",
    "initial_power": "initial_p_output",
    "status": "fixed_commitment",
    "cost_no_load": "p_cost or p_fuel",
    "cost_linear": "p_cost or p_fuel",
    "cost_quadratic": "p_cost or p_fuel",
    "cost_curves": "p_cost or p_fuel",
    "startup_costs": "startup_cost or startup_fuel",
}
_UNMODELLED = {
    "fuel_supply": "fuel_supply",
    "aux_fuel_supply": "fuel_supply",
    "aux_fuel_capable": "dual_fuel",
    "startup_curve": "startup_curves",
    "shutdown_curve": "startup_curves",
}


def add_generator(draft: Draft, name: str, unit: Node, bus: str, hours: float) -> dict[str, Any]:
    kind, periods = unit.text("generator_type"), draft.periods
    row: dict[str, Any] = {
        "p_min": unit.series("p_min", 0.0),
        "p_max": unit.series("p_max"),
    }
    if kind in ("renewable", "virtual"):
        price = unit.series("p_cost", 0.0)
        row |= {"committable": 0, "reserve_max": 0, "cost_linear": price}
    elif kind == "thermal":
        row["tiers"] = _tiers(unit, hours)
        row |= _times(unit, name, row["tiers"], periods, hours)
        row |= _running_cost(unit, name, row["p_min"], row["p_max"])
        row |= _limits(unit, name, row, hours)
        row["shutdown_cost"] = unit.number("shutdown_cost", 0.0)
        if ((unit.series("must_run", 0.0) != 0) & (row["status"] != 1)).any():
            why = "not read by Egret; give the unit a fixed_commitment of 1"
            unit.problems.unmodelled("must_run", unit.where(), why)
    elif unit.get("generator_type") is not None:
        unit.fail("generator_type", f"{quoted(kind)} is not thermal, renewable or virtual")
    for key, feature in _UNMODELLED.items():
        unit.refuse_if_used(key, feature)
    out = periods_out(unit, periods, read_by_egret=False)
    if "status" in row:
        row["status"][out] = np.nan
    for read, unread in ("p_fuel", "p_cost"), ("startup_cost", "startup_fuel"):
        if kind == "thermal" and unit.get(read) is not None and is_used(unit.get(unread)):
            unit.problems.warn(f"as in Egret, {read} is read and {unread} is not, for", [name])
    if unit.ok:
        labels = {key: unit.fields.get(key) for key in ("fuel", "area")}
        row |= {key: label for key, label in labels.items() if isinstance(label, str | float)}
        draft.add_unit(unit.place, name, bus=bus, **row)
        add_planned_outage(draft, unit.place, out, unit=name)
    return row


def _limits(unit: Node, name: str, row: dict[str, Any], hours: float) -> dict[str, Any]:
    p_min, p_max, was_on = row["p_min"], row["p_max"], row["initial_status"] > 0
    found: dict[str, Any] = {}
    caps = []
    for limit, ramp in (("startup_limit", "ramp_up"), ("shutdown_limit", "ramp_down")):
        hourly, key = unit.number(FIELDS[ramp], inf), FIELDS[limit]
        given = p_min + hourly / 2 if unit.get(key) is None else unit.series(key)
        caps.append(given if hours == 1 else p_min + (given - p_min) * hours)
        found |= {ramp: hourly * hours, limit: caps[-1][0]}
    usual = {"initial_p_min": p_min[0], "initial_shutdown_capacity": given[0]}
    for key, value in usual.items():
        if unit.number(key, value) != value:
            unit.refuse("initial_limits", key)

    def settle(limit: str, by_period: Floats, most: Floats) -> None:
        found[limit], exact = one_limit(by_period, most)
        unit.problems.warn(
            f"Egret's {FIELDS[limit]} varies by period; this model allows its greatest value "
            "throughout, so it can cost less, for",
            [] if exact else [name],
        )

    start, stop = caps
    if (start != start[0]).any():
        settle("startup_limit", start[1:], p_max[1:])
        # A unit that was off can be on in period 1 only by starting there.
        if not was_on and p_min[0] <= start[0] < min(found["startup_limit"], p_max[0]):
            unit.problems.warn("the start-up cap of period 1 becomes that period's p_max", [name])
            p_max = found["p_max"] = np.r_[start[0], p_max[1:]]
        elif not was_on:
            settle("startup_limit", start, p_max)
    if (stop != stop[0]).any():
        settle("shutdown_limit", np.r_[stop[0], stop[:-1]], np.r_[row["initial_power"], p_max[:-1]])
    return found


def _times(unit: Node, name: str, tiers: Points, periods: int, hours: float) -> dict[str, Any]:
    minimum = {column: unit.number(FIELDS[column], 0.0) for column in ("min_up", "min_down")}
    row: dict[str, Any] = {c: ceil(t / hours) if t >= 0 else t for c, t in minimum.items()}
    before = unit.number("initial_status")
    column = "min_up" if before > 0 else "min_down"
    # Egret rounds up the time still owed, but picks a tier by the nearest time served.
    owed = ceil(max(minimum[column] - abs(before), 0) / hours)
    nearest, tiered = round(abs(before) / hours), before < 0 and len(tiers) > 1
    served = max(row[column] - owed, nearest if tiered or not owed else 0, 1)
    row["initial_status"] = np.sign(before) * served
    row["initial_power"] = unit.number("initial_p_output") if before > 0 else 0.0
    unit.get("initial_p_output")
    row["status"] = unit.series("fixed_commitment", np.nan, gaps=True)
    if (row["status"][:owed] == (before < 0)).any():
        unit.fail("fixed_commitment", f"it breaks the {FIELDS[column]} left from before")
    if owed > max(row[column] - served, 0):
        row["status"][:owed] = before > 0
    # If the time off rounds to 0, Egret finds no stop, and so charges the coldest tier.
    if tiered and any(
        start_cost(tiers, (nearest or inf) + t, -1) != start_cost(tiers, served + t, 0)
        for t in range(owed, periods)
    ):
        unit.problems.warn("Egret can charge another start-up tier for the first start of", [name])
    return row


def _running_cost(unit: Node, name: str, p_min: Floats, p_max: Floats) -> dict[str, Any]:
    no_load = unit.constant("non_fuel_no_load_cost", 0.0)
    key = "p_cost" if unit.get("p_fuel") is None else "p_fuel"
    if unit.get(key) is None:
        unit.problems.warn("there is no p_cost and no p_fuel, so output is free for", [name])
        return {"cost_no_load": no_load}
    price = unit.constant("fuel_cost") if key == "p_fuel" else 1.0
    curve = unit.steady_child(key)
    kind = curve.text("cost_curve_type" if key == "p_cost" else "fuel_curve_type", "piecewise")
    if kind == "piecewise":
        points = _pairs(curve, "values")
        if curve.ok and not points:
            curve.fail("values", "a curve needs at least one point")
        unit.ok &= curve.ok
        if points != sorted(points):
            unit.problems.warn("Egret does not sort cost points, and this does, for", [name])
        points = within_reach(points, p_min.min(), p_max.max())
        return {"curve": [(power, value * price + no_load) for power, value in points]}
    if kind != "polynomial":
        unit.fail(key, f"{quoted(kind)} is neither piecewise nor polynomial")
        return {}

    terms = curve.child("values")
    constant, linear, quadratic = (terms.number(power, 0.0) * price for power in "012")
    if any(is_used(terms.get(power)) for power in terms.unread()):
        unit.fail(key, "only the powers 0, 1 and 2 are modelled")
    unit.ok &= curve.ok and terms.ok
    if quadratic > 0 and np.ptp(p_min) == np.ptp(p_max) == 0:
        unit.problems.warn("as in Egret, a quadratic cost is read as two chords for", [name])
        powers = np.unique(np.linspace(p_min[0], p_max[0], 3))
        costs = no_load + constant + linear * powers + quadratic * powers**2
        return {"curve": zip(powers, costs, strict=True)}
    if quadratic > 0:
        unit.problems.warn("Egret uses two chords where this keeps the quadratic cost of", [name])
    return {"cost_no_load": no_load + constant, "cost_linear": linear, "cost_quadratic": quadratic}


def _tiers(unit: Node, hours: float) -> Points:
    fixed = unit.number("non_fuel_startup_cost", 0.0)
    by_fuel = unit.get("startup_cost") is None and unit.get("startup_fuel") is not None
    key = "startup_fuel" if by_fuel else "startup_cost"
    price = unit.constant("fuel_cost") if by_fuel else 1.0
    if not isinstance(unit.get(key), list):
        cost = fixed + price * unit.number(key, 0.0)
        return [(1, cost)] if cost else []
    pairs = sorted(_pairs(unit, key))
    # Egret merges lags that round to one period, and then skips the costs just before the last.
    lags = dict.fromkeys(max(round(lag / hours), 1) if lag >= 0 else lag for lag, _ in pairs)
    kept = pairs[: len(lags) - 1] + pairs[-1:]
    if len(kept) < len(pairs):
        unit.problems.warn("as in Egret, start-up lags of one period are merged in", [unit.place])
    return [(lag, fixed + price * value) for lag, (_, value) in zip(lags, kept, strict=True)]


def _pairs(node: Node, key: str) -> Points:
    pairs = node.items(key)
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        node.fail(key, "expected a list of pairs")
        return []
    return [(node.as_number(first, key), node.as_number(second, key)) for first, second in pairs]
