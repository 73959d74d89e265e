"""`check_many` beside one whole-horizon LP for each schedule."""

from statistics import median
from typing import Any

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools
from scuc_validation.bench.baselines import ScheduleLP
from scuc_validation.bench.device_baseline import DeviceScheduleLP
from scuc_validation.bench.job import Job, Row, answers_within, compile_seconds, count_disputes
from scuc_validation.bench.process import completed, timed
from scuc_validation.reference import Reference
from scuc_validation.schedule_samplers import switched_runs

_SAMPLES = 300
_SECONDS = 60.0
_ROUNDS = 3


def run(job: Job) -> Row:
    return completed(measure, job, job.best_schedule())


def measure(job: Job, best: Bools) -> Row:
    count, budget = job.samples or _SAMPLES, job.time_limit or _SECONDS
    drawn = switched_runs(job.case, best, np.random.default_rng(job.seed), 10 * count)
    distinct = np.array(list({on.tobytes(): on for on in drawn}.values()))
    compiling = compile_seconds()

    kind = DeviceScheduleLP if job.case._devices else ScheduleLP
    highs_setup, baseline = timed(kind, job.fresh_case())
    highs_setup += timed(baseline.accepts, best)[0]
    highs_each, theirs = answers_within(budget, baseline.accepts, distinct[:count])
    schedules = distinct[: len(theirs)]

    rounds = [_filter_round(job, best, schedules) for _ in range(_ROUNDS)]
    setup, seconds = (median(result[k] for result in rounds) for k in range(2))
    prefilter, ours = rounds[-1][2:]
    single, singly = answers_within(budget, lambda on: prefilter.check(on).feasible, schedules)
    tenth, whole = (timed(prefilter.check_many, batch)[0] for batch in (drawn[:count], drawn))
    reference = Reference(job.case)
    disputes = count_disputes(
        ours.feasible, [theirs, singly], lambda i: reference.violation(schedules[i])
    )
    return {
        "schedules": len(schedules),
        "feasible_share": float(ours.feasible.mean()),
        "filter_ms": 1e3 * seconds / len(schedules),
        "highs_ms": 1e3 * highs_each,
        "speed_ratio": highs_each * len(schedules) / seconds,
        "share_without_highs": float(np.mean(np.asarray(ours.decided_by) != "highs")),
        "single_call_ms": 1e3 * single,
        "time_factor_at_10x": whole / tenth,
        "filter_setup_s": setup,
        "highs_setup_s": highs_setup,
        "compile_or_load_s": compiling,
        **disputes,
        "agrees": disputes["disagreements"] == 0,
    }


def _filter_round(job: Job, best: Bools, schedules: Bools) -> tuple[float, float, Any, Any]:
    setup, prefilter = timed(scuc.Prefilter, job.fresh_case())
    setup += timed(prefilter.check_many, best)[0]
    seconds, verdicts = timed(prefilter.check_many, schedules)
    return setup, seconds, prefilter, verdicts
