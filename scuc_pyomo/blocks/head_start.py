"""A schedule and a bound for a large Pyomo model, from cases that allow all that it does.

They cost no more than the model, so their bound holds for it. One block goes to Lagrangian
relaxation, with the user's rows as constraints and any other variable in them at its most helpful
bound. Blocks that share a commitment go to the decomposition, without the user's rows.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.blocks.filtering import relaxed_case
from scuc_pyomo.blocks.handover import Handover
from scuc_pyomo.blocks.parts import BlockPart
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import Constraints, ConstraintTerms
from scuc_pyomo.case.units import FREE
from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.solvers import head_start, local_search
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.uncertainty.scenarios import scenarios_of

if TYPE_CHECKING:
    from scuc_pyomo.solvers.local_search.search import LocalSearch

_QUANTITIES = ("power", "on", "start")
_MOST_ROWS = 200
_NEEDED = frozenset({"balance", "running_cost", "start_stop_cost"})


class HeadStart(NamedTuple):
    bound: float
    start: tuple[Ints, Any] | None
    reasons: tuple[Reason, ...]
    """Why the model is infeasible, if that is proved."""
    interrupted: bool


class StandIns(NamedTuple):
    """The model costs at least `weights @ the cases' costs + others`."""

    cases: list[Case]
    weights: Floats
    others: float
    is_large: bool
    """A head start pays, and not the local search alone."""


def stand_ins_for(handover: Handover) -> StandIns | None:
    """Return None unless the model has one large commitment, whose costs are in the objective."""
    parts, bare = handover.parts, handover.bare
    if not parts or any(not np.array_equal(p.statuses, parts[0].statuses) for p in parts):
        return None
    is_open, rest = (bare.lower < bare.upper)[parts[0].statuses], bare.cost.copy()
    is_large = head_start.pays(parts[0].case, is_open, len(parts))
    is_searched = local_search.free_statuses(parts[0].case, is_open) >= local_search.SEARCHED_FROM
    if not (is_large or (is_searched and len(parts) == 1)):
        return None
    weights = np.array([_weight_of(handover, part) for part in parts])
    if not weights.all():
        return None
    cases = [_case_of(handover, *each) for each in zip(parts, weights, strict=True)]
    if not (found := [case for case in cases if case is not None]) or len(found) < len(parts):
        return None
    for part in parts:
        rest[part.columns["power"]] = 0.0
    others = bare.offset + _least(sparse.csr_array(rest[None]), bare.lower, bare.upper)[0]
    found = [_with_rows(found[0], handover)] if len(found) == 1 else found
    return StandIns(found, weights, others, is_large)


def local_search_in(handover: Handover, stand_ins: StandIns) -> "LocalSearch | None":
    """Its costs must be the model's, since the two are compared."""
    (case, *more), statuses = stand_ins.cases, handover.parts[0].statuses
    is_alike = (stand_ins.weights[0], stand_ins.others) == (1, 0) and not more
    has_same_units = case.units.status.shape == statuses.shape
    return local_search.local_search_for(case) if is_alike and has_same_units else None


def head_start_for(
    handover: Handover,
    stand_ins: StandIns,
    options: SolveOptions,
    local: "LocalSearch | None" = None,
) -> HeadStart | None:
    (cases, weights, others, is_large), part = stand_ins, handover.parts[0]
    if not is_large:
        return None
    statuses, quiet = part.statuses, replace(options, progress=None)
    if len(cases) == 1:
        found = head_start.run(cases[0], quiet, may_stand=False, local=local).found
    elif (futures := scenarios_of(cases, weights / weights.sum())) is not None:
        found = head_start.run_on_futures(cases[0], futures, quiet)
    else:
        return None
    bound = -np.inf if found.bound is None else weights.sum() * found.bound + others
    start = None if found._operation is None else (statuses, found._operation.on[: len(statuses)])
    reasons = found.reasons if found.status == "infeasible" else ()
    return HeadStart(bound, start, reasons, bool(quiet.interruptions))


