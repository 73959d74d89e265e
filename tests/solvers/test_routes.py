"""Every route gives one case the same verdict, and the same reason."""

import json

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_validation import Reference, random_case
from tests.blocks.helpers import optimum
from tests.support import DATA, case_from_text

HEADER = (
    "unit,p_min,p_max,cost_no_load,initial_status,initial_power,ramp_down,"
    "startup_limit,shutdown_limit"
)
# In each, A would be run as the schedule says if it did not miss one limit by the given MW.
NEAR_MISSES = {
    "first stop": (lambda mw: f"A,0,90,50,1,{30 + mw},,,30", [0, 0]),
    "later stop": (lambda mw: f"A,0,90,50,1,{40 + mw},10,,30", [1, 0]),
    "stop from p_min": (lambda mw: f"A,{30 + mw},90,50,1,60,,,30", [1, 0]),
    "start at p_min": (lambda mw: f"A,{30 + mw},90,-50,-1,,,30,", [1, 1]),
}


@pytest.mark.parametrize(("miss", "allowed"), [(5e-7, True), (5e-6, False)])
@pytest.mark.parametrize("name", NEAR_MISSES)
def test_a_unit_rule_has_one_tolerance(name, miss, allowed):
    row, wanted = NEAR_MISSES[name]
    case = case_from_text(
        units=f"{HEADER}\n{row(miss)}\nB,0,100,-1,1,,,,", demand="period,load\n1,60\n2,60"
    )
    schedule = np.array([wanted, [1, 1]], dtype=bool)
    assert scuc.Prefilter(case).check(schedule).feasible == allowed
    assert scuc.dispatch(case, schedule).status == ("optimal" if allowed else "infeasible")
    assert scuc.repair(case, schedule).changes.empty == allowed
    for method in "milp", "lagrangian":
        found = scuc.solve(case, method=method, gap=0).commitment
        assert np.array_equal(found, schedule) == allowed
        assert scuc.Prefilter(case).check(found).feasible
    if name == "first stop":
        for solver in "highs", "scuc":
            assert optimum(scuc.build_model(case), solver) == pytest.approx(-2 if allowed else 48)


@pytest.mark.parametrize("method", ["milp", "lagrangian"])
@pytest.mark.parametrize(("miss", "cost"), [(5e-7, 1), (5e-6, 1000), (5e-5, 1000)])
def test_the_balance_has_the_same_tolerance(miss, cost, method):
    case = case_from_text(
        units="unit,p_max,cost_no_load\nA,100,1\nB,900,1000", demand=f"period,load\n1,{100 + miss}"
    )
    assert scuc.Prefilter(case).check([[1], [0]]).feasible == (cost == 1)
    solution = scuc.solve(case, method=method)
    assert scuc.Prefilter(case).check(solution.commitment).feasible
    assert solution.cost == cost


def test_a_unit_that_is_not_committable_has_no_first_or_last_period():
    case = case_from_text(
        units="unit,p_max,committable,startup_limit,shutdown_limit\nW,50,0,10,10\nA,50,1,10,10",
        demand="period,load\n1,60",
    )
    for ends in {"first": [1, 1]}, {"last": [1, 1]}, {"first": [1, 1], "previous": [50, 0]}:
        assert scuc.Prefilter(case).check_states([1, 1], 1, **ends).feasible[0]
        assert Reference(case).state_violation([1, 1], 1, **ends) == 0


def reasons_by_every_solver(case):
    repaired = scuc.repair(case, np.zeros(case.units.status.shape))
    assert repaired.reasons[0].rule == "no_schedule"
    for method in "milp", "lagrangian":
        solution = scuc.solve(case, method=method)
        assert (solution.status, solution.reasons) == ("infeasible", repaired.reasons[1:])
    return solution.reasons


UNITS = "unit,bus,p_min,p_max,must_run,min_up\nA,a,20,100,1,1\nB,b,20,30,0,3"
LINES = "line,from_bus,to_bus,reactance,limit,outage\nL1,a,b,0.1,30,{0}\nL2,a,b,0.1,30,{0}"


