"""Improve the best schedule one unit at a time: decommit a run, or move its start or stop."""

from collections.abc import Iterator

import numpy as np

from scuc_pyomo._arrays import Bools, Ints
from scuc_pyomo.case._data import FREE
from scuc_pyomo.solvers._lagrangian._incumbent import Incumbent
from scuc_pyomo.solvers._lagrangian._units._planner import UnitPlanner

_MOST_DISPATCHES = 120
_MOST_FAILURES_IN_A_ROW = 40
_LEAST_SAVING = 1e-6
"""As a fraction of the cost."""


def improve_by_unit(incumbent: Incumbent, planner: UnitPlanner) -> None:
    """Try the moves that promise most at the dispatch's prices, until few promise anything."""
    tried: set[tuple[int, bytes]] = set()
    while len(tried) < _MOST_DISPATCHES:
        cost, on = incumbent.cost, incumbent.operation.on
        moves = [m for m in _moves(incumbent, planner) if (m[0], m[1].tobytes()) not in tried]
        for unit, row in moves[: min(_MOST_FAILURES_IN_A_ROW, _MOST_DISPATCHES - len(tried))]:
            tried.add((unit, row.tobytes()))
            moved = on.copy()
            moved[unit] = row
            incumbent.offer(moved)
            if incumbent.cost < cost:
                incumbent.report("local search")
                break
        else:
            return


def _moves(incumbent: Incumbent, planner: UnitPlanner) -> list[tuple[int, Bools]]:
    """List (unit, new row) by falling gain at fixed prices, which bounds the true saving."""
    case, on, duals = incumbent.case, incumbent.operation.on, incumbent.best._duals
    assert duals is not None
    hours, fixed = case.settings.period_hours, case.units.status
    prices = hours * duals.prices[case.units.bus], hours * duals.reserve_prices
    present = planner.plan(*prices, on.astype(np.int64)).value
    moves: dict[tuple[int, bytes], tuple[float, int, Bools]] = {}
    for status in _variations(on):
        incumbent.check_time()
        plans = planner.plan(*prices, np.where(fixed == FREE, status, fixed))
        gains = np.where(np.isfinite(plans.value), present, -np.inf) - plans.value
        for unit in np.flatnonzero(gains > _LEAST_SAVING * abs(incumbent.cost)).tolist():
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
