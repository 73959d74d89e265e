"""Campaigns and batch screening on a real cluster of two worker processes."""

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.cli.workers import executor_for
from scuc_validation import run_campaign
from scuc_validation.schedule_samplers import flipped_entries, switched_runs

pytestmark = pytest.mark.sweep

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_results_of_one_process(guo31, table6):
    rng, base = np.random.default_rng(0), table6.to_numpy()
    schedules = np.concatenate(
        [switched_runs(guo31, base, rng, 40), flipped_entries(guo31, base, rng, 1000, 0.003)]
    )
    prefilter, sizes = scuc.Prefilter(guo31), {"samples": 60, "schedules": 4, "near": table6}
    alone, passed = run_campaign(guo31, **sizes), prefilter.screen(schedules).passed
    futures = scuc.sample_scenarios(guo31, 1100, demand_error=0.03)
    on_loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **on_loopback,
        ) as cluster,
        executor_for(1, cluster.scheduler_address) as executor,
    ):
        spread = run_campaign(guo31, **sizes, executor=executor)
        screened = prefilter.screen(schedules, executor=executor)
        risk = scuc.assess(guo31, table6, futures, executor=executor)
        assert cluster.scheduler.n_tasks >= 4
    assert risk.cost == pytest.approx(scuc.assess(guo31, table6, futures).cost, rel=2e-4)
    assert spread.agrees
    assert spread.agreement.equals(alone.agreement)
    assert np.array_equal(screened.passed, passed)
    assert 0 < passed.sum() < len(passed)
