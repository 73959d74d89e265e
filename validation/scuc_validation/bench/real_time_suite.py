"""A plan and its operation on the real-time series, with the books of both settlements."""

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.errors import InputError
from scuc_validation.bench.job import Job, Row
from scuc_validation.bench.process import completed, timed


def run(job: Job) -> Row:
    return completed(_measure, job)


def _measure(job: Job) -> Row:
    """Each window commits one period and sees those of one period of the plan."""
    actual = job.read("real_time", job.case)
    lengths = {"real_time_step": 1, "real_time_look_ahead": actual.periods // job.case.periods - 1}
    options = {"gap": job.gap, "time_limit": job.time_limit, **lengths}
    seconds, found = timed(scuc.simulate, job.case, actual=actual, **options)
    if not found.feasible:
        raise InputError(f"{job.source}: {found.notes[-1]}")
    summary = found.summary()
    market = summary["market"]
    earned = market["energy_revenue"] + market["congestion_rent"]
    return {
        "seconds": seconds,
        **{name: summary[name] for name in ("periods", "day_ahead_cost", "production_cost")},
        **summary["penalties"],
        **market,
        "agrees": bool(np.isclose(market["load_payments"], earned, rtol=1e-7)),
    }
