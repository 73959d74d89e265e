"""The steps of a repair in order: unit rules, switches, and the MILP if those get stuck."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo._arrays import Bools
from scuc_pyomo._errors import InputError
from scuc_pyomo._text import listing
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import as_schedule
from scuc_pyomo.case._derived import derived
from scuc_pyomo.prefilter import Reason
from scuc_pyomo.solvers._dispatch import Dispatcher
from scuc_pyomo.solvers._dispatch._hard_limits import hard_limits, with_slack_units
from scuc_pyomo.solvers._options import SolveOptions, require_case
from scuc_pyomo.solvers._repair._cut_milp import search_over_cuts
from scuc_pyomo.solvers._repair._cut_pool import CutPool
from scuc_pyomo.solvers._repair._patterns import nearest_patterns
from scuc_pyomo.solvers._repair._switching import switch_until_feasible
from scuc_pyomo.solvers._solution import Solution, concluded

_SHARE_FOR_SEARCH = 0.85
"""Of the time limit; the rest is kept for the dispatch."""


class _Repair(NamedTuple):
    on: Bools | None
    fewest: bool = False
    reasons: tuple[Reason, ...] = ()
    """Given only when no schedule is feasible."""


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
    found = _repair_preferring_hard_limits(case, wanted, bool(minimal), search_ends)
    if found.on is None:
        status: Any = "infeasible" if found.reasons else "unknown"
        return Solution(case, status, seconds=options.seconds, reasons=found.reasons)
    solution = derived(case, Dispatcher).solve(found.on, deadline=options.deadline)
    if not solution.feasible:
        return replace(solution, status="unknown", seconds=options.seconds)
    return concluded(
        solution, seconds=options.seconds, fewest_changes=found.fewest, _candidate=wanted
    )


def repair_schedule(case: Case, on: Bools, *, deadline: float = math.inf) -> Bools | None:
    """Return a feasible (unit, period) array near `on`; None if none exists or time runs out."""
    return _repair_preferring_hard_limits(case, on, False, deadline).on


def _repair_preferring_hard_limits(
    case: Case, wanted: Bools, minimal: bool, deadline: float
) -> _Repair:
    """Meet every limit if any schedule can, and else those that have no price."""
    if (hard := hard_limits(case)) is case:
        return _repair(case, wanted, minimal, deadline)
    halfway = (time.monotonic() + deadline) / 2
    if (found := _repair(case, wanted, minimal, halfway)).on is not None:
        return found
    found = _repair(hard, with_slack_units(hard, wanted), minimal, deadline)
    return found if found.on is None else found._replace(on=found.on[: len(wanted)])


def _repair(case: Case, wanted: Bools, minimal: bool, deadline: float) -> _Repair:
    pool = CutPool(case)
    mended, possible = nearest_patterns(case, np.arange(len(wanted)), wanted)
    if not possible.all():
        return _impossible_units(pool, np.where(possible[:, None], mended, wanted), ~possible)

    on = switch_until_feasible(pool, mended, deadline)
    if on is not None:
        # No feasible schedule is nearer than the mended one, nor as near unless it differs.
        least = (mended != wanted).sum() or int((on != wanted).any())
        if (fewest := bool((on != wanted).sum() == least)) or not minimal:
            return _Repair(on, fewest)
    on, proved = search_over_cuts(pool, wanted, on, minimal=minimal, deadline=deadline)
    if on is not None or not proved:
        return _Repair(on, proved)
    return _impossible(pool, "No schedule meets all of the system's limits")


def _impossible_units(pool: CutPool, on: Bools, impossible: Bools) -> _Repair:
    if pool.check(on).feasible:  # The pre-filter has the last word within its tolerance.
        return _Repair(on)
    names = np.array(pool.case.unit_names)[impossible]
    return _impossible(pool, f"No schedule meets the rules of unit {listing(names)}")


def _impossible(pool: CutPool, finding: str) -> _Repair:
    assert pool.last_rejection is not None
    reasons = tuple(pool.last_rejection.reasons)
    message = f"{finding}. The last one tried fails as follows."
    return _Repair(None, reasons=(Reason("no_schedule", reasons[0].period, message), *reasons))
