"""Whole schedules: verdicts, proofs and cuts against the reference LP."""

from collections import Counter

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_validation import Reference, random_case
from tests.prefilter.proofs import assert_dispatch_holds, case_and_schedules
from tests.support import TINY, all_schedules


def test_table6_is_feasible(guo31, table6):
    verdict = scuc.Prefilter(guo31).check(table6)
    assert verdict.feasible and verdict and not verdict.rejected
    assert (verdict.reasons, verdict.cuts, verdict.failing_periods) == ((), (), ())
    assert list(verdict.dispatch.columns) == list(range(1, 25))
    assert_dispatch_holds(verdict)


def test_each_period_can_pass_while_the_day_fails():
    case = scuc.read_case(TINY / "each_period_passes_alone")
    pre, on = scuc.Prefilter(case), np.ones((2, 2))
    screened = pre.screen(on)
    assert screened.passed.tolist() == [True]
    assert not screened[0].feasible and not screened[0].rejected and screened[0].dispatch is None
    verdict = pre.check(on)
    (reason,) = verdict.reasons
    assert (verdict.decided_by, verdict.failing_periods) == ("horizon_test", (1, 2))
    # Demand rises by 60 MW and the units by 15, so one of two periods misses half the rest.
    assert (reason.rule, reason.units) == ("ramp_coupling", ("A",))
    assert reason.shortfall == pytest.approx(22.5)


@pytest.mark.sweep
def test_random_schedules_agree_with_the_reference():
    seen = Counter()
    for seed in range(60):
        case, schedules = case_and_schedules(seed)
        pre, reference = scuc.Prefilter(case), Reference(case)
        verdicts, passed = pre.check_many(schedules), pre.screen(schedules).passed
        assert verdicts.fallbacks == 0 and not verdicts.undecided.any()
        assert verdicts.feasible.tolist() == [reference.feasible(each) for each in schedules], seed
        assert passed[verdicts.feasible].all()
        for schedule, verdict in zip(schedules, verdicts, strict=True):
            seen[verdict.feasible, verdict.decided_by] += 1
            if verdict.feasible:
                assert_dispatch_holds(verdict)
                continue
            assert len(verdict.cuts) == len(verdict.reasons) > 0
            for reason, cut in zip(verdict.reasons, verdict.cuts, strict=True):
                missed = 1.0 if reason.certificate is None else reason.shortfall
                assert cut.value(case, schedule) == pytest.approx(-missed, abs=1e-6), reason
    assert len(seen) == 4 and min(seen.values()) >= 5


@pytest.mark.parametrize(("units", "periods"), [(2, 6), (3, 4)])
@pytest.mark.sweep
def test_no_cut_removes_a_feasible_schedule(units, periods):
    rules = set()
    for seed in range(25):
        case = random_case(seed, units=units, periods=periods, buses=3)
        schedules = all_schedules(case)
        verdicts = scuc.Prefilter(case).check_many(schedules)
        feasible, rng = schedules[verdicts.feasible], np.random.default_rng(seed)
        for decider in "unit_rules", "period_test", "horizon_test":
            rejected = np.flatnonzero(verdicts.rejected & (verdicts.decided_by == decider))
            for index in rng.permutation(rejected)[:6]:
                verdict = verdicts[index]
                rules.update(reason.rule for reason in verdict.reasons)
                for cut in verdict.cuts:
                    assert (cut.value(case, feasible) >= -1e-6).all(), (seed, index, cut)
    assert {"min_up", "min_down", "demand", "reserve", "ramp_coupling"} <= rules


def test_the_subgradient_method_rejects_only_infeasible_schedules():
    rejected = 0
    for seed in range(10):
        case, schedules = case_and_schedules(seed)
        exact = scuc.Prefilter(case).check_many(schedules)
        found = scuc.Prefilter(case, method="subgradient").check_many(schedules)
        assert not found.feasible.any() and found.undecided[exact.feasible].all()
        rejected += (found.rejected & (found.decided_by == "subgradient")).sum()
    assert rejected > 10


def test_starting_multipliers_are_tried_as_a_certificate(guo31, table6):
    pre, good = scuc.Prefilter(guo31), table6.copy()
    table6.loc["G7", 8:] = False
    multipliers = pre.check(table6).certificates[0].multipliers
    verdict = pre.check(table6, multipliers=multipliers)
    assert verdict.rejected and verdict.decided_by == "subgradient"
    assert verdict.failing_periods == pre.check(table6).failing_periods
    assert pre.check(good, multipliers=multipliers).feasible
