"""The generators of an Egret file. Its times are in hours, whatever the length of a period."""

from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.column import UNLIMITED_FROM
from scuc_pyomo.formats.draft import (
    Draft,
    Points,
    Term,
    add_planned_outage,
    add_sum,
    free_name,
    within_reach,
)
from scuc_pyomo.formats.egret.elements import in_service, kind_of, periods_out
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
    "heat_curves": "p_fuel",
    "startup_costs": "startup_cost or startup_fuel",
}


class Generator(NamedTuple):
    """Its fields in the file, and its row, which the services may change before it is added."""

    name: str
    node: Node
    row: dict[str, Any]
    points: dict[str, list[Any]]
    """By table: its points, once or for every period."""

    @property
    def is_thermal(self) -> bool:
        return "min_up" in self.row


def read_generator(draft: Draft, name: str, unit: Node, bus: str, hours: float) -> Generator:
    kind, points = unit.text("generator_type"), dict[str, list[Any]]()
    row: dict[str, Any] = {
        "bus": bus,
        "p_min": unit.series("p_min", 0.0),
        "p_max": unit.series("p_max"),
    }
    labels = {key: unit.fields.get(key) for key in ("fuel", "area")}
    row |= {key: label for key, label in labels.items() if isinstance(label, str | float)}
    generator = Generator(name, unit, row, points)
    if kind in ("renewable", "virtual"):
        row |= {"committable": 0, "reserve_max": 0, "cost_linear": unit.series("p_cost", 0.0)}
    elif kind == "thermal":
        _read_costs(draft, generator, hours)
        row |= _limits(unit, row, hours)
        row["shutdown_cost"] = unit.number("shutdown_cost", 0.0)
        row["fast_start"] = is_used(unit.get("fast_start"))
        if ((unit.series("must_run", 0.0) != 0) & (row["status"] != 1)).any():
            why = "not read by Egret; give the unit a fixed_commitment of 1"
            unit.problems.unmodelled("must_run", unit.where(), why)
    elif unit.get("generator_type") is not None:
        unit.fail("generator_type", f"{quoted(kind)} is not thermal, renewable or virtual")
    for key in "aux_fuel_capable", "aux_fuel_supply":
        unit.refuse_if_used(key, "dual_fuel")
    for read, unread in ("p_fuel", "p_cost"), ("startup_cost", "startup_fuel"):
        if kind == "thermal" and unit.get(read) is not None and is_used(unit.get(unread)):
            unit.problems.warn(f"as in Egret, {read} is read and {unread} is not, for", [name])
    return generator


def add_generator(draft: Draft, generator: Generator) -> None:
    name, unit, row, points = generator
    out = periods_out(unit, draft.periods, read_by_egret=False)
    if "status" in row:
        row["status"][out] = np.nan
    if unit.ok:
        draft.add_unit(unit.place, name, **row)
        for table, by_period in points.items():
            draft.add_points(table, unit.place, name, by_period)
        add_planned_outage(draft, unit.place, out, unit=name)


def add_trajectory(draft: Draft, generator: Generator, hours: float) -> str:
    """Add a unit for the output before a start and after a stop, and return its name, or ""."""
    name, unit, row, _ = generator
    keys = [key for key in ("startup_curve", "shutdown_curve") if is_used(unit.get(key))]
    if not (keys and generator.is_thermal) or unit.problems.drops(
        "startup_curves", unit.where(keys[0])
    ):
        return ""
    # Egret cuts a curve at the minimum down time, and keeps each of its values once.
    rising, falling = (
        list(
            dict.fromkeys([unit.as_number(v, key) for v in unit.items(key, [])][: row["min_down"]])
        )
        for key in ("startup_curve", "shutdown_curve")
    )
    known, time = np.zeros(draft.periods), np.arange(draft.periods)
    for curve, hours_away, steps in (
        (falling, -unit.number("initial_status"), time),
        (rising, unit.number("future_status", 0.0), time[::-1] - 1),
    ):
        if hours_away > 0:
            position = np.minimum(ceil(min(hours_away / hours, len(curve) + 1)) + steps, len(curve))
            known += np.append(curve, 0.0)[position]
    own = free_name(draft, f"{name} trajectory", draft.names("units"), "unit")
    labels: Any = {key: row.get(key) for key in ("bus", "fuel", "area")}
    most = sum(rising) + sum(falling) + known.max()
    draft.add_unit(unit.place, own, p_max=most, committable=0, reserve_max=0, **labels)
    terms = [Term("start", name, -power, -k) for k, power in enumerate(rising, 1)]
    terms += [Term("stop", name, -power, k) for k, power in enumerate(falling)]
    add_sum(draft, unit.place, own, [Term("power", own), *terms], min=known, max=known)
    return own


