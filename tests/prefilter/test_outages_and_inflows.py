"""The conditions `available`, `inflow` and `requirements`, and conditions for `soft_violation`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_validation import Reference
from scuc_validation.random_cases import planted_case
from scuc_validation.reference import rules
from scuc_validation.schedule_samplers import switched_runs
from tests.support import case_from_text


def slow_unit():
    return case_from_text(
        units="unit,p_min,p_max,ramp_up,ramp_down,startup_limit,shutdown_limit,min_up,min_down,"
        "cost_no_load,cost_linear,startup_cost,initial_status,initial_power\n"
        "A,40,100,5,5,40,40,9,9,100,10,7000,1,100\nB,0,100,,,,,1,1,0,50,0,1,",
        demand="period,town\n1,100\n2,100\n3,100\n4,100",
    )


def test_a_unit_that_is_out_gives_nothing_costs_nothing_and_is_tied_by_nothing():
    prefilter, available = scuc.Prefilter(slow_unit()), {"A": [1, 0, 0, 1]}
    schedules = [[row, [1] * 4] for row in ([1, 1, 1, 1], [1, 0, 0, 0], [1, 1, 0, 1])]
    result = prefilter.evaluate(schedules, available=available, dispatch=True)
    assert result.cost == pytest.approx([2 * 1100 + 10_000, 1100 + 15_000, 12_200 + 7000])
    assert result.dispatch[0, 0] == pytest.approx([100, 0, 0, 100])
    assert result[0].dispatch.loc["A"].tolist() == pytest.approx([100, 0, 0, 100])
    assert prefilter.check_many(schedules, available=available).feasible.all()
    assert prefilter.screen(schedules, available=available).passed.all()
    assert prefilter.check_many(schedules).feasible.tolist() == [True, False, False]


def test_the_rules_hold_away_from_the_gap():
    verdicts = scuc.Prefilter(slow_unit()).check_many(
        [[[1, 1, 1, 0], [1] * 4], [[1, 1, 1, 1], [1, 1, 1, 0]]], available={"A": [1, 1, 1, 0]}
    )
    assert verdicts.feasible.tolist() == [True, False]
    assert [(reason.rule, reason.shortfall) for reason in verdicts[1].reasons] == [
        ("demand", pytest.approx(100))
    ]
    early = scuc.Prefilter(slow_unit()).check_many(
        [[1, 0, 0, 0], [1] * 4], available={"A": [1, 1, 1, 0]}
    )
    assert {reason.rule for reason in early[0].reasons} == {"min_up", "shutdown_limit"}


@pytest.mark.parametrize("seed", range(16))
def test_random_outages_cost_what_the_reference_says(seed, leave_it_to_highs):
    if seed % 8 == 7:
        leave_it_to_highs()
    case, best = planted_case(seed, 7, 5, 4, penalties=seed % 2 == 1, devices=seed % 4 > 1)
    free = replace(case.units, startup_costs=((),) * 7, shutdown_cost=np.zeros(7))
    case, rng = replace(case, units=free), np.random.default_rng(seed)
    schedules = switched_runs(case, best, rng, 8, most=1) | best
    schedules[[rules.unit_rule_excess(case, on) > 0 for on in schedules]] = best
    available = rng.random(schedules.shape) > 0.06
    prefilter = scuc.Prefilter(case)
    result = prefilter.evaluate(schedules, available=available)
    least = np.array(
        [Reference(case)._cost_with_outages(*own) for own in zip(schedules, available, strict=True)]
    )
    assert result.cost == pytest.approx(least, rel=1e-4, abs=1e-4)
    assert [verdict.feasible for verdict in result] == result.feasible.tolist()
    for k in range(2):
        others = prefilter.evaluate(schedules, available=available[k])
        if result.feasible[k]:
            values = result.cost_cut(k).value(case, schedules)
            assert (values <= others.cost + 1e-6 * abs(least[k])).all()
            assert values[k] == pytest.approx(least[k], rel=2e-4)
        for cut in result[k].cuts:
            values = cut.value(case, schedules)
            assert values[k] < 0 and (values[others.feasible] > -1e-6).all()


@pytest.mark.parametrize("seed", range(10))
def test_inflows_and_requirements_act_as_in_a_case_of_their_own(seed):
    case, on = planted_case(seed, 6, 4, 3, penalties=seed % 2 == 1, devices=["storage", "products"])
    rng, stores, products = np.random.default_rng(seed), case.storage, case.reserve_products
    inflow = (stores.inflow + 3) * rng.uniform(-0.5, 1.5, (6, *stores.inflow.shape)).clip(0)
    named = (np.array(products.names) != "reserve")[:, None]
    needed = (
        named * (products.requirement + 1) * rng.uniform(0, 1.2, (6, *products.requirement.shape))
    )
    days, prefilter = {"inflow": inflow, "requirements": needed}, scuc.Prefilter(case)
    result, states = prefilter.evaluate(on, **days), prefilter.check_states(on[:, 2], 3, **days)
    soft = prefilter.soft_violation(0.8 * on, **days)
    for k in range(6):
        own = replace(
            case,
            storage=replace(stores, inflow=inflow[k]),
            reserve_products=replace(products, requirement=needed[k]),
        )
        assert result[k].case == own
        assert result.cost[k] == pytest.approx(Reference(own).least_cost(on), rel=1e-4)
        assert states.feasible[k] == (Reference(own).state_violation(on[:, 2], 3) < 1e-7)
        assert soft.value[k] == pytest.approx(
            scuc.Prefilter(own).soft_violation(0.8 * on).value[0], abs=1e-5
        )


@pytest.mark.parametrize("seed", range(8))
def test_soft_violation_takes_each_candidates_own_day(seed):
    case, on = planted_case(seed, 6, 3, 4, devices=seed % 4 == 3)
    rng, prefilter = np.random.default_rng(seed), scuc.Prefilter(case)
    shares = np.clip(on + rng.normal(0, 0.4, (4, *on.shape)), 0, 1)
    days = {"demand": case.demand * rng.uniform(0.9, 1.3, (4, 1, 1)), "p_max": case.units.p_max + 5}
    available = rng.random(shares.shape) > 0.2 * (seed % 2)
    soft = prefilter.soft_violation(shares, **days, available=available if seed % 2 else None)
    assert soft.value.any() and not soft.gradient[~available].any()
    for k, (demand, gone) in enumerate(zip(days["demand"], ~available, strict=True)):
        limits = {"p_min": case.units.p_min * ~gone, "p_max": days["p_max"] * ~gone}
        own = scuc.Prefilter(replace(case, demand=demand, units=replace(case.units, **limits)))
        values = own.soft_violation(shares * ~gone).value
        assert soft.value[k] == pytest.approx(values[k], abs=1e-5)
        tangent = soft.value[k] + ((shares - shares[k]) * soft.gradient[k]).sum(axis=1)
        assert (tangent <= values + 1e-5).all()


def test_conditions_by_name_and_their_faults():
    case, on = planted_case(0, 4, 3, 2, devices=["storage", "products"])
    prefilter, store = scuc.Prefilter(case), case.storage.names[0]
    inflow = case.storage.inflow.copy()
    inflow[0] = [1, 2, 3]
    expected = prefilter.evaluate(on, inflow=inflow).cost[0]
    frame = pd.DataFrame([[1, 2, 3]], index=[store], columns=[1, 2, 3])
    for given in frame, {store: [1, 2, 3]}, {store: [[1, 2, 3]] * 2}:
        assert prefilter.evaluate(on, inflow=given).cost == pytest.approx(expected)
    for given, message in (
        ({"available": 0.5}, "available: unit .*, period 1: 0.5 is not 0 or 1"),
        ({"inflow": {store: [1, -2, 3]}}, f"inflow: store {store}, period 2: -2 is not a number"),
        ({"inflow": {store: [1, 2]}}, f"inflow: {store}: expected 3 periods"),
        ({"inflow": {"lake": 1}}, "inflow: not stores of this case: lake"),
        ({"requirements": np.ones((9, 3))}, r"requirements: expected shape \(products, periods\)"),
    ):
        with pytest.raises(scuc.InputError, match=message):
            prefilter.evaluate(on, **given)
    with pytest.raises(scuc.InputError, match="inflow: the case has no stores"):
        scuc.Prefilter(slow_unit()).check_many(np.ones((2, 4)), inflow=5)
    with pytest.raises(scuc.InputError, match='available: method="subgradient"'):
        scuc.Prefilter(slow_unit(), method="subgradient").check_many(np.ones((2, 4)), available=1)
