"""The dynamic programme beside one LP for each of a unit's schedules."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from scuc_pyomo import highs
from scuc_pyomo.case.commitments import transitions
from scuc_pyomo.model.families import FAMILIES, formulate
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.results.checker import Operation, unit_costs, violations
from scuc_pyomo.solvers.lagrangian.planner import UnitPlanner, unit_columns
from scuc_pyomo.solvers.lagrangian.stated import relaxed_formulation
from scuc_validation import random_case
from scuc_validation.reference import rules
from scuc_validation.reference.running import segments
from tests.support import all_schedules, case_from_text


def least_value(case, on, energy, reserve):
    """Solve for output, reserve and curve cost, in that order, of a one-unit schedule."""
    units, periods, hours = case.units, case.periods, case.settings.period_hours
    p, r, c = np.eye(3 * periods).reshape(3, periods, -1)
    rows = [(p[t] + r[t], cap) for t, cap in enumerate(rules.schedule_limits(case, on).cap[0])]
    pieces = segments(units.cost_curves[0])
    for t in np.flatnonzero(on[0]):
        rows += [(b * p[t] - c[t], -a) for b, a in pieces or [(0, 0)]]
        if not transitions(case, on)[0][0, t]:
            rise, before = (p[t] - p[t - 1], 0) if t else (p[t], units.initial_power[0])
            reach = rise + case.settings.reserve_within_ramp * r[t]
            rows += [(reach, units.ramp_up[0, t] + before), (-rise, units.ramp_down[0, t] - before)]
    bounds = [(low, None) for low in units.p_min[0] * on[0]]
    bounds += [(0, most) for most in units.reserve_max[0]]
    bounds += [(None, None) if running else (0, 0) for running in on[0]]
    objective = np.r_[hours * units.cost_linear[0] - energy, -reserve, np.full(periods, hours)]
    matrix, limits = zip(*(row for row in rows if np.isfinite(row[1])), strict=True)
    result = linprog(objective, matrix, limits, bounds=bounds)
    if not result.success:
        return np.inf
    costs = Operation.of(case, on, 0 * on, 0 * on).costs
    fixed = costs["startup"].sum() + costs["shutdown"].sum()
    return result.fun + fixed + hours * units.cost_no_load[0] @ on[0]


def random_prices(seed, case):
    rng = np.random.default_rng(seed)
    shape = 2, case.periods
    energy, reserve = rng.uniform([[-20], [-15]], [[80], [25]], shape)
    return energy * case.settings.period_hours, np.maximum(reserve, 0)


def brute_force(case, energy, reserve):
    allowed = (on for on in all_schedules(case) if rules.unit_rule_excess(case, on) <= 1e-6)
    return min((least_value(case, on, energy, reserve) for on in allowed), default=np.inf)


def planned(case, energy, reserve, status=None, planner=None):
    """Return the best plans at prices by period, with the reserve that they hold."""
    planner = planner or UnitPlanner(relaxed_formulation(case))
    form, prices = planner.form, np.zeros(planner.form.width)
    prices[form.power], prices[form.reserve] = energy, reserve
    market = planner.market(prices)
    plans = planner.plan(market, case.units.status if status is None else status)
    return plans._replace(headroom=planner.point(market, plans)[form.reserve])


def plan_value(case, plan, energy, reserve):
    cost = sum(part.sum(axis=1) for part in unit_costs(Operation.of(case, *plan[1:])).values())
    return cost - plan.power @ energy - plan.headroom @ reserve


def with_units(case, **changes):
    return replace(case, units=replace(case.units, **changes))


@pytest.mark.parametrize("reserve_rule", ["reserve_max", "ramp", "both"])
@pytest.mark.parametrize("seed", range(40))
def test_the_value_is_the_least_over_all_schedules(seed, reserve_rule):
    devices = ["unit_profiles"] if seed % 2 else False
    case = random_case(seed, units=1, periods=5, buses=1, quadratic=False, devices=devices)
    within_ramp = reserve_rule != "reserve_max"
    case = replace(case, settings=replace(case.settings, reserve_within_ramp=within_ramp))
    if reserve_rule == "ramp":
        case = with_units(case, reserve_max=np.array([np.inf]))
    if seed % 8 == 0:
        case = with_units(case, initial_power=1.2 * case.units.p_max[:, 0])
    energy, reserve = random_prices(seed, case)
    plan = planned(case, energy, reserve)
    assert plan.value[0] == pytest.approx(brute_force(case, energy, reserve), abs=1e-6)


@pytest.mark.parametrize("within_ramp", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_with_a_price_on_every_column_the_plans_are_the_milps_optimum(seed, within_ramp):
    devices = ["products", "unit_profiles"] if seed % 2 else ["products"]
    case = random_case(seed, units=4, periods=10, buses=1, quadratic=False, devices=devices)
    case = replace(case, settings=replace(case.settings, reserve_within_ramp=within_ramp))
    planner, whole = UnitPlanner(relaxed_formulation(case)), formulate(case, FAMILIES)
    form, rng = planner.form, np.random.default_rng(seed)
    own = np.setdiff1d(unit_columns(form), [-1])
    prices = np.zeros(whole.width)
    prices[own] = rng.uniform(-8, 20, len(own))
    prices[form.power] = rng.uniform(-10, 70, form.power.shape)
    prices[: 3 * form.on.size] *= rng.uniform(-20, 20, 3 * form.on.size)
    prices *= case.settings.period_hours
    market = planner.market(prices[: form.width])
    plans = planner.plan(market, case.units.status)

    rows = [each.as_set(whole.width) for each in whole.rows.values() if not each.coupling]
    rows, (lower, upper) = RowSet.stacked(rows, whole.width), whole.bounds()

    def least():
        binary = whole.of_kind("commitment")
        model = highs.make_model(
            whole.cost() - prices, lower, upper, *rows, integer=binary, mip_rel_gap=0.0
        )
        assert highs.run_confirmed(model, np.inf) == "optimal"
        return model.getInfo().objective_function_value

    assert plans.value.sum() == pytest.approx(least(), abs=1e-4)
    lower[own] = upper[own] = planner.point(market, plans)[own]
    assert plans.value.sum() == pytest.approx(least(), abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_plans_keep_the_unit_rules_and_have_their_value(seed):
    case = random_case(seed, units=30, periods=30, buses=1)
    settings = replace(case.settings, reserve_within_ramp=bool(seed % 2))
    case = replace(case, settings=settings, reserve=np.zeros(30))
    energy, reserve = random_prices(seed, case)
    plan = planned(case, energy, reserve)
    served = replace(case, demand=plan.power.sum(axis=0)[None])
    assert violations(Operation.of(served, *plan[1:])) == []
    span = case.units.p_max.max(axis=1) - case.units.p_min.min(axis=1)
    tangent_error = 30 * case.units.cost_quadratic[:, 0] * (span / 64) ** 2
    too_low = plan_value(case, plan, energy, reserve) - plan.value
    assert (too_low > -1e-6).all()
    assert (too_low < tangent_error + 1e-6).all()


def test_slow_ramps_outgrow_the_first_workspace():
    periods = 200
    case = case_from_text(
        units="unit,p_max,ramp_up,ramp_down,initial_status,initial_power,cost_quadratic\n"
        "A,1000,7,11,1,500,0.01",
        demand="period,load\n" + "\n".join(f"{t + 1},0" for t in range(periods)),
    )
    energy, reserve = 10 + np.sin(np.arange(periods)), np.zeros(periods)
    planner = UnitPlanner(relaxed_formulation(case))
    first_length = planner.programme._slot_length
    plan = planned(case, energy, reserve, np.ones((1, periods), dtype=int), planner)
    assert planner.programme._slot_length > first_length
    assert plan_value(case, plan, energy, reserve) == pytest.approx(plan.value, rel=1e-3)
