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


LINES = "line,from_bus,to_bus,reactance,limit\nL1,hill,town,1,30\nL2,hill,town,1,30"
LINKS = "link,from_bus,to_bus,p_max\nK,hill,town,30"
UNITS = "unit,bus,p_max,committable\nA,hill,100,0\nspare,hill,5,0"


@pytest.mark.parametrize(
    ("kind", "name", "tables"),
    [
        ("unit", "A", {"lines": LINES, "links": LINKS}),
        ("line", "L1", {"lines": LINES, "links": LINKS}),
        ("link", "K", {"lines": LINES, "links": LINKS}),
        ("line", "L", {"lines": "line,from_bus,to_bus,reactance\nL,hill,town,1"}),
        ("link", "K", {"links": "link,from_bus,to_bus,p_max\nK,hill,town,90"}),
        (
            "link",
            "K",
            {
                "lines": "line,from_bus,to_bus,reactance\nL,hill,town,1",
                "links": LINKS,
                "constraints": "constraint,min\ncontract,10",
                "constraint_terms": "constraint,quantity,element,weight\ncontract,link,K,1",
            },
        ),
    ],
)
def test_a_system_that_fails_for_an_outage(kind, name, tables):
    outages = f"{kind},first,last\n{name},2,3"
    case = case_from_text(units=UNITS, demand=DEMAND, planned_outages=outages, **tables)
    for message in last_reasons(case, np.ones((2, 4))):
        assert message.endswith(f"In a planned outage: {kind} {name} in periods 2 to 3.")


def test_an_outage_that_is_no_cause_is_not_named():
    case = case_from_text(
        units=UNITS, demand=DEMAND, lines=LINES, planned_outages="unit,first,last\nspare,1,4"
    )
    for message in last_reasons(case, np.ones((2, 4))):
        assert "at least 10 MW" in message and "planned" not in message
