"""What a rejection says."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from tests.support import TINY, case_from_text


def only_reason(case, schedule):
    (reason,) = scuc.Prefilter(case).check(schedule).reasons
    return reason


def test_every_failing_period_is_listed_with_the_units_that_help():
    case = case_from_text(
        units="unit,p_min,p_max,reserve_max\nA,20,100,30\nB,0,40,\nC,0,70,",
        demand="period,load\n1,130\n2,50\n3,5\n4,90",
        reserve="period,reserve\n1,0\n2,0\n3,0\n4,25",
    )
    verdict = scuc.Prefilter(case).check([[1] * 4, [0] * 4, [0] * 4])
    assert verdict.failing_periods == (1, 3, 4)
    found = [
        (r.rule, r.shortfall, [(s.unit, s.turn_on) for s in r.switches]) for r in verdict.reasons
    ]
    assert found == [
        ("demand", 30, [("C", True), ("B", True)]),
        ("minimum_output", 15, [("A", False)]),
        ("reserve", 15, [("C", True), ("B", True)]),
    ]
    assert str(verdict).splitlines()[:2] == [
        "infeasible",
        "  Period 1: the units that are on fall 30 MW short of the demand of 130 MW. "
        "Would help: C on (up to 70 MW), B on (up to 40 MW).",
    ]


def test_an_outage_is_named_with_its_line():
    with warnings.catch_warnings(action="ignore"):
        reason = only_reason(scuc.read_case(TINY / "outage_that_splits_the_grid"), [[1, 1], [0, 0]])
    assert (reason.rule, reason.period, reason.lines[0][0]) == ("outage", 1, "L3")
    assert reason.shortfall == pytest.approx(20)
    assert "at least 20 MW over its emergency limit of 70 MW. Would help: B on" in reason.message
    assert f"L3 after the loss of {reason.lines[0][1]}" in reason.message


def test_an_island_is_named():
    reason = only_reason(scuc.read_case(TINY / "two_islands"), [[1, 1], [1, 0]])
    assert "20 MW short of the demand of 20 MW in the island of bus 3" in reason.message


def test_a_start_limit_suggests_an_earlier_start():
    case = case_from_text(
        units="unit,p_max,startup_limit\nA,100,30", demand="period,load\n1,0\n2,50"
    )
    assert "A on in period 1 (up to 70 MW)" in only_reason(case, [[0, 1]]).message


@pytest.mark.parametrize(
    ("columns", "values", "schedule", "rule", "message"),
    [
        ("must_run", "1", [1, 0, 1], "status", "Period 2: A is off but must run."),
        (
            "min_up",
            "3",
            [1, 1, 0],
            "min_up",
            "stops after 2 periods on, but its minimum up time is 3",
        ),
        ("min_down,initial_status", "3,-1", [0, 1, 1], "min_down", "starts after 2 periods off"),
        (
            "p_min,startup_limit",
            "9,5",
            [0, 1, 1],
            "startup_limit",
            "p_min of 9 MW, but its startup",
        ),
        (
            "initial_status,initial_power,shutdown_limit",
            "1,50,30",
            [0, 0, 0],
            "shutdown_limit",
            "stops from an initial power of 50 MW, above its shutdown_limit of 30 MW",
        ),
        (
            "initial_status,initial_power,shutdown_limit,ramp_down",
            "1,60,30,10",
            [1, 1, 0],
            "shutdown_limit",
            "Period 2: A cannot ramp down below 40 MW, but its shutdown_limit is 30 MW.",
        ),
        (
            "initial_status,initial_power,ramp_down",
            "1,150,30",
            [1, 1, 1],
            "ramp",
            "Period 1: A cannot ramp down below 120 MW, but its p_max is 100 MW.",
        ),
    ],
)
def test_unit_rules(columns, values, schedule, rule, message):
    with warnings.catch_warnings(action="ignore"):
        case = case_from_text(
            units=f"unit,p_max,{columns}\nA,100,{values}\nB,200",
            demand="period,load\n1,150\n2,150\n3,150",
        )
    reason = only_reason(case, [schedule, [1, 1, 1]])
    assert (reason.rule, reason.units, reason.certificate) == (rule, ("A",), None)
    assert message in reason.message


def test_a_run_that_cannot_exist_gives_no_shortfall():
    with warnings.catch_warnings(action="ignore"):
        case = case_from_text(
            units="unit,p_min,p_max,startup_limit,ramp_up\nA,31,100,24,10",
            demand="period,load\n1,31\n2,40\n3,5",
        )
    reasons = scuc.Prefilter(case).check([[1, 1, 0]]).reasons
    assert [(each.rule, each.period) for each in reasons] == [("startup_limit", 1), ("demand", 3)]


def test_a_state_is_narrowed_by_the_previous_dispatch():
    case = case_from_text(
        units="unit,p_min,p_max,ramp_up,startup_limit\nA,10,100,20,15", demand="period,load\n1,60"
    )
    verdicts = scuc.Prefilter(case).check_states(np.ones((3, 1)), 1, previous=[[40], [30], [0]])
    assert verdicts.feasible.tolist() == [True, False, False]
    assert verdicts[0].dispatch["A"] == pytest.approx(60)
    assert [verdicts[k].reasons[0].shortfall for k in (1, 2)] == [10, 45]


def test_a_previous_output_that_could_be_on_or_off_needs_first():
    case = case_from_text(
        units="unit,p_max,ramp_up,startup_limit\nA,100,20,50", demand="period,load\n1,40"
    )
    pre = scuc.Prefilter(case)
    with pytest.raises(scuc.InputError, match="on or off for A"):
        pre.check_states([1], 1, previous=[0])
    verdicts = pre.check_states([[1], [1]], 1, previous=[0], first=[[1], [0]])
    assert verdicts.feasible.tolist() == [True, False]


def test_names_cannot_steer_a_terminal_or_a_page(guo31):
    names = tuple(f"<b>\x1b[31m{name}" for name in guo31.unit_names)
    case = replace(guo31, units=replace(guo31.units, names=names))
    verdict = scuc.Prefilter(case).check(np.zeros((16, 24)))
    assert "\x1b" not in str(verdict) and "<b>" not in verdict._repr_html_()
    assert "&lt;b&gt;" in verdict._repr_html_()
