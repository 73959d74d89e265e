"""Campaigns that walk from neighbour to neighbour, and the benchmark of restarts."""

import numpy as np
import pytest

from scuc_pyomo.prefilter import Evaluation
from scuc_validation import replay, run_campaign
from scuc_validation.bench import restart_suite, state_suite
from scuc_validation.campaign.plan import Chunk, Plan, run_chunk
from scuc_validation.random_cases import planted_case
from scuc_validation.state_samplers import capacity_states
from tests.validation.test_bench import job_for

pytestmark = pytest.mark.sweep


@pytest.mark.parametrize("chunk", [340, 427])
def test_the_reference_decides_infeasible_lps_on_which_highs_can_stall(chunk):
    plan = Plan(None, None, seed=0, period=None, exhaustive=False, tolerance=1e-6, devices=True)
    tally = run_chunk(plan, Chunk("walks", chunk, 400))
    assert not tally.disagreements and tally.counts["walk_costs"] > 100


def test_walks_agree_and_count_what_is_distinct():
    case, on = planted_case(1, 8, 6, 4, penalties=True, devices=True, quadratic=False)
    summary = run_campaign(case, samples=0, walks=150, near=on).summary
    assert summary["disagreements"] == summary["walk_fallbacks"] == 0
    assert 50 < summary["distinct_walk_costs"] <= summary["walk_costs"] <= 150
    assert run_campaign("random", samples=0, walks=60, devices=True).agrees


def test_a_cost_that_is_slightly_too_low_is_caught_and_replayed(monkeypatch, tmp_path):
    case, on = planted_case(1, 6, 4, 3, quadratic=False)
    real = Evaluation.cost.fget
    with monkeypatch.context() as patch:
        patch.setattr(Evaluation, "cost", property(lambda self: real(self) * (1 - 1e-5)))
        result = run_campaign(case, samples=0, walks=20, near=on, out=tmp_path)
        assert not result.agrees and not replay(result.disagreements[0]["file"]).agrees
    assert replay(result.disagreements[0]["file"]).agrees


@pytest.mark.parametrize("seed", range(3))
def test_the_warm_baseline_takes_any_case(seed, monkeypatch):
    monkeypatch.setattr(restart_suite, "_ROUNDS", 1)
    monkeypatch.setattr(restart_suite, "_WARM_UP", 2)
    case, best = planted_case(seed, 6, 4, 4, penalties=seed == 1, devices=True, quadratic=False)
    row = restart_suite.measure(job_for(case, samples=5), best)
    assert row["agrees"] and row["cutoff_ratio"] > 0 and row["demands_fallbacks"] == 0


def test_the_restart_suite_notices_a_wrong_cost(monkeypatch):
    monkeypatch.setattr(restart_suite, "_ROUNDS", 1)
    monkeypatch.setattr(restart_suite, "_WARM_UP", 2)
    case, best = planted_case(0, 6, 4, 4, quadratic=False)
    real = Evaluation.cost.fget
    monkeypatch.setattr(Evaluation, "cost", property(lambda self: real(self) * 0.999))
    assert not restart_suite.measure(job_for(case, samples=5), best)["agrees"]


def test_the_state_suite_takes_devices(monkeypatch):
    monkeypatch.setattr(state_suite, "_ROUNDS", 1)
    case, _ = planted_case(2, 10, 3, 4, devices=True)
    states = capacity_states(case, 1, np.random.default_rng(0), 60)
    row = state_suite.measure(job_for(case, time_limit=0.5), 1, states[:5], states[5:])
    assert row["agrees"] and 0 < row["feasible_share"] < 1
