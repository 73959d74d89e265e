"""The stages of the method: raise the bound, recover a schedule, and improve it."""

from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from scuc_pyomo._arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.prefilter import Prefilter
from scuc_pyomo.solvers._costs import has_penalty_prices
from scuc_pyomo.solvers._lagrangian._bundle import Bundle
from scuc_pyomo.solvers._lagrangian._dive import dive, rounded_up
from scuc_pyomo.solvers._lagrangian._incumbent import Finished, Incumbent
from scuc_pyomo.solvers._lagrangian._infeasibility import RayTest, unit_reasons
from scuc_pyomo.solvers._lagrangian._local_search import improve_by_unit
from scuc_pyomo.solvers._lagrangian._neighbourhood import improve_by_milp
from scuc_pyomo.solvers._lagrangian._units._planner import UnitPlanner
from scuc_pyomo.solvers._options import SolveOptions
from scuc_pyomo.solvers._solution import Solution

_MOST_ITERATIONS = 300
_ROUNDED_AT = (12, 24, 48, 96, 192)
_ROUNDS_PER_ROUNDING = 6
# Multiples of the first prices from which the case looks infeasible, and sums lose their digits.
_SUSPECT_GROWTH, _MOST_GROWTH = 30.0, 1e7


def solve_lagrangian(
    case: Case, options: SolveOptions, warm_start: Bools | None = None
) -> Solution:
    """Search until the gap is proved, the time is up, Ctrl-C, or no stage is left."""
    incumbent = Incumbent(case, options)
    with suppress(Finished, KeyboardInterrupt), threadpool_limits(int(options.threads), "blas"):
        _search(incumbent, warm_start)
    return incumbent.solution()


def _search(incumbent: Incumbent, warm_start: Bools | None) -> None:
    incumbent.check_time()
    case = incumbent.case
    planner = UnitPlanner(case)
    if reasons := unit_reasons(case, planner):
        incumbent.give_up(reasons)
    if warm_start is not None:
        incumbent.offer_repaired(warm_start, "warm start")
    bundle = Bundle(case, planner)
    accuracy = float(np.clip(incumbent.options.gap / 20, 1e-6, 2e-4))
    _raise_bound(incumbent, bundle, accuracy)
    incumbent.offer_repaired(rounded_up(bundle), "rounding")
    _dive(incumbent, bundle, accuracy)
    if incumbent.best.feasible:
        improve_by_unit(incumbent, planner)
        improve_by_milp(incumbent, bundle.columns)


def _raise_bound(incumbent: Incumbent, bundle: Bundle, accuracy: float) -> None:
    case = incumbent.case
    # Under penalty prices a schedule that breaks a limit may be the best, so nothing is rejected.
    prefilter = None if has_penalty_prices(case) else Prefilter(case)
    ray_test = RayTest(bundle.rows)
    for iteration in range(1, _MOST_ITERATIONS + 1):
        settled = bundle.step(accuracy)
        incumbent.bound = max(incumbent.bound, bundle.value)
        incumbent.multipliers = bundle.rows.named(bundle.centre / case.settings.period_hours)
        incumbent.report("dual")
        growth = np.abs(bundle.centre).max() / bundle.price_level
        if prefilter is not None:
            if growth > _SUSPECT_GROWTH and (reasons := ray_test.reasons(bundle.centre)):
                incumbent.give_up(reasons)
            _judge_iterate(incumbent, bundle, prefilter)
        if settled or growth > _MOST_GROWTH:
            return
        if iteration in _ROUNDED_AT:
            # The first rounding is not worth a repair, as a better one may be a few steps away.
            if iteration == _ROUNDED_AT[0] or incumbent.best.feasible:
                incumbent.offer(rounded_up(bundle))
                incumbent.report("rounding")
            else:
                incumbent.offer_repaired(rounded_up(bundle), "rounding")


def _judge_iterate(incumbent: Incumbent, bundle: Bundle, prefilter: Prefilter) -> None:
    """Dispatch the units' latest plans if they pass the dual test and may beat the best."""
    on = bundle.latest.on
    if prefilter.check(on, multipliers=bundle.rows.named(bundle.trial)).rejected:
        return
    cost = incumbent.cost
    if bundle.restricted(on.astype(np.int64)).value < cost:
        incumbent.offer(on)
    if incumbent.cost < cost:
        incumbent.report("iterate")


def _dive(incumbent: Incumbent, bundle: Bundle, accuracy: float) -> None:
    deepest = bundle
    for depth, deepest in enumerate(dive(bundle, accuracy, incumbent.check_time), start=1):
        if deepest.value + accuracy * abs(deepest.value) >= incumbent.cost:
            return
        if depth % _ROUNDS_PER_ROUNDING == 0:
            incumbent.offer(rounded_up(deepest))
            incumbent.report("dive")
    incumbent.offer_repaired(rounded_up(deepest), "dive")
