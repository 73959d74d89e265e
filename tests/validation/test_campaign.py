"""Campaigns agree with the real filter, repeat exactly, resume, and refuse bad settings."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_validation import random_case, run_campaign
from scuc_validation.campaign import running
from scuc_validation.campaign.state_judge import CATEGORIES
from scuc_validation.campaign.tally import outcome
from tests.support import TINY

pytestmark = pytest.mark.sweep

SMALL = {"samples": 40, "schedules": 55, "seed": 5}


@pytest.fixture(scope="module")
def alone():
    return run_campaign("random", **SMALL)


def test_the_filter_agrees_on_random_cases():
    result = run_campaign("random", samples=2000, schedules=150, milp=50)
    assert result.agrees, result.disagreements[0]["message"]
    summary, table = result.summary, result.agreement
    assert (summary["states"], summary["schedules"], summary["milp_schedules"]) == (2000, 150, 50)
    assert all(summary[f"units_in_{name}"] > 0 for name in CATEGORIES)
    assert {"demand", "reserve", "line", "outage", "unit_rule"} <= set(table["cause"])
    totals = table.groupby("test")[["feasible", "infeasible"]].sum()
    assert (totals.drop("subgradient") > 0).all(axis=None)


def test_guo31_agrees_under_every_sampler_and_the_subgradient_misses_some(guo31):
    result = run_campaign(guo31, samples=400)
    exact = result.agreement.query("test == 'check_states'")
    counts = exact.groupby("sampler")[["feasible", "infeasible"]].sum()
    assert result.agrees
    assert counts.sum(axis=1).to_dict() == dict.fromkeys(
        ("uniform", "capacity", "boundary", "ramp"), 100
    )
    assert counts.loc["boundary"].tolist() == [50, 50]
    assert 0 < result.summary["subgradient_misses"] < result.summary["infeasible_states"]


def test_exhaustive_mode_takes_every_state_of_the_free_units():
    case = random_case(1, units=9)
    result = run_campaign(case, exhaustive=True, period=2)
    assert result.agrees
    assert result.summary["states"] == 2 ** (case.units.status[:, 1] < 0).sum()


def test_schedules_that_pass_every_period_yet_fail_are_counted():
    case = scuc.read_case(TINY / "each_period_passes_alone")
    result = run_campaign(case, samples=0, schedules=25)
    assert result.agrees
    assert result.summary["periods_pass_but_infeasible"] > 0


@pytest.mark.parametrize(
    ("accepted", "violation", "expected"),
    [
        (True, 0.0, "feasible"),
        (False, 0.0, "false_reject"),
        (True, 2e-6, "borderline"),
        (False, 2e-6, "borderline"),
        (True, 1e-4, "false_accept"),
        (False, float("inf"), "infeasible"),
    ],
)
def test_only_violations_near_the_tolerance_are_borderline(accepted, violation, expected):
    assert outcome(accepted, violation, 1e-6) == expected


def test_counts_depend_on_the_seed_and_not_on_the_executor(alone):
    with ThreadPoolExecutor(2) as pool:
        pooled = run_campaign("random", **SMALL, executor=pool)
    assert pooled.agreement.equals(alone.agreement)
    assert pooled.summary["distinct_schedules"] == alone.summary["distinct_schedules"]
    assert not run_campaign("random", **SMALL | {"seed": 6}).agreement.equals(alone.agreement)


def test_a_stopped_campaign_resumes_from_its_chunks(alone, tmp_path, monkeypatch):
    def stop(done, total):
        if done >= 65:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_campaign("random", **SMALL, out=tmp_path, progress=stop)
    ran, run_chunk = [], running.run_chunk
    monkeypatch.setattr(running, "run_chunk", lambda p, c: ran.append(c.kind) or run_chunk(p, c))
    resumed = run_campaign("random", **SMALL, out=tmp_path)
    assert ran == ["schedules", "schedules"]
    assert resumed.agreement.equals(alone.agreement)
    assert pd.read_csv(tmp_path / "agreement.csv").equals(alone.agreement)


def test_a_longer_campaign_redoes_a_short_last_chunk(tmp_path):
    run_campaign("random", samples=8, out=tmp_path)
    assert run_campaign("random", samples=20, out=tmp_path).summary["states"] == 20


def test_chunks_of_another_campaign_are_refused(tmp_path):
    run_campaign(random_case(0), samples=8, out=tmp_path)
    with pytest.raises(scuc.InputError, match="differs in its case"):
        run_campaign(random_case(1), samples=8, out=tmp_path)
    (tmp_path / "campaign.json").unlink()
    with pytest.raises(scuc.InputError, match=r"states-0000000\.json.*differs in its seed"):
        run_campaign(random_case(0), samples=8, seed=1, out=tmp_path)


@pytest.mark.parametrize("content", ["", "[]", "{}", '{"settings": 1}'])
def test_a_damaged_chunk_is_named(tmp_path, content):
    run_campaign("random", samples=4, out=tmp_path)
    (tmp_path / "chunks" / "states-0000000.json").write_text(content)
    with pytest.raises(scuc.InputError, match=r"states-0000000\.json"):
        run_campaign("random", samples=4, out=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": -1}, "samples"),
        ({"samples": 10**10}, "samples"),
        ({"samples": 0}, "nothing to compare"),
        ({"seed": 0.5}, "seed"),
        ({"period": 25}, "period"),
        ({"tolerance": float("nan")}, "tolerance"),
        ({"executor": 2}, "executor"),
        ({"case": "guo31"}, "must be a Case"),
        ({"case": "random", "exhaustive": True}, "one case"),
        ({"case": random_case(0, units=40), "exhaustive": True}, "at most 24"),
    ],
)
def test_bad_settings_are_refused(guo31, options, message):
    with pytest.raises(scuc.InputError, match=message):
        run_campaign(**{"case": guo31} | options)
