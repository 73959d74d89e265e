"""A small MILP over the entries on which the dual's plans and the best schedule differ."""

from dataclasses import replace

import numpy as np

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case._data import FREE
from scuc_pyomo.solvers._lagrangian._columns import Columns
from scuc_pyomo.solvers._lagrangian._incumbent import Incumbent
from scuc_pyomo.solvers._options import SolveOptions
from scuc_pyomo.solvers._verify import Operation

_ENTRIES_IN_WHOLE_ROWS = 100
"""The units farthest from their plans are freed in every period, up to this many entries."""

_MOST_FREE_UNITS = 25
_MOST_UNITS = 100
_MOST_NODES = 200


def require_solver(name: str) -> None:
    """Refuse an unknown solver at the start, not in the last stage."""
    if name != "highs":
        from scuc_pyomo.solvers._milp._search import milp_solver

        milp_solver(name)


def improve_by_milp(incumbent: Incumbent, columns: Columns) -> None:
    """Free the disputed entries, and hold all but the most marginal units at their output."""
    from scuc_pyomo.solvers._milp import solve_milp  # Pyomo is slow to import

    case, best = incumbent.case, incumbent.operation
    disputed = np.zeros_like(best.on)
    np.logical_or.at(disputed, columns.unit, columns.on != best.on[columns.unit])
    unrest = columns.mix(np.abs(columns.power - best.power[columns.unit])).sum(axis=1)
    switchable = (case.units.status == FREE).sum(axis=1) > 0
    disputed[_largest(unrest, switchable, _ENTRIES_IN_WHOLE_ROWS // case.periods)] = True
    free = _largest(unrest, disputed.sum(axis=1) > 0, _MOST_FREE_UNITS)
    if not free.any():
        return
    kept = _largest(np.where(free, np.inf, unrest), free | best.on.any(axis=1), _MOST_UNITS)
    status = np.where(disputed & free[:, None], case.units.status, best.on)
    options = _for_milp(incumbent.options)
    reduced = _reduced(best, status, kept)
    found = solve_milp(reduced, options, best.on[kept], explain=False, node_limit=_MOST_NODES)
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


def _reduced(best: Operation, status: Ints, kept: Bools) -> Case:
    """Keep some units, and take what the others do off the demand and the reserve."""
    case = best.case
    demand = case.demand.copy()
    np.subtract.at(demand, case.units.bus[~kept], best.power[~kept])
    reserve = np.maximum(case.reserve - best.reserve[~kept].sum(axis=0), 0.0)
    units = replace(case.units, status=status)._rows(np.flatnonzero(kept))
    return replace(case, units=units, demand=demand, reserve=reserve)