@pytest.mark.parametrize(
    ("rule", "shortfall", "demand", "tables"),
    [
        ("demand", 10, 140, {}),
        ("minimum_output", 5, 15, {}),
        ("reserve", 10, 100, {"reserve": "period,reserve\n1,0\n2,40"}),
        ("line", 5, 100, {"lines": LINES.format(0)}),
        ("outage", 10, 70, {"lines": LINES.format(1)}),
        ("min_up", None, 50, {"profiles": "unit,period,status\nB,1,1\nB,2,0"}),
    ],
)
def test_every_solver_gives_a_fault_the_same_reason(rule, shortfall, demand, tables):
    case = case_from_text(units=UNITS, demand=f"period,b\n1,50\n2,{demand}", **tables)
    (reason,) = reasons_by_every_solver(case)
    assert (reason.rule, reason.period, reason.shortfall) == (rule, 2, pytest.approx(shortfall))


def test_a_case_with_some_prices_gets_its_reason():
    case = scuc.read_case(DATA / "faults" / "infeasible_without_a_reason")
    reason = reasons_by_every_solver(case)[0]
    assert (reason.rule, reason.period) == ("demand", 1)
    assert reason.shortfall >= 74.47


@pytest.mark.parametrize(("periods", "ending"), [(24, "10 MW."), (60, "53, 54 and 6 more).")])
def test_no_failing_period_is_left_out_in_silence(periods, ending):
    demand = "".join(f"\n{t},110" for t in range(1, periods + 1))
    reasons = reasons_by_every_solver(
        case_from_text(units="unit,p_max\nA,100", demand=f"period,a{demand}")
    )
    assert [reason.period for reason in reasons] == list(range(1, min(periods, 48) + 1))
    assert reasons[-1].message.endswith(ending)


def stitched(case, step):
    state, parts = None, []
    for first in range(1, case.periods + 1, step):
        window = case.slice(first, min(first + step - 1, case.periods))
        plan = scuc.solve(window if state is None else window.with_initial_state(state), gap=0)
        if not plan.feasible:
            return None
        state, parts = plan.final_state, [*parts, plan.commitment]
    return pd.concat(parts, axis=1).to_numpy()


def test_a_unit_whose_reserve_is_needed_stays_on_across_the_join():
    case = case_from_text(
        units="unit,p_max,cost_linear,cost_no_load,shutdown_limit\nA,100,1,0,\nB,50,9,5,10",
        demand="period,load\n1,100\n2,20",
        reserve="period,reserve\n1,40\n2,0",
    )
    assert stitched(case, 1).tolist() == [[True, True], [True, True]]
    state = scuc.solve(case.slice(1, 1)).final_state
    assert state["initial_reserve"].tolist() == [0, 50]
    later = case.slice(2, 2).with_initial_state(state)
    (reason,) = scuc.Prefilter(later).check([[1], [0]]).reasons
    assert (reason.rule, reason.shortfall) == ("shutdown_limit", 40)
    assert Reference(later).violation([[1], [0]]) == 40
    assert scuc.dispatch(later, [[1], [0]]).status == "infeasible"
    assert scuc.repair(later, [[1], [0]]).commitment.loc["B", 1]
    assert scuc.solve(later, method="lagrangian").bound == pytest.approx(25)
    assert optimum(scuc.build_model(later)) == pytest.approx(25)
    assert list(scuc.solve(later).final_state) == ["initial_status", "initial_power"]


@pytest.mark.sweep
def test_stitched_schedules_of_random_cases_are_feasible():
    cases = [random_case(seed, units=5, periods=4, buses=1, quadratic=False) for seed in range(40)]
    done = [(case, on) for case in cases if (on := stitched(case, 1)) is not None]
    assert len(done) >= 10
    assert all(Reference(case).feasible(on) for case, on in done)


def test_the_state_of_no_solution_is_warned_of():
    solution = scuc.solve(case_from_text(units="unit,p_max\nA,1", demand="period,a\n1,2"))
    for state in lambda: solution.final_state, lambda: solution.state_after(1):
        with pytest.warns(scuc.InputWarning, match="infeasible, so it has no state"):
            assert state() is None


def test_a_solvers_rounding_earns_no_penalty_price(tmp_path):
    data = json.loads((DATA / "faults" / "egret_variable_shunt.json").read_text())
    data["elements"]["branch"]["AB"]["in_service"] = False
    (tmp_path / "apart.json").write_text(json.dumps(data))
    assert scuc.solve(scuc.read_case(tmp_path / "apart.json")).cost == pytest.approx(5000, abs=1e-3)
