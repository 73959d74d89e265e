"""The steps of a repair in order: unit rules, switches, and the MILP if those get stuck."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo._arrays import Bools
from scuc_pyomo._errors import InputError
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import as_schedule
from scuc_pyomo.case._data import require_case
from scuc_pyomo.case._derived import derived
from scuc_pyomo.prefilter import Reason
from scuc_pyomo.solvers._dispatch import Dispatcher
from scuc_pyomo.solvers._dispatch._hard_limits import hard_limits, with_slack_units
from scuc_pyomo.solvers._options import SolveOptions
from scuc_pyomo.solvers._repair._cut_milp import search_over_cuts
from scuc_pyomo.solvers._repair._cut_pool import CutPool
from scuc_pyomo.solvers._repair._patterns import nearest_patterns
from scuc_pyomo.solvers._repair._switching import switch_until_feasible
from scuc_pyomo.solvers._solution import Solution, concluded

_SHARE_FOR_SEARCH = 0.85
"""Of the time limit; the rest is kept for the dispatch."""


class Repair(NamedTuple):
    on: Bools | None
    """None if no schedule is feasible, or if time ran out."""
    proved: bool = False
    """That `on` has the fewest changes or, if it is None, that no schedule is feasible."""


def repair(
    case: Case, schedule: Any, *, minimal: bool = False, time_limit: float | None = None
) -> Solution:
    """Return a feasible schedule near `schedule`, dispatched, with its `changes`.

    A feasible candidate comes back unchanged. `minimal=True` searches on for the fewest changes.
    The status is "infeasible" if the case has no feasible schedule, and "unknown" if time ran out
    before one was found.
    """
    options = SolveOptions(time_limit=time_limit)
    if not isinstance(minimal, bool | np.bool_):
        raise InputError(f"minimal must be True or False, not {minimal!r}")
    wanted = as_schedule(require_case(case), schedule).copy()
    search_ends = options.started + _SHARE_FOR_SEARCH * (options.deadline - options.started)
    found = repair_schedule(case, wanted, minimal=bool(minimal), deadline=search_ends)
    if found.on is None and found.proved:
        from scuc_pyomo.solvers._diagnosis import diagnose

        reasons = diagnose(case, options.deadline)
        heading = Reason("no_schedule", reasons[0].period, "No schedule meets all limits.")
        return Solution(case, "infeasible", seconds=options.seconds, reasons=(heading, *reasons))
    if found.on is None:
        return Solution(case, "unknown", seconds=options.seconds)
    solution = derived(case, Dispatcher).solve(found.on, deadline=options.deadline)
    if not solution.feasible:
        return replace(solution, status="unknown", seconds=options.seconds)
    return concluded(
        solution, seconds=options.seconds, fewest_changes=found.proved, _candidate=wanted
    )


def repair_schedule(
    case: Case, wanted: Bools, *, minimal: bool = False, deadline: float = math.inf
) -> Repair:
    """Repair an array without dispatching it. Priced limits are met too, if they can be."""
    if (hard := hard_limits(case)) is case:
        return _repair(case, wanted, minimal, deadline)
    halfway = (time.monotonic() + deadline) / 2
    if (found := _repair(case, wanted, minimal, halfway)).on is not None:
        return found
    found = _repair(hard, with_slack_units(hard, wanted), minimal, deadline)
    return found if found.on is None else found._replace(on=found.on[: len(wanted)])


def _repair(case: Case, wanted: Bools, minimal: bool, deadline: float) -> Repair:
    pool = CutPool(case)
    mended, possible = nearest_patterns(case, np.arange(len(wanted)), wanted)
    if not possible.all():
        mended[~possible] = wanted[~possible]
        if pool.check(mended).rejected:  # The pre-filter has the last word within its tolerance.
            return Repair(None, proved=True)

    on = switch_until_feasible(pool, mended, deadline)
    if on is not None:
        # No feasible schedule is nearer than the mended one, nor as near unless it differs.
        least = (mended != wanted).sum() or int((on != wanted).any())
        if (fewest := bool((on != wanted).sum() == least)) or not minimal:
            return Repair(on, fewest)
    return Repair(*search_over_cuts(pool, wanted, on, minimal=minimal, deadline=deadline))
