"""Degenerate and badly scaled data: no wrong verdict, and every hand-over is counted."""

from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_validation import Reference
from tests.prefilter.proofs import assert_dispatch_holds, case_and_schedules
from tests.support import case_from_text

STATES = np.random.default_rng(2).random((300, 16)) < 0.75


def assert_agrees(case, states, period):
    verdicts, reference = scuc.Prefilter(case).check_states(states, period), Reference(case)
    violation = np.array([reference.state_violation(state, period) for state in states])
    assert verdicts.feasible[violation <= 1e-8].all() and verdicts.rejected[violation > 2e-6].all()
    assert verdicts.fallbacks == 0 and not verdicts.undecided.any()
    return verdicts


def scaled(case, factor):
    powers = "p_min p_max reserve_max ramp_up ramp_down startup_limit shutdown_limit initial_power"
    units = {name: getattr(case.units, name) * factor for name in powers.split()}
    lines = {name: getattr(case.lines, name) * factor for name in ("limit", "emergency_limit")}
    return replace(
        case,
        units=replace(case.units, **units),
        lines=replace(case.lines, **lines),
        demand=case.demand * factor,
        reserve=case.reserve * factor,
    )


@pytest.mark.parametrize("factor", [1e-3, 1e4])
def test_scaling_changes_no_verdict(guo31, table6, factor):
    expected = assert_agrees(guo31, STATES, 12).feasible
    pre = scuc.Prefilter(scaled(guo31, factor))
    verdicts = pre.check_states(STATES, 12)
    assert np.array_equal(verdicts.feasible, expected) and not verdicts.undecided.any()
    assert 0 < expected.sum() < len(expected) and pre.check(table6).feasible


@pytest.mark.parametrize("seed", range(4))
def test_reactances_across_six_orders(guo31, seed):
    reactance = 10 ** np.random.default_rng(seed).uniform(-5, 1, 43)
    lines = replace(guo31.lines, reactance=reactance, limit=1.6 * guo31.lines.limit)
    assert_agrees(replace(guo31, lines=lines), STATES[:100], 8)


@pytest.mark.parametrize(
    ("demand", "reserve", "limit", "feasible"),
    [
        (0.9, 0, 1, True),  # 0.3 + 0.3 + 0.3 rounds to less than 0.9
        (0.9 + 3e-6, 0, 1, False),
        (0.3, 0, 1, True),  # 0.1 + 0.1 + 0.1 rounds to more than 0.3
        (0.3 - 3e-6, 0, 1, False),
        (0.6, 0.3, 1, True),
        (0.6, 0.3 + 5e-6, 1, False),
        (0.7, 0, 0.2, True),
        (0.7, 0, 0.2 - 5e-6, False),
    ],
)
def test_boundaries_with_identical_units_and_duplicate_lines(demand, reserve, limit, feasible):
    case = case_from_text(
        units="unit,bus,p_min,p_max\nA,1,0.1,0.3\nB,1,0.1,0.3\nC,2,0.1,0.3",
        demand=f"period,2\n1,{demand}",
        reserve=f"period,reserve\n1,{reserve}",
        lines=f"line,from_bus,to_bus,reactance,limit\nL,1,2,0.1,{limit}\nM,1,2,0.1,{limit}",
    )
    verdicts = scuc.Prefilter(case).check_states([1, 1, 1], 1)
    assert (verdicts.feasible[0], verdicts.rejected[0]) == (feasible, not feasible)
    assert verdicts.fallbacks == 0


def test_a_state_is_decided_at_every_distance_from_the_boundary(guo31):
    exact = scuc.Prefilter(guo31).check_states(STATES, 12)
    congested = [k for k in np.flatnonzero(exact.rejected) if exact[k].reasons[0].rule == "line"]
    for index in congested[:10]:
        overload = exact[index].reasons[0].shortfall
        for short in 0, 1e-9, 2e-7, 6e-7, 1e-6, 1.5e-6, 1e-5:
            lines = replace(guo31.lines, limit=guo31.lines.limit + overload - short)
            assert_agrees(replace(guo31, lines=lines), STATES[[index]], 12)
    assert len(congested) >= 10


def test_fixed_outputs_no_unit_on_and_no_demand():
    case = case_from_text(
        units="unit,p_min,p_max\nA,10,10\nB,10,10\nC,0,0", demand="period,load\n1,0\n2,10\n3,15"
    )
    states = [[0, 0, 0], [0, 0, 1], [1, 0, 0], [1, 1, 1]]
    found = [scuc.Prefilter(case).check_states(states, t).feasible.tolist() for t in (1, 2, 3)]
    assert found == [[True, True, False, False], [False, False, True, False], [False] * 4]


def test_the_tolerance_can_be_set():
    case = case_from_text(units="unit,p_max\nA,10", demand="period,load\n1,10.01")
    assert scuc.Prefilter(case).check([[1]]).rejected
    assert scuc.Prefilter(case, tolerance=0.1).check([[1]]).feasible


@pytest.mark.sweep
def test_highs_decides_what_the_kernel_cannot(leave_it_to_highs, guo31):
    expected = scuc.Prefilter(guo31).check_states(STATES[:60], 12)
    cases = [case_and_schedules(seed, count=10) for seed in range(25)]
    answers = [
        (scuc.Prefilter(case).check_many(each).feasible, scuc.Prefilter(case).screen(each).passed)
        for case, each in cases
    ]
    leave_it_to_highs()
    found = scuc.Prefilter(guo31).check_states(STATES[:60], 12)
    assert np.array_equal(found.feasible, expected.feasible) and not found.undecided.any()
    assert found.fallbacks == (found.decided_by == "highs").sum() > 9
    outcomes = set()
    for (case, schedules), (feasible, passed) in zip(cases, answers, strict=True):
        verdicts = scuc.Prefilter(case).check_many(schedules)
        assert np.array_equal(verdicts.feasible, feasible) and not verdicts.undecided.any()
        assert np.array_equal(scuc.Prefilter(case).screen(schedules).passed, passed)
        for index in np.flatnonzero(verdicts.decided_by == "highs"):
            verdict = verdicts[index]
            outcomes.add(verdict.feasible)
            if verdict.feasible:
                assert_dispatch_holds(verdict)
            else:
                assert all(cut.value(case, schedules[index]) < 0 for cut in verdict.cuts)
    assert outcomes == {True, False}
