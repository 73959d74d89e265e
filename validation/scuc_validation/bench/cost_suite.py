"""`evaluate` beside a loop over `dispatch` and one warm LP, and what grades and conditions add."""

from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.solvers.dispatch import Dispatcher
from scuc_validation.bench.job import Job, Row
from scuc_validation.bench.process import completed, timed
from scuc_validation.bench.warm_lp import WarmLP
from scuc_validation.reference.cost import without_penalties
from scuc_validation.schedule_samplers import switched_runs

_SAMPLES = 300
_SECONDS = 20.0
_ROUNDS = 5
_GAP, _ROUNDING = 1e-4, 1e-7


def run(job: Job) -> Row:
    return completed(measure, job, job.best_schedule())


def measure(job: Job, best: Bools) -> Row:
    case, count = without_penalties(job.case), job.samples or _SAMPLES
    rng = np.random.default_rng(job.seed)
    prefilter, drawn = scuc.Prefilter(case), switched_runs(case, best, rng, 10 * count)
    distinct = np.array(list({on.tobytes(): on for on in [*drawn, best]}.values()))
    accepted = prefilter.check_many(distinct).feasible
    feasible, rejected = distinct[accepted][:count], distinct[~accepted][:count]
    if not len(feasible):
        raise scuc.InputError(f"{job.source}: no candidate meets the hard limits")

    budget = job.time_limit or _SECONDS
    by_highs = Dispatcher(case)
    dispatch_s, least = _loop(lambda on: by_highs.solve(on).cost, best, feasible, budget)
    warm_s, warm = _loop(WarmLP(case).cost, best, feasible, budget)
    result = prefilter.evaluate(feasible, gap=_GAP)
    seconds = _each(prefilter.evaluate, feasible, gap=_GAP)
    scale, known = np.maximum(np.abs(least), 1.0), slice(len(least))
    above, below = (result.cost[known] - least) / scale, (least - result.bound[known]) / scale
    both = slice(min(len(least), len(warm)))
    mixed, evaluate, check = distinct[:count], prefilter.evaluate, prefilter.check_many
    grading = None
    if len(rejected):
        grading = _each(lambda some: evaluate(some).violation, rejected) / _each(check, rejected)
    days = case.demand * rng.uniform(0.995, 1.005, (len(mixed), *case.demand.shape))
    return {
        "schedules": len(feasible),
        "evaluate_ms": 1e3 * seconds,
        "dispatch_ms": 1e3 * dispatch_s,
        "warm_lp_ms": 1e3 * warm_s,
        "dispatch_ratio": dispatch_s / seconds,
        "warm_lp_ratio": warm_s / seconds,
        "share_without_highs": 1 - result.fallbacks / len(feasible),
        "worst_error": float(above.max()),
        "warm_lp_worst_error": float(((warm[both] - least[both]) / scale[both]).max()),
        "time_factor_with_cutoff": _each(evaluate, feasible, cutoff=result.cost.min()) / seconds,
        "time_factor_of_grades": grading,
        "time_factor_with_demands": _each(check, mixed, demand=days) / _each(check, mixed),
        "agrees": bool(np.minimum(above, below).min() >= -_ROUNDING and above.max() <= _GAP),
    }


def _each(call: Callable[..., Any], schedules: Bools, **options: Any) -> float:
    """Return the median seconds for a candidate, once set-up and compiling are over."""
    call(schedules, **options)
    rounds = (timed(lambda: call(schedules, **options))[0] for _ in range(_ROUNDS))
    return median(rounds) / len(schedules)


def _loop(
    cost_of: Callable[[Bools], Any], best: Bools, schedules: Bools, budget: float
) -> tuple[float, Floats]:
    """Warm up, then cost one schedule after another until the time is up."""
    cost_of(best)
    costs, start = [], perf_counter()
    for on in schedules:
        costs.append(cost_of(on))
        if (spent := perf_counter() - start) > budget:
            break
    return spent / len(costs), np.array(costs, dtype=float)