def add_fuel_supplies(
    draft: Draft, elements: Node, generators: list[Generator], hours: float
) -> None:
    supplies = dict(in_service(elements, "fuel_supply", {}, "fuel_supply"))
    served: dict[str, list[str]] = {name: [] for name in supplies}
    for name, unit, _, points in generators:
        if not (supply := unit.text("fuel_supply", "")) or unit.problems.drops(
            "fuel_supply", unit.where()
        ):
            continue
        if supply not in elements.child("fuel_supply", {}).fields:
            unit.fail("fuel_supply", f"unknown fuel_supply {quoted(supply)}")
        elif "heat_curves" not in points or (unit.get("startup_cost") and unit.get("startup_fuel")):
            why = "modelled only with a steady p_fuel, and no startup_cost beside startup_fuel"
            unit.problems.unmodelled("fuel_supply", unit.where(), why)
        elif supply in served:
            served[supply].append(name)
    for name, node in supplies.items():
        if kind_of(node, "fuel_supply_type", "instantaneous", "inventory") != "instantaneous":
            node.problems.unmodelled("fuel_supply", node.where(), "modelled only if instantaneous")
        most = node.series("fuel_available") / hours
        if served[name] and node.ok:
            terms = [Term("heat", each) for each in served[name]]
            add_sum(draft, node.place, name, terms, max=np.where(most < UNLIMITED_FROM, most, inf))


def _limits(unit: Node, row: dict[str, Any], hours: float) -> dict[str, Any]:
    p_min, found = row["p_min"], dict[str, Any]()
    for limit, ramp in (("startup_limit", "ramp_up"), ("shutdown_limit", "ramp_down")):
        hourly, key = unit.number(FIELDS[ramp], inf), FIELDS[limit]
        given = p_min + hourly / 2 if unit.get(key) is None else unit.series(key)
        found |= {
            ramp: hourly * hours,
            limit: given if hours == 1 else p_min + (given - p_min) * hours,
        }
    if unit.get("initial_p_min") is not None or unit.get("initial_shutdown_capacity") is not None:
        least = unit.number("initial_p_min", p_min[0])
        cap = unit.number("initial_shutdown_capacity", given[0])
        found["initial_shutdown_limit"] = least + (cap - least) * hours
    return found


def _read_costs(draft: Draft, generator: Generator, hours: float) -> None:
    """Fuel stays fuel, unless its curve changes by period or its price is below 0."""
    name, unit, row, points = generator
    burns, no_load = unit.get("p_fuel") is not None, unit.series("non_fuel_no_load_cost", 0.0)
    starts_burn = unit.get("startup_cost") is None and unit.get("startup_fuel") is not None
    price = unit.series("fuel_cost") if burns or starts_burn else np.zeros(draft.periods)
    curves = _curves(unit, name, "p_fuel" if burns else "p_cost", row)
    tiers = _tiers(unit, "startup_fuel" if starts_burn else "startup_cost", hours)
    row |= _times(unit, tiers, hours)
    by_period = _with_first_starts(unit, row, tiers, hours)
    fixed = unit.number("non_fuel_startup_cost", 0.0)
    is_fuel = burns and curves[1:] == curves[:-1] and price.min() >= 0 and unit.ok
    if is_fuel := is_fuel and _least_value(curves[0], row) >= 0:
        row |= draft.add_fuel(unit.place, unit.text("fuel", ""), price) | {"cost_no_load": no_load}
        points["heat_curves"] = curves[:1]
    else:
        factors = price if burns else np.ones(draft.periods)
        _set_running_cost(generator, curves, factors, no_load)
    if is_fuel and starts_burn:
        starts: list[Any] = [[(lag, fixed, heat) for lag, heat in own] for own in by_period]
    else:
        factors = price if starts_burn else np.ones(draft.periods)
        starts = [
            [(lag, fixed + f * v) for lag, v in own]
            for own, f in zip(by_period, factors, strict=True)
        ]
    if any(any(tier[1:]) for own in starts for tier in own) or isinstance(
        unit.get("startup_cost"), list
    ):
        points["startup_costs"] = starts


def _least_value(curve: Points, row: dict[str, Any]) -> float:
    """Return the least of a curve's points, and of its first piece as extended to p_min."""
    if len(points := sorted(curve)) < 2 or points[0][0] == points[1][0]:
        return min((value for _, value in points), default=-inf)
    (first, value), (second, above) = points[:2]
    extended = value - (first - row["p_min"].min()) * (above - value) / (second - first)
    return min(extended, *(value for _, value in points))


