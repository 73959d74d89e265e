"""The generators, loads, stores and further reserves of a UnitCommitment.jl file."""

from collections.abc import Collection
from math import inf
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.errors import check_size
from scuc_pyomo.formats.draft import (
    Draft,
    add_switch_cap,
    add_with_profile,
    free_name,
    refuse_early_starts,
)
from scuc_pyomo.formats.nodes import Node
from scuc_pyomo.formats.products import SourceOffer, SourceRequirement, add_products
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
    "shutdown_cost": "Shutdown cost ($)",
    "must_run": "Must run?",
    "status": "Commitment status",
    "cost_linear": "price ($/MW)",
    "cost_curves": "Production cost curve",
    "startup_costs": f"{_DELAYS} and {_STARTS}",
}
_UNLIMITED_POWER = 1e6
_OFFLINE = "Non-spinning reserve capacity (MW)"
_REACTIVE = ["Minimum reactive power (MVAr)", "Maximum reactive power (MVAr)"]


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
    version: int
    """2 for version 0.2, and so on."""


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


def add_virtual_transactions(instance: Instance, root: Node) -> None:
    """An offer is a unit, a bid one that consumes, and a bid on a spread a link from its sink."""
    draft, hours = instance.draft, instance.hours
    for name, trade in root.members("Virtual transactions"):
        kind, most = trade.text("Type").upper(), trade.series("Maximum quantity (MW)")
        if kind not in ("INC", "DEC", "UTC"):
            trade.fail("Type", f"{quoted(kind)} is not INC, DEC or UTC")
            continue
        price = trade.series("Offer price ($/MW)" if kind == "INC" else "Bid price ($/MW)") / hours
        if kind == "UTC":
            ends = {
                "from_bus": trade.bus("Sink bus", instance.buses),
                "to_bus": trade.bus("Source bus", instance.buses),
            }
            trade.refuse_unread()
            if not draft.names("lines"):
                trade.fail("Type", "a bid on a spread needs Branches")
            add_with_profile(
                draft,
                "links",
                trade.place,
                link=name,
                p_min=0.0,
                p_max=most,
                cost=0.0 - price,
                **ends,
            )
        else:
            row = {"p_min": 0.0, "p_max": most} if kind == "INC" else {"p_min": -most, "p_max": 0.0}
            name = free_name(draft, name, draft.names("units"), "transaction")
            _add(
                instance,
                name,
                trade,
                row | {"committable": 0, "reserve_max": 0, "cost_linear": price},
            )


def refuse_unread(instance: Instance, node: Node, *idle: str) -> None:
    """From version 0.5, an element may have data of the AC power flow, or be a mere candidate."""
    if instance.version >= 5:
        node.refuse_if_used("Investment cost ($)", "investments")
        idle += (*_REACTIVE,)
    node.refuse_unread(idle)


def _add(instance: Instance, name: str, unit: Node, row: dict[str, Any]) -> None:
    bus = unit.bus("Bus", instance.buses)
    refuse_unread(instance, unit, "Provides non-spinning reserves?", "Demand (MVAr)")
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
    p_min, p_max, curves = _cost_curves(unit, periods, hours)
    row: dict[str, Any] = {"p_min": p_min, "p_max": p_max}
    if instance.version >= 5:
        row["shutdown_cost"] = unit.number(FIELDS["shutdown_cost"], 0.0)
        unit.get(_OFFLINE)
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
    if unit.ok:
        refuse_early_starts(unit, _DELAYS, row["tiers"], row["min_down"])
    _cap_switches(instance, row, name, unit, bool(held))
    if unit.ok:
        instance.draft.add_points("cost_curves", unit.place, name, curves)
    return row | _statuses(unit)


def _cap_switches(
    instance: Instance, row: dict[str, Any], name: str, unit: Node, holds_reserve: bool
) -> None:
    """Ramps act on the output above p_min, even across a start or a stop, unless p_min changes."""
    periods = instance.draft.periods
    p_min, p_max = (np.broadcast_to(row[column], periods) for column in ("p_min", "p_max"))
    start, stop = row["startup_limit"], row["shutdown_limit"]
    if 0 <= start < p_min.max():
        unit.problems.warn(
            "as in UnitCommitment.jl, the start-up limit is raised to p_min for", [name]
        )
        start = p_min.max()
    steady = np.r_[True, np.abs(np.diff(p_min)) < 1e-7, True]
    rise, fall = (p_min + max(row[ramp], 0) for ramp in ("ramp_up", "ramp_down"))
    starts = np.where(steady[:-1] & (np.arange(periods) > 0) & (rise < p_max), rise, inf)
    row["startup_limit"] = starts.clip(max=start)
    # One of the two caps on a run's last period counts reserve, and the other only output.
    ramped = np.where(steady[1:], fall, stop)
    with_reserve, on_output = (stop, ramped) if instance.version >= 5 else (ramped, stop)
    if not holds_reserve:
        with_reserve = np.minimum(with_reserve, on_output)
    elif np.any(on_output < np.minimum(with_reserve, p_max)) and unit.ok:
        add_switch_cap(
            instance.draft, unit.place, name, "stop", on_output, p_max, with_reserve=False
        )
    row["shutdown_limit"] = np.where(
        with_reserve < p_max, with_reserve, np.maximum(with_reserve, stop)
    )
    first = min(stop, fall[0])
    if row["initial_status"] > 0 and row["initial_power"] > min(first, row["shutdown_limit"][0]):
        row["initial_shutdown_limit"] = first


