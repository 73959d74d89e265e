"""A store, and a lossy link that runs both ways, does one thing in a period, by every route."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.results.checker import Operation, violations
from tests.blocks.helpers import cost_of, optimum, set_commitment
from tests.support import DATA, all_schedules, case_from_text

STORE = "store,charge_max,discharge_max,energy_max,initial_energy,charge_efficiency"
COAL_ALONE = [[1, 1, 1], [0, 0, 0]]


def demand(*values):
    return "period,town\n" + "\n".join(f"{t},{mw}" for t, mw in enumerate(values, 1))


def full_store():
    return scuc.read_case(DATA / "defaults" / "store_burns_surplus")


def half_full_store(simultaneous=0):
    """Coal's surplus of 20 MW would put 54 MWh where there is room for 50."""
    return case_from_text(
        units="unit,p_min,p_max,cost_linear\ncoal,120,200,10\ngas,0,200,50",
        demand=demand(100, 100, 100),
        storage=f"{STORE},discharge_efficiency,simultaneous\nB,50,50,100,50,0.9,0.9,{simultaneous}",
    )


def paid_to_waste(quadratic=0):
    return case_from_text(
        units=f"unit,p_max,cost_linear,cost_quadratic,committable\nwind,200,-20,{quadratic},0",
        demand=demand(60, 60, 60),
        storage=f"{STORE}\nB,40,40,40,20,0.5",
    )


def lossy_cable():
    return case_from_text(
        units="unit,bus,p_max,cost_linear,committable\nwest,a,200,-20,0\neast,b,200,-20,0",
        profiles="unit,period,p_max\neast,1,0\nwest,2,0",
        demand="period,a,b\n1,10,9\n2,18,10",
        links="link,from_bus,to_bus,p_max,efficiency\nK,a,b,100,0.9",
    )


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        (full_store(), 5000),
        # Coal runs twice, and the store gives what it can of the period that is left to gas.
        (half_full_store(), 2 * 1200 + 50 * 50),
        (half_full_store(simultaneous=1), 3 * 1200),
        # It charges 40, gives 20 and charges 40: 60 MWh more wind. Both at once would take more.
        (paid_to_waste(), -20 * (180 + 60)),
        (lossy_cable(), -20 * (20 + 30)),
    ],
    ids=["full", "half full", "simultaneous", "negative price", "link"],
)
def test_every_route_gives_the_cost_worked_out_on_paper(case, cost):
    expected, schedules = pytest.approx(cost), all_schedules(case)
    assert cost_of(scuc.solve(case, gap=0)) == expected
    assert scuc.solve(case, method="lagrangian").cost == expected
    costs = [cost_of(scuc.dispatch(case, on)) for on in schedules]
    assert min(costs) == expected
    prefilter = scuc.Prefilter(case)
    assert prefilter.evaluate(schedules, gap=0).cost == pytest.approx(costs)
    assert prefilter.check_many(schedules).rejected.tolist() == np.isinf(costs).tolist()
    for solver in "highs", "scuc":
        model = scuc.build_model(case)
        assert optimum(model, solver) == expected
        assert scuc.solution_of(model.uc).cost == expected


def test_a_full_store_is_rejected_by_a_certificate_that_names_it():
    prefilter = scuc.Prefilter(full_store())
    verdict = prefilter.check([[1], [0]])
    (reason,) = verdict.reasons
    assert (reason.rule, reason.names) == ("minimum_output", ("battery",))
    assert reason.shortfall == pytest.approx(5) and verdict.decided_by == "period_test"
    assert "store battery cannot run both ways at once" in reason.message
    assert prefilter.check_states([1, 0], 1).rejected.all()


def test_a_rejection_by_branching_says_so_and_cuts_off_just_that_schedule():
    case = half_full_store()
    batch = pickle.loads(pickle.dumps(scuc.Prefilter(case).check_many([COAL_ALONE] * 2)))
    assert batch.decided_by.tolist() == ["branching"] * 2 and batch.fallbacks == 0
    verdict, schedules = batch[1], all_schedules(case)
    (reason,), (cut,) = verdict.reasons, verdict.cuts
    assert (reason.rule, reason.names, verdict.certificates) == ("mode", ("B",), ())
    assert "store B would have to run both ways at once" in reason.message
    assert 0 < reason.shortfall <= 4 and reason.period in verdict.failing_periods
    assert schedules[cut.value(case, schedules) < 0].tolist() == [COAL_ALONE]
    assert scuc.dispatch(case, COAL_ALONE).reasons == verdict.reasons


def test_the_period_test_keeps_the_direction_of_a_link():
    case = case_from_text(
        units="unit,bus,p_min,p_max\nA,a,21,50",
        demand="period,a,b\n1,10,9",
        links="link,from_bus,to_bus,p_max,efficiency\nK,a,b,100,0.9",
    )
    prefilter = scuc.Prefilter(case)
    state = prefilter.check_states([1], 1)[0]
    assert (state.rejected, state.decided_by, state.certificate) == (True, "branching", None)
    assert "link K would have to run both ways" in state.reasons[0].message
    assert prefilter.screen([[1]]).decided_by.tolist() == ["branching"]
    assert "link K" in scuc.solve(case).reasons[0].message
    assert scuc.repair(case, [[1]]).status == "infeasible"


def test_a_lossy_link_loses_in_the_direction_of_its_flow():
    assert scuc.solve(lossy_cable()).link_flows.loc["K"].tolist() == pytest.approx([10, -20])


