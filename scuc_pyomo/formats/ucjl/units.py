"""The generators, loads, stores and further reserves of a UnitCommitment.jl file."""

from collections.abc import Collection
from math import inf
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.errors import check_size
from scuc_pyomo.formats.draft import (
    Draft,
    SourceOffer,
    SourceRequirement,
    add_products,
    add_with_profile,
    free_name,
    one_limit,
)
from scuc_pyomo.formats.nodes import Node
from scuc_pyomo.text import quoted

_POWERS, _COSTS = "Production cost curve (MW)", "Production cost curve ($)"
_DELAYS, _STARTS = "Startup delays (h)", "Startup costs ($)"
_LIMIT_FIELDS = {
    "ramp_up": "Ramp up limit (MW)",
    "ramp_down": "Ramp down limit (MW)",
    "startup_limit": "Startup limit (MW)",
    "shutdown_limit": "Shutdown limit (MW)",
}
FIELDS = _LIMIT_FIELDS | {
    "unit": "name",
    "bus": "Bus",
    "p_min": "least MW",
    "p_max": "greatest MW",
    "min_up": "Minimum uptime (h)",
    "min_down": "Minimum downtime (h)",
    "initial_status": "Initial status (h)",
    "initial_power": "Initial power (MW)",
    "must_run": "Must run?",
    "status": "Commitment status",
    "cost_linear": "price ($/MW)",
    "cost_curves": "Production cost curve",
    "startup_costs": f"{_DELAYS} and {_STARTS}",
}
_UNLIMITED_POWER = 1e6


class Instance(NamedTuple):
    """What every unit of one file is read against."""

    draft: Draft
    hours: float
    buses: Collection[str]
    reserve: str | None
    """The one among all `reserves` that becomes the product `reserve`."""
    reserves: list[str]
    further: dict[str, Node]
    """Those that become products of their own."""
    original: bool
    """Whether the file is of version 0.2."""


def is_spinning(reserve: Node) -> bool:
    return reserve.text("Type").lower() == "spinning"


def add_generator(instance: Instance, name: str, unit: Node) -> None:
    kind = unit.text("Type", "thermal").lower()
    if kind not in ("thermal", "profiled"):
        unit.fail("Type", f"{quoted(kind)} is neither Thermal nor Profiled")
        return
    row = _thermal(instance, name, unit) if kind == "thermal" else _profiled(instance, unit)
    _add(instance, name, unit, row)


def add_price_sensitive_load(instance: Instance, name: str, load: Node) -> None:
    """Add a load as a unit that consumes, so that its revenue is a negative cost."""
    row = {"committable": 0, "reserve_max": 0, "p_min": -load.series("Demand (MW)")}
    revenue = load.series("Revenue ($/MW)") / instance.hours
    _add(instance, name, load, row | {"p_max": 0.0, "cost_linear": revenue})


def _add(instance: Instance, name: str, unit: Node, row: dict[str, Any]) -> None:
    bus = unit.bus("Bus", instance.buses)
    unit.refuse_unread(idle=["Provides non-spinning reserves?"])
    if unit.ok:
        instance.draft.add_unit(unit.place, name, bus=bus, **row)


def _profiled(instance: Instance, unit: Node) -> dict[str, Any]:
    return {
        "committable": 0,
        "reserve_max": 0,
        "p_min": unit.series("Minimum power (MW)", 0.0),
        "p_max": unit.series("Maximum power (MW)"),
        "cost_linear": unit.series("Cost ($/MW)") / instance.hours,
    }


def _thermal(instance: Instance, name: str, unit: Node) -> dict[str, Any]:
    periods, hours = instance.draft.periods, instance.hours
    p_min, p_max, curve = _cost_curve(unit, periods, hours)
    row: dict[str, Any] = {"p_min": p_min, "p_max": p_max, "curve": curve}
    for column, key in _LIMIT_FIELDS.items():
        limit = unit.constant(key, inf)
        row[column] = inf if limit >= _UNLIMITED_POWER else limit
    for column in ("min_up", "min_down"):
        row[column] = unit.number(FIELDS[column], 1.0) / hours
    row["initial_status"] = unit.number(FIELDS["initial_status"]) / hours
    row["initial_power"] = unit.number(FIELDS["initial_power"])
    held = _spinning_reserves(instance, unit)
    row["reserve_max"] = inf if instance.reserve in held else 0.0
    for key in ("Maximum daily energy (MWh)", "Maximum daily starts"):
        if unit.get(key) is not None:
            unit.problems.unmodelled("daily_limits", unit.where(key))

    delays, costs = (
        [unit.as_number(v, key) for v in unit.items(key, [default])]
        for key, default in ((_DELAYS, 1.0), (_STARTS, 0.0))
    )
    if len(delays) != len(costs):
        unit.fail(_STARTS, f"{len(costs)} costs do not match {len(delays)} delays")
    if delays != sorted(delays):
        unit.fail(_DELAYS, "the delays must rise")
    row["tiers"] = [(delay / hours, cost) for delay, cost in zip(delays, costs, strict=False)]
    _note_other_rules(row, name, unit, periods, bool(held))
    return row | _statuses(unit)


