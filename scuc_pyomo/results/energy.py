"""Where the energy of a dispatch came from, by fuel, where it went, and what was curtailed.

What a unit takes, at an output below 0, is flexible load. Its running cost is then its bids' value.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import period_frame
from scuc_pyomo.case.data import planned_out
from scuc_pyomo.case.records import among
from scuc_pyomo.results.checker import Operation, unit_costs, without_noise
from scuc_pyomo.tolerances import CHECK, PRICE

# Short words are the codes of common data sets. Pumped hydro is storage, so that comes first.
_WORDS = {
    "storage": "battery batteries bess pumped",
    "nuclear": "nuc uranium n",
    "lignite": "lig peat",
    "coal": "bit sub anthracite c",
    "geothermal": "geo",
    "biomass": "bio biogas wood waste landfill",
    "hydro": "water wat hydropower reservoir ror h",
    "gas": "ng lng naturalgas ccgt ocgt g",
    "oil": "diesel petroleum distillate dfo rfo o",
    "import": "imports interconnector",
    "other": "",
    "wind": "wnd onwind offwind w",
    "solar": "pv rtpv csp sun s",
}


def fuel_family(label: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", label.lower())
    # A letter is a code only on its own.
    known = {word for word in words if len(word) > 1 or len(words) == 1}
    for family, others in _WORDS.items():
        if known & {family, *others.split()}:
            return family
    return None


_PRODUCTION = ("running", "startup", "shutdown", "storage", "links", "awards")


def has_flexible_load(case: Case) -> bool:
    return bool((case.units.p_min < 0).any())


def _is_only_load(case: Case) -> Bools:
    return (case.units.p_min.min(axis=1) < 0) & (case.units.p_max.max(axis=1) <= 0)


def flexible_load(operation: Operation) -> Floats:
    """Return the MW that each unit takes."""
    return np.where(operation.case.units.p_min < 0, np.maximum(-operation.power, 0.0), 0.0)


def load_served(operation: Operation) -> Floats:
    """Return by (bus, period) the MW of demand that is met, and of flexible load."""
    served = operation.case.demand - operation.unserved
    np.add.at(served, operation.case.units.bus, flexible_load(operation))
    return served


def supply(operation: Operation) -> Floats:
    """Return the MW that each unit makes, and then what each store gives less what it takes."""
    supplied = operation.net_output.copy()
    supplied[: len(operation.power)] += flexible_load(operation)
    return supplied


def bid_values(operation: Operation) -> Floats:
    """Return by (unit, period) what flexible load bid for the energy that it takes."""
    is_load = (flexible_load(operation) > 0) | _is_only_load(operation.case)[:, None]
    return np.where(is_load, 0.0 - unit_costs(operation)["running"], 0.0)


def costs_by_kind(operation: Operation) -> dict[str, Floats]:
    """Return the costs by period, with the bids of flexible load apart from the running cost."""
    costs = operation.costs
    if not has_flexible_load(operation.case):
        return costs
    bids = bid_values(operation).sum(axis=0)
    return costs | {"running": costs["running"] + bids, "bids": 0.0 - bids}


def production_cost(operation: Operation) -> float:
    """Return the cost without bids and penalties."""
    costs = costs_by_kind(operation)
    return float(sum(costs[kind].sum() for kind in _PRODUCTION if kind in costs))


def energy_by(operation: Operation, label: str) -> pd.DataFrame:
    """Sum the MWh that units and stores supply by "fuel" or by "area"."""
    case, of_store = operation.case, "storage" if label == "fuel" else "other"
    labels = [given or "other" for given in getattr(case.units, label)]
    labels += [given or of_store for given in getattr(case.storage, label)]
    energy = period_frame(case.settings.period_hours * supply(operation), labels, label)
    loads = np.flatnonzero(_is_only_load(case))
    suppliers = np.delete(np.arange(len(labels)), loads)
    return energy.iloc[suppliers].groupby(level=label, sort=False).sum()


def fuel_use(operation: Operation) -> pd.DataFrame:
    """Sum by fuel the MMBtu of `heat` and the tonnes of `emissions`."""
    case = operation.case
    by_unit = pd.DataFrame({"heat": operation.heat.sum(1), "emissions": operation.emissions.sum(1)})
    by_fuel = by_unit.groupby(np.array(case.units.fuel, dtype=object)).sum()
    return by_fuel.reindex(pd.Index(case.fuels.names, name="fuel"), fill_value=0.0)


def curtailment(operation: Operation) -> Floats:
    """Return the MW of renewable output that was there to be had, and was left unused.

    A unit's fuel says whether it is renewable. Where that leaves it open, its price does.
    """
    units = operation.case.units
    families = [fuel_family(label) or "other" for label in units.fuel]
    is_renewable = among(families, "wind", "solar")[:, None]
    # Water or steam with a high price is being saved, not lost.
    may_be = among(families, "hydro", "geothermal", "other")[:, None]
    counts = ~units.committable[:, None] & (is_renewable | (may_be & _is_cheap(operation)))
    counts &= ~among(units.names, *_tied_units(operation.case))[:, None]
    unused = units.p_max - np.maximum(operation.power, 0.0)
    return without_noise(np.where(counts, unused.clip(0), 0.0))


def _tied_units(case: Case) -> list[str]:
    """Name the units whose output an equation sets, as on a start-up trajectory."""
    limits, terms = case.constraints, case.constraint_terms
    equations = np.array(limits.names, dtype=object)[(limits.min == limits.max).all(axis=1)]
    is_tied = among(terms.names, *equations) & among(terms.quantity, "power")
    return list(np.array(terms.element, dtype=object)[is_tied])


def follows_profile(case: Case) -> Bools:
    """Mark the units that are always on, and whose `p_max` varies but for planned outages."""
    units = case.units
    in_service = np.where(planned_out(case, "unit"), np.inf, units.p_max)
    return ~units.committable & (in_service.min(axis=1) < units.p_max.max(axis=1))


def _is_cheap(operation: Operation) -> Bools:
    """Mark the output that is free, or that follows a profile and undercuts the other units."""
    units, offers = operation.case.units, _offers(operation)
    has_profile = follows_profile(operation.case)
    is_priced = offers > PRICE
    steady = is_priced & ~has_profile[:, None]
    cheapest_steady = np.where(steady, offers, offers.max(axis=0)).min(axis=0)
    is_called = operation.power > np.maximum(units.p_min, 0.0) + CHECK
    dearest_called = np.where(is_called, offers, 0.0).max(axis=0)
    undercuts = offers < np.maximum(cheapest_steady, dearest_called) - PRICE
    return ~is_priced | (has_profile[:, None] & undercuts)


def _offers(operation: Operation) -> Floats:
    """Return each unit's mean price per MWh from its least output to its most; 0 without room."""
    case, on = operation.case, np.ones_like(operation.on)
    least, most = case.units.p_min.clip(0), case.units.p_max.clip(0)
    low, high = (unit_costs(replace(operation, on=on, power=p))["running"] for p in (least, most))
    room = case.settings.cost_hours * (most - least)
    return np.divide(high - low, room, out=np.zeros_like(room), where=room > 0)