@pytest.mark.parametrize("minimal", [False, True])
def test_repair_gets_past_a_rejection_by_branching(minimal):
    solution = scuc.repair(half_full_store(), COAL_ALONE, minimal=minimal)
    assert solution.feasible and len(solution.changes) == 2


def test_a_cost_cut_meets_a_cost_that_took_branching():
    case = case_from_text(
        units="unit,p_min,p_max,cost_linear\nwind,0,200,-20\ngas,10,200,50",
        demand=demand(60, 60, 60),
        storage=f"{STORE}\nB,40,40,40,20,0.5",
    )
    schedules = all_schedules(case)
    result = scuc.Prefilter(case).evaluate(schedules, gap=1e-7)
    values = result.cost_cut(best := result.cost.argmin()).value(case, schedules)
    assert values[best] == pytest.approx(-4800) and (values <= result.cost + 1e-6).all()


@pytest.mark.parametrize("quadratic", [0.01, 0.08])
def test_quadratic_costs_get_the_best_of_all_modes(quadratic):
    case = paid_to_waste(quadratic)
    on, stores = np.ones((1, 3)), case.storage

    def cost_with(charges):
        limits = {"charge_max": 40.0 * charges, "discharge_max": 40.0 * ~charges}
        return cost_of(scuc.dispatch(replace(case, storage=replace(stores, **limits)), on))

    least = min(cost_with(np.array([ways])) for ways in itertools.product([False, True], repeat=3))
    assert cost_of(scuc.dispatch(case, on)) == pytest.approx(least)
    assert scuc.solve(case, gap=1e-7).cost == pytest.approx(least)
    result = scuc.Prefilter(case).evaluate(on, gap=1e-6)
    assert [result.cost[0], result.bound[0]] == pytest.approx([least, least], rel=2e-6)


def test_many_alike_periods_of_several_stores_are_settled_to_the_optimum():
    rows = (f"B{k},{20 + 13 * k},{20 + 13 * k},{90 + 50 * k},40,0.{80 + 3 * k}" for k in range(3))
    case = case_from_text(
        units="unit,p_max,cost_linear,committable\nwind,900,-20,0",
        demand=demand(*[300] * 12),
        storage="\n".join([STORE, *rows]),
    )
    solution = scuc.dispatch(case, np.ones((1, 12)))
    assert solution.status == "optimal" and solution.prices.to_numpy() == pytest.approx(-20)
    assert np.minimum(solution.storage_charge, solution.storage_discharge).max().max() < 1e-6


def test_the_checker_refuses_a_store_that_does_both_unless_it_is_simultaneous():
    def messages(case):
        tables = {"storage_charge": [[35] * 3], "storage_discharge": [[15] * 3]}
        tables["stored_energy"] = 50 + (35 * 0.9 - 15 / 0.9) * np.array([[1, 2, 3]])
        on = np.array(COAL_ALONE)
        return [v.message for v in violations(Operation.of(case, on, 120 * on, 0 * on, **tables))]

    assert messages(half_full_store()) == [
        "Period 1: store B charges and discharges 15 MW at once."
    ]
    assert messages(half_full_store(simultaneous=1)) == []


def test_a_fixed_commitment_in_pyomo_keeps_the_modes_and_has_prices():
    model = scuc.build_model(paid_to_waste())
    set_commitment(model.uc, np.ones((1, 3)))
    assert optimum(model, "scuc") == pytest.approx(-4800)
    assert sorted(one.value for one in model.uc.storage.store_mode.values()) == [0, 1, 1]
    assert scuc.solution_of(model.uc).prices.to_numpy() == pytest.approx(-20)


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_a_users_own_rule_on_the_modes_holds(solver):
    model = scuc.build_model(paid_to_waste())
    modes = model.uc.storage.store_mode
    model.one_charge = pyo.Constraint(expr=sum(modes.values()) <= 1)
    assert optimum(model, solver) == pytest.approx(-20 * (180 + 40))
    model.one_charge.deactivate()
    modes.fix(0)
    assert optimum(model, solver) == pytest.approx(-20 * 180)


def test_a_lossless_store_shows_one_way_in_pyomo_even_if_both_are_paid_for():
    case = case_from_text(
        units="unit,p_max,cost_linear\nA,100,10",
        demand=demand(50),
        storage=f"{STORE}\nB,40,40,40,0,1",
    )
    model = scuc.build_model(case)
    model.objective.expr -= 5 * model.uc.discharge["B", 1]
    assert optimum(model, "scuc") == pytest.approx(500)


@pytest.mark.parametrize("seed", [0, 28])
def test_a_wide_gap_on_the_modes_costs_no_prices(seed):
    """At nearly even prices, the search's modes may beat those that a dispatch settles for."""
    periods, prices = range(1, 13), np.random.default_rng(seed).uniform(99, 101, 12).round(2)
    store = {"store": "S", "charge_max": 0, "discharge_max": 40, "discharge_min": 25}
    case = scuc.Case.from_tables(
        units=[{"unit": "G", "p_max": 200, "p_min": 10, "cost_no_load": 50}],
        demand={"period": periods, "a": 100},
        profiles={"unit": "G", "period": periods, "cost_linear": prices},
        storage=[store | {"energy_max": 45, "inflow": 11}],
    )
    assert scuc.solve(case, gap=0.05).prices.loc["a"].tolist() == pytest.approx(prices)
