"""Costs, bounds, grades and cost cuts, from the kernel and from HiGHS, beside the reference LP."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.results.checker import Operation, violations
from scuc_validation import Reference
from scuc_validation.random_cases import planted_case
from scuc_validation.reference import rules
from scuc_validation.reference.cost import switching_cost
from scuc_validation.schedule_samplers import switched_runs
from tests.support import case_from_text

SEEDS = range(int(os.environ.get("SCUC_EVALUATE_SEEDS", "30")))
ROUTES = [("kernel", seed) for seed in SEEDS]
ROUTES += [(route, seed) for route in ("highs", "links") for seed in SEEDS[::4]]
UNIT_RULES = ("status", "min_up", "min_down", "startup_limit", "shutdown_limit", "ramp")


def drawn(seed, count=12, **features):
    rng = np.random.default_rng(seed)
    sizes = rng.integers([2, 1, 1], [9, 8, 9]).tolist()
    case, best = planted_case(seed, *sizes, **features)
    flipped = best ^ (rng.random((count // 3, *best.shape)) < 0.15)
    return case, np.concatenate([[best], switched_runs(case, best, rng, count), flipped])


@pytest.fixture
def route(request, leave_it_to_highs):
    if request.param == "highs":
        leave_it_to_highs()
    return request.param


@pytest.mark.parametrize(("route", "seed"), ROUTES, indirect=["route"])
def test_costs_bounds_and_cuts_match_the_reference(seed, route):
    case, schedules = drawn(seed, 12 if route == "kernel" else 3, links=route == "links")
    reference, gap = Reference(case), (1e-2, 1e-4, 1e-7)[seed % 3]
    result = scuc.Prefilter(case).evaluate(schedules, gap=gap)
    least = np.array([reference.least_cost(on) for on in schedules])
    assert (result.feasible == np.isfinite(least)).all()
    assert np.isposinf([result.cost[result.rejected], result.bound[result.rejected]]).all()
    assert route != "kernel" or gap < 1e-4 or result.fallbacks == 0
    running = least - [switching_cost(case, on) for on in schedules]
    for k in np.flatnonzero(result.feasible):
        cost, bound, scale = result.cost[k], result.bound[k], max(abs(least[k]), 1)
        assert bound - 1e-7 * scale <= least[k] <= cost + 1e-7 * scale
        assert cost - bound <= gap * max(abs(cost), 1)
        verdict = result[k]
        flows = {"link_flows": verdict.link_flows} if case.links.names else {}
        proof = Operation.of(case, schedules[k], verdict.dispatch, verdict.reserve, **flows)
        assert not violations(proof) and proof.cost == pytest.approx(cost, rel=1e-9)
        values = result.cost_cut(k).value(case, schedules)
        assert (values <= running + 1e-7 * scale).all()
        assert values[k] >= running[k] - (cost - bound) - 1e-7 * scale
        spent = proof.costs["running"] + proof.costs.get("links", 0)
        for other in np.flatnonzero(result.feasible)[:2]:
            cuts = (result.cost_cut(other, period=t + 1) for t in range(case.periods))
            assert (
                [cut.value(case, schedules[k])[0] for cut in cuts] <= spent + 1e-7 * scale
            ).all()


@pytest.mark.parametrize(("route", "seed"), ROUTES, indirect=["route"])
def test_grades_match_the_reference(seed, route):
    case, schedules = drawn(seed, 12 if route == "kernel" else 3, links=route == "links")
    reference, result = Reference(case), scuc.Prefilter(case).evaluate(schedules)
    assert np.isfinite(result.violation).all()
    for k, on in enumerate(schedules):
        assert result.broken_rules[k] == sum(r.rule in UNIT_RULES for r in result[k].reasons)
        if not result.broken_rules[k]:
            assert result.violation[k] == pytest.approx(reference._violations(on), abs=1e-5)


@pytest.mark.parametrize(("route", "seed"), ROUTES[::2], indirect=["route"])
def test_the_soft_violation_is_exact_and_its_gradient_supports_it(seed, route):
    case, _ = drawn(seed, links=route == "links")
    units, reference = case.units, Reference(case)
    shape = 8 if route == "kernel" else 3, *units.status.shape
    statuses = np.random.default_rng(seed).uniform(-0.2, 1.5, shape).clip(0, 1)
    value, gradient = scuc.Prefilter(case).soft_violation(statuses)
    for k, t in np.ndindex(value.shape):
        full = rules.state_limits(case, np.ones(len(units.names), bool), t, None, None, None)
        full = full._replace(reserve=np.minimum(full.reserve, full.cap - full.low))
        scaled = {n: statuses[k, :, t, None] * getattr(full, n) for n in full._fields[:4]}
        least = reference._period_violation(full._replace(**scaled), t)
        assert value[k, t] == pytest.approx(least, abs=1e-5)
    for k in range(len(statuses)):
        tangent = value[k] + (gradient[k] * (statuses - statuses[k])).sum(axis=1)
        assert (value >= tangent - 1e-5).all()


def test_a_soft_violation_worked_out_on_paper():
    case = case_from_text(units="unit,p_max\nA,100\nB,40", demand="period,town\n1,90\n2,60")
    value, gradient = scuc.Prefilter(case).soft_violation(np.full((2, 2), 0.5))
    assert value.tolist() == [[pytest.approx(20), 0]]
    assert gradient[0] == pytest.approx(np.array([[-100, 0], [-40, 0]]))


@pytest.fixture(scope="module")
def neighbours(guo31):
    best = scuc.read_schedule("guo31_table6", guo31).to_numpy()
    return switched_runs(guo31, best, np.random.default_rng(0), 300)


def test_a_cutoff_stops_only_what_is_dearer(guo31, neighbours):
    prefilter = scuc.Prefilter(guo31)
    whole = prefilter.evaluate(neighbours)
    cutoff = np.quantile(whole.cost[whole.feasible], 0.2)
    result = prefilter.evaluate(neighbours, cutoff=cutoff)
    stopped = result.feasible & np.isinf(result.cost)
    assert (result.feasible == whole.feasible).all() and stopped.sum() > whole.feasible.sum() / 2
    assert (result.bound[stopped] > cutoff).all() and (result.bound <= whole.cost).all()
    assert result.cost[~stopped] == pytest.approx(whole.cost[~stopped], rel=1e-9)
    assert result.pivots.sum() < whole.pivots.sum()


def test_threads_executors_streams_and_pickles_change_nothing(guo31, neighbours):
    plain = scuc.Prefilter(guo31).evaluate(neighbours)
    with ThreadPoolExecutor(2) as pool:
        others = [
            scuc.Prefilter(guo31).evaluate(neighbours, executor=pool),
            scuc.Prefilter(guo31, threads=2).evaluate(iter(neighbours)),
            scuc.Prefilter(guo31, method="subgradient").evaluate(neighbours),
            pickle.loads(pickle.dumps(plain)),
        ]
    for name in "cost", "bound", "violation", "broken_rules", "decided_by":
        assert all((getattr(each, name) == getattr(plain, name)).all() for each in others)
    first = plain.feasible.argmax()
    assert others[-1].cost_cut(first) == plain.cost_cut(first)
    assert scuc.Prefilter(guo31).evaluate(neighbours[:0]).violation.shape == (0, 24)


def test_the_papers_schedule_costs_what_it_should_with_hard_limits(guo31, table6):
    soft = replace(guo31, settings=replace(guo31.settings, unserved_price=1.0))
    for case in guo31, soft:
        result = scuc.Prefilter(case).evaluate(table6, gap=0, penalties=False)
        assert (result.cost[0], result.fallbacks) == (pytest.approx(1_111_965.09, abs=0.01), 0)


def test_bad_input(guo31, table6):
    prefilter = scuc.Prefilter(guo31)
    for options in {"gap": -1}, {"gap": np.nan}, {"gap": "1"}, {"cutoff": np.nan}, {"cutoff": True}:
        with pytest.raises(scuc.InputError, match=f"^{next(iter(options))} must be"):
            prefilter.evaluate(table6, **options)
    for value in np.nan, 1.01, -0.01:
        with pytest.raises(scuc.InputError, match=f"unit G1, period 1 has {value}, which is not"):
            prefilter.soft_violation(np.full((16, 24), value))
    with pytest.raises(scuc.InputError, match="expected shape"):
        prefilter.soft_violation(np.zeros((24, 16)))
    with pytest.raises(scuc.InputError, match="has no dispatch"):
        prefilter.evaluate(np.zeros((16, 24))).cost_cut(0)
