"""`assess` on sampled futures, beside one warm HiGHS model and the independent reference."""

from time import perf_counter

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.uncertainty.assessment import priced_for_risk
from scuc_pyomo.uncertainty.sampling import renewables
from scuc_validation.bench.job import Job, Row
from scuc_validation.bench.process import completed, timed
from scuc_validation.bench.warm_lp import WarmLP
from scuc_validation.reference import Reference

_SAMPLES, _FOR_HIGHS, _WARM_UP, _FOR_REFERENCE = 10_000, 240, 40, 5
_DEMAND_ERROR, _RENEWABLE_ERROR = 0.03, 0.1
_GAP = 1e-4

_Future = tuple[Case, Bools]
"""Its case, and which units are available."""


def run(job: Job) -> Row:
    """Each side has its own process, so that the memory is that of `assess`."""
    best = job.best_schedule()
    row = completed(_by_assess, job, best)
    ours, theirs = np.array(row.pop("costs")), completed(_by_others, job, best)
    linear, exact = (np.array(theirs[name]) for name in ("linear", "exact"))
    with np.errstate(invalid="ignore"):
        is_below = linear <= ours[: len(linear)] + 2 * _GAP * np.abs(ours[: len(linear)])
    is_same = np.isclose(ours[: len(exact)], exact, rtol=2 * _GAP)
    return row | {
        "highs_us": theirs["us"],
        "ratio": theirs["us"] / row["us"],
        "same_as_linear": float(np.isclose(ours[: len(linear)], linear, rtol=2 * _GAP).mean()),
        "by_reference": len(exact),
        "agrees": bool(is_below.all() and is_same.all()),
    }


def _drawn(job: Job, most: int | None = None) -> scuc.Scenarios:
    count = job.samples or _SAMPLES
    return scuc.sample_scenarios(
        job.case,
        min(count, most or count),
        demand_error=_DEMAND_ERROR,
        renewable_error=_RENEWABLE_ERROR if len(renewables(job.case)) else 0.0,
        forced_outages=bool(job.case.units.forced_outage_rate.any()),
        seed=job.seed,
    )


def _by_assess(job: Job, best: Bools) -> Row:
    scuc.assess(job.case, best, _drawn(job, 1))  # Loads the kernel.
    seconds, risk = timed(scuc.assess, job.case, best, _drawn(job))
    return {
        "futures": len(risk.cost),
        "seconds": seconds,
        "us": 1e6 * seconds / len(risk.cost),
        "lolp": risk.lolp,
        "costs": risk.cost[:_FOR_HIGHS].tolist(),
    }


def _by_others(job: Job, best: Bools) -> Row:
    """HiGHS is spared the drawing, its set-up and the stores' modes, all of which `assess` pays."""
    case, drawn = priced_for_risk(job.case, None, False), _drawn(job, _FOR_HIGHS)
    values = drawn._conditions()
    available = values.pop("available", np.ones((len(drawn), *best.shape), dtype=bool))
    futures = [
        (case.replace(**{name: each[k] for name, each in values.items()}), available[k])
        for k in range(len(drawn))
    ]
    limits = np.array([[own.units.p_min, own.units.p_max] for own, _ in futures])
    widest = case.replace(p_min=limits[:, 0].min(axis=0), p_max=limits[:, 1].max(axis=0))
    ways = (_by_highs(widest, best, futures, holds_basis) for holds_basis in (False, True))
    each, linear = min(ways, key=lambda way: way[0])
    exact = [Reference(own)._cost_with_outages(best, up) for own, up in futures[:_FOR_REFERENCE]]
    return {"us": 1e6 * each, "linear": linear.tolist(), "exact": exact}


def _by_highs(
    case: Case, best: Bools, futures: list[_Future], holds_basis: bool
) -> tuple[float, Floats]:
    model, first = WarmLP(case), min(_WARM_UP, len(futures) // 2)
    costs = [model.linear_cost(best, *future) for future in futures[:first]]
    model.linear_cost(best, case, np.ones_like(best))
    model.hold_basis(holds_basis)
    started = perf_counter()
    costs += [model.linear_cost(best, *future) for future in futures[first:]]
    return (perf_counter() - started) / (len(futures) - first), np.array(costs)