def _spinning_reserves(instance: Instance, unit: Node) -> list[str]:
    if instance.version == 2:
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


def _cost_curves(unit: Node, periods: int, hours: float) -> tuple[Floats, Floats, Any]:
    """Return p_min, p_max and the points: once if all periods use stretches of one curve."""
    given = [unit.items(key) for key in (_POWERS, _COSTS)]
    if unit.ok and (not given[0] or len(given[0]) != len(given[1])):
        unit.fail(_COSTS, f"{len(given[1])} costs do not match {len(given[0])} points")
    if not unit.ok:
        return np.ones(1), np.ones(1), [[]]
    width = periods if any(isinstance(point, list) for point in [*given[0], *given[1]]) else 1
    check_size(unit.where(_POWERS), "cells in a table", width * len(given[0]))
    powers, costs = (
        np.array([unit.as_series(point, key)[:width] for point in points])
        for key, points in zip((_POWERS, _COSTS), given, strict=True)
    )
    if unit.ok and (np.diff(powers, axis=0) < 0).any():
        unit.fail(_POWERS, "the points must rise")
    if width > 1 and _on_one_curve(powers, costs):
        points, first = np.unique(powers, return_index=True)
        return powers[0], powers[-1], [np.c_[points, costs.ravel()[first] / hours]]
    return powers[0], powers[-1], np.stack([powers.T, costs.T / hours], axis=2)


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
    "charge_min": "Minimum charge rate (MW)",
    "discharge_min": "Minimum discharge rate (MW)",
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
        bus = store.bus("Bus", instance.buses)
        refuse_unread(instance, store, "Apparent power limit (MVA)")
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
        row[f"{way}_cost"] = store.series(keys[f"{way}_cost"]) / hours
        row[f"{way}_min"] = store.series(keys[f"{way}_min"], 0.0)
    loss = store.constant(keys["standing_loss"], 0.0)
    per_hour = hours == 1 or not 0 <= loss <= 1  # The tables refuse a wrong one as it stands.
    return row | {"standing_loss": loss if per_hour else 1 - (1 - loss) ** (1 / hours)}


def _simultaneous(store: Node, row: dict[str, Any]) -> float:
    key = _STORE_FIELDS["simultaneous"]
    lossy = row["charge_efficiency"] * row["discharge_efficiency"] < 1
    has_least = row["charge_min"].any() or row["discharge_min"].any()
    if lossy or has_least or (row["charge_cost"] + row["discharge_cost"] < 0).any():
        return store.constant(key, 1.0)
    # Doing both at once neither wastes nor earns, so a ban in all periods costs nothing.
    return float(store.series(key, 1.0).min())


def penalty(node: Node, key: str, hours: float, default: float = -1.0) -> float:
    """Read a price for each step, of which a negative one makes its limit hard."""
    price = node.constant(key, default)
    return inf if price < 0 else price / hours


def add_further_reserves(instance: Instance, units: dict[str, Node]) -> None:
    """Add each as a product. What a reserve holds counts toward its `Parent` too."""
    draft, further = instance.draft, instance.further
    offers: dict[str, list[SourceOffer]] = {name: [] for name in further}
    for name, unit in units.items():
        if name in draft.names("units") and unit.text("Type", "thermal").lower() == "thermal":
            for own in (each for each in further if each in unit.items("Reserve eligibility", [])):
                offline = not is_spinning(further[own])
                limit = unit.number(_OFFLINE, 0.0) if offline else inf
                offer = SourceOffer(unit.place, name, own, limit, offline=offline)
                for counted_in in _with_parents(instance, own) if limit else ():
                    offers[counted_in].append(offer)
    requirements = []
    for name, reserve in sorted(
        further.items(), key=lambda each: -len(_with_parents(instance, each[0]))
    ):
        amount = reserve.series("Amount (MW)")
        price = penalty(reserve, "Shortfall penalty ($/MW)", instance.hours)
        reserve.refuse_unread()
        requirements.append(
            SourceRequirement(reserve.place, name, name, amount, offers[name], price)
        )
    add_products(draft, requirements)
    _refuse_unequal_offline_rules(units, offers)


def _with_parents(instance: Instance, name: str) -> list[str]:
    chain = [name]
    while instance.version >= 5 and (
        parent := (last := instance.further[chain[-1]]).text("Parent", "")
    ):
        if parent in chain or parent not in instance.further:
            if last.ok:
                last.fail(
                    "Parent", f"{quoted(parent)} is no other reserve, or leads back to this one"
                )
            break
        chain.append(parent)
    return chain


def _refuse_unequal_offline_rules(
    units: dict[str, Node], offers: dict[str, list[SourceOffer]]
) -> None:
    """Here a unit that is fixed off offers nothing, and one that is off at most its p_max."""
    offline = dict.fromkeys(each for own in offers.values() for each in own if each.offline)
    for name in dict.fromkeys(offer.unit for offer in offline):
        unit, total = units[name], sum(each.limit for each in offline if each.unit == name)
        most = unit.as_series(unit.items(_POWERS)[-1], _POWERS).min()
        if total > most or (unit.series("Commitment status", np.nan, gaps=True) == 0).any():
            why = "not modelled for a unit that is fixed off, or that offers more than its capacity"
            unit.problems.unmodelled("offline_limits", unit.where(_OFFLINE), why)
