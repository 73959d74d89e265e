"""When a quicker method runs before a MILP, for a case or a Pyomo model, and for how long."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.solvers.local_search import free_statuses
from scuc_pyomo.solvers.milp.fixing import SwitchBounds
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.uncertainty.scenarios import Scenarios

if TYPE_CHECKING:
    from scuc_pyomo.solvers.local_search.search import LocalSearch

LEAST_STATUSES = 2500
"""The free statuses from which it pays, by timing the benchmark cases."""
_TIMES_WITH_OFFERS = 4  # Products slow its steps: at 3,504 on RTS-GMLC it doubled the time.
_TIME_SHARE = 0.7
_FIXING_PERIODS = 100
"""With more, the gap in money is more than any one status is worth."""


def pays(case: Case, is_open: Bools | bool = True, futures: int = 1) -> bool:
    times = _TIMES_WITH_OFFERS if case.reserve_offers.names and futures == 1 else 1
    return futures * free_statuses(case, is_open) >= times * LEAST_STATUSES


class Lead(NamedTuple):
    found: Solution
    is_final: bool
    """A MILP could add nothing to it."""
    switch_bounds: Callable[[], SwitchBounds] | None


def run(
    case: Case,
    options: SolveOptions,
    start: Bools | None = None,
    may_stand: bool = True,
    local: "LocalSearch | None" = None,
) -> Lead:
    """Unless its schedule `may_stand` as the answer, even a long horizon leaves the MILP time."""
    from scuc_pyomo.solvers.lagrangian import incumbent, stages  # numba is slow to load

    takes_all_time = may_stand and stages.is_long(case)
    own = options if takes_all_time else _with_share_of_time(options)
    best = incumbent.Incumbent(case, own, local=local, before_milp=True)
    bundle, found = stages.run_stages(best, start), best.solution()
    # A MILP of a long horizon gains nothing in less time than its days took one by one.
    is_too_late = takes_all_time and options.remaining < options.seconds
    is_final = is_too_late or found.status in ("optimal", "infeasible") or options.interruptions
    bounds = bundle.switch_bounds if bundle and case.periods <= _FIXING_PERIODS else None
    return Lead(found, bool(is_final), bounds)


def run_on_futures(case: Case, futures: Scenarios, options: SolveOptions) -> Solution:
    """Stop short of the master that has every future whole, since the MILP is that."""
    from scuc_pyomo.solvers.stochastic.search import solve_futures

    return solve_futures(case, futures, _with_share_of_time(options), None, to_the_end=False)


def _with_share_of_time(options: SolveOptions) -> SolveOptions:
    return replace(options, time_limit=options.time_limit and _TIME_SHARE * options.time_limit)
