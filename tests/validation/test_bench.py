"""The baselines are right, and each suite runs and notices a wrong answer. Nothing is timed."""

import json
import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.cli.case_options import CaseOptions
from scuc_pyomo.prefilter import Evaluation
from scuc_validation import Reference, random_case, schedule_samplers, state_samplers
from scuc_validation.bench import (
    build_suite,
    cost_suite,
    egret,
    future_suite,
    line_rows,
    public_runs,
    real_time_suite,
    repair_suite,
    scenario_suite,
    schedule_suite,
    size_suite,
    solve_suite,
    state_suite,
)
from scuc_validation.bench.baselines import ScheduleLP, WarmStateLP, one_period
from scuc_validation.bench.job import Job
from scuc_validation.bench.process import MeasurementFailed, isolated
from scuc_validation.bench.suites import _overall
from scuc_validation.random_cases import planted_case
from tests.support import public_data

pytestmark = pytest.mark.sweep


def job_for(case, **options):
    return Job(source=case.name, case=case, read=lambda: case, **options)


@pytest.mark.parametrize("dense", [True, False])
def test_the_baselines_agree_with_the_reference(dense, monkeypatch):
    if not dense:
        monkeypatch.setattr(line_rows, "_DENSE_PER_BUS", -np.inf)
    verdicts = set()
    for seed in range(15):
        case, planted = planted_case(seed, 6, 3, 1 + seed % 7)
        rng, reference = np.random.default_rng(seed), Reference(case)
        warm, whole = WarmStateLP(one_period(case, 1)), ScheduleLP(case)
        for on in state_samplers.random_states(case, 1, rng, np.linspace(0, 1, 10)):
            assert warm.accepts(on) == (reference.state_violation(on, 2) < 1e-7)
        for on in schedule_samplers.switched_runs(case, planted, rng, 5, most=1):
            verdicts.add(accepted := whole.accepts(on))
            assert accepted == reference.feasible(on)
    assert verdicts == {True, False}


def test_the_state_suite_notices_a_wrong_verdict(guo31, monkeypatch):
    states = state_samplers.capacity_states(guo31, 11, np.random.default_rng(0), 40)
    measure = partial(state_suite.measure, job_for(guo31, time_limit=0.3), 11, states[:2])
    assert measure(states[2:])["agrees"]
    accepts = WarmStateLP.accepts
    monkeypatch.setattr(WarmStateLP, "accepts", lambda self, on: not accepts(self, on))
    row = measure(states[2:])
    assert not row["agrees"]
    assert row["disagreements"] == row["states"]


def test_the_schedule_suite_notices_a_wrong_verdict(guo31, table6, monkeypatch):
    measure = partial(schedule_suite.measure, job_for(guo31, samples=6), table6.to_numpy())
    row = measure()
    assert (row["agrees"], row["schedules"]) == (True, 6)
    monkeypatch.setattr(ScheduleLP, "accepts", lambda self, on: False)
    assert measure()["disagreements"] == round(6 * row["feasible_share"]) > 0


def test_the_cost_suite_notices_a_wrong_cost(monkeypatch):
    case, best = planted_case(2, 6, 6, 4)
    measure = partial(cost_suite.measure, job_for(case, samples=6), best)
    row = measure()
    assert (row["agrees"], row["share_without_highs"]) == (True, 1) and row["schedules"] > 1
    assert -1e-9 <= row["warm_lp_worst_error"] <= 1e-4
    real = Evaluation.cost.fget
    monkeypatch.setattr(Evaluation, "cost", property(lambda self: real(self) * 1.001))
    assert not measure()["agrees"]


def test_the_repair_suite_costs_each_repair_against_the_optimum():
    case = random_case(2, units=6, periods=6)
    row = repair_suite.measure(job_for(case, samples=4, gap=0.0))
    assert (row["agrees"], row["repaired_share"]) == (True, 1)
    assert row["worst_cost_excess"] >= row["median_cost_excess"] >= -1e-6