def _weight_of(handover: Handover, part: BlockPart) -> float:
    """Return the one weight of a block's costs, or 0 if the block is of no use."""
    weights = {handover.weights.get(one, 0.0) for one in part.families if one._family.has_cost}
    is_whole = part.is_tight and part.standing.intact >= _NEEDED
    return max(weights.pop(), 0.0) if is_whole and len(weights) == 1 else 0.0


def _case_of(handover: Handover, part: BlockPart, weight: float) -> Case | None:
    """Add the model's fixed statuses, and what its objective pays for the outputs."""
    if (case := relaxed_case(part.block, part.standing.intact)) is None:
        return None
    bare, units = handover.bare, slice(len(part.statuses))
    least, most = bare.lower[part.statuses], bare.upper[part.statuses]
    status, linear = case.units.status.copy(), case.units.cost_linear.copy()
    status[units] = np.where((least == most) & (status[units] == FREE), most.round(), status[units])
    paid = bare.cost[part.columns["power"]].reshape(least.shape)
    linear[units] += paid / weight / case.settings.cost_hours
    return replace(case, units=replace(case.units, status=status, cost_linear=linear))


def _least(matrix: Any, lower: Floats, upper: Floats) -> Floats:
    """Return each row's least value within the bounds."""
    terms = sparse.coo_array(matrix)
    terms.eliminate_zeros()
    ends = np.where(terms.data > 0, lower[terms.col], upper[terms.col])
    return np.bincount(terms.row, terms.data * ends, terms.shape[0]).astype(float)


def _with_rows(case: Case, handover: Handover) -> Case:
    """Add those of the user's rows that have the most terms in the units' own variables."""
    (part,), bare = handover.parts, handover.bare
    unit_columns = np.concatenate([part.columns[name] for name in _QUANTITIES])
    others = bare.rows.matrix @ sparse.diags_array(
        1.0 - np.isin(np.arange(len(bare.cost)), unit_columns)
    )
    least = bare.rows.lower + _least(-others, bare.lower, bare.upper)
    most = bare.rows.upper - _least(others, bare.lower, bare.upper)
    matrix = bare.rows.matrix[:, unit_columns]
    sizes = np.diff(matrix.indptr) * (np.isfinite(least) | np.isfinite(most))
    chosen = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _MOST_ROWS)]
    if not len(chosen):
        return case

    entries, periods = matrix[chosen].tocoo(), case.periods
    element, period = np.divmod(entries.col, periods)
    first, last = np.full(len(chosen), periods), np.zeros(len(chosen), dtype=int)
    np.minimum.at(first, entries.row, period)
    np.maximum.at(last, entries.row, period)
    holds = (first < last)[:, None] | (np.arange(periods) == last[:, None])
    limits = (
        np.where(holds, least[chosen, None], -np.inf),
        np.where(holds, most[chosen, None], np.inf),
    )
    names = tuple(f"({handover.read_rows[k].name})" for k in chosen.tolist())
    spans = tuple(np.where(first < last, "horizon", "period").tolist())
    constraints = Constraints(names, *limits, spans, np.full(len(names), np.inf))

    (row, element), term = np.unique([entries.row, element], axis=1, return_inverse=True)
    quantity, unit = np.divmod(element, len(part.statuses))
    by_period = np.zeros((len(row), periods))
    by_period[term.ravel(), period] = entries.data
    hourly = (first < last)[row] & (quantity != _QUANTITIES.index("start"))
    terms = ConstraintTerms(
        tuple(names[k] for k in row),
        tuple(_QUANTITIES[k] for k in quantity),
        tuple(case.unit_names[k] for k in unit),
        np.where(hourly, 1 / case.settings.period_hours, 1.0),
        by_period,
    )
    return case._with_constraints(constraints, terms)
