"""The stages of the method: raise the bound, recover a schedule, and improve it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.model.families import hard_limits
from scuc_pyomo.prefilter import Prefilter
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.solvers.lagrangian.bundle import Bundle
from scuc_pyomo.solvers.lagrangian.incumbent import Finished, Incumbent
from scuc_pyomo.solvers.lagrangian.planner import UnitPlanner
from scuc_pyomo.solvers.lagrangian.prices import DayPrices, joined
from scuc_pyomo.solvers.lagrangian.stated import relaxed_formulation
from scuc_pyomo.solvers.local_search import ROUNDED_UP_FROM
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.rolling.loop import Rolling
from scuc_pyomo.solvers.rolling.windows import stitched

# All limits are counts, not times, so that runs repeat.
_MOST_STEPS = 300
_ROUNDED_AT = (12, 24, 48, 96, 192)
_PARTLY_ON = 0.01
"""The share from which a rounding that is to be repaired has a unit on."""
_INFEASIBLE_GROWTH = 30.0
"""The multiple of the first prices from which the multipliers are tried as a certificate."""
_MOST_GROWTH = 1e7
"""Beyond it, sums lose their digits."""
_DAYS_AT_ONCE = 8
"""A longer horizon is solved day by day."""
_DAYS_AHEAD = 0.5
_DAYS_GAP_SHARE = 0.5
"""Of the gap, for each day. The joins lose some."""
_DAYS_TIME_SHARE = 0.8
"""Of the time left. The rest is kept for joining the days."""


def run_lagrangian(case: Case, options: SolveOptions, warm_start: Bools | None) -> Solution:
    run_stages(incumbent := Incumbent(case, options), warm_start)
    return incumbent.solution()


def run_stages(incumbent: Incumbent, warm_start: Bools | None) -> Bundle | None:
    """Search until the gap is proved, the time is up, no stage is left or Ctrl-C comes."""
    options, threads, bundle = incumbent.options, int(incumbent.options.threads), None
    with options.until_stopped(), suppress(Finished), threadpool_limits(threads, "blas"):
        bundle = _begin(incumbent, warm_start)
        if not (is_long(incumbent.case) and _search_by_days(incumbent, bundle)):
            _search(incumbent, bundle)
    return bundle


def is_long(case: Case) -> bool:
    return case.periods > _DAYS_AT_ONCE * _day(case)


def _day(case: Case) -> int:
    return max(round(24 / case.settings.period_hours), 24)


def _begin(incumbent: Incumbent, warm_start: Bools | None) -> Bundle:
    incumbent.check_time()
    bundle = Bundle(UnitPlanner(relaxed_formulation(incumbent.case)))
    if np.isinf(bundle.value):  # Some unit has no schedule, at any prices.
        incumbent.give_up()
    if warm_start is not None:
        incumbent.offer_repaired(warm_start, "warm start")
        incumbent.improve()
    return bundle


def _search_by_days(whole: Incumbent, bundle: Bundle) -> bool:
    """Roll through a long horizon, in time that is linear in its length. Tell if it got through."""
    case, options, whole.bound = whole.case, whole.options, bundle.value
    prices: dict[tuple[int, int], DayPrices] = {}

    def solve_day(window: Case, _: Bools | None, day_options: SolveOptions) -> Solution:
        whole.report("days")
        day, first = Incumbent(window, day_options, explains=False), window._clock.before
        with day_options.until_overdue(), suppress(Finished):
            _search(day, _begin(day, None))
        if day.relaxed is not None:
            first -= case._clock.before
            prices[first, first + window.periods] = DayPrices.of(*day.relaxed)
        return day.best

    limit = options.time_limit and options.seconds + _DAYS_TIME_SHARE * options.remaining
    day_options = replace(options, gap=_DAYS_GAP_SHARE * options.gap, time_limit=limit)
    ahead = round(_DAYS_AHEAD * _day(case))
    rolling = Rolling(case, _day(case), ahead, solve_day, replace(day_options, progress=None))
    rolling.run()
    if rolling.failure is not None:
        if rolling.failure.solution.status == "infeasible":
            whole.give_up()
        if options.interruptions or day_options.expired:
            raise Finished
        return False
    whole.take(schedule := stitched(case, [commit.plan for commit in rolling.commits]))
    days = [prices[c.first, c.stop].committed(c.first, c.stand.done) for c in rolling.commits]
    guide, relaxation = rolling.windows.guide, bundle.relaxation.copy()
    limit_prices = np.zeros(len(case.constraints.names)) if guide is None else guide.prices[:, -1]
    multipliers = relaxation.take_on(*joined(relaxation, days, limit_prices))
    if (value := bundle.value_at(relaxation, multipliers)) > whole.bound:
        whole.bound, whole.relaxed = value, (relaxation, multipliers)
    whole.report("days")
    return schedule.feasible


def _search(incumbent: Incumbent, bundle: Bundle) -> None:
    accuracy = float(np.clip(incumbent.options.gap / 20, 1e-6, 2e-4))
    _raise_bound(incumbent, bundle, accuracy)
    _offer_rounded(incumbent, bundle, repair=True)
    incumbent.improve(relaxed=bundle.columns.mix(bundle.columns.on))


def _raise_bound(incumbent: Incumbent, bundle: Bundle, accuracy: float) -> None:
    case = incumbent.case
    # Under penalty prices a schedule that breaks a limit may be the best, so nothing is rejected.
    test = derived(case, Prefilter) if hard_limits(case) is case else None
    for iteration in range(1, _MOST_STEPS + 1):
        settled = bundle.step(accuracy)
        incumbent.bound = max(incumbent.bound, bundle.value)
        incumbent.relaxed = bundle.relaxation.copy(), bundle.centre
        incumbent.report("dual")
        growth = np.abs(bundle.centre).max(initial=0.0) / bundle.price_level
        if test is not None:
            if growth > _INFEASIBLE_GROWTH and bundle.proves_infeasible():
                incumbent.give_up()
            # Ramps across periods are left to the dispatch, which a passing iterate needs anyway.
            if test.screen(bundle.latest.on).passed[0]:
                _offer_iterate(incumbent, bundle)
        if settled or growth > _MOST_GROWTH:
            return
        if iteration in _ROUNDED_AT:
            # The first rounding is not worth a repair, as a better one may be a few steps away.
            repair = iteration > _ROUNDED_AT[0] and not incumbent.best.feasible
            _offer_rounded(incumbent, bundle, repair=repair)


def _offer_iterate(incumbent: Incumbent, bundle: Bundle) -> None:
    """Dispatch the units' latest plans, unless their own bound shows that they are no better."""
    on, cost = bundle.latest.on, incumbent.cost
    if bundle.value_of(on) < cost:
        incumbent.offer(on)
    if incumbent.cost < cost:
        incumbent.report("iterate")


def _offer_rounded(incumbent: Incumbent, bundle: Bundle, *, repair: bool) -> None:
    """Descend from the rounded mix of plans. If that leaves no schedule, a repair may find one."""
    plans = bundle.balanced_mix()
    shares = plans.mix(plans.on)
    incumbent.improve(bundle.mended(shares > ROUNDED_UP_FROM))
    if repair and not incumbent.best.feasible:
        incumbent.offer_repaired(bundle.mended(shares > _PARTLY_ON), "rounding")
        incumbent.improve()
    incumbent.report("rounding")
