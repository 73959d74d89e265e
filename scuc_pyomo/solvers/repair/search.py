"""The steps of a repair in order: unit rules, switches, and a MILP if those get stuck."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo import highs
from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.units import FREE
from scuc_pyomo.model import thermal
from scuc_pyomo.model.commitment import fixed_status, logic, minimum_times
from scuc_pyomo.model.constraints import without_steering
from scuc_pyomo.model.costs import running_cost, start_stop_cost
from scuc_pyomo.model.families import families_of, formulate, hard_limits
from scuc_pyomo.model.formulation import Formulation, RowSet
from scuc_pyomo.model.modes import MODE
from scuc_pyomo.model.transmission import LineRows
from scuc_pyomo.solvers.repair.patterns import Estimates, Nearness, nearest_patterns
from scuc_pyomo.solvers.repair.switching import CutPool, cut_columns, switch_until_feasible
from scuc_pyomo.tolerances import COEFFICIENT, FEASIBILITY

_NEW_LINE_ROWS = 20
_NEAR_GAP = 0.2
"""For the MILP, when the changes need not be the fewest."""

# Costs break ties within a fifth of one change, so a gap of half a change still proves the count.
_TIE_BREAK, _COUNT_GAP = 0.2, 0.5


class Repair(NamedTuple):
    on: Bools | None
    """None if no schedule is feasible, or if time ran out."""
    proved: bool = False
    """That `on` is a nearest schedule or, if it is None, that no schedule is feasible."""


def repair_schedule(
    case: Case,
    wanted: Bools,
    *,
    weights: Floats | None = None,
    minimal: bool = False,
    deadline: float = math.inf,
) -> Repair:
    """Repair an array without dispatching it. Priced limits are met too, if they can be."""
    case, near = without_steering(case), Nearness(wanted, weights)
    if hard_limits(case) is not case:
        halfway = (time.monotonic() + deadline) / 2
        found = _repair(CutPool(case, with_priced=True), near, minimal, halfway)
        if found.on is not None:
            return found
    return _repair(CutPool(case), near, minimal, deadline)


def _repair(pool: CutPool, near: Nearness, minimal: bool, deadline: float) -> Repair:
    status, wanted = pool.case.units.status, near.wanted
    mended, free = status == 1, np.flatnonzero((status == FREE).any(axis=1))
    mended[free], possible = nearest_patterns(
        pool.case, free, wanted[free], prices=near.exact_prices(free)
    )
    if not possible.all():
        mended[free[~possible]] = wanted[free[~possible]]
        if pool.check(mended).rejected:  # The pre-filter has the last word within its tolerance.
            return Repair(None, proved=True)

    on = switch_until_feasible(pool, mended, deadline, near)
    if on is not None:
        # No feasible schedule is nearer than the mended one, nor than the lightest change.
        fewest = near.distance(on) <= max(near.distance(mended), near.lightest)
        if fewest or not minimal:
            return Repair(on, fewest)
    while time.monotonic() < deadline:
        # The MILP is exact to a share of `reach`, so a much nearer answer needs a closer look.
        reach = near.distance(~wanted if on is None else on)
        found = _search_over_cuts(pool, near, reach, on, minimal, deadline)
        if found.on is None or not near.needs_finer_prices(found.on, reach):
            return found
        on = found.on
    return Repair(on)


def _search_over_cuts(
    pool: CutPool, near: Nearness, reach: float, known: Bools | None, minimal: bool, deadline: float
) -> Repair:
    """Alternate between the check and a MILP of the fewest changes that meet all known cuts.

    Every cut holds for every feasible schedule. So a solution that passes the check has the fewest
    changes of all, and a MILP without one proves that no schedule is feasible. `known` is a
    feasible schedule to beat. Once the modes stand in the way, the MILP gets the dispatch too.
    """
    with_dispatch, units = pool.needs_modes, slice(len(near.wanted))
    form = _formulation(pool, with_dispatch)
    model, loaded = _fewest_changes(pool.case, form, near, reach, minimal), 0
    lines = LineRows(form, _NEW_LINE_ROWS, COEFFICIENT)
    while pool.needs_modes == with_dispatch:
        # HiGHS drops tiny coefficients, which must not tighten a cut.
        cuts, constants, loaded = pool.matrix[loaded:], pool.constants[loaded:], len(pool.constants)
        kept = cuts * (abs(cuts) > 10 * COEFFICIENT)
        eased = RowSet(kept, -constants - abs(cuts - kept).sum(axis=1), constants + np.inf)
        highs.add_rows(model, *eased.placed(cut_columns(form), form.width))
        if (outcome := highs.run_confirmed(model, deadline)) != "optimal":
            return Repair(known, outcome == "infeasible" and known is None)
        x = highs.column_values(model)
        on = x[form.on[units]] > 0.5
        if known is not None and near.distance(on) >= near.distance(known):
            return Repair(known, minimal)
        if (verdict := pool.check(on)).feasible or not verdict.rejected:
            return Repair(on, minimal) if verdict.feasible else Repair(known)
        highs.add_rows(model, *pool.escapes(on).placed(cut_columns(form), form.width))
        if with_dispatch:
            highs.add_rows(model, *lines.take(lines.unpaid(x, FEASIBILITY / 2))[1])
    return _search_over_cuts(pool, near, reach, known, minimal, deadline)


def _formulation(pool: CutPool, with_dispatch: bool) -> Formulation:
    if with_dispatch:
        limits = [f for f in families_of(pool.judged) if f not in (running_cost, start_stop_cost)]
        return formulate(pool.judged, limits, penalties=False)
    form = formulate(pool.case, [logic, fixed_status, minimum_times])
    form.add(thermal.start_stop_limits, thermal.add_impossible_switches)
    return form


def _fewest_changes(
    case: Case, form: Formulation, near: Nearness, reach: float, minimal: bool
) -> Any:
    prices, least = near.milp_prices(reach)
    running = derived(case, Estimates).running * (case.units.status == FREE)
    cost, integer, on = np.zeros(form.width), form.of_kind(MODE), form.on[: len(near.wanted)]
    tie_break = _TIE_BREAK * running / (np.abs(running).sum() or 1)
    cost[on] = np.where(near.wanted, -prices, prices) + least * tie_break
    integer[on] = True
    return highs.make_model(
        *(cost, *form.bounds(), *form.stated_rows()),
        integer=integer,
        offset=prices[near.wanted].sum(),
        mip_rel_gap=0.0 if minimal else _NEAR_GAP,
        mip_abs_gap=least * _COUNT_GAP,
    )
