"""The restarting kernel beside HiGHS, on random cases with every kind of device."""

from functools import cache

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.prefilter import fallback
from scuc_pyomo.prefilter.cuts import Candidate
from scuc_validation.random_cases import planted_case
from tests.prefilter.proofs import assert_dispatch_holds, near

pytestmark = pytest.mark.filterwarnings("ignore:.*split the grid")
every_seed = pytest.mark.parametrize("seed", range(10))


@cache
def sample(seed):
    case, planted = planted_case(seed, 5, 5, 5, devices=True)
    return case, near(planted, case, np.random.default_rng(seed), 20, most_flips=2)


def running_cost(solution):
    return solution.cost - solution.costs.loc[["startup", "shutdown"]].to_numpy().sum()


@every_seed
def test_costs_verdicts_and_cuts_are_those_of_the_dispatch(seed):
    case, schedules = sample(seed)
    result = scuc.Prefilter(case).evaluate(schedules, gap=1e-6)
    solutions = [scuc.dispatch(case, on) for on in schedules]
    assert result.feasible.tolist() == [each.feasible for each in solutions]
    assert (result.rejected != result.feasible).all() and result.fallbacks == 0
    feasible = schedules[result.feasible]
    running = np.array([running_cost(each) for each in solutions if each.feasible])
    assert scuc.Prefilter(case).screen(feasible).passed.all()
    for k, (verdict, solution) in enumerate(zip(result, solutions, strict=True)):
        if verdict.feasible:
            assert_dispatch_holds(verdict)
            assert result.bound[k] - 1e-4 <= solution.cost <= result.cost[k] + 1e-4
            assert result.cost[k] - result.bound[k] <= 1e-6 * max(abs(result.cost[k]), 1)
            cut = result.cost_cut(k)
            assert (cut.value(case, feasible) <= running + 1e-4).all()
            assert cut.value(case, schedules[k]) == pytest.approx(running_cost(solution), rel=1e-5)
        assert len(verdict.cuts) == len(verdict.reasons) >= verdict.rejected
        for cut, reason in zip(verdict.cuts, verdict.reasons, strict=True):
            value = cut.value(case, schedules[k])
            assert value < 0 and (cut.value(case, feasible) > -1e-6).all()
            assert reason.certificate is None or value == pytest.approx(-reason.shortfall)


@every_seed
def test_each_period_has_the_violation_that_highs_finds(seed):
    case, schedules = sample(seed)
    prefilter = scuc.Prefilter(case)
    result, engine = prefilter.evaluate(schedules), prefilter._method.engine
    for k in np.flatnonzero(result.rejected & (result.broken_rules == 0))[:4]:
        span = Candidate(engine, schedules[k]).span
        spans = (span.part(t, t + 1) for t in range(case.periods))
        expected = [fallback.least_violation(case, one, 1e-6, "system")[0] for one in spans]
        assert result.violation[k] == pytest.approx(expected, abs=1e-5)
    kept = result.broken_rules == 0
    assert (prefilter.screen(schedules).passed == ~result.violation.any(axis=1))[kept].all()


@every_seed
def test_a_states_certificate_gives_its_value_again(seed):
    case, schedules = sample(seed)
    prefilter, t = scuc.Prefilter(case), seed % case.periods
    states = schedules[:, :, t]
    for state, verdict in zip(states, prefilter.check_states(states, t + 1), strict=True):
        assert verdict.feasible != verdict.rejected
        if (proof := verdict.certificate) and proof.multipliers:
            value = prefilter.dual_value(proof.multipliers[t + 1], state, t + 1)
            assert value <= proof.value + 1e-6 < 0
            assert prefilter.dual_value(proof.multipliers[t + 1], states[0], t + 1) > -1e-6
            assert verdict.reasons[0].shortfall > 0


@every_seed
def test_the_soft_violation_lies_above_each_of_its_tangents(seed):
    case, schedules = sample(seed)
    rng = np.random.default_rng(seed)
    statuses = np.clip(schedules[:4] + rng.normal(0, 0.4, schedules[:4].shape), 0, 1)
    statuses[:, ~case.units.committable] = 1
    soft = scuc.Prefilter(case).soft_violation(statuses)
    for k in range(len(statuses)):
        tangent = soft.value[k] + ((statuses - statuses[k]) * soft.gradient[k]).sum(axis=1)
        assert (tangent <= soft.value + 1e-5).all()


@every_seed
def test_each_candidate_is_judged_on_its_own_day(seed):
    case, schedules = sample(seed)
    rng, units, count = np.random.default_rng(seed), case.units, 8
    schedules = schedules[np.arange(count) // 4]
    p_max = units.p_max + np.abs(units.p_max) * rng.uniform(-0.05, 0.3, (count, *units.p_max.shape))
    days = {
        "demand": case.demand * rng.uniform(0.97, 1.03, (count, *case.demand.shape)),
        "reserve": rng.uniform(0, 1, (count, case.periods)) * (case.reserve + 1),
        "p_min": np.minimum(units.p_min * rng.uniform(0.5, 1.1, p_max.shape), p_max),
        "p_max": p_max,
    }
    prefilter = scuc.Prefilter(case)
    result = prefilter.evaluate(schedules, **days)
    states = prefilter.check_states(schedules[:, :, 1], 2, **days)
    for k, on in enumerate(schedules):
        own = scuc.Prefilter(case.replace(**{name: day[k] for name, day in days.items()}))
        expected = own.evaluate(on)
        assert result.cost[k] == pytest.approx(expected.cost[0], rel=3e-4)
        assert result.violation[k] == pytest.approx(expected.violation[0], abs=1e-5)
        assert states.feasible[k] == own.check_states(on[:, 1], 2).feasible[0]


@every_seed
def test_no_verdict_depends_on_the_batch_or_on_the_kernels_room(seed, leave_it_to_highs):
    case, schedules = sample(seed)
    together = scuc.Prefilter(case).check_many(schedules)
    assert together.decided_by.tolist() == [verdict.decided_by for verdict in together]
    assert (
        scuc.Prefilter(case).check_many(schedules[::-1]).feasible[::-1] == together.feasible
    ).all()
    leave_it_to_highs()
    cramped = scuc.Prefilter(case).evaluate(schedules[:6])
    assert (cramped.feasible == together.feasible[:6]).all()
    assert cramped.fallbacks >= cramped.feasible.sum()
    assert cramped.cost == pytest.approx(
        scuc.Prefilter(case).evaluate(schedules[:6]).cost, rel=3e-4
    )
    for verdict in cramped:
        assert verdict.rejected == bool(verdict.reasons)