def test_build_and_solve_meet_egret_on_a_small_pglib_file(tmp_path):
    pytest.importorskip("egret")
    data = json.loads(public_data("public/pglib-uc/rts_gmlc_2020-07-06.json").read_text())
    data |= {"time_periods": 2, "demand": [2600, 2500], "reserves": [50, 50]}
    data["renewable_generators"] = {}
    (path := tmp_path / "small.json").write_text(json.dumps(data))
    read = partial(scuc.read_case, path)
    job = Job(source=str(path), case=read(), read=read, relaxation=True, gap=0.01)
    relaxations = [side(job)["relaxation"] for side in (build_suite.measure, egret.measure_build)]
    assert relaxations[0] == pytest.approx(relaxations[1], rel=0.01)
    sides = [public_runs.solve(read, 600.0, {"gap": 0.01}), egret.measure_solve(job, 600.0)]
    assert not any(side["capped"] for side in sides)
    assert solve_suite.within_bounds(*sides)


def test_a_cost_below_the_other_bound_is_a_disagreement():
    ours = {"cost": 100.0, "bound": 99.0}
    assert solve_suite.within_bounds(ours, {"cost": None, "bound": 99.5})
    assert not solve_suite.within_bounds(ours, {"cost": 98.0, "bound": 97.0})
    assert not solve_suite.within_bounds(
        ours, {"cost": None, "bound": None, "status": "infeasible"}
    )


def test_a_run_that_is_ended_is_marked_and_so_is_its_ratio(guo31, monkeypatch):
    def ours_alone(function, *_, timeout, library):
        done = {"seconds": 2.0, "cost": 10.0, "bound": 10.0, "capped": False}
        return done if function is public_runs.solve else None

    monkeypatch.setattr(solve_suite, "isolated", ours_alone)
    monkeypatch.setattr(solve_suite, "completed", lambda *_, library: {})
    rows = [solve_suite.run(job_for(guo31, time_limit=limit)) for limit in (4.0, 16.0)]
    assert [(row["speed_ratio"], row["ratio_is"]) for row in rows] == [
        (2, "a lower bound"),
        (8, "a lower bound"),
    ]
    overall = _overall(rows)
    assert overall["geometric_means"] == {"speed_ratio": pytest.approx(4)}
    assert overall["capped_runs"] == 2


def test_a_measurement_that_overruns_or_dies_is_told_apart():
    assert isolated(time.sleep, 600, timeout=0.2) is None
    with pytest.raises(MeasurementFailed, match="code 3"):
        isolated(os._exit, 3)


@pytest.mark.parametrize(
    ("growth", "statuses"), [("more_units", 2), ("more_days", 2), ("shorter_periods", 12)]
)
def test_the_size_suite_grows_a_case_and_costs_it_twice(guo31, table6, growth, statuses):
    job = job_for(guo31.slice(1, 3), samples=2, gap=0.05)
    row = size_suite.measure(job, table6.to_numpy()[:, :3], growth)
    assert row["agrees"] and row["statuses"] == 48 * statuses and row["solve_gap"] <= 0.05


@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_future_suite_agrees_and_notices_a_wrong_cost(seed, monkeypatch):
    case, best = planted_case(seed, 6, 5, 3, quadratic=False, devices=seed > 1)
    case = replace(
        case,
        units=replace(case.units, forced_outage_rate=np.full(6, 0.1), repair_hours=np.full(6, 2.0)),
    )
    job = Job(source="drawn", case=case, read=lambda: case, schedule=best, samples=12)
    monkeypatch.setattr(future_suite, "completed", lambda measure, *given: measure(*given))
    row = future_suite.run(job)
    assert row["agrees"] and (seed > 1 or row["same_as_linear"] == 1)
    monkeypatch.setattr(future_suite.Reference, "_cost_with_outages", lambda *_: 0.5)
    assert not future_suite.run(job)["agrees"]


def test_the_decomposition_agrees_with_a_checkouts_extensive_form():
    read, checkout = partial(scuc.read_case, "template"), Path(scuc.__file__).parents[1]
    job = Job(source="template", case=read(), read=read, samples=2, gap=0.01, baseline=checkout)
    row = scenario_suite.run(job)
    assert row["agrees"] and (row["few_futures"], row["many_futures"]) == (2, 20)
    assert row["few_cost"] == pytest.approx(row["extensive_cost"], rel=0.01)


@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
def test_a_day_in_real_time_costs_what_prescient_finds():
    reading = CaseOptions(start="2020-01-01", end="2020-01-02")
    read = partial(reading.load, source := str(public_data("public/prescient/5bus")))
    row = real_time_suite.run(Job(source=source, case=read(), read=read))
    assert row["agrees"] and row["production_cost"] == pytest.approx(15_187.50, abs=0.1)
