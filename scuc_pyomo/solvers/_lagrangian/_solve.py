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
from scuc_pyomo.solvers._lagrangian._local_search import improve_by_unit
from scuc_pyomo.solvers._lagrangian._neighbourhood import improve_by_milp, require_solver
from scuc_pyomo.solvers._lagrangian._units._planner import UnitPlanner
from scuc_pyomo.solvers._options import SolveOptions
from scuc_pyomo.solvers._solution import Solution

_MOST_ITERATIONS = 300
_ROUNDED_AT = (12, 24, 48, 96, 192)
_ROUNDS_PER_ROUNDING = 6
_SUBGRADIENT_STEPS = 5
# Multiples of the first prices from which the case looks infeasible, and sums lose their digits.
_SUSPECT_GROWTH, _MOST_GROWTH = 30.0, 1e7


def solve_lagrangian(
    case: Case, options: SolveOptions, warm_start: Bools | None = None
) -> Solution:
    """Search until the gap is proved, the time is up, Ctrl-C, or no stage is left."""
    return run_lagrangian(case, options, warm_start)[0]


def run_lagrangian(
    case: Case, options: SolveOptions, warm_start: Bools | None
) -> tuple[Solution, bool]:
    """As `solve_lagrangian`, and tell whether Ctrl-C ended the search."""
    require_solver(options.solver)
    incumbent = Incumbent(case, options)
    try:
        with suppress(Finished), threadpool_limits(int(options.threads), "blas"):
            _search(incumbent, warm_start)
    except KeyboardInterrupt:
        return incumbent.solution(), True
    return incumbent.solution(), False


def _search(incumbent: Incumbent, warm_start: Bools | None) -> None:
    incumbent.check_time()
    case = incumbent.case
    planner = UnitPlanner(case)
    no_price = np.zeros(case.periods)
    if np.isinf(planner.plan(no_price, no_price, case.units.status).value).any():
        incumbent.give_up()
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
    iterate_test = None if has_penalty_prices(case) else _IterateTest(case)
    for iteration in range(1, _MOST_ITERATIONS + 1):
        settled = bundle.step(accuracy)
        incumbent.bound = max(incumbent.bound, bundle.value)
        incumbent.multipliers = bundle.rows.named(bundle.centre / case.settings.period_hours)
        incumbent.report("dual")
        growth = np.abs(bundle.centre).max() / bundle.price_level
        if iterate_test is not None:
            if growth > _SUSPECT_GROWTH and bundle.proves_infeasible():
                incumbent.give_up()
            if iterate_test.passes(bundle):
                _offer_iterate(incumbent, bundle)
        if settled or growth > _MOST_GROWTH:
            return
        if iteration in _ROUNDED_AT:
            # The first rounding is not worth a repair, as a better one may be a few steps away.
            if iteration == _ROUNDED_AT[0] or incumbent.best.feasible:
                incumbent.offer(rounded_up(bundle))
                incumbent.report("rounding")
            else:
                incumbent.offer_repaired(rounded_up(bundle), "rounding")


class _IterateTest:
    """The paper's dual test, started from an iterate's multipliers and then finished exactly.

    Ramps across periods are left to the dispatch, which a passing iterate needs anyway.
    """

    def __init__(self, case: Case) -> None:
        self._from_multipliers = Prefilter(case, method="subgradient", steps=_SUBGRADIENT_STEPS)
        self._exact = Prefilter(case)

    def passes(self, bundle: Bundle) -> bool:
        on, multipliers = bundle.latest.on, bundle.rows.named(bundle.trial)
        if self._from_multipliers.check(on, multipliers=multipliers).rejected:
            return False
        return bool(self._exact.screen(on).passed[0])


def _offer_iterate(incumbent: Incumbent, bundle: Bundle) -> None:
    """Dispatch the units' latest plans, unless their own bound shows that they are no better."""
    on, cost = bundle.latest.on, incumbent.cost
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