def _set_running_cost(
    generator: Generator, curves: list[Points], factors: Floats, no_load: Floats
) -> None:
    if not any(curves):
        generator.row["cost_no_load"] = no_load
        return
    generator.points["cost_curves"] = [
        [(power, factor * value + extra) for power, value in curve]
        for curve, factor, extra in zip(curves, factors.tolist(), no_load.tolist(), strict=True)
    ]


def _times(unit: Node, tiers: Points, hours: float) -> dict[str, Any]:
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
    return row


def _with_first_starts(
    unit: Node, row: dict[str, Any], tiers: Points, hours: float
) -> list[Points]:
    """Return the tiers of every period, with one for a first start where Egret's is another."""
    by_period, served = [tiers] * unit.source.periods, -row["initial_status"]
    if served > 0 and len(tiers) > 1:
        # If the time off rounds to 0, Egret finds no stop, and so charges the coldest tier.
        nearest = round(abs(unit.number("initial_status")) / hours) or inf
        for t in range(len(by_period)):
            if (first := _start_value(tiers, nearest + t, -1)) != _start_value(
                tiers, served + t, 0
            ):
                warmer = [tier for tier in tiers if tier[0] < served + t and tier[1] <= first]
                by_period[t] = [*warmer, (served + t, first)]
    return by_period


def _start_value(tiers: Points, off: float, early: int) -> float:
    """A start that comes before the first lag takes the tier at position `early`."""
    return next((value for lag, value in reversed(tiers) if lag <= off), tiers[early][1])


def _curves(unit: Node, name: str, key: str, row: dict[str, Any]) -> list[Points]:
    """Return the points of every period, which are none if output is free."""
    least, most = row["p_min"], row["p_max"]
    if unit.get(key) is None:
        unit.problems.warn("there is no p_cost and no p_fuel, so output is free for", [name])
        return [[]] * len(least)
    given = unit.child(key)
    if given.get("data_type") != "time_series":
        shape = _shape(unit, name, key, given)
        if isinstance(shape, list):
            return [within_reach(shape, least.min(), most.max())] * len(least)
        shapes = [shape] * len(least)
    else:
        nodes = (
            Node(each, given.place, unit.source)
            for each in given.per_period(given.items("values"), "values")
        )
        shapes = [_shape(unit, name, key, node) for node in nodes]
    curves = []
    for shape, low, high in zip(shapes, least, most, strict=True):
        if isinstance(shape, list):
            curves.append(within_reach(shape, low, high))
            continue
        if is_bent := shape[2] != 0:
            unit.problems.warn("as in Egret, a quadratic cost is read as two chords for", [name])
        powers = np.unique(np.linspace(low, high, 3) if is_bent else [least.min(), most.max()])
        curves.append(
            list(zip(powers.tolist(), np.polyval(shape[::-1], powers).tolist(), strict=True))
        )
    return curves


def _shape(unit: Node, name: str, key: str, curve: Node) -> Any:
    """Return a list of points, or the three coefficients of a polynomial as a tuple."""
    kind = curve.text("cost_curve_type" if key == "p_cost" else "fuel_curve_type", "piecewise")
    if kind == "polynomial":
        terms = curve.child("values")
        coefficients = tuple(terms.number(power, 0.0) for power in "012")
        if any(is_used(terms.get(power)) for power in terms.unread()):
            unit.fail(key, "only the powers 0, 1 and 2 are modelled")
        unit.ok &= curve.ok and terms.ok
        return coefficients
    if kind != "piecewise":
        unit.fail(key, f"{quoted(kind)} is neither piecewise nor polynomial")
        return []
    points = _pairs(curve, "values")
    if curve.ok and not points:
        curve.fail("values", "a curve needs at least one point")
    unit.ok &= curve.ok
    if points != sorted(points):
        unit.problems.warn("Egret does not sort cost points, and this does, for", [name])
    return points


def _tiers(unit: Node, key: str, hours: float) -> Points:
    if not isinstance(unit.get(key), list):
        return [(1, unit.number(key, 0.0))]
    pairs = sorted(_pairs(unit, key))
    # Egret merges lags that round to one period, and then skips the costs just before the last.
    lags = dict.fromkeys(max(round(lag / hours), 1) if lag >= 0 else lag for lag, _ in pairs)
    kept = pairs[: len(lags) - 1] + pairs[-1:]
    if len(kept) < len(pairs):
        unit.problems.warn("as in Egret, start-up lags of one period are merged in", [unit.place])
    return [(lag, value) for lag, (_, value) in zip(lags, kept, strict=True)]


def _pairs(node: Node, key: str) -> Points:
    pairs = node.items(key)
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        node.fail(key, "expected a list of pairs")
        return []
    return [(node.as_number(first, key), node.as_number(second, key)) for first, second in pairs]