def _note_other_rules(
    row: dict[str, Any], name: str, unit: Node, periods: int, holds_reserve: bool
) -> None:
    """Apply UnitCommitment.jl's rules for starts and stops, and say where ours differ."""
    p_min, p_max = (np.broadcast_to(row[column], periods) for column in ("p_min", "p_max"))
    raised = 0 <= row["startup_limit"] < p_min.max()
    start, stop = p_min.max() if raised else row["startup_limit"], row["shutdown_limit"]
    # Ramps act on the output above p_min, even across a start or a stop, unless p_min changes.
    steady = np.abs(np.diff(p_min)) < 1e-7
    starts = np.where(steady, p_min[1:] + max(row["ramp_up"], 0), inf).clip(max=start)
    stops = np.where(np.r_[True, steady], p_min + max(row["ramp_down"], 0), inf).clip(max=stop)
    before = row["initial_power"] if row["initial_status"] > 0 else 0
    exact = True
    row["startup_limit"] = start
    for limit, caps, most in (
        ("startup_limit", starts, p_max[1:]),
        ("shutdown_limit", stops, np.r_[before, p_max[:-1]]),
    ):
        lowered, same = one_limit(caps, most)
        row[limit], exact = min(row[limit], lowered), exact and same
    tiers = row["tiers"]
    differences = {
        "raises a start-up limit to p_min, and so does this reading,": raised,
        "lets a start in period 1 exceed p_min + ramp_up, and this model does not,": (
            row["startup_limit"] < min(start, p_max[0]) and row["initial_status"] < 0
        ),
        "caps starts and stops by period, and this model by the greatest cap,": not exact,
        "lets reserve exceed the shut-down limit, and this model does not,": (
            holds_reserve and row["shutdown_limit"] < p_max.max()
        ),
        "charges the coldest start before the first delay, and this model the first tier,": (
            len(tiers) > 1 and tiers[0][0] > max(row["min_down"], 1)
        ),
    }
    for difference, applies in differences.items():
        unit.problems.warn(f"UnitCommitment.jl {difference} for", [name] if applies else [])


def _spinning_reserves(instance: Instance, unit: Node) -> list[str]:
    if instance.original:
        provides = unit.constant("Provides spinning reserves?", 1.0)
        return [instance.reserve] if provides and instance.reserve is not None else []
    eligible = unit.items("Reserve eligibility", [])
    for name in eligible:
        if name not in instance.reserves:
            unit.fail("Reserve eligibility", f"unknown reserve {quoted(name)}")
    further = (name for name, reserve in instance.further.items() if is_spinning(reserve))
    return [name for name in (instance.reserve, *further) if name is not None and name in eligible]


def _statuses(unit: Node) -> dict[str, Any]:
    must_run = unit.series("Must run?", 0.0)
    status = unit.series("Commitment status", np.nan, gaps=True)
    if ((must_run != 0) & (status == 0)).any():
        unit.fail("Commitment status", "a must-run unit cannot be fixed off")
    if np.ptp(must_run) == 0:
        return {"must_run": must_run[0], "status": status}
    return {"status": np.where(must_run != 0, must_run, status)}


def _cost_curve(unit: Node, periods: int, hours: float) -> tuple[Floats, Floats, Any]:
    """Return p_min, p_max and the points. Periods may use different stretches of one curve."""
    given = [unit.items(key) for key in (_POWERS, _COSTS)]
    if unit.ok and (not given[0] or len(given[0]) != len(given[1])):
        unit.fail(_COSTS, f"{len(given[1])} costs do not match {len(given[0])} points")
    if not unit.ok:
        return np.ones(1), np.ones(1), []
    width = periods if any(isinstance(point, list) for point in [*given[0], *given[1]]) else 1
    check_size(unit.where(_POWERS), "cells in a table", width * len(given[0]))
    powers, costs = (
        np.array([unit.as_series(point, key)[:width] for point in points])
        for key, points in zip((_POWERS, _COSTS), given, strict=True)
    )
    if unit.ok and (np.diff(powers, axis=0) < 0).any():
        unit.fail(_POWERS, "the points must rise")
    if width > 1 and not _on_one_curve(powers, costs):
        unit.varies(FIELDS["cost_curves"])
        powers, costs = powers[:, :1], costs[:, :1]
    if powers.shape[1] == 1:
        return powers[0], powers[-1], zip(powers[:, 0], costs[:, 0] / hours, strict=True)
    points, first = np.unique(powers, return_index=True)
    return powers[0], powers[-1], zip(points, costs.ravel()[first] / hours, strict=True)


def _on_one_curve(powers: Floats, costs: Floats) -> bool:
    points, first = np.unique(powers, return_index=True)
    common = costs.ravel()[first]
    for power, cost in zip(powers.T, costs.T, strict=True):
        within = (points >= power[0]) & (points <= power[-1])
        if not np.allclose(np.interp(points[within], power, cost), common[within], rtol=1e-9):
            return False
    return True


