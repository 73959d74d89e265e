"""The fewest changes that meet all known cuts, as a MILP over on, start and stop alone.

Every cut holds for every feasible schedule. So a solution that passes the check has the fewest
changes of all, and a MILP without a solution proves that no schedule is feasible.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo._tolerances import FEASIBILITY
from scuc_pyomo.case import Case
from scuc_pyomo.case._derived import derived
from scuc_pyomo.case._first_stop import first_stop_excess
from scuc_pyomo.solvers._highs import (
    add_rows,
    column_values,
    make_model,
    run_confirmed,
)
from scuc_pyomo.solvers._repair._cut_pool import CutPool
from scuc_pyomo.solvers._repair._estimates import Estimates

_ANY_NEAR_SCHEDULE = 0.2
"""The relative gap when the changes need not be the fewest."""
# Costs break ties within a fifth of one change, so a gap of half a change still proves the count.
_TIE_BREAK, _COUNT_GAP = 0.2, 0.5


class Search(NamedTuple):
    on: Bools | None
    proved: bool
    """That `on` has the fewest changes or, if it is None, that no schedule is feasible."""


def search_over_cuts(
    pool: CutPool, wanted: Bools, known: Bools | None, *, minimal: bool, deadline: float
) -> Search:
    """Alternate between the MILP and the check. `known` is a feasible schedule to beat."""
    highs = _model(pool.case, wanted, minimal)
    loaded = 0
    while True:
        _add_cuts(highs, pool.matrix[loaded:], pool.constants[loaded:])
        loaded = len(pool.constants)
        outcome = run_confirmed(highs, deadline)
        if outcome != "optimal":
            return Search(known, outcome == "infeasible" and known is None)
        on = column_values(highs).reshape(len(wanted), 3, -1)[:, 0] > 0.5
        if known is not None and (on != wanted).sum() >= (known != wanted).sum():
            return Search(known, minimal)
        if pool.check(on).feasible:
            return Search(on, minimal)
        add_rows(highs, *pool.escapes(on), np.inf)


def _model(case: Case, wanted: Bools, minimal: bool) -> Any:
    units = case.units
    cost, lower, upper, integer = np.zeros((4, len(wanted), 3, case.periods))
    running = derived(case, Estimates).running * (units.status < 0)
    cost[:, 0] = np.where(wanted, -1.0, 1.0) + _TIE_BREAK * running / (np.abs(running).sum() or 1.0)
    integer[:, 0] = 1

    initial, periods = units.initial_status[:, None], np.arange(case.periods)
    lower[:, 0] = (units.status == 1) | (
        (initial > 0) & (periods + initial < units.min_up[:, None])
    )
    held_off = (initial < 0) & (periods - initial < units.min_down[:, None])
    upper[:, 0] = (units.status != 0) & ~held_off
    upper[:, 1] = units.p_min <= units.startup_limit[:, None] + FEASIBILITY
    above_stop_limit = units.p_min[:, :-1] - units.shutdown_limit[:, None]
    upper[:, 2] = np.column_stack([first_stop_excess(case), above_stop_limit]) <= FEASIBILITY

    highs = make_model(
        *(values.ravel() for values in (cost, lower, upper)),
        integer=integer.ravel(),
        offset=wanted.sum(),
        mip_rel_gap=0.0 if minimal else _ANY_NEAR_SCHEDULE,
        mip_abs_gap=_COUNT_GAP,
    )
    _add_unit_rules(highs, case)
    return highs


def _add_unit_rules(highs: Any, case: Case) -> None:
    units = case.units
    on, start, stop = (_family(units.status.shape, family) for family in range(3))
    was_on = np.zeros(units.status.shape)
    was_on[:, 0] = units.initial_status > 0
    each_unit = sparse.eye_array(len(was_on))
    before = sparse.kron(each_unit, sparse.eye_array(case.periods, k=-1), format="csr") @ on
    add_rows(highs, on - before - start + stop, was_on.ravel(), was_on.ravel())
    add_rows(highs, _recent(units.min_up, case.periods) @ start - on, -np.inf, 0.0)
    add_rows(highs, _recent(units.min_down, case.periods) @ stop + on, -np.inf, 1.0)


def _family(shape: tuple[int, ...], family: int) -> Any:
    """Return the matrix that picks on, start or stop, by (unit, period), from all columns."""
    columns = np.arange(3 * shape[0] * shape[1]).reshape(shape[0], 3, shape[1])
    return sparse.eye_array(columns.size, format="csr")[columns[:, family].ravel()]


def _recent(lengths: Ints, periods: int) -> Any:
    """Return the matrix that sums, for each (unit, period), that unit's latest periods."""
    spans = np.minimum(lengths, periods).tolist()
    sums = {
        n: sparse.diags_array([1.0] * n, offsets=-np.arange(n), shape=(periods, periods))
        for n in set(spans)
    }
    return sparse.block_diag([sums[n] for n in spans], format="csr")


def _add_cuts(highs: Any, matrix: Any, constants: Floats) -> None:
    # HiGHS drops tiny coefficients, which must not tighten a cut.
    kept = matrix * (abs(matrix) > 1e-8)
    add_rows(highs, kept, -constants - abs(matrix - kept).sum(axis=1), np.inf)
