"""A schedule and a bound for a large Pyomo model, from Lagrangian relaxation of a case.

The case allows all that the model does, at no more cost, so its bound holds for the model. It has
the user's rows as constraints, with any other variable in them at its most helpful bound.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.blocks.filtering import relaxed_case
from scuc_pyomo.blocks.handover import Handover
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import Constraints, ConstraintTerms
from scuc_pyomo.case.units import FREE
from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.solvers import head_start
from scuc_pyomo.solvers.options import SolveOptions

_QUANTITIES = ("power", "on", "start")
_MOST_ROWS = 200
_NEEDED = frozenset({"balance", "running_cost", "start_stop_cost"})


class HeadStart(NamedTuple):
    bound: float
    start: tuple[Ints, Any] | None
    reasons: tuple[Reason, ...]
    """Why the model is infeasible, if that is proved."""
    interrupted: bool


def head_start_for(handover: Handover, options: SolveOptions) -> HeadStart | None:
    """Return None unless the model is one large block whose cost is in the objective."""
    if len(handover.parts) != 1:
        return None
    (part,), bare = handover.parts, handover.bare
    least, most = bare.lower[part.statuses], bare.upper[part.statuses]
    if not head_start.pays(part.case, least < most):
        return None
    weights = {handover.weights.get(one, 0.0) for one in part.families if one._family.has_cost}
    weight, intact = weights.pop() if weights else 0.0, part.standing.intact
    if weights or weight <= 0 or not (part.is_tight and intact >= _NEEDED):
        return None
    if (case := relaxed_case(part.block, intact)) is None:
        return None

    units, rest = slice(len(part.statuses)), bare.cost.copy()
    status, linear = case.units.status.copy(), case.units.cost_linear.copy()
    status[units] = np.where((least == most) & (status[units] == FREE), most.round(), status[units])
    linear[units] += (
        rest[part.columns["power"]].reshape(least.shape) / weight / case.settings.cost_hours
    )
    rest[part.columns["power"]] = 0.0
    case = replace(case, units=replace(case.units, status=status, cost_linear=linear))
    quiet = replace(options, progress=None)
    found, _ = head_start.run(_with_rows(case, handover), quiet, may_stand=False)
    others = bare.offset + _least(sparse.csr_array(rest[None]), bare.lower, bare.upper)[0]
    bound = -np.inf if found.bound is None else weight * found.bound + others
    start = None if found._operation is None else (part.statuses, found._operation.on[units])
    reasons = found.reasons if found.status == "infeasible" else ()
    return HeadStart(bound, start, reasons, bool(quiet.interruptions))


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
