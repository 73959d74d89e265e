"""`check_states` at peak demand, beside one warm HiGHS model."""

from collections.abc import Callable
from functools import partial
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools
from scuc_pyomo.errors import InputError
from scuc_validation.bench.baselines import WarmStateLP, one_period
from scuc_validation.bench.job import (
    Job,
    Row,
    answers_within,
    compile_seconds,
    count_disputes,
    ratio,
)
from scuc_validation.bench.process import completed, timed
from scuc_validation.bench.warm_lp import WarmLP
from scuc_validation.reference import Reference
from scuc_validation.reference.cost import without_penalties
from scuc_validation.state_samplers import capacity_states, peak_period

_SAMPLES = 5_000
_SECONDS = 30.0
_ROUNDS = 11
_MOST_PYOMO_ROWS = 50_000


def run(job: Job) -> Row:
    t = peak_period(job.case)
    count = job.samples or _SAMPLES
    states = capacity_states(job.case, t, np.random.default_rng(job.seed), count + count // 20 + 1)
    if len(states) < 2:
        raise InputError(f"{job.source}: too few states pass the capacity sums in period {t + 1}")
    warm_up, states = np.split(states, [max(len(states) - count, len(states) // 21, 1)])
    row = completed(measure, job, t, warm_up, states)
    del row["peak_mb"]
    compared = states[: row["states"]]
    for side, function in (("filter", _filter_alone), ("highs", _highs_alone)):
        row[f"{side}_peak_mb"] = completed(function, job, t, compared)["peak_mb"]
    return row


def measure(job: Job, t: int, warm_up: Bools, states: Bools) -> Row:
    """Take the median of some rounds, in each of which both sides start from the bare case."""
    compiling, budget = compile_seconds(), job.time_limit or _SECONDS
    rounds: list[tuple[float, ...]] = []
    start = perf_counter()
    while not rounds or (len(rounds) < _ROUNDS and perf_counter() - start < budget):
        highs_setup, baseline = timed(_ready_baseline, _baseline_for(job, t), warm_up[0])
        answers_within(budget / 4, baseline.accepts, warm_up)
        highs_each, theirs = answers_within(budget, baseline.accepts, states)
        states = states[: len(theirs)]
        setup, prefilter = timed(_ready_filter, job.fresh_case(), t, warm_up[0])
        prefilter.check_states(warm_up, t + 1)
        seconds, ours = timed(prefilter.check_states, states, t + 1)
        rounds.append((seconds / len(states), highs_each, setup, highs_setup))
    each, highs_each, setup, highs_setup = map(median, zip(*rounds, strict=True))
    single, singly = answers_within(
        budget / 30, lambda on: prefilter.check_states(on, t + 1).feasible[0], states
    )
    pyomo_each, by_pyomo = _fix_in_pyomo(job, t, states, budget / 10)
    two_threads, identical = _thread_gain(prefilter, job, t, states, budget / 60 / each)
    reference = Reference(job.case)
    disputes = count_disputes(
        ours.feasible,
        [theirs, singly, by_pyomo],
        lambda i: reference.state_violation(states[i], t + 1),
    )
    return {
        "period": t + 1,
        "states": len(states),
        "feasible_share": float(ours.feasible.mean()),
        "filter_us": 1e6 * each,
        "highs_us": 1e6 * highs_each,
        "speed_ratio": highs_each / each,
        "single_call_us": 1e6 * single,
        "pyomo_us": None if pyomo_each is None else 1e6 * pyomo_each,
        "pyomo_ratio": ratio(pyomo_each, each),
        "two_thread_gain": two_threads,
        "threads_identical": identical,
        "filter_setup_s": setup,
        "highs_setup_s": highs_setup,
        "compile_or_load_s": compiling,
        "mean_pivots": float(ours.pivots.mean()),
        "fallbacks": int(ours.fallbacks),
        **disputes,
        "agrees": identical and disputes["disagreements"] == 0,
    }


def _baseline_for(job: Job, t: int) -> Callable[[], WarmStateLP | WarmLP]:
    """Units alone have a model of their own, which is quicker."""
    if job.case._devices:
        return partial(WarmLP, without_penalties(job.fresh_case()), t)
    return partial(WarmStateLP, one_period(job.case, t))


def _ready_baseline(make: Callable[[], Any], state: Bools) -> WarmStateLP | WarmLP:
    """Set-up ends with the first answer, so that work put off until then is counted."""
    baseline = make()
    baseline.accepts(state)
    return baseline


def _ready_filter(case: Any, t: int, state: Bools) -> Any:
    prefilter = scuc.Prefilter(case)
    prefilter.check_states(state, t + 1)
    return prefilter


def _thread_gain(one: Any, job: Job, t: int, states: Bools, count: float) -> tuple[float, bool]:
    """Repeat the states into a batch long enough to time. The filter remembers no verdict."""
    batch = np.resize(
        states, (max(len(states), int(min(count, 2e8 / states.shape[1]))), states.shape[1])
    )
    two = scuc.Prefilter(job.case, threads=2)
    two.check_states(states, t + 1)
    gains = []
    for _ in range(_ROUNDS):
        (alone, first), (paired, second) = (timed(p.check_states, batch, t + 1) for p in (one, two))
        gains.append(alone / paired)
    fields = ("feasible", "decided_by")
    return median(gains), all(np.array_equal(getattr(first, f), getattr(second, f)) for f in fields)


def _fix_in_pyomo(job: Job, t: int, states: Bools, seconds: float) -> tuple[float | None, Bools]:
    lines = job.case.lines
    is_large = len(lines.names) * (1 + lines.outage.sum()) > _MOST_PYOMO_ROWS
    if is_large or len(lines.names) > 3000 or job.case._devices:
        return None, np.zeros(0, dtype=bool)
    from scuc_validation.fixed_model import FixedModel

    model = FixedModel(one_period(job.case, t))
    model.accepts(states[-1])
    return answers_within(seconds, model.accepts, states)


def _filter_alone(job: Job, t: int, states: Bools) -> Row:
    scuc.Prefilter(job.case).check_states(states, t + 1)
    return {}


def _highs_alone(job: Job, t: int, states: Bools) -> Row:
    baseline = _baseline_for(job, t)()
    answers_within((job.time_limit or _SECONDS) / 4, baseline.accepts, states)
    return {}
