"""The one list of families, and what follows from it for a whole case."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.column import LONG
from scuc_pyomo.case.commitments import period_frame
from scuc_pyomo.case.data import derived, most_unserved
from scuc_pyomo.case.units import Units
from scuc_pyomo.model import (
    balance,
    commitment,
    constraints,
    contingencies,
    costs,
    links,
    reserves,
    storage,
    thermal,
    transmission,
)
from scuc_pyomo.model.formulation import Family, Formulation, ModelOptions, is_present

_Class = TypeVar("_Class", bound=type)

FAMILIES = (
    commitment.logic,
    commitment.fixed_status,
    commitment.minimum_times,
    thermal.generation_limits,
    thermal.start_stop_limits,
    thermal.ramps,
    storage.storage,
    links.links,
    balance.balance,
    reserves.reserve_requirement,
    reserves.reserve_products,
    contingencies.contingencies,
    constraints.constraints,
    transmission.transmission,
    costs.running_cost,
    costs.start_stop_cost,
)

UNIT_RULES = {rule: free for each in FAMILIES for rule, free in each.unit_data.items()}
"""The columns of `units` that a case can do without, each with the value that frees it."""


def families_of(case: Case) -> list[Family]:
    return [each for each in FAMILIES if is_present(each, case)]


def devices_of(case: Case) -> list[Family]:
    """Return the families that a case has beyond units and lines."""
    return [each for each in families_of(case) if each.tables]


def system_families(case: Case) -> list[Family]:
    """Return all but the families of the units' own rules and costs."""
    return [each for each in families_of(case) if each.tables or each.without]


def formulate(case: Case, families: Iterable[Family] = (), **options: Any) -> Formulation:
    """Return the shared columns of a case, with the rows of some families. See `ModelOptions`."""
    form = Formulation(case, FAMILIES, ModelOptions(**options))
    for each in families:
        form.add(each)
    return form


def without_rules(case: Case, rules: Iterable[str]) -> Case:
    """Give the named columns of `UNIT_RULES` the values with which they rule out nothing."""
    units = case.units
    changes = {rule: np.full_like(getattr(units, rule), UNIT_RULES[rule]) for rule in rules}
    if "shutdown_limit" in changes:
        changes["initial_shutdown_limit"] = np.full(len(units.names), np.nan)
    if "status" in changes:
        changes["status"][~units.committable] = 1
        changes["must_run"] = np.zeros_like(units.must_run)
    return replace(case, units=replace(units, **changes)) if changes else case


def without_families(case: Case, lost: Collection[Family]) -> Case:
    """Return a case that lacks the limits of some families."""
    case = without_rules(case, [rule for each in lost for rule in each.unit_data])
    for each in reversed(FAMILIES):
        if each in lost and each.without is not None:
            case = each.without(case)
    return case


def without_prices(case: Case) -> Case:
    """Return a case in which every limit is hard: the case itself if it has no penalty price."""
    return derived(case, _without_prices) or case


def _without_prices(case: Case) -> Case | None:
    prices = {
        "settings": ("unserved_price", "surplus_price", "reserve_shortfall_price"),
        "lines": ("overload_price",),
        "reserve_products": ("shortfall_price",),
        "constraints": ("price",),
    }
    changes: dict[str, Any] = {}
    for name, fields in prices.items():
        table = getattr(case, name)
        if any(np.isfinite(getattr(table, field)).any() for field in fields):
            changes[name] = replace(table, **{f: getattr(table, f) + np.inf for f in fields})
    return replace(case, **changes) if changes else None


def hard_limits(case: Case) -> Case:
    """Return a case without prices in which just the same schedules have a dispatch.

    It is the case itself if that has none. Shedding and spilling become units that are always on,
    after the real ones.
    """
    return derived(case, _hard_limits) or case


def with_slack_units(hard: Case, on: Bools) -> Bools:
    """Extend (..., unit, period) schedules to the units of `hard_limits`."""
    added = [(0, 0)] * (on.ndim - 2) + [(0, len(hard.unit_names) - on.shape[-2]), (0, 0)]
    return np.pad(on, added, constant_values=True)


def _hard_limits(case: Case) -> Case | None:
    hard = case
    for each in families_of(case):
        hard = hard if each.unpriced is None else each.unpriced(hard)
    sheds, spills = np.isfinite([case.settings.unserved_price, case.settings.surplus_price])
    if not (sheds or spills):
        return None if hard is case else hard
    shed = most_unserved(case) * sheds
    spilt = balance.most_surplus(formulate(case)) * spills
    settings = replace(hard.settings, unserved_price=np.inf, surplus_price=np.inf)
    return replace(
        with_sources(hard, "priced imbalance", 0 * shed - spilt, shed), settings=settings
    )


def with_sources(case: Case, label: str, least: Floats, most: Floats) -> Case:
    """Give each bus whose (bus, period) window is not 0 one more unit, which is always on."""
    buses = np.flatnonzero(least.any(axis=1) | most.any(axis=1))
    if not len(buses):
        return case
    names = tuple(f"({label} at bus {case.bus_names[bus]})" for bus in buses)
    sources = Units(
        names,
        bus=buses,
        p_min=least[buses],
        p_max=most[buses],
        committable=np.zeros(len(buses), dtype=bool),
        reserve_max=np.zeros(len(buses)),
        initial_status=np.full(len(buses), LONG),
        status=np.ones_like(buses),
    )
    return replace(case, units=case.units._joined(sources))


DEVICE_OUTPUTS = {output: each.index for each in FAMILIES if each.index for output in each.outputs}
"""The tables of results that devices add, each with what returns the index of its rows."""

_MEANINGS = {
    "storage_charge": "MW that each store takes from the grid.",
    "storage_discharge": "MW that each store gives to the grid.",
    "stored_energy": "MWh in each store at the period's end.",
    "link_flows": "MW that each link is sent, at the end that sends.",
    "awards": "MW by product and provider. Those of `reserve` by running units are in `reserve`.",
    "deployment": "MW by which each bus rises after the loss of a unit: one way of many.",
}


def device_frame(case: Case, output: str, tables: Mapping[str, Floats], periods: int) -> Any:
    """Label one of `DEVICE_OUTPUTS`. It has no rows in a case without such devices."""
    index = DEVICE_OUTPUTS[output](case)
    return period_frame(tables.get(output, np.empty((0, periods))), range(len(index))).set_axis(
        index
    )


def with_device_outputs(kind: _Class) -> _Class:
    """Give a class a property for each of `DEVICE_OUTPUTS`, from its `_device_output`."""
    for output in DEVICE_OUTPUTS:
        getter = methodcaller("_device_output", output)
        setattr(kind, output, property(getter, doc=_MEANINGS[output]))
    return kind
