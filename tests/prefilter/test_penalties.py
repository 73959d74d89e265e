"""`evaluate` and `evaluate_states` pay penalty prices, as `dispatch` does."""

import pickle

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_validation import Reference
from scuc_validation.bench.baselines import one_period
from scuc_validation.reference.cost import switching_cost, without_penalties
from tests.prefilter.test_evaluate import drawn
from tests.support import case_from_text

PENALTIES = ("unserved", "surplus", "reserve_shortfall", "overload")


def short_case():
    return case_from_text(
        units="unit,p_min,p_max,cost_linear\nA,60,100,10\nB,0,50,500",
        demand="period,town\n1,150\n2,40",
        reserve="period,reserve\n1,0\n2,70",
        settings="setting,value\nunserved_price,100\nsurplus_price,7\nreserve_shortfall_price,3",
    )


def test_it_pays_the_prices_unless_told_not_to():
    prefilter, schedules = scuc.Prefilter(short_case()), [[[1, 1], [1, 0]], [[1, 0], [1, 1]]]
    result = prefilter.evaluate(schedules, dispatch=True)
    assert result.cost == pytest.approx([6000 + 600 + 140 + 90, 6000 + 4000 + 60])
    assert result.unserved == pytest.approx(np.array([[50, 0], [50, 40]]))
    assert result.surplus == pytest.approx(np.array([[0, 20], [0, 0]]))
    assert result.reserve_shortfall == pytest.approx(np.array([[0, 30], [0, 20]]))
    assert result.dispatch[0] == pytest.approx(np.array([[100, 60], [0, 0]]))
    assert result.feasible.all() and not result.overload.any() and not result.violation.any()
    hard = prefilter.evaluate(schedules, penalties=False)
    assert hard.rejected.all() and np.isnan(hard.unserved).all() and hard.dispatch is None
    assert (hard.violation[:, 1] > 0).all()


def test_check_stays_hard_and_says_that_the_limit_has_a_price():
    verdict = scuc.Prefilter(case := short_case()).check([[1, 0], [0, 1]])
    assert verdict.case == case and [reason.rule for reason in verdict.reasons] == [
        "demand",
        "reserve",
    ]
    assert all("has a price" in reason.message for reason in verdict.reasons)
    (reason, _) = scuc.Prefilter(without_penalties(case)).check([[1, 0], [0, 1]]).reasons
    assert "has a price" not in reason.message


@pytest.mark.parametrize("seed", range(20))
def test_priced_costs_and_their_cuts_match_the_reference(seed, leave_it_to_highs):
    if by_highs := seed % 5 == 4:
        leave_it_to_highs()
    case, schedules = drawn(seed, 3 if by_highs else 9, penalties=True, devices=seed % 4 > 0)
    result = pickle.loads(pickle.dumps(scuc.Prefilter(case).evaluate(schedules, dispatch=True)))
    least = np.array(list(map(Reference(case).least_cost, schedules)))
    assert result.cost == pytest.approx(least, rel=1e-4, abs=1e-4)
    assert by_highs or result.fallbacks == 0
    running = least - [switching_cost(case, on) for on in schedules]
    for k in np.flatnonzero(result.feasible)[:3]:
        noise, values = 1e-6 * max(abs(least[k]), 1), result.cost_cut(k).value(case, schedules)
        assert (values <= running + noise).all() and values[k] >= running[k] - 101 * noise
        assert result.dispatch[k][~schedules[k]] == pytest.approx(0, abs=1e-6)
        if not case._devices:
            supplied = result.dispatch[k].sum(axis=0) + result.unserved[k] - result.surplus[k]
            assert supplied == pytest.approx(case.demand.sum(axis=0), abs=1e-5)
    for k in np.flatnonzero(result.rejected)[:3]:
        verdict = result[k]
        assert verdict.reasons and all(cut.value(case, schedules[k]) < 0 for cut in verdict.cuts)
        assert all(
            (cut.value(case, schedules[result.feasible]) > -1e-6).all() for cut in verdict.cuts
        )


@pytest.mark.parametrize("seed", range(12))
def test_a_state_costs_what_its_period_does_alone(seed, leave_it_to_highs):
    if seed % 6 == 5:
        leave_it_to_highs()
    devices = ["products", "links"] if seed % 2 else False
    case, schedules = drawn(seed, 6, penalties=seed % 3 == 0, devices=devices)
    t = case.periods - 1
    alone, states, prefilter = one_period(case, t), schedules[:, :, t], scuc.Prefilter(case)
    result, reference = prefilter.evaluate_states(states, t + 1, dispatch=True), Reference(alone)
    least = [reference.least_cost(on) - switching_cost(alone, on) for on in states[:, :, None]]
    assert result.cost == pytest.approx(np.array(least), rel=1e-4, abs=1e-4)
    assert result.dispatch.shape == states.shape
    assert all(getattr(result, name).shape == (len(states),) for name in PENALTIES)
    assert [verdict.feasible for verdict in result] == result.feasible.tolist()
    hard = prefilter.evaluate_states(states, t + 1, penalties=False)
    assert (hard.feasible == prefilter.check_states(states, t + 1).feasible).all()
    by_limits = hard.rejected & (hard.decided_by != "unit_rules")
    expected = [Reference(case).state_violation(on, t + 1) for on in states[by_limits]]
    assert hard.violation[by_limits] == pytest.approx(expected, abs=1e-5)


def test_a_state_follows_the_outputs_before_it():
    case = case_from_text(
        units="unit,p_min,p_max,ramp_up,cost_linear\nA,10,100,20,10\nB,10,100,,50",
        demand="period,town\n1,90",
    )
    result = scuc.Prefilter(case).evaluate_states([1, 1], 1, previous=[30, 10], dispatch=True)
    assert result.dispatch[0] == pytest.approx([50, 40]) and result.cost == pytest.approx(2500)
    assert result[0].dispatch.tolist() == pytest.approx([50, 40])
    assert scuc.Prefilter(case).evaluate_states([1, 1], 1, cutoff=1000).cost == np.inf


def test_an_empty_batch_and_bad_flags():
    prefilter = scuc.Prefilter(short_case())
    result = prefilter.evaluate(np.empty((0, 2, 2)), dispatch=True)
    assert result.dispatch.shape == (0, 2, 2) and result.unserved.shape == result.violation.shape
    assert prefilter.evaluate_states(np.empty((0, 2)), 1).cost.shape == (0,)
    for flag in "penalties", "dispatch":
        with pytest.raises(scuc.InputError, match=f"{flag} must be True or False, not 'no'"):
            prefilter.evaluate(np.ones((2, 2)), **{flag: "no"})


@pytest.mark.parametrize("is_capped", [False, True])
def test_a_lossless_link_beside_lines_without_limits_is_costed(is_capped):
    """Its flow is in no balance and no line's row, and still earns 3 a MW when it runs back."""
    cap = {
        "constraints": "constraint,max,span\ncap,99,horizon",
        "constraint_terms": "constraint,quantity,element\ncap,link,K",
    }
    case = case_from_text(
        units="unit,bus,p_max,cost_linear\nA,a,100,10",
        demand="period,b\n1,50\n2,50",
        lines="line,from_bus,to_bus,reactance\nL,a,b,0.1",
        links="link,from_bus,to_bus,p_max,p_min,cost\nK,a,b,30,-10,3",
        **cap if is_capped else {},
    )
    prefilter = scuc.Prefilter(case)
    assert prefilter.evaluate([[1, 1]]).cost == pytest.approx([940])
    assert prefilter.evaluate_states([[1]], period=1).cost == pytest.approx([470])