_STORE_FIELDS = {
    "charge_max": "Maximum charge rate (MW)",
    "discharge_max": "Maximum discharge rate (MW)",
    "energy_max": "Maximum level (MWh)",
    "energy_min": "Minimum level (MWh)",
    "initial_energy": "Initial level (MWh)",
    "final_energy": "Last period minimum level (MWh)",
    "charge_efficiency": "Charge efficiency",
    "discharge_efficiency": "Discharge efficiency",
    "standing_loss": "Loss factor",
    "charge_cost": "Charge cost ($/MW)",
    "discharge_cost": "Discharge cost ($/MW)",
    "simultaneous": "Allow simultaneous charging and discharging",
}


def add_stores(instance: Instance, root: Node) -> None:
    key, draft = "Storage units", instance.draft
    if not root.get(key) or root.problems.drops("storage", root.where(key)):
        return
    draft.name_fields("storage", **_STORE_FIELDS)
    for name, store in root.members(key):
        name = free_name(draft, name, draft.names("units"), "store")
        row = _store(store, instance.hours)
        row["simultaneous"] = _simultaneous(store, row)
        _note_minimum_rates(store, name)
        bus = store.bus("Bus", instance.buses)
        store.refuse_unread()
        if store.ok:
            add_with_profile(draft, "storage", store.place, store=name, bus=bus, **row)


def _store(store: Node, hours: float) -> dict[str, Any]:
    keys = _STORE_FIELDS
    row: dict[str, Any] = {"energy_min": store.series(keys["energy_min"], 0.0)}
    for column in "charge_max", "discharge_max", "energy_max":
        row[column] = store.series(keys[column])
    for column in "initial_energy", "final_energy":
        row[column] = store.number(keys[column], 0.0)
    last = store.number("Last period maximum level (MWh)", inf)
    row["energy_max"][-1] = min(row["energy_max"][-1], last)
    for way in "charge", "discharge":
        row[f"{way}_efficiency"] = store.constant(keys[f"{way}_efficiency"], 1.0)
        row[f"{way}_cost"] = store.constant(keys[f"{way}_cost"]) / hours
    loss = store.constant(keys["standing_loss"], 0.0)
    per_hour = hours == 1 or not 0 <= loss <= 1  # The tables refuse a wrong one as it stands.
    return row | {"standing_loss": loss if per_hour else 1 - (1 - loss) ** (1 / hours)}


def _simultaneous(store: Node, row: dict[str, Any]) -> float:
    key = _STORE_FIELDS["simultaneous"]
    lossy = row["charge_efficiency"] * row["discharge_efficiency"] < 1
    if lossy or row["charge_cost"] + row["discharge_cost"] < 0:
        return store.constant(key, 1.0)
    # Doing both at once neither wastes nor earns, so a ban in all periods costs nothing.
    return float(store.series(key, 1.0).min())


def _note_minimum_rates(store: Node, name: str) -> None:
    keys = "Minimum charge rate (MW)", "Minimum discharge rate (MW)"
    if np.any([store.series(key, 0.0) for key in keys]):
        store.problems.warn(
            "UnitCommitment.jl keeps minimum rates; this model lacks that rule, so it can cost "
            "less, for",
            [name],
        )


def shortfall_price(node: Node, key: str, hours: float) -> float:
    price = node.constant(key, -1.0)
    return inf if price < 0 else price / hours


def add_further_reserves(instance: Instance, units: dict[str, Node]) -> None:
    """Add each as a product. Flexiramp is two, as its amount is required both ways."""
    draft, requirements = instance.draft, []
    thermal = {
        name: unit
        for name, unit in units.items()
        if name in draft.names("units") and unit.text("Type", "thermal").lower() == "thermal"
    }
    for name, reserve in instance.further.items():
        amount = reserve.series("Amount (MW)")
        price = shortfall_price(reserve, "Shortfall penalty ($/MW)", instance.hours)
        reserve.refuse_unread()
        ways = {name: "up"} if is_spinning(reserve) else {f"{name} {w}": w for w in ("up", "down")}
        eligible = {
            unit: node
            for unit, node in thermal.items()
            if name in node.items("Reserve eligibility", [])
        }
        for product, way in ways.items():
            service = f"{name} {way}"
            offers = [
                SourceOffer(node.place, unit, service, _limit(node, reserve, way))
                for unit, node in eligible.items()
            ]
            requirements.append(
                SourceRequirement(
                    place=reserve.place,
                    name=product,
                    service=service,
                    amount=amount,
                    offers=offers,
                    price=price,
                    direction=way,
                )
            )
        draft.problems.warn(
            "UnitCommitment.jl enforces flexiramp only with its WanHob2016 ramping, against the "
            "next step's limits and not in the last step; this model holds it in every step, as "
            "reserve within that step's limits, for",
            [] if is_spinning(reserve) else [name],
        )
    add_products(draft, requirements, "UnitCommitment.jl")


def _limit(unit: Node, reserve: Node, way: str) -> float:
    return inf if is_spinning(reserve) else unit.constant(FIELDS[f"ramp_{way}"], inf)
