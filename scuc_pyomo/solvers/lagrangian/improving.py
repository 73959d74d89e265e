"""Improve the best schedule: one unit at a time, and then by a small MILP."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import PLAIN, QUANTITIES
from scuc_pyomo.case.records import ElementTable, among
from scuc_pyomo.case.units import FREE
from scuc_pyomo.model.contingencies import loses_units
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.solvers.lagrangian.incumbent import LEAST_SAVING, Incumbent
from scuc_pyomo.solvers.lagrangian.planner import PlanMix, UnitPlanner
from scuc_pyomo.solvers.lagrangian.prices import dispatch_prices
from scuc_pyomo.solvers.milp.case_solver import solve_milp
from scuc_pyomo.solvers.options import SolveOptions

_MOST_DISPATCHES = 120
_MILP_FREE_UNITS = 25
_MILP_UNITS = 100
_MILP_NODES = 200
_MILP_WHOLE_ROWS = 100
"""The units farthest from their plans are freed in every period, up to this many entries."""


def improve_by_unit(incumbent: Incumbent, planner: UnitPlanner, failures: int) -> None:
    """Try the moves that promise most at the dispatch's prices, until so many fail in a row."""
    tried: set[tuple[int, bytes]] = set()
    while len(tried) < _MOST_DISPATCHES:
        cost, on = incumbent.cost, incumbent.operation.on
        moves = [m for m in _moves(incumbent, planner) if (m[0], m[1].tobytes()) not in tried]
        for unit, row in moves[: min(failures, _MOST_DISPATCHES - len(tried))]:
            tried.add((unit, row.tobytes()))
            moved = on.copy()
            moved[unit] = row
            incumbent.check_time()
            incumbent.offer_if_better(moved)
            if incumbent.cost < cost:
                incumbent.report("local search")
                break
        else:
            return


def _moves(incumbent: Incumbent, planner: UnitPlanner) -> list[tuple[int, Bools]]:
    """List (unit, new row) by falling gain at fixed prices, which bounds the true saving."""
    case, on, duals = incumbent.case, incumbent.operation.on, incumbent.best._duals
    assert duals is not None
    market, fixed = planner.market(dispatch_prices(planner.form, duals)), case.units.status
    present = planner.plan(market, on.astype(np.int64)).value
    moves: dict[tuple[int, bytes], tuple[float, int, Bools]] = {}
    for status in _variations(on):
        incumbent.check_time()
        plans = planner.plan(market, np.where(fixed == FREE, status, fixed))
        gains = np.where(np.isfinite(plans.value), present, -np.inf) - plans.value
        for unit in np.flatnonzero(gains > LEAST_SAVING * abs(incumbent.cost)).tolist():
            row = plans.on[unit]
            # Small changes move prices least, so more of what they promise comes true.
            worth = gains[unit] / np.sqrt((row != on[unit]).sum() or 1)
            moves[unit, row.tobytes()] = worth, unit, row
    return [(unit, row) for _, unit, row in sorted(moves.values(), key=lambda move: -move[0])]


def _variations(on: Bools) -> Iterator[Ints]:
    """Yield statuses that free all, only the periods on, or the parts of one run or pause."""
    yield np.full(on.shape, FREE)
    yield np.where(on, FREE, 0)
    changes = np.diff(on, axis=1)
    first = np.pad(changes, ((0, 0), (1, 0)), constant_values=True)
    last = np.pad(changes, ((0, 0), (0, 1)), constant_values=True)
    spell = first.cumsum(axis=1)
    for number in range(1, spell.max() + 1):
        for part in (True, first, last):
            yield (on ^ ((spell == number) & part)).astype(np.int64)


def improve_by_milp(incumbent: Incumbent, columns: PlanMix) -> None:
    """Free the entries on which the plans and the best schedule differ.

    All but the most marginal units are held at their output.
    """
    case, best = incumbent.case, incumbent.operation
    disputed = np.zeros_like(best.on)
    np.logical_or.at(disputed, columns.unit, columns.on != best.on[columns.unit])
    unrest = columns.mix(np.abs(columns.power - best.power[columns.unit])).sum(axis=1)
    switchable = (case.units.status == FREE).sum(axis=1) > 0
    disputed[_largest(unrest, switchable, _MILP_WHOLE_ROWS // case.periods)] = True
    free = _largest(unrest, disputed.sum(axis=1) > 0, _MILP_FREE_UNITS)
    if not free.any():
        return
    kept = _largest(np.where(free, np.inf, unrest), free | working(best), _MILP_UNITS)
    kept |= indispensable(best)
    status = np.where(disputed & free[:, None], case.units.status, best.on)
    options = _for_milp(incumbent.options)
    smaller = reduced(best, status, kept)
    found = solve_milp(smaller, options, best.on[kept], explain=False, node_limit=_MILP_NODES)
    if found._operation is not None:
        on = best.on.copy()
        on[kept] = found._operation.on
        incumbent.offer(on)
    incumbent.report("neighbourhood")


def _for_milp(options: SolveOptions) -> SolveOptions:
    """Ask for a finer gap, and leave time to dispatch the result in the whole case."""
    limit = None if options.time_limit is None else options.seconds + 0.9 * options.remaining
    gap = float(np.clip(options.gap / 10, 1e-6, 1e-4))
    return replace(options, gap=gap, time_limit=limit, progress=None)


def _largest(score: Floats, among: Bools, count: int) -> Bools:
    chosen = np.zeros_like(among)
    chosen[np.lexsort((-score, ~among))[:count]] = True
    return chosen & among


def working(best: Operation) -> Bools:
    """Mark the units that a dispatch can call on: those that run, or offer reserve while off."""
    offers = best.case.reserve_offers
    standing_by = (unit for unit, off in zip(offers.unit, offers.offline, strict=True) if off)
    return best.on.any(axis=1) | among(best.case.unit_names, *standing_by)


def indispensable(best: Operation) -> Bools:
    """Mark the units whose part cannot be taken off the demand and the requirements."""
    case, terms = best.case, best.case.constraint_terms
    pairs = zip(terms.element, terms.quantity, strict=True)
    summed = (
        element for element, quantity in pairs if QUANTITIES[quantity] in ("unit", "provider")
    )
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
