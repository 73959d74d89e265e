import numpy as np
import pytest

from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.solution import checked
from tests.support import case_from_text

# A makes 60 MW at bus 1 and B 40 MW at bus 2, so each of the two lines carries 30 MW.
UNIT_A = {"p_min": 10, "p_max": 100, "initial_status": 2, "initial_power": 60, "cost_linear": 10}
STEADY = [[60, 60, 60], [40, 40, 40]]
A_RESTS = [[60, 0, 60], [40, 100, 40]]


def judged(
    power=STEADY, reserve=0.0, *, unit=None, line=None, slacks=None, reserve_table=None, **tables
):
    if reserve_table:
        tables["reserve"] = reserve_table
    a, limits = UNIT_A | (unit or {}), {"limit": 100, "emergency_limit": 100} | (line or {})
    case = case_from_text(
        units=f"unit,bus,{','.join(a)}\nA,1,{','.join(map(str, a.values()))}\nB,2,0,200,5",
        demand="period,1,2\n1,0,100\n2,0,100\n3,0,100",
        lines=f"line,from_bus,to_bus,reactance,outage,{','.join(limits)}\n"
        f"L1,1,2,0.1,0,{','.join(map(str, limits.values()))}\nL2,1,2,0.1,1",
        **tables,
    )
    power = np.array(power, dtype=float)
    held = np.zeros_like(power)
    held[0] = reserve
    return checked(Operation.of(case, power != 0, power, held, **(slacks or {})))


def settings(**values):
    return "setting,value\n" + "\n".join(f"{name},{value}" for name, value in values.items())


def at_bus_2(amount):
    return np.array([[0.0] * 3, [amount] * 3])


BROKEN = [
    ("status", {"power": A_RESTS, "unit": {"must_run": 1}}),
    ("min_up", {"power": A_RESTS, "unit": {"min_up": 4}}),
    ("min_down", {"power": A_RESTS, "unit": {"min_down": 2}}),
    ("min_down", {"unit": {"min_down": 3, "initial_status": -2, "initial_power": ""}}),
    ("output", {"power": A_RESTS, "unit": {"startup_limit": 59}}),
    ("output", {"power": A_RESTS, "unit": {"shutdown_limit": 59}}),
    ("shutdown_limit", {"power": [[0] * 3, [100] * 3], "unit": {"shutdown_limit": 59}}),
    ("output", {"power": [[60, 9, 60], [40, 91, 40]]}),
    ("output", {"reserve": 41}),
    ("reserve", {"reserve": 6, "unit": {"reserve_max": 5}}),
    ("reserve", {"reserve": 6, "reserve_table": "period,reserve\n1,0\n2,7\n3,0"}),
    ("ramp", {"unit": {"initial_power": 50, "ramp_up": 9}}),
    ("ramp", {"power": [[60, 50, 50], [40, 50, 50]], "unit": {"ramp_down": 9}}),
    ("ramp", {"reserve": 10, "unit": {"ramp_up": 9}, "settings": settings(reserve_within_ramp=1)}),
    ("demand", {"power": [[60, 60, 60], [40, 40.001, 40]]}),
    ("demand", {"power": [[60] * 3, [35] * 3], "slacks": {"unserved": at_bus_2(5)}}),
    ("demand", {"power": [[60] * 3, [45] * 3], "slacks": {"surplus": at_bus_2(5)}}),
    ("line", {"line": {"limit": 29.999}}),
    ("outage", {"line": {"limit": 40, "emergency_limit": 59.999}}),
]


@pytest.mark.parametrize(("rule", "arguments"), BROKEN)
def test_each_broken_rule_is_caught(rule, arguments):
    solution = judged(**arguments)
    assert solution.status == "unknown"
    assert solution.cost is None
    assert [reason.rule for reason in solution.reasons] == [rule]


@pytest.mark.parametrize(
    "arguments",
    [
        {"line": {"limit": 30, "emergency_limit": 60}},
        {"power": A_RESTS, "unit": {"min_up": 3, "startup_limit": 60, "shutdown_limit": 60}},
        {"power": A_RESTS, "unit": {"ramp_up": 1, "ramp_down": 1}},
        {"reserve": 40, "unit": {"ramp_up": 9}},
        {"unit": {"initial_power": "", "ramp_up": 1, "shutdown_limit": 10}},
    ],
)
def test_limits_may_be_met_exactly(arguments):
    assert judged(**arguments).status == "feasible"


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_not_numbers_fail(value):
    assert not judged([[60, value, 60], [40] * 3]).feasible
    assert not judged(reserve=value).feasible


def test_costs_by_kind():
    solution = judged(
        [[60, 0, 60], [35, 95, 35]],
        unit={"cost_no_load": 7, "cost_quadratic": 0.1, "shutdown_cost": 11},
        line={"limit": 28, "emergency_limit": 57},
        slacks={"unserved": at_bus_2(5)},
        startup_costs="unit,periods_off,cost\nA,2,13\nA,3,99",
        reserve_table="period,reserve\n1,0\n2,4\n3,0",
        settings=settings(
            period_hours=0.5, unserved_price=1000, overload_price=100, reserve_shortfall_price=10
        ),
    )
    expected = {
        "running": 0.5 * 2 * (7 + 600 + 360),
        "startup": 13,
        "shutdown": 11,
        "unserved": 0.5 * 15 * 1000,
        "surplus": 0,
        "reserve_shortfall": 0.5 * 4 * 10,
        "overload": 0.5 * 2 * 3 * 100,  # The larger of a line's two excesses is paid, once.
    }
    assert solution.costs.sum(axis=1).to_dict() == pytest.approx(expected)
    assert solution.cost == pytest.approx(sum(expected.values()))
