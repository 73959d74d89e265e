"""A campaign says how many different candidates it judged, and what it never reached."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_validation import random_case, run_campaign
from scuc_validation.campaign import distinct, plan
from scuc_validation.campaign.result import summary_lines
from scuc_validation.campaign.state_judge import StateJudge
from tests.support import TINY

pytestmark = pytest.mark.sweep

RELEASED = Path(__file__).parents[1] / "data" / "campaign_0.1.0"


def test_repeats_count_once_across_chunks_and_resumed_runs(tmp_path, monkeypatch):
    seen, judge = set(), StateJudge.judge

    def without_history(self, sampler, states):
        seen.update((self.t, on.tobytes()) for on in states.on)
        judge(self, sampler, type(states)(states.on))

    monkeypatch.setattr(StateJudge, "judge", without_history)
    monkeypatch.setitem(plan._CHUNK_SIZES, "states", 20)
    case = random_case(2, units=4, periods=2)
    run_campaign(case, samples=40, out=tmp_path)
    summary = run_campaign(case, samples=100, out=tmp_path).summary
    assert summary["distinct_states"] == len(seen) < summary["states"] == 100


def test_two_units_have_few_distinct_schedules():
    summary = run_campaign(
        scuc.read_case(TINY / "each_period_passes_alone"), samples=0, schedules=50
    ).summary
    assert 1 < summary["distinct_schedules"] <= 2**4


def test_beyond_its_memory_the_count_is_an_estimate_in_any_order(monkeypatch):
    monkeypatch.setattr(distinct, "MOST_DIGESTS", 2000)
    digests = [distinct.digest(str(k % 10_000).encode()) for k in range(15_000)]
    one, other = distinct.Distinct(), distinct.Distinct()
    one.update(digests)
    for start in range(14_000, -1, -1000):
        other.update(digests[start : start + 1000])
    assert one.estimated and len(list(one)) <= 2000
    assert one.count == other.count == pytest.approx(10_000, rel=0.1)


@pytest.mark.parametrize("periods", [1, 5, 24, 48, 77, 168, 288])
def test_2000_samples_go_to_every_period(periods):
    case = random_case(0, units=3, periods=periods, buses=1)
    work = plan.Plan(b"", None, 0, None, False, 1e-6)
    reached = [plan._periods(work, chunk, case) for chunk in plan.chunks(work, {"states": 2000})]
    assert set(np.concatenate(reached)) == set(range(periods))


def test_what_was_never_reached_is_named(guo31):
    lines = summary_lines(run_campaign(guo31, samples=3, period=2).summary)
    assert "  Periods covered: 2" in lines
    assert "  Never reached: E2, E3^0, E3^1, E3^2, E3^3, periods 1, 3 to 24" in lines


def test_a_folder_of_the_first_release_opens_and_goes_on(guo31, tmp_path):
    out = shutil.copytree(RELEASED, tmp_path / "out")
    with pytest.warns(scuc.InputWarning, match="another version of the code judged 405"):
        same = run_campaign(guo31, samples=400, schedules=5, out=out)
    assert same.agreement.equals(pd.read_csv(RELEASED / "agreement.csv"))
    summary = run_campaign(guo31, samples=420, schedules=5, out=out).summary
    assert (summary["states"], summary["judged_by_other_code"]) == (420, 405)
    assert 0 < summary["distinct_states"] <= 20
