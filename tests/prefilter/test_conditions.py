"""A batch with conditions answers as a filter for each candidate's own case does."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_validation import Reference
from tests.prefilter.test_evaluate import drawn
from tests.support import case_from_text

NAMES = ("demand", "reserve", "p_min", "p_max")


def days_for(case, count, rng):
    """Vary some conditions by candidate, give others once, and leave out the rest."""
    units = case.units
    own = dict(zip(NAMES, (case.demand, case.reserve, units.p_min, units.p_max), strict=True))
    ranges = {"demand": (0.9, 1.05), "reserve": (0, 1.3), "p_min": (0.3, 1), "p_max": (1, 1.6)}
    days = {}
    for name in rng.permutation(NAMES)[: rng.integers(1, 5)]:
        shape = (count,) * (rng.random() < 0.75) + own[name].shape
        days[name] = own[name] * rng.uniform(*ranges[name], shape) ** np.sign(own[name])
    if "p_min" in days:
        days["p_min"] = np.minimum(days["p_min"], units.p_min)
    if "p_max" in days:
        days["p_max"] = np.maximum(days["p_max"], units.p_max)
    cases = [
        case.replace(**{n: v[k] if v.ndim > own[n].ndim else v for n, v in days.items()})
        for k in range(count)
    ]
    return days, cases


@pytest.mark.parametrize("seed", range(24))
def test_each_candidate_is_judged_against_its_own_day(seed, leave_it_to_highs):
    if seed % 12 == 10:
        leave_it_to_highs()
    case, schedules = drawn(seed, 6, links=seed % 12 == 11)
    days, cases = days_for(case, len(schedules), np.random.default_rng(seed))
    prefilter, t = scuc.Prefilter(case), case.periods - 1
    before = prefilter.evaluate(schedules).cost
    result, checked = prefilter.evaluate(schedules, **days), prefilter.check_many(schedules, **days)
    screened = prefilter.screen(schedules, **days)
    states = prefilter.check_states(schedules[:, :, t], t + 1, **days)
    for k, (on, own) in enumerate(zip(schedules, cases, strict=True)):
        alone, reference = scuc.Prefilter(own), Reference(own)
        assert result.feasible[k] == checked.feasible[k] == reference.feasible(on)
        assert result.cost[k] == pytest.approx(reference.least_cost(on), rel=1e-4)
        assert result.violation[k] == pytest.approx(alone.evaluate(on).violation[0], abs=1e-5)
        assert result.broken_rules[k] == alone.evaluate(on).broken_rules[0]
        assert screened.passed[k] == alone.screen(on).passed[0]
        assert states.feasible[k] == (reference.state_violation(on[:, t], t + 1) < 1e-7)
        assert (checked[k].case, checked[k].feasible) == (own, checked.feasible[k])
        assert states[k].feasible == states.feasible[k]
    assert prefilter.evaluate(schedules).cost == pytest.approx(before, rel=1e-9)


def test_a_line_that_cannot_bind_in_the_case_binds_on_another_day():
    case = case_from_text(
        units="unit,bus,p_max\nA,a,40\nB,b,0",
        demand="period,a,b,c\n1,0,0,30",
        lines="line,from_bus,to_bus,reactance,limit\nL,a,b,1,100\nM,b,c,1,50",
    )
    days = {"demand": [[[0], [0], [load]] for load in (49, 51)], "p_max": 200}
    prefilter = scuc.Prefilter(case)
    assert prefilter.check_many([[1], [1]], **days).feasible.tolist() == [True, False]
    assert prefilter.check_states([1, 1], 1, **days).feasible.tolist() == [True, False]
    assert prefilter.evaluate([[1], [1]], **days).violation[:, 0] == pytest.approx([0, 1])
    assert prefilter.check_many([[1], [1]], **days)[1].reasons[0].lines == (("M", None),)


def test_every_way_of_running_a_batch_agrees(guo31, table6):
    days = guo31.demand * np.random.default_rng(0).uniform(0.98, 1.02, (400, 1, 1))
    plain = scuc.Prefilter(guo31).check_many(table6, demand=days)
    assert 0 < plain.feasible.sum() < 400
    with ThreadPoolExecutor(2) as pool:
        elsewhere = scuc.Prefilter(guo31).evaluate(table6, demand=days, executor=pool)
    threaded = scuc.Prefilter(guo31, threads=2).check_many(table6, demand=days)
    assert (elsewhere.feasible == plain.feasible).all() and (
        threaded.feasible == plain.feasible
    ).all()
    k = elsewhere.feasible.argmax()
    assert elsewhere.cost_cut(k).value(guo31, table6) == pytest.approx(elsewhere.cost[k], rel=0.01)
    paper, heavy = scuc.Prefilter(guo31, method="subgradient"), [guo31.demand, 2 * guo31.demand]
    assert paper.check_many(table6, demand=heavy).rejected.tolist() == [False, True]
    assert paper.check_states(table6[12], 12, demand=heavy).rejected.tolist() == [False, True]
    assert scuc.Prefilter(guo31).screen(iter([table6]), demand=heavy[1]).rejected.all()
    days[:] = 0
    assert pickle.loads(pickle.dumps(plain))[plain.feasible.argmax()].feasible


@pytest.mark.parametrize("call", ["screen", "check_many", "evaluate", "check_states"])
def test_bad_conditions(guo31, call):
    arguments = (np.ones((3, 16)), 1) if call == "check_states" else (np.ones((3, 16, 24)),)
    for conditions, message in [
        ({"demand": guo31.demand * np.nan}, "demand: bus 1, period 1: nan is not"),
        ({"reserve": np.zeros(23)}, "reserve: expected shape"),
        ({"reserve": np.zeros((2, 24))}, "reserve: expected 1 day or 3, one for each candidate"),
        ({"p_min": guo31.units.p_max + 1}, "p_min: unit G1, period 1: p_min .* is above p_max"),
    ]:
        with pytest.raises(scuc.InputError, match=message):
            getattr(scuc.Prefilter(guo31), call)(*arguments, **conditions)


def test_what_cannot_be_matched_to_candidates_is_refused(guo31, table6):
    prefilter = scuc.Prefilter(guo31)
    with pytest.raises(scuc.InputError, match="need an array"):
        prefilter.check_many(iter([table6] * 2), reserve=np.zeros((2, 24)))
    with pytest.raises(scuc.InputError, match="say which units start"):
        prefilter.check_states(np.ones(16), 2, previous=np.ones(16), p_min=0)
