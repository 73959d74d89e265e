"""A case of fewer units, in which all others go on doing what they do in a dispatch."""

from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import PLAIN, SUMMED
from scuc_pyomo.case.records import ElementTable, among
from scuc_pyomo.model.contingencies import loses_units
from scuc_pyomo.results.checker import Operation


def working(best: Operation) -> Bools:
    """Mark the units that a dispatch can call on: those that run, or offer reserve while off."""
    offers = best.case.reserve_offers
    standing_by = (unit for unit, off in zip(offers.unit, offers.offline, strict=True) if off)
    return best.on.any(axis=1) | among(best.case.unit_names, *standing_by)


def indispensable(best: Operation) -> Bools:
    """Mark the units whose part cannot be taken off the demand and the requirements."""
    case, terms = best.case, best.case.constraint_terms
    pairs = zip(terms.element, terms.quantity, strict=True)
    summed = (element for element, quantity in pairs if SUMMED[quantity] == "units")
    named = among(case.unit_names, *summed, *case.contingencies.unit)
    return named | (working(best) & loses_units(case))


def reduced(best: Operation, status: Ints, kept: Bools) -> Case:
    """Keep some units, with the `indispensable` among them, under other fixed statuses."""
    case, products, outages = best.case, best.case.reserve_products, best.case.planned_outages
    gone = [name for name, stays in zip(case.unit_names, kept, strict=True) if not stays]
    demand = case.demand.copy()
    np.subtract.at(demand, case.units.bus[~kept], best.power[~kept])
    held = _held_by(best, gone, best.reserve[~kept].sum(axis=0))
    required = products.requirement.copy()
    for row, name in enumerate(products.names):
        required[row] = np.maximum(required[row] - held.get(name, 0.0), 0.0)
    return replace(
        case,
        units=replace(case.units, status=status)._rows(np.flatnonzero(kept)),
        demand=demand,
        reserve=np.maximum(case.reserve - held[PLAIN], 0.0),
        reserve_products=replace(products, requirement=required),
        reserve_offers=_without(case.reserve_offers, among(case.reserve_offers.unit, *gone)),
        planned_outages=_without(
            outages, among(outages.names, *gone) & among(outages.kind, "unit")
        ),
    )


def _held_by(best: Operation, units: list[str], reserve: Floats) -> dict[str, Floats]:
    """Return what some units count toward each product, given the sum of their `reserve`."""
    case, pairs = best.case, best.case.reserve_offers._pairs
    own = np.flatnonzero(among([provider for _, provider in pairs], *units))
    held: dict[str, Any] = {}
    for product, award in (
        (PLAIN, reserve),
        *((pairs[k][0], best.devices["awards"][k]) for k in own),
    ):
        for met in case.reserve_products._chain(product):
            held[met] = held.get(met, 0.0) + award
    return held


def _without(table: ElementTable, rows: Bools) -> Any:
    return type(table)() if rows.all() else table._rows(np.flatnonzero(~rows))
