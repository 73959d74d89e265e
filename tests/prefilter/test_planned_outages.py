"""A reason names the planned outage that causes it, by every route."""

import numpy as np
import pytest

import scuc_pyomo as scuc
from tests.support import DATA, case_from_text

DEMAND = "period,town\n1,80\n2,80\n3,80\n4,80"


def last_reasons(case, schedule):
    results = scuc.Prefilter(case).check(schedule), scuc.dispatch(case, schedule)
    results += scuc.solve(case), scuc.repair(case, schedule)
    return [result.reasons[-1].message for result in results]


def test_a_unit_that_cannot_ramp_down_to_its_outage():
    case = scuc.read_case(DATA / "defaults" / "outage_unnamed_in_reason")
    for message in last_reasons(case, np.ones((2, 6))):
        assert message.endswith("It has a planned outage in periods 3 to 4.")


@pytest.mark.parametrize(
    ("columns", "values", "period", "on"),
    [
        ("min_up,initial_status", "5,1", 2, [1, 0, 0, 0]),
        ("initial_status,initial_power,shutdown_limit", "9,80,10", 1, [0, 0, 0, 0]),
        ("initial_status,initial_power,ramp_down,shutdown_limit", "9,80,5,10", 2, [1, 0, 0, 0]),
        ("committable,p_min,ramp_up", "0,50,10", 2, [1, 1, 1, 1]),
    ],
)
def test_a_unit_whose_own_rules_do_not_allow_its_outage(columns, values, period, on):
    blanks = "," * (columns.count(",") + 1)
    case = case_from_text(
        units=f"unit,p_max,{columns}\nA,80,{values}\nB,100{blanks}",
        demand=DEMAND,
        planned_outages=f"unit,first,last\nA,{period},{period}",
    )
    for message in last_reasons(case, [on, [1] * 4]):
        assert message.endswith(f"It has a planned outage in period {period}.")


def test_a_unit_that_must_run_and_is_on_during_its_outage():
    case = case_from_text(
        units="unit,p_max,must_run\nA,80,1\nB,100,0",
        demand=DEMAND,
        planned_outages="unit,first,last\nA,4,4",
    )
    (reason,) = scuc.Prefilter(case).check(np.ones((2, 4))).reasons
    assert reason.message == "Period 4: A is on during its planned outage in period 4."
    (reason,) = scuc.solve(case, fixed=np.ones((2, 4))).reasons
    assert reason.message.endswith("has unit A on, but it has a planned outage in period 4.")
